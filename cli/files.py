"""Write a result without harming the input."""

from __future__ import annotations

from pathlib import Path

from ..blocks import ParameterError
from ..diagrams.atomic import unwritable


def check_destination(path: Path, source: Path) -> None:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    try:
        if not path.parent.is_dir():
            raise ParameterError(f"Cannot write {str(path)!r}: there is no folder {str(path.parent)!r}.")
        if path.exists() and not path.is_file():
            raise ParameterError(f"Cannot write {str(path)!r}: name a file, such as report.html.")
        if path.exists() and source.exists() and path.samefile(source):
            raise ParameterError(f"Writing {str(path)!r} would destroy the record. Choose another name.")
    except OSError as error:
        raise unwritable(path, error) from None
