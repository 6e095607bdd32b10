"""Write a result without ever leaving half a file, or harming the input."""

from __future__ import annotations

import os
import secrets
import shutil
from pathlib import Path

from ..blocks import ParameterError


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
        raise _unwritable(path, error) from None


def write_atomically(path: Path, text: str) -> None:
    target = path.resolve()  # A link stays a link.
    draft = target.with_name(f".xiloop-{secrets.token_hex(6)}.tmp")
    try:
        try:
            with draft.open("x", encoding="utf-8", errors="replace") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: OSError) -> ParameterError:
    return ParameterError(f"Cannot write {str(path)!r}: {error.strerror or error}.")
