"""What the commands print. Results go to stdout; progress, warnings and errors to stderr."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TypeVar

from tqdm import tqdm

from ..progress import Progress, Task, finish

T = TypeVar("T")

PROGRAM = "jointprior"
USER_ERROR = 2

_BAR = "{percentage:3.0f}% |{bar:24}| {elapsed} {desc}"


def with_progress(task: Task[T]) -> T:
    """Run a task under a progress bar, which shows only on a terminal."""
    with tqdm(total=1, bar_format=_BAR, leave=False, disable=None, miniters=0) as bar:

        def show(progress: Progress) -> None:
            bar.set_description_str(one_line(progress.message), refresh=False)
            bar.update(min(progress.fraction, 1) - bar.n)

        return finish(task, show)


def warn(text: str) -> None:
    tqdm.write(f"{PROGRAM}: warning: {one_line(text)}", file=sys.stderr)


def report_error(text: str) -> None:
    tqdm.write(f"{PROGRAM}: error: {one_line(text)}", file=sys.stderr)


def print_table(rows: Sequence[Sequence[object]]) -> None:
    """Print a heading and rows, the first column to the left and the others to the right."""
    cells = [[one_line(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *rest in cells:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")


def figure(number: float, digits: int = 4) -> str:
    """Round to some significant digits, with no exponent for a few litres."""
    return f"{float(f'{number:.{digits}g}'):g}"


def one_line(text: str) -> str:
    """Keep the line breaks and control codes of file and structure names off the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
