"""A small table that is as tall as its rows."""

from __future__ import annotations

from collections.abc import Sequence

import qt

from .part import Widget, swatch

_MOST_ROWS_SHOWN = 24


def newTable(name: str) -> Widget:
    table = qt.QTableWidget()
    table.objectName, table.wordWrap = name, False
    table.editTriggers = qt.QAbstractItemView.NoEditTriggers
    table.selectionBehavior = qt.QAbstractItemView.SelectRows
    table.selectionMode = qt.QAbstractItemView.SingleSelection
    table.horizontalScrollBarPolicy = qt.Qt.ScrollBarAlwaysOff
    table.verticalHeader().visible = False
    table.verticalHeader().defaultSectionSize = table.fontMetrics().height() + 8
    table.horizontalHeader().highlightSections = False
    return table


def fillRows(
    table: Widget,
    heading: Sequence[str],
    rows: Sequence[Sequence[str]],
    colors: Sequence[Sequence[float]] = (),
    *,
    most: int = _MOST_ROWS_SHOWN,
) -> None:
    """Show rows of text. The first column takes the spare width, and a swatch if given."""
    table.columnCount, table.rowCount = len(heading), len(rows)
    table.setHorizontalHeaderLabels(list(heading))
    table.horizontalHeader().setSectionResizeMode(qt.QHeaderView.ResizeToContents)
    table.horizontalHeader().setSectionResizeMode(0, qt.QHeaderView.Stretch)
    for number, cells in enumerate(rows):
        for column, text in enumerate(cells):
            if table.item(number, column) is None:
                table.setItem(number, column, qt.QTableWidgetItem())
            table.item(number, column).setText(text)
        table.item(number, 0).setToolTip(cells[0])
        if colors:
            table.item(number, 0).setIcon(swatch(colors[number]))
    fitHeight(table, len(rows), most)


def fitHeight(table: Widget, count: int, most: int = _MOST_ROWS_SHOWN) -> None:
    """Make a table as tall as its rows. Past `most` of them, it scrolls by whole rows."""
    height = sum(table.rowHeight(number) for number in range(min(count, most)))
    height += table.horizontalHeader().sizeHint.height() + 2 * table.frameWidth
    if table.horizontalScrollBarPolicy == qt.Qt.ScrollBarAlwaysOn:
        height += table.horizontalScrollBar().sizeHint.height()
    table.setFixedHeight(height)
