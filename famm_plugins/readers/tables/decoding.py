"""From the bytes of a text file to its characters."""

import bz2
import codecs
import gzip
import lzma
import re
import unicodedata
from pathlib import Path
from typing import Any, BinaryIO

from famm_core import DataError, DataWarning
from famm_core.extend import guess, warn

_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNDECODED = re.compile("[\udc80-\udcff]")


def inner_suffix(source: Any) -> str:
    """Give a file's extension in lower case, looking through that of its packing; "" if it is no file."""
    if not isinstance(source, Path):
        return ""
    return (Path(source.stem) if source.suffix.lower() in _OPENERS else source).suffix.lower()


def open_bytes(path: Path) -> BinaryIO:
    """Open a file, unpacking it as it is read."""
    return _OPENERS.get(path.suffix.lower(), open)(path, "rb")


def read_text(path: Path, encoding: str | None) -> str:
    """Unpack and decode a file, going by its byte-order mark, then `encoding`, then its bytes."""
    with open_bytes(path) as file:
        data = file.read()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise DataError(
            "It is a workbook or an archive, not text. Save it as CSV, or as .xlsx under that extension."
        )
    chosen = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    start = data[:2000]
    if chosen is None and 4 * start.count(0) > len(start):
        chosen = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        guess(f"The text is in {chosen}.")
    try:
        content = data.decode(chosen or "utf-8")
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}. Give one such as 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        content = data.decode("utf-8", "surrogateescape")
        if len(_UNDECODED.findall(content)) * 2 <= len(content) - len(content.encode("ascii", "ignore")):
            # Text from a Windows program was pasted into UTF-8.
            content = _UNDECODED.sub(
                lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), content
            )
        else:
            content = data.decode("cp1252", "replace")
        if chosen or "\ufffd" in content:
            raise DataError(
                f"Line {line} is not in {chosen or 'UTF-8'}. Give the file's encoding=."
            ) from None
        word = re.search(
            r"\w{0,20}[^\x00-\x7f]\w{0,20}", content[len(data[: error.start].rpartition(b"\n")[0].decode()) :]
        )
        warn(
            f"Line {line} is not in UTF-8, and was read as Western Windows text, giving "
            f"{word and word[0]!r}. Give encoding='cp1252' to confirm this, or another encoding.",
            DataWarning,
        )
    content = content.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in content:
        raise DataError("It is not text. Check its extension, or give its encoding=.")
    return content if content.isascii() else unicodedata.normalize("NFC", content)
