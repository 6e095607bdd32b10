"""A counter that shows a long search's progress, in a terminal only."""

from __future__ import annotations

from typing import Any

QUIET_SECONDS = 2.0


def progress_bar(work: str) -> Any:
    from tqdm import tqdm

    layout = "{desc}: {n} trials in {elapsed}{postfix} (Ctrl-C keeps the best so far)"
    return tqdm(desc=work, disable=None, delay=QUIET_SECONDS, leave=False, bar_format=layout)
