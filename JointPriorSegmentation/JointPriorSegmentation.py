"""The JointPrior Segmentation module. Its work is done in JointPriorLib."""

from __future__ import annotations

import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import ScriptedLoadableModule, ScriptedLoadableModuleTest

from JointPriorLib.entry import PanelWidget, SceneLogic
from JointPriorLib.panels.registration import registerWhenReady


class JointPriorSegmentation(ScriptedLoadableModule):
    def __init__(self, parent: slicer.qSlicerScriptedLoadableModule) -> None:
        super().__init__(parent)
        parent.title = _("JointPrior Segmentation")
        parent.categories = [translate("qSlicerAbstractCoreModule", "Segmentation")]
        parent.dependencies = ["Colors", "Markups", "Models", "Plots", "Segmentations", "Tables"]
        parent.contributors = ["The JointPrior developers"]
        parent.helpText = _(
            "Learns structures from a few labelled scans, then outlines them in a new one while "
            "you watch, tune and correct. Choose an image and a prior, and press Run. "
            "This is research software, not a medical device."
        )
        parent.acknowledgementText = _(
            "The methods follow Yang and Duncan 2004, Baillard and Barillot 2000, "
            "and Verma et al. 2011."
        )
        registerWhenReady()


class JointPriorSegmentationWidget(PanelWidget):
    parts = "segmentationParts"


class JointPriorSegmentationLogic(SceneLogic):
    """`train`, `loadPrior` and `segment`, for the Python console and for other modules."""


class JointPriorSegmentationTest(ScriptedLoadableModuleTest):
    def runTest(self) -> None:
        self.test_segmentsAnUnseenPhantom()

    def test_segmentsAnUnseenPhantom(self) -> None:
        from JointPriorLib.selftest import worstDice

        assert worstDice(JointPriorSegmentationLogic(), "auto") > 0.8
