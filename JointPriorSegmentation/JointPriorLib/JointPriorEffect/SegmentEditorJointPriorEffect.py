"""JointPrior as a Segment Editor effect.

Slicer loads this file by its path, under its folder's name, so its imports are absolute.
"""

from __future__ import annotations

import qt
import slicer
from SegmentEditorEffects import AbstractScriptedSegmentEditorEffect
from slicer.i18n import tr as _

from JointPriorLib.panels.inputs import PriorPart
from JointPriorLib.panels.panel import Panel
from JointPriorLib.panels.part import Widget
from JointPriorLib.panels.registration import ICONS, newEffect
from JointPriorLib.panels.results import ResultPart
from JointPriorLib.panels.running import RunPart
from JointPriorLib.panels.tuning import MethodPart
from JointPriorLib.scene.logic import workbenchOf
from JointPriorLib.scene.request import seedWithSegment


class SegmentEditorJointPriorEffect(AbstractScriptedSegmentEditorEffect):
    def __init__(self, scriptedEffect: Widget) -> None:
        scriptedEffect.name = scriptedEffect.title = "JointPrior"
        scriptedEffect.perSegment = scriptedEffect.requireSegments = False
        super().__init__(scriptedEffect)
        self._panel: Panel | None = None

    def clone(self) -> Widget:
        return newEffect()

    def icon(self) -> Widget:
        return qt.QIcon(str(ICONS / "JointPriorSegmentation.png"))

    def helpText(self) -> str:
        return _(
            "<html>Outline structures with a prior learned from labelled scans<br>. "
            "Apply writes one segment for each structure. With no prior, choose the adaptive "
            "method, paint a little of a segment and use it as the seed. Build priors and make "
            "corrections in the JointPrior Segmentation module.</html>"
        )

    def createCursor(self, _widget: Widget) -> Widget:
        return slicer.util.mainWindow().cursor

    def activate(self) -> None:
        # Every Segment Editor makes every effect, so the panel waits until it is asked for.
        if self._panel is None:
            self._panel = self._newPanel()
            self.scriptedEffect.addOptionsWidget(self._panel.widget)
        self.sourceVolumeNodeChanged()
        self._panel.enter()

    def deactivate(self) -> None:
        if self._panel is not None:
            self._panel.leave()

    def cleanup(self) -> None:
        self.deactivate()

    def sourceVolumeNodeChanged(self) -> None:
        editing = self.scriptedEffect.parameterSetNode()
        if self.scriptedEffect.active() and editing is not None:
            workbenchOf(slicer.mrmlScene).state.setReference("Image", editing.GetSourceVolumeNode())

    def _newPanel(self) -> Panel:
        bench = workbenchOf(slicer.mrmlScene)
        method = MethodPart(bench)
        tip = _("Start from the selected segment. With a prior, name it as one of its structures.")
        method.form.addRow(
            method.button("seedSelected", _("Use the selected segment as a seed"), tip, self._seed)
        )
        parts = [PriorPart(bench), method, RunPart(bench, self._apply), ResultPart(bench)]
        return Panel(bench.session, parts)

    def _seed(self) -> None:
        editing = self.scriptedEffect.parameterSetNode()
        state = workbenchOf(slicer.mrmlScene).state
        seedWithSegment(state, editing.GetSegmentationNode(), editing.GetSelectedSegmentID())

    def _apply(self) -> None:
        self.scriptedEffect.saveStateForUndo()
        output = self.scriptedEffect.parameterSetNode().GetSegmentationNode()
        workbenchOf(slicer.mrmlScene).session.apply(output)
