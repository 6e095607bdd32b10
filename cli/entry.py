"""Run a command, and turn refusals into a short message and exit status 2."""

from __future__ import annotations

import argparse
import io
import json
import os
import sys
from collections.abc import Sequence

from ..blocks import XiloopError
from ..diagrams.atomic import write_atomically
from .arguments import parser, with_flags
from .files import check_destination
from .study import run_study

BAD_INPUT, INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the `xiloop` command, and return its exit status.

    Parameters
    ----------
    arguments : sequence of str, optional
        By default those of the process.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):  # A column's name may not fit the console's code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    options = parser().parse_args(arguments)
    try:
        _run(options)
    except XiloopError as error:
        print(f"xiloop: error: {with_flags(str(error))}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # The reader has had enough; Python would complain again on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _run(options: argparse.Namespace) -> None:
    for source in [*options.files, *(options.validate_on or ())] if options.report else ():
        check_destination(options.report, source)
    study = run_study(options)
    for message in study.warnings:
        print(f"xiloop: warning: {message}", file=sys.stderr)
    if options.report:
        from .report import render

        write_atomically(options.report, render(study))
    print(
        json.dumps(study.as_json(), indent=2, allow_nan=False) if options.json else study.as_text(),
        flush=True,
    )
    if options.report:
        print(f"Wrote {options.report}", file=sys.stderr)
