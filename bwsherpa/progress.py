"""The progress bar of every long task."""

import sys
from typing import Any

from tqdm import tqdm

__all__: list[str] = []


def progress_bar(title: str, total: int, *, shown: bool = True) -> Any:
    return tqdm(
        desc=title,
        total=total,
        disable=not shown,
        miniters=0,
        mininterval=0.2 if sys.stderr.isatty() else 5,  # spare the log files
        bar_format="{desc:<22}{percentage:3.0f}% |{bar:30}| {elapsed}{postfix}",
    )
