"""From a path to lines of text: the size limit, binary formats and encodings."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from ..errors import RecordError

MAX_BYTES = 500_000_000
MAX_LINES = 10_000_000

# The mark of UTF-32 LE begins with that of UTF-16 LE, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy file",
    b"\x1f\x8b": "a gzip archive",
}
_BINARY_SUFFIXES = {".xlsx": "an Excel workbook", ".mat": "a MATLAB file"}
_TEXT_ONLY = "Only delimited text is read: save the table as CSV."


def read_lines(path: Path, encoding: str | None) -> list[str]:
    """Return the file's lines, without their ends."""
    data = _read_bytes(path)
    # Loggers pad with NUL when the power fails, DOS ends with Ctrl-Z, and joined files repeat the mark.
    text = _decode(data, encoding).rstrip("\0\x1a").replace("\ufeff", "")
    del data
    if "\0" in text[:4096]:
        raise RecordError(f"This is a binary file, or text that needs encoding=. {_TEXT_ONLY}")
    # Python's csv module, used carelessly on Windows, ends its lines with CR CR LF.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise RecordError(f"The file is longer than the limit of {MAX_LINES:,} lines. Split it or thin it.")
    if not text or text.isspace():
        raise RecordError("The file is empty.")
    return text.split("\n")


def _read_bytes(path: Path) -> bytes:
    too_large = RecordError(
        f"The file is larger than the limit of {MAX_BYTES / 1e6:g} MB. Split it or thin it."
    )
    try:
        if path.stat().st_size > MAX_BYTES:
            raise too_large
        with path.open("rb") as file:
            # A pipe has no size, so the limit is on the reading too.
            data = bytearray()
            while len(data) <= MAX_BYTES and (piece := file.read(1 << 22)):
                data += piece
    except OSError as error:
        raise RecordError(f"Cannot open {str(path)!r}: {error.strerror or error}.") from None
    if len(data) > MAX_BYTES:
        raise too_large
    formats = (kind for signature, kind in _BINARY_FORMATS.items() if data.startswith(signature))
    if kind := next(formats, _BINARY_SUFFIXES.get(path.suffix.lower())):
        raise RecordError(f"This is {kind}. {_TEXT_ONLY}")
    return bytes(data)


def _decode(data: bytes, encoding: str | None) -> str:
    encoding = encoding or _wide_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise RecordError(f"encoding= must name a text encoding, such as cp1251, not {encoding!r}.") from None
    except UnicodeError as error:
        if encoding:
            raise RecordError(f"The file is not in {encoding} ({error}). Give the right encoding=.") from None
    return data.removeprefix(codecs.BOM_UTF8).decode(_code_page(data), errors="replace")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that accompanies each digit.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes) -> str:
    """Tell Windows-1251 from -1252: accents stand among ASCII letters, and Cyrillic words do not.

    General detectors need prose, and a record has a few words among thousands of digits.
    """
    words = re.findall(rb"[A-Za-z\xc0-\xff]+", data[:65536])
    foreign = [word for word in words if not word.isascii()]
    cyrillic = sum(min(word) >= 0xC0 for word in foreign)
    return "cp1251" if 2 * cyrillic > len(foreign) else "cp1252"
