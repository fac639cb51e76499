"""The Neighbor Interaction module. Its work is done in JointPriorLib."""

from __future__ import annotations

import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import ScriptedLoadableModule, ScriptedLoadableModuleTest

from JointPriorLib.entry import PanelWidget, SceneLogic


class NeighborInteraction(ScriptedLoadableModule):
    def __init__(self, parent: slicer.qSlicerScriptedLoadableModule) -> None:
        super().__init__(parent)
        parent.title = _("Neighbor Interaction")
        parent.categories = [translate("qSlicerAbstractCoreModule", "Segmentation")]
        parent.dependencies = ["JointPriorSegmentation"]
        parent.contributors = ["The JointPrior developers"]
        parent.helpText = _(
            "Outlines touching structures together, so that none leaks into its neighbour, with "
            "weights for each structure and each pair. It shares its prior, seeds and results "
            "with JointPrior Segmentation. This is research software, not a medical device."
        )
        parent.acknowledgementText = _(
            "The methods follow Yang, Staib and Duncan 2002, and Yan et al. 2009."
        )


class NeighborInteractionWidget(PanelWidget):
    parts = "neighborParts"


class NeighborInteractionLogic(SceneLogic):
    """The same calls as JointPriorSegmentationLogic, on the same prior."""


class NeighborInteractionTest(ScriptedLoadableModuleTest):
    def runTest(self) -> None:
        self.test_separatesTouchingStructures()

    def test_separatesTouchingStructures(self) -> None:
        from JointPriorLib.selftest import worstDice

        assert worstDice(NeighborInteractionLogic(), "interaction") > 0.8
