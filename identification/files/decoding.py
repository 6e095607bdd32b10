"""From bytes to lines of text, in whichever encoding they are."""

from __future__ import annotations

import codecs
import re

from ..errors import RecordError
from .limits import MAX_ROWS

# The mark of UTF-32 LE begins with that of UTF-16 LE, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_lines(data: bytes, encoding: str | None) -> list[str]:
    """Return the file's lines, without their ends."""
    # Loggers pad with NUL when the power fails, DOS ends with Ctrl-Z, and joined files repeat the mark.
    text = _decode(data, encoding).rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text[:4096]:
        raise RecordError(
            "This is a binary file but no workbook or MATLAB file, or it is text that needs encoding=."
        )
    # Python's csv module, used carelessly on Windows, ends its lines with CR CR LF.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # East Asian keyboards type a wide decimal point. Their wide digits already count as digits.
    text = text.replace("．", ".")
    if text.count("\n") > MAX_ROWS:
        raise RecordError(f"The file is longer than the limit of {MAX_ROWS:,} lines. Split it or thin it.")
    if not text or text.isspace():
        raise RecordError("The file is empty.")
    return text.split("\n")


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
