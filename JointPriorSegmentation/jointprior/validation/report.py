"""A validation as one self-contained HTML page."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import TYPE_CHECKING

from .metrics import SCORE_TITLES
from .outcome import Validation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ODD_SCORE = 3.5
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em; }
table { border-collapse: collapse; width: 100%; }
th, td { padding: .25em .6em; border-bottom: 1px solid #ddd; text-align: left; }
td.number { font-variant-numeric: tabular-nums; }
img { max-width: 100%; }
h2 { margin-top: 1.6em; }
"""


def report_page(outcome: Validation) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>JointPrior validation</title><style>{_STYLE}</style></head>\n<body>\n"
        + "\n".join(_body(outcome))
        + "\n</body></html>\n"
    )


def _body(outcome: Validation) -> Iterator[str]:
    from . import figures  # Slicer has no matplotlib.

    count = len(outcome.cases)
    scheme = "one at a time" if outcome.folds == count else f"in {outcome.folds} folds"
    yield _tag("h1", "JointPrior validation")
    yield _tag("p", f"{count} cases, left out {scheme}. Each prior saw only the other cases.")
    if outcome.seeded_methods:
        names = ", ".join(outcome.seeded_methods)
        yield _tag("p", f"With a simulated click in the middle of each structure: {names}.")
    if outcome.methods:
        yield from _accuracy(outcome)
    yield _tag("h2", "Cases to check")
    odd = sum(outlier.score > ODD_SCORE for outlier in outcome.outliers)
    yield _tag("p", f"A score above {ODD_SCORE} marks an outlier. Cases above it: {odd}.")
    yield _table(("Case", "Score", "Oddest in that"), outcome.outliers[: max(odd, 3)])
    yield _tag("h2", "Shape models")
    yield _tag(
        "p",
        "Compactness is the variance that the modes hold. Generalisation is the error in "
        "rebuilding an unseen shape. Specificity is how far random shapes are from real ones.",
    )
    yield _picture(figures.quality_figure(outcome), "Shape model measures against the modes")
    if outcome.curve:
        yield _tag("h2", "Would more cases help?")
        yield _tag("p", f"If the curve of {outcome.methods[0]} still rises at its end, they would.")
        yield _picture(figures.curve_figure(outcome), "Dice against the number of cases")
    if outcome.tuning:
        yield _tag("h2", "Tuned weights")
        rows = [
            (name, ", ".join(f"{k}={v:g}" for k, v in settings.items()), default, nested)
            for name, (settings, default, nested) in outcome.tuning.items()
        ]
        yield _table(("Method", "Winner", "Dice, defaults", "Dice, nested search"), rows)
    if outcome.rows:
        yield _tag("h2", "Every case")
        cells = [(r.case, r.method, r.structure.name, *r.scores) for r in outcome.rows]
        yield _table(("Case", "Method", "Structure", *SCORE_TITLES), cells)


def _accuracy(outcome: Validation) -> Iterator[str]:
    from . import figures  # Slicer has no matplotlib.

    yield _tag("h2", "Accuracy")
    means = [
        (structure.name, method, *outcome.mean(method, structure.label))
        for structure in outcome.structures
        for method in outcome.methods
    ]
    yield _table(("Structure", "Method", *SCORE_TITLES), means)
    for failure in outcome.failures:
        yield _tag("p", f"Scored as empty: {failure}")
    yield _picture(figures.dice_figure(outcome), "Dice of each case, by structure and method")
    for method in outcome.methods:
        yield _tag("h3", f"{method} in colour, the reference in white")
        yield _picture(figures.overlay_figure(outcome, method), "Best, median and worst case")


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def _table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def cell(value: object) -> str:
        is_number = isinstance(value, float)
        return f'<td class="number">{value:.3f}</td>' if is_number else _tag("td", str(value))

    head = "".join(_tag("th", title) for title in heading)
    body = "\n".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table>"


def _picture(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'
