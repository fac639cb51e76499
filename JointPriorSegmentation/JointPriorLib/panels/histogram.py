"""The histogram, with the range of grey that counts as inside, to drag."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import qt
from slicer.i18n import tr as _

from jointprior.imaging import Array

from ..scene.logic import Workbench
from ..scene.request import greyParameters
from .part import Part, Widget, enable, row, setChoices

_HEIGHT, _MARGIN = 110, 6  # pixels
_LEAST_WIDTH = 0.005  # of the histogram: the ends of a range may not meet


class HistogramView(qt.QWidget):
    """A press takes the nearer end of the range, and `onRange` hears where it is let go."""

    def __init__(self, onRange: Callable[[float, float], object]) -> None:
        super().__init__()
        self._onRange, self._dragged = onRange, -1
        self._greys, self._counts = np.array([0.0, 1.0]), np.zeros(2)
        self._color = qt.QColor()
        self.ends = [0.0, 1.0]
        self.setFixedHeight(_HEIGHT)
        self.setCursor(qt.QCursor(qt.Qt.SizeHorCursor))

    def plot(
        self, greys: Array, counts: Array, ends: Sequence[float], color: Sequence[float]
    ) -> None:
        if self._dragged < 0:
            self._greys, self._counts, self.ends = greys, counts, list(map(float, ends))
            self._color = qt.QColor.fromRgbF(*color)
            self.update()

    def xOf(self, grey: Any) -> Any:
        return np.interp(grey, self._greys[[0, -1]], [_MARGIN, self.width - _MARGIN])

    def paintEvent(self, _event: Widget) -> None:
        painter, colors, metrics = qt.QPainter(self), self.palette, self.fontMetrics()
        painter.setRenderHint(qt.QPainter.Antialiasing)
        painter.fillRect(self.rect, colors.color(qt.QPalette.Base))
        floor = self.height - metrics.height() - 2
        # The square root keeps a small structure in sight beside a large background.
        heights = np.sqrt(self._counts / (self._counts.max() or 1)) * (floor - _MARGIN)
        outline = qt.QPainterPath(qt.QPointF(_MARGIN, floor))
        for x, height in zip(self.xOf(self._greys).tolist(), heights.tolist(), strict=True):
            outline.lineTo(x, floor - height)
        outline.lineTo(self.width - _MARGIN, floor)
        painter.fillPath(outline, qt.QBrush(qt.QColor(140, 140, 140)))
        left, right = self.xOf(self.ends).tolist()
        tint = qt.QColor(self._color.red(), self._color.green(), self._color.blue(), 90)
        painter.fillRect(qt.QRectF(left, 0, right - left, floor), tint)
        for x in (left, right):
            painter.fillRect(qt.QRectF(x - 1, 0, 2, floor), self._color)
            painter.fillRect(qt.QRectF(x - 4, floor / 2 - 9, 8, 18), self._color)
        painter.setPen(colors.color(qt.QPalette.Text))
        line = qt.QRect(_MARGIN, floor, self.width - 2 * _MARGIN, self.height - floor)
        inside = _("Inside: {low} to {high}").format(
            low=_grey(self.ends[0]), high=_grey(self.ends[1])
        )
        painter.drawText(line, qt.Qt.AlignLeft, _grey(self._greys[0]))
        painter.drawText(line, qt.Qt.AlignHCenter, inside)
        painter.drawText(line, qt.Qt.AlignRight, _grey(self._greys[-1]))
        painter.end()

    def mousePressEvent(self, event: Widget) -> None:
        if event.button() == qt.Qt.LeftButton:
            self._dragged = int(event.pos().x() > self.xOf(self.ends).mean())
            self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: Widget) -> None:
        if self._dragged >= 0:
            span, gap = self._greys[[0, -1]], _LEAST_WIDTH * np.ptp(self._greys)
            grey = np.interp(event.pos().x(), self.xOf(span), span)
            kept = max(grey, self.ends[0] + gap) if self._dragged else min(grey, self.ends[1] - gap)
            self.ends[self._dragged] = float(kept)
            self.update()

    def mouseReleaseEvent(self, _event: Widget) -> None:
        if self._dragged >= 0:
            self._dragged = -1
            self._onRange(*self.ends)


def _grey(value: float) -> str:
    return f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}"


class HistogramPart(Part):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "histogramPart")
        self._view = HistogramView(self.slot(self._setRange))
        self._view.objectName = "histogram"
        self._view.toolTip = _("Drag an end of the range of grey that counts as inside.")
        self._structure = self.comboBox("rangeStructure", _("Whose range to show."), lambda: None)
        self._fit = self.button("fitRange", _("Fit again"), _("Fit the range."), self._forget)
        self.form.addRow(self._view)
        self.form.addRow(row(self._structure, self._fit, stretchFirst=True))

    def applies(self) -> bool:
        session = self.session
        isCurrent = session.preview is not None and not (session.needsNewRun or session.away)
        return bool(greyParameters(self.state)) and isCurrent

    def show(self) -> None:
        preview = self.session.preview
        assert preview is not None
        densities = preview.run.densities()
        assert densities is not None
        setChoices(self._structure, [(each.name, each.label) for each in preview.structures])
        shown = preview.structures[self._structure.currentIndex]
        ends = densities.ranges[shown.label]
        self._view.plot(densities.intensities, densities.histogram, ends, shown.color)
        isSet = self._others() != self.state.settings
        enable(self._fit, "" if isSet else _("The range is the fitted one."))

    def _keys(self) -> list[str]:
        return [f"{p.name}.{self._structure.currentData}" for p in greyParameters(self.state)]

    def _others(self) -> dict[str, float]:
        own = {*self._keys(), *(each.name for each in greyParameters(self.state))}
        return {key: value for key, value in self.state.settings.items() if key not in own}

    def _setRange(self, *ends: float) -> None:
        least = greyParameters(self.state)[0].minimum
        chosen = {key: max(end, least) for key, end in zip(self._keys(), ends, strict=True)}
        self.session.setSettings({**self.state.settings, **chosen})

    def _forget(self) -> None:
        self.session.setSettings(self._others())
