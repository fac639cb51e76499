"""What the commands print. Results go to stdout; progress, warnings and errors to stderr."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TypeVar

from tqdm import tqdm

from ..files import LeftOut, listing
from ..progress import Progress, Task, finish

T = TypeVar("T")

PROGRAM = "jointprior"
USER_ERROR = 2
NO_MEMORY = "there is not enough memory to go on. Close other programs, or crop the scans."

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


def warn_of_left_out(left_out: Iterable[LeftOut]) -> None:
    """Give one line to each reason. Documents and the like are listed by `inspect` alone."""
    paths = defaultdict(list)
    for each in left_out:
        if each.level != "info":
            paths[each.reason].append(each.path)
    for reason, same in paths.items():
        warn(f"{listing(same)}: left out, since {reason}.")


def report_error(text: str) -> None:
    tqdm.write(f"{PROGRAM}: error: {one_line(text)}", file=sys.stderr)


def print_table(rows: Sequence[Sequence[object]], left: int = 1) -> None:
    """Print a heading and rows, the first `left` columns to the left and the rest to the right."""
    cells = [[one_line(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = [*map(str.ljust, row[:left], widths), *map(str.rjust, row[left:], widths[left:])]
        print("  ".join(padded).rstrip())


def figure(number: float, digits: int = 4) -> str:
    """Round to some significant digits, with no exponent for a few litres."""
    return f"{float(f'{number:.{digits}g}'):g}"


def duration(seconds: float) -> str:
    """Word an estimate no more exactly than it deserves."""
    if seconds < 90:
        return f"{max(5 * round(seconds / 5), 5)} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"


def one_line(text: str) -> str:
    """Keep the line breaks and control codes of file and structure names off the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
