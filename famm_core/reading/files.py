"""The files of a folder, a pattern, a list or an archive, and what their paths say."""

import contextlib
import glob
import os
import re
import tempfile
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import attrs

from famm_core.data.guesses import guess
from famm_core.errors import DataError, DataWarning, listing, warn
from famm_core.reading.request import Request
from famm_core.reading.sources import as_source, find_reader, reading

FILE, FOLDER = "file", "folder"
_PACKED = (".gz", ".bz2", ".xz", ".zip")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_PART = re.compile(r"part[-._]?\d.*|data_\d+|[0-9a-f]{32}-\d+|\d{8}", re.IGNORECASE)


@attrs.frozen
class Member:
    """One of several files, with the variables that its path gives."""

    path: Path
    labels: dict[str, Any]


@contextlib.contextmanager
def files_of(source: Any, request: Request, subjects: Any) -> Iterator[Any]:
    """Give a list of `Member` if `source` stands for several files, or else the one file or object."""
    listed = isinstance(source, list | tuple) and all(isinstance(each, str | os.PathLike) for each in source)
    if listed and source and find_reader(source, request.registry) is None:
        yield _label([as_source(each) for each in source])
        return
    if not isinstance(source, str | os.PathLike):
        yield source
        return
    path = Path(os.path.expanduser(source))
    if os.path.isdir(path):
        yield _label(_data_files(list(path.rglob("*")), path, str(path), request, subjects), path)
    elif not os.path.exists(path) and re.search(r"[*?[]", str(path)):
        found = [Path(name) for name in glob.glob(str(path), recursive=True)]
        yield _label(_data_files(found, None, f"The pattern {str(path)!r}", request, subjects))
    elif _is_archive(path := as_source(path), request):
        with tempfile.TemporaryDirectory(prefix="famm-", ignore_cleanup_errors=True) as name:
            with reading(path), zipfile.ZipFile(path) as archive:
                archive.extractall(name)
            folder = Path(name)
            found = [each for each in folder.rglob("*") if each.is_file()]
            if len(found) == 1 and not found[0].suffix:  # It is named by the archive alone.
                found = [found[0].rename(found[0].with_name(path.stem))]
                if not (request.reader or find_reader(found[0], request.registry)):  # As pandas packs a CSV.
                    guess(f"The file in {path.name} has no ending, and is read as CSV.")
                    found = [found[0].rename(found[0].with_name(f"{path.stem}.csv"))]
            files = _data_files(found, folder, path.name, request, None)
            yield files[0] if len(files) == 1 else _label(files)
    else:
        yield path


def _is_archive(path: Path, request: Request) -> bool:
    claimed = request.reader in request.registry.entries("reader") and not zipfile.is_zipfile(path)
    return path.suffix.lower() == ".zip" and not claimed and find_reader(path, request.registry) is None


def _data_files(
    found: list[Path], root: Path | None, where: str, request: Request, subjects: Any
) -> list[Path]:
    """Keep the files of the commonest format that is read, in natural order."""

    def is_hidden(path: Path) -> bool:
        parts = path.relative_to(root).parts if root else [path.name]
        return any(part.startswith((".", "_", "~$")) and "=" not in part for part in parts)

    files = sorted((path for path in found if path.is_file() and not is_hidden(path)), key=_natural_order)
    if isinstance(subjects, str | os.PathLike) and os.path.exists(table := os.path.expanduser(subjects)):
        files = [path for path in files if not path.samefile(table)]
    known = [path for path in files if request.reader or find_reader(path, request.registry)]
    known = [path for path in known if not path.stem.lower().startswith(("readme", "license"))] or known
    if not known:
        held = f"only {listing(path.name for path in files)}, which no reader knows" if files else "no file"
        raise DataError(f"{where} has {held}. Name a folder or a pattern with data files, or give reader=.")
    usual = Counter(map(_format, known)).most_common(1)[0][0]
    if others := [path.name for path in known if _format(path) != usual]:
        warn(
            f"Read the {usual} files, and not {listing(others)}. Choose with a pattern or a list of files.",
            DataWarning,
        )
    if unknown := sorted(set(files) - set(known)):
        guess(f"Passed over, as no data files: {listing(path.name for path in unknown)}.")
    return [path for path in known if _format(path) == usual]


def _natural_order(path: Path) -> list[Any]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", path.as_posix()))]


def _unpacked(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in _PACKED else path


def _format(path: Path) -> str:
    return _unpacked(path).suffix.lower().replace(".pq", ".parquet")


def _label(paths: list[Path], root: Path | None = None) -> list[Member]:
    """Name each file, its folder where there are several, and its partition, as in ``site=a/part-0.parquet``."""
    whole = [Path(os.path.abspath(path)) for path in paths]
    if len(set(whole)) < len(whole):
        raise DataError(f"{Counter(whole).most_common(1)[0][0]} is listed twice. Give each file once.")
    top = os.path.abspath(root) if root else os.path.commonpath([path.parent for path in whole])
    folders = [path.parent.relative_to(top).parts for path in whole]
    pairs = [[part.split("=", 1) for part in each if "=" in part] for each in folders]
    keys = [{unquote(name): unquote(value) for name, value in each} for each in pairs]
    columns = {name: _typed([own.get(name) for own in keys]) for own in keys for name in own}
    stems = [_unpacked(path).stem for path in paths]
    # The pieces of a Parquet data set are one table, and their names mean nothing.
    pieces = _format(paths[0]) == ".parquet" and (columns or all(map(_PART.match, stems)))
    if not pieces:
        plain = ["/".join(part for part in each if "=" not in part) for each in folders]
        if len(set(stems)) < len(stems):
            stems = ["/".join([*each, stem]) for each, stem in zip(folders, stems, strict=True)]
        columns[FILE] = stems if len(set(stems)) == len(stems) else [str(path) for path in paths]
        columns |= {FOLDER: [each or "." for each in plain]} if len(set(plain)) > 1 else {}
    return [Member(path, {name: cells[i] for name, cells in columns.items()}) for i, path in enumerate(paths)]


def _typed(cells: list[Any]) -> list[Any]:
    cells = [None if cell == _NO_VALUE else cell for cell in cells]
    present = [cell for cell in cells if cell is not None]
    for kind, pattern in ((int, r"-?(0|[1-9]\d{0,14})"), (float, r"-?(0|[1-9]\d{0,14})(\.\d+)?")):
        if all(re.fullmatch(pattern, cell) for cell in present):
            return [float("nan") if cell is None else kind(cell) for cell in cells]
    return cells
