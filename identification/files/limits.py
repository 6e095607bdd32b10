"""How much input the readers accept. Each limit is checked before the memory is taken."""

from __future__ import annotations

from ..errors import RecordError

MAX_BYTES = 500_000_000
MAX_UNPACKED = 1_000_000_000
MAX_ROWS = 10_000_000
MAX_CELLS = 50_000_000


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise RecordError(
            f"The file is larger than the limit of {MAX_BYTES / 1e6:g} MB. Split it or thin it."
        )


def check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED:
        raise RecordError(
            f"The file unpacks to more than the limit of {MAX_UNPACKED / 1e9:g} GB. "
            "Save the record alone, or thin it."
        )


def check_table(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise RecordError(
            f"A table of {rows:,} by {columns:,} is over the limit of {MAX_ROWS:,} rows or "
            f"{MAX_CELLS:,} cells. Split it or thin it."
        )
