"""What the extension adds to other modules: its sample data and its Segment Editor effect."""

from __future__ import annotations

from pathlib import Path

import slicer

from ..scene.priors import upgradePriors

_LIBRARY = Path(__file__).resolve().parents[1]
ICONS = _LIBRARY.parent / "Resources" / "Icons"
EFFECT_FILE = _LIBRARY / "JointPriorEffect" / "SegmentEditorJointPriorEffect.py"


def _loadSample(ndim: int) -> None:
    from ..scene.logic import workbenchOf
    from .views import showImage

    showImage(workbenchOf(slicer.mrmlScene).loadSample(ndim).image)


def registerSampleData() -> None:
    import SampleData

    for ndim in (3, 2):
        SampleData.SampleDataLogic.registerCustomSampleDataSource(
            category="JointPrior",
            sampleName=f"Phantoms{ndim}D",
            # Nothing is downloaded, but Sample Data wants a file name and an address.
            uris="",
            fileNames=f"Phantoms{ndim}D",
            thumbnailFileName=str(ICONS / "JointPriorPhantom.png"),
            customDownloader=lambda _source, ndim=ndim: _loadSample(ndim),
        )


def newEffect() -> slicer.qSlicerSegmentEditorScriptedEffect:
    from qSlicerSegmentationsEditorEffectsPythonQt import qSlicerSegmentEditorScriptedEffect

    effect = qSlicerSegmentEditorScriptedEffect(None)
    effect.setPythonSource(EFFECT_FILE.as_posix())
    return effect


def register() -> None:
    # An old scene's prior would freeze the Data module before either module is opened.
    scene = slicer.mrmlScene
    scene.AddObserver(scene.EndImportEvent, lambda *_: upgradePriors(scene))
    upgradePriors(scene)
    if hasattr(slicer.modules, "sampledata"):
        registerSampleData()
    if hasattr(slicer.modules, "segmenteditor"):
        newEffect().self().register()


def registerWhenReady() -> None:
    """Register now if the module is added to a running application, and else after start-up."""
    window = slicer.util.mainWindow()
    if window is not None and window.visible:
        register()
    else:
        slicer.app.connect("startupCompleted()", register)
