"""The Segment Editor effect's options, and its way of applying a result."""

from __future__ import annotations

import numpy as np
import slicer
from slicer.i18n import tr as _

from jointprior import JointPriorError, Result, Volume
from jointprior.imaging import affine, resampled

from ..scene.belonging import belongs, titleOf
from ..scene.edits import wasApplied
from ..scene.logic import workbenchOf
from ..scene.nodes import Node
from ..scene.request import seedWithSegment
from ..scene.results import newOutput
from ..scene.segments import segmentFor, segmentMask, segmentNamed
from ..scene.volumes import nodeToWorld, toArray, toMatrix, voxelsOf
from .correcting import CorrectPart
from .histogram import HistogramPart
from .inputs import PriorPart
from .learning import LearningPart
from .panel import Panel
from .part import Widget
from .results import ResultPart
from .running import RunPart
from .tuning import MethodPart


class EffectOptions:
    def __init__(self, effect: Widget) -> None:
        self._effect, bench = effect, workbenchOf(slicer.mrmlScene)
        self._session, self._state = bench.session, bench.state
        method = MethodPart(bench)
        tip = _("Start from the selected segment. With a prior, name it as one of its structures.")
        method.form.addRow(
            method.button("seedSelected", _("Use the selected segment as a seed"), tip, self._seed)
        )
        running = RunPart(bench, self._apply)
        after = [kind(bench) for kind in (LearningPart, HistogramPart, ResultPart)]
        correct = CorrectPart(bench, inEditor=True)
        self.panel = Panel(bench, [PriorPart(bench), method, running, *after, correct])

    def chooseSource(self) -> None:
        editing = self._effect.parameterSetNode()
        source = editing and editing.GetSourceVolumeNode()
        if source is not None and source is not self._state.image:
            self._session.choose(source)

    def _seed(self) -> None:
        editing = self._effect.parameterSetNode()
        seedWithSegment(self._state, editing.GetSegmentationNode(), editing.GetSelectedSegmentID())

    def _apply(self) -> None:
        editing, image = self._effect.parameterSetNode(), self._state.image
        output = editing.GetSegmentationNode()
        if editing.GetSourceVolumeNode() is not image:
            raise JointPriorError(
                f"The preview is of {titleOf(image)}. Make that the source volume, then apply."
            )
        if wasApplied(output) and not belongs(output, image):
            # It holds the result of another scan or frame, which must stay.
            output = self._state.output or newOutput(image)
            editing.SetAndObserveSegmentationNode(output)
            editing.SetAndObserveSourceVolumeNode(image)
        self._effect.saveStateForUndo()
        self._session.apply(output, lambda result: self._write(result, output))

    def _write(self, result: Result, output: Node) -> None:
        """Write as the editor's own effects do, so that the Masking panel holds."""
        effect, mode = self._effect, slicer.qSlicerSegmentEditorAbstractEffect.ModificationModeSet
        labels = resampled(result.labels, _gridOf(effect.defaultModifierLabelmap(), output)).voxels
        for each in result.structures:
            isNew, mask = not segmentNamed(output, each.name), labels == each.label
            if isNew and not mask.any():
                continue
            key, modifier = segmentFor(output, each), effect.defaultModifierLabelmap()
            voxelsOf(modifier)[..., 0] = mask
            modifier.Modified()
            effect.modifySegmentByLabelmap(output, key, modifier, mode)
            if isNew and segmentMask(output, key) is None:
                output.RemoveSegment(key)


def _gridOf(labelmap: Node, owner: Node) -> Volume:
    matrix = toMatrix(np.eye(4))
    labelmap.GetImageToWorldMatrix(matrix)
    start = affine(np.eye(3), labelmap.GetExtent()[::2])
    return Volume(voxelsOf(labelmap), nodeToWorld(owner) @ toArray(matrix) @ start)
