"""The command's arguments, and the library's messages reworded to name them."""

from __future__ import annotations

import argparse
import re
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

from ..identification.estimation.criteria import CRITERIA
from ..identification.process.models import MODELS

# These pass straight to `read_record`.
READER_OPTIONS = (
    "time",
    "time_unit",
    "period",
    "separator",
    "decimal",
    "encoding",
    "header_line",
    "date_order",
    "sheet",
    "variable",
)
# And these to `fit_process`.
FIT_OPTIONS = ("input", "output", "lags", "tolerance", "criterion", "confidence")
_OPTIONS = (*READER_OPTIONS, *FIT_OPTIONS, "input_before", "model", "validation", "form", "ms", "mt")
_KEYWORD = re.compile(rf"(?<![\w'\"])({'|'.join(_OPTIONS)})=(?:'(\w+)'|(?=\d)([\d.]*\d))?")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xiloop: error: {message}. See '{self.prog} --help'.\n")


def with_flags(message: str) -> str:
    """Return a message with "time_unit=" as "--time-unit", and "ms=2" as "--ms 2"."""
    message = message.replace("at_rest=False", "--not-at-rest")
    return _KEYWORD.sub(lambda m: f"--{m[1].replace('_', '-')} {m[2] or m[3] or ''}".rstrip(), message)


def parser() -> argparse.ArgumentParser:
    # Abbreviated flags would break as soon as a longer one was added.
    top = _Parser(
        prog="xiloop", description="From a step test to a plant and a regulator.", allow_abbrev=False
    )
    top.add_argument("--version", action="version", version=f"xiloop {metadata.version('xiloop')}")
    commands = top.add_subparsers(dest="command", required=True, title="commands")
    for name, summary in (
        ("identify", "fit a plant to a recorded test"),
        ("tune", "fit a plant to a recorded test, and tune a regulator for it"),
    ):
        command = commands.add_parser(
            name, help=summary, description=summary.capitalize() + ".", allow_abbrev=False
        )
        _add_fitting(command)
        if name == "tune":
            _add_tuning(command)
        _add_reading(command)
        results = command.add_argument_group("results")
        results.add_argument("--report", metavar="FILE.html", type=Path, help="write a self-contained report")
        results.add_argument("--json", action="store_true", help="print one JSON object in place of the text")
    return top


def _add_fitting(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "files",
        metavar="FILE",
        nargs="+",
        type=Path,
        help="text in columns, .xlsx or .mat; several share a fit",
    )
    add = command.add_argument_group(
        "the plant", "COL is a column's name, or its number from 1. Repeat a flag for several columns."
    ).add_argument
    columns: dict[str, Any] = {"metavar": "COL", "required": True, "action": "append"}
    add("--input", **columns, help="what was changed, such as a heater's power")
    add("--output", **columns, help="what responded, such as a temperature")
    add(
        "--input-before",
        metavar="V",
        type=float,
        action="append",
        help="the input before the record (default: its first value); once, or once for each input",
    )
    add("--model", default="fopdt", help=f"{', '.join(MODELS)} or auto (default: fopdt)")
    add("--lags", metavar="N", type=int, help="the number of parallel lags")
    add("--tolerance", metavar="SHARE", type=float, help="the largest error allowed, of the output's range")
    add("--criterion", metavar="NAME", default="squares", help=f"{', '.join(CRITERIA)} (default: squares)")
    add("--not-at-rest", action="store_true", help="fit the initial state too")
    add("--no-hold", action="store_true", help="join the input's samples by straight lines")
    add("--validation", metavar="SHARE", type=float, default=0.25, help="the share held back (default: 0.25)")
    add("--validate-on", metavar="FILE", type=Path, action="append", help="predict this record instead")
    add("--confidence", metavar="LEVEL", type=float, default=0.95, help="of the intervals (default: 0.95)")


def _add_tuning(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group(
        "the regulator",
        "The first input controls the first output, and so on. Further inputs are disturbances.",
    ).add_argument
    add("--form", type=str.upper, choices=("P", "I", "PI", "PD", "PID"), default="PI", help="default: PI")
    add(
        "--ms", type=float, default=1.4, help="peak sensitivity: 1.2 is cautious, 2 aggressive (default: 1.4)"
    )
    add("--mt", type=float, help="peak complementary sensitivity, to curb overshoot (default: no limit)")


def _add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the file", "Needed only where the file does not say.").add_argument
    add("--time", metavar="COL", help="the column of times")
    add("--time-unit", metavar="UNIT", help="ns, us, ms, s, min, h or d")
    add("--period", metavar="S", type=float, help="seconds between rows, in place of a time column")
    add("--separator", metavar="C", help="one character, tab or space")
    add("--decimal", metavar="C", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--header-line", metavar="N", type=int, help="the line of names, or 0 if there is none")
    add("--date-order", metavar="ORDER", help="dmy, mdy or ymd")
    add("--sheet", metavar="NAME", help="a workbook's sheet, by name or by number from 1")
    add("--variable", metavar="NAMES", help="the variables of a .mat file, such as 't, u, y'")
