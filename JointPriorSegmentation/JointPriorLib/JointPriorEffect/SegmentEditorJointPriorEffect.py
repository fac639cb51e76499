"""JointPrior as a Segment Editor effect.

Slicer loads this file by its path, under its folder's name, so its imports are absolute. It does so
at start-up, so the engine is imported only when the effect is first chosen.
"""

from __future__ import annotations

from typing import Any

import qt
import slicer
from SegmentEditorEffects import AbstractScriptedSegmentEditorEffect
from slicer.i18n import tr as _

from JointPriorLib.panels.registration import ICONS, newEffect

Widget = Any


class SegmentEditorJointPriorEffect(AbstractScriptedSegmentEditorEffect):
    def __init__(self, scriptedEffect: Widget) -> None:
        scriptedEffect.name = scriptedEffect.title = "JointPrior"
        scriptedEffect.perSegment = scriptedEffect.requireSegments = False
        super().__init__(scriptedEffect)
        self._options: Any = None

    def clone(self) -> Widget:
        return newEffect()

    def icon(self) -> Widget:
        return qt.QIcon(str(ICONS / "JointPriorSegmentation.png"))

    def helpText(self) -> str:
        return _(
            "<html>Outline structures with a prior learned from labelled scans<br>. "
            "Apply writes one segment for each structure that it finds, within the masking. "
            "With no prior, choose the adaptive "
            "method, paint a little of a segment and use it as the seed. Build priors and make "
            "corrections in the JointPrior Segmentation module.</html>"
        )

    def createCursor(self, _widget: Widget) -> Widget:
        return slicer.util.mainWindow().cursor

    def activate(self) -> None:
        # Every Segment Editor makes every effect, so the panel waits until it is asked for.
        if self._options is None:
            from JointPriorLib.panels.effect import EffectOptions

            self._options = EffectOptions(self.scriptedEffect)
            self.scriptedEffect.addOptionsWidget(self._options.panel.widget)
        self.sourceVolumeNodeChanged()
        self._options.panel.enter()

    def deactivate(self) -> None:
        if self._options is not None:
            self._options.panel.leave()

    def cleanup(self) -> None:
        self.deactivate()

    def sourceVolumeNodeChanged(self) -> None:
        if self._options is not None and self.scriptedEffect.active():
            self._options.chooseSource()
