"""The container: a zip file of ``model.json`` and numbered ``.npy`` arrays."""

import contextlib
import json
import math
import os
import secrets
import shutil
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from famm_core.arrays import Array
from famm_core.errors import DataError

FORMAT, VERSION = "famm model", 2
MOST_BYTES = 16 * 2**30
MOST_JSON_BYTES = 256 * 2**20
_DOCUMENT = "model.json"
_DEFLATE_RATIO = 1040  # No deflate stream expands by more.


def write(path: Path, document: dict[str, Any], arrays: Sequence[Array]) -> None:
    """Write beside `path` and then rename, so that a failure leaves an existing file as it was."""
    text = json.dumps({"format": FORMAT, "version": VERSION} | document, allow_nan=False).encode()
    _refuse_oversized(path, len(text), len(text) + sum(array.nbytes + 128 for array in arrays))
    path = Path(os.path.realpath(path))
    draft = path.parent / f".famm-{secrets.token_hex(8)}.tmp"
    try:
        with _draft_file(draft) as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr(zipfile.ZipInfo(_DOCUMENT), text, zipfile.ZIP_DEFLATED)
            for number, array in enumerate(arrays):
                with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)
        if path.is_file():
            draft.chmod(path.stat().st_mode)
        draft.replace(path)
    except OSError as error:
        raise DataError(
            f"The model cannot be saved as {path}: {error.strerror}. Choose another path."
        ) from error
    finally:
        if draft.exists():
            draft.unlink()


@contextlib.contextmanager
def _draft_file(draft: Path) -> Iterator[IO[bytes]]:
    """Give a file that becomes `draft`. On Linux it has no name until it is whole, so a killed process leaves none."""
    try:
        unnamed = os.fdopen(os.open(draft.parent, os.O_TMPFILE | os.O_RDWR, 0o666), "w+b")
    except (AttributeError, OSError):  # The system or the file system has no such files.
        unnamed = None
    with unnamed or draft.open("xb") as file:
        yield file
        _flush(file)
        if unnamed:
            try:
                # Python follows the link in /proc only if src_dir_fd is given. Its value is not used.
                os.link(
                    f"/proc/self/fd/{file.fileno()}", draft, src_dir_fd=file.fileno(), follow_symlinks=True
                )
            except OSError:
                file.seek(0)
                with draft.open("xb") as copy:
                    shutil.copyfileobj(file, copy)
                    _flush(copy)


def _flush(file: IO[bytes]) -> None:
    file.flush()
    os.fsync(file.fileno())


def read(path: Path, file: IO[bytes]) -> tuple[dict[str, Any], list[Array]]:
    """Read the document and the arrays, checking every declared size before it is allocated."""
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        if _DOCUMENT not in archive.namelist():
            raise _foreign(path)
        _refuse_oversized(path, archive.getinfo(_DOCUMENT).file_size, sum(each.file_size for each in members))
        if sum(each.compress_size for each in members) > os.fstat(file.fileno()).st_size or any(
            each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
            or each.file_size > each.compress_size * (_DEFLATE_RATIO if each.compress_type else 1)
            for each in members
        ):
            raise ValueError("its members claim more than it holds")
        with archive.open(_DOCUMENT) as member:
            document = json.loads(member.read(archive.getinfo(_DOCUMENT).file_size))
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise _foreign(path)
        if document["version"] > VERSION:
            raise DataError(
                f"{path} has format version {document['version']}, and this famm reads up to {VERSION}. "
                "Upgrade famm."
            )
        return document, [_array(archive, f"{number}.npy") for number in range(len(members) - 1)]


def _array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as member:
        if np.lib.format.read_magic(member) != (1, 0):
            raise ValueError(f"{name} has an unknown header")
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        held = archive.getinfo(name).file_size - member.tell()
        if not dtype.itemsize or math.prod(shape) * dtype.itemsize != held:
            raise ValueError(f"{name} does not hold what its header claims")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


def _refuse_oversized(path: Path, text: int, total: int) -> None:
    if total > MOST_BYTES or text > MOST_JSON_BYTES:
        raise DataError(
            f"{path} unpacks to {total / 2**30:,.1f} GiB. The limit is {MOST_BYTES >> 30} GiB, of which "
            f"{MOST_JSON_BYTES >> 20} MiB may be JSON. Save the model with data=False."
        )


def _foreign(path: Path) -> DataError:
    return DataError(f"{path} is not a saved famm model. Give a file that Model.save wrote.")
