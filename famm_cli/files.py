"""Writing output so that nothing is overwritten by accident or left half done."""

import contextlib
import re
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

import pandas as pd

from famm_core import FammError

_FORMULA_STARTS = ("=", "+", "-", "@")
_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def refuse_to_overwrite(
    paths: Iterable[Path], inputs: Iterable[Path | None], force: bool, option: str = "--out"
) -> None:
    """Raise an error if any of `paths` is an input or a folder, or exists without `force`."""
    sources = [source for source in inputs if source is not None and source.exists()]
    existing = [path for path in paths if path.exists() or path.is_symlink()]
    for path in existing:
        if path.exists() and any(path.samefile(source) for source in sources):
            raise FammError(f"{path} is an input, which is never replaced. Choose another {option}.")
        if path.exists() and not path.is_file():
            raise FammError(f"{path} is not an ordinary file. Choose another {option}.")
    if existing and not force:
        raise FammError(f"{existing[0]} exists. Choose another {option}, or replace it with --force.")


@contextlib.contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Give a scratch folder whose files move into `folder` only if all goes well."""
    missing = [each for each in (folder, *folder.parents) if not each.exists()]
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            scratch = tempfile.TemporaryDirectory(prefix=".famm-", dir=folder)
        except OSError as error:
            cause = "it is a file" if folder.is_file() else error.strerror
            raise FammError(f"Cannot write in {folder}: {cause}. Choose another --out.") from None
        with scratch as name:
            yield Path(name)
            for path in sorted(Path(name).iterdir()):
                path.replace(folder / path.name)
    except BaseException:
        for each in missing:
            with contextlib.suppress(OSError):
                each.rmdir()
        raise


def term_file_name(number: int, label: str, kind: str = "coef") -> str:
    """Name a term's table. The prefix and the number keep it distinct, and legal on Windows."""
    letters = unicodedata.normalize("NFKC", label)
    # Marks are the vowels of many scripts.
    kept = "".join(c if c == "_" or unicodedata.category(c)[0] in "LMN" else " " for c in letters)
    words = "-".join(kept.split())[:50].rstrip("-")
    return f"{kind}-{number:02}-{words or 'term'}.csv"


def open_csv(path: Path) -> TextIO:
    """Open a CSV file with the byte-order mark by which Excel knows UTF-8."""
    return path.open("w", encoding="utf-8-sig", newline="")


def write_csv(table: pd.DataFrame, file: TextIO, *, header: bool = True) -> None:
    """Write a table in which no cell is a formula to a spreadsheet."""
    safe = table.copy(deep=False)
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            column = table[name].astype(object)
            safe[name] = column.map({cell: _inert(cell) for cell in column.dropna().unique()})
    safe.columns = [_inert(name) for name in table.columns]
    safe.to_csv(file, index=False, header=header, lineterminator="\n")


def _inert(cell: object) -> str:
    # A lone carriage return is not quoted by every Python, and would start a row.
    text = str(cell).replace("\r\n", "\n").replace("\r", "\n")
    runs = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\n"))
    return f"'{text}" if runs and not _NUMBER.fullmatch(text) else text
