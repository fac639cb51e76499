"""A validation as one self-contained HTML page."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from .outcome import Row, Validation
from .sizes import sizes_of
from .suspects import ODD_SCORE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PICTURED = 6  # Cases: two rows of pictures.
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em; }
div { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-size: 13px; }
th, td { padding: .25em .4em; border-bottom: 1px solid #ddd; text-align: left; }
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
    if outcome.unit == "px":
        yield _tag("p", "The scans state no pixel size, so they are measured in pixels.")
    if outcome.methods:
        yield from _accuracy(outcome)
    yield from _cases_to_check(outcome)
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
        yield _measures(outcome, ([row] for row in outcome.rows), by_case=True)


def _accuracy(outcome: Validation) -> Iterator[str]:
    from . import figures  # Slicer has no matplotlib.

    yield _tag("h2", "Accuracy")
    pairs = ((method, each.label) for each in outcome.structures for method in outcome.methods)
    yield _measures(outcome, (outcome.rows_of(*pair) for pair in pairs), by_case=False)
    for failure in outcome.failures:
        yield _tag("p", f"Scored as empty: {failure}")
    yield _picture(figures.dice_figure(outcome), "Dice of each case, by structure and method")
    for method in outcome.methods:
        dice = outcome.dice_by_case(method)
        ranked = sorted(dice, key=dice.__getitem__, reverse=True)
        shown = {"Best": ranked[0], "Median": ranked[len(ranked) // 2], "Worst": ranked[-1]}
        yield _tag("h3", f"{method} in colour, the labels in white")
        figure = figures.overlay_figure(outcome, method, list(shown.items()))
        yield _picture(figure, "Best, median and worst case")
    if any(section.shadows.any() for section in outcome.sections.values()):
        yield _tag("p", "A dashed outline is a structure that was found on other slices only.")


def _cases_to_check(outcome: Validation) -> Iterator[str]:
    from . import figures  # Slicer has no matplotlib.

    odd = [outlier for outlier in outcome.outliers if outlier.verdict]
    yield _tag("h2", "Cases to check")
    yield from (_tag("p", trouble) for trouble in dict.fromkeys(outcome.troubles))
    yield _tag("p", f"A score above {ODD_SCORE} marks an outlier. Cases above it: {len(odd)}.")
    rows = [(o.case, o.score, o.verdict, o.reason) for o in outcome.outliers[: max(len(odd), 3)]]
    yield _table(("Case", "Score", "Verdict", "Because"), rows)
    if odd and outcome.methods:
        shown = [(each.verdict, each.case) for each in odd[:_MOST_PICTURED]]
        yield _picture(figures.overlay_figure(outcome, outcome.methods[0], shown), "The outliers")


def _measures(outcome: Validation, groups: Iterable[Sequence[Row]], *, by_case: bool) -> str:
    """Tabulate the mean of each group. A column that no row knows is left out."""
    lines, score_titles = [], outcome.score_titles
    for rows in groups:
        line: dict[str, object] = {"Case": rows[0].case} if by_case else {}
        line |= {"Structure": rows[0].structure.name, "Method": rows[0].method}
        figures = [_figures(row, score_titles) for row in rows]
        for title in dict.fromkeys(title for each in figures for title in each):
            line[title] = float(np.mean([each[title] for each in figures if title in each]))
        lines.append(line)
    titles = list(dict.fromkeys(t for line in sorted(lines, key=len, reverse=True) for t in line))
    return _table(titles, ([line.get(title, "") for title in titles] for line in lines))


def _figures(row: Row, titles: Sequence[str]) -> dict[str, float]:
    figures = dict(zip(titles, row.scores, strict=True))
    if row.confidence is not None:
        figures = {"Dice": row.scores.dice, "Confidence": row.confidence} | figures
    for title, size in sizes_of(row.found).items():
        figures |= {title: size, f"{title}, labelled": sizes_of(row.labelled)[title]}
    return figures


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def _table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def cell(value: object) -> str:
        if not isinstance(value, float):
            return _tag("td", str(value))
        return f'<td class="number">{value:.{3 if abs(value) < 10 else 1}f}</td>'

    head = "".join(_tag("th", title) for title in heading)
    body = "\n".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows)
    return f"<div><table><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table></div>"


def _picture(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'
