"""A real MRML scene, from the slicer-core wheel."""

import pytest

slicer = pytest.importorskip("slicer", reason="The scene tests need `pip install slicer-core`.")

from jointprior import Prior  # noqa: E402
from JointPriorLib.scene.logic import Workbench  # noqa: E402
from JointPriorLib.scene.samples import UNSEEN_SEED, addPhantom  # noqa: E402


@pytest.fixture(scope="session")
def flatPrior(study):
    return Prior.load(study / "prior.jprior")


@pytest.fixture
def scene(tmp_path):
    """A scene with the logics that the application attaches to it."""
    scene = slicer.vtkMRMLScene()
    files = slicer.vtkDataIOManager()
    files.SetCacheManager(slicer.vtkCacheManager())
    files.GetCacheManager().SetRemoteCacheDirectory(str(tmp_path / "cache"))
    scene.SetDataIOManager(files)
    application = slicer.vtkSlicerApplicationLogic()
    application.SetMRMLScene(scene)
    logics = {
        "Colors": slicer.vtkSlicerColorLogic(),
        "Markups": slicer.vtkSlicerMarkupsLogic(),
        "Segmentations": slicer.vtkSlicerSegmentationsModuleLogic(),
    }
    for name, logic in logics.items():
        logic.SetMRMLApplicationLogic(application)
        logic.SetMRMLScene(scene)
        application.SetModuleLogic(name, logic)
    layers = slicer.vtkMRMLSliceCompositeNode()
    layers.SetLayoutName("Red")
    scene.AddNode(layers)
    scene.GetSubjectHierarchyNode()
    yield scene
    scene.Clear(True)


@pytest.fixture
def bench(scene):
    bench = Workbench(scene)
    bench.state.setValue("Effort", "quick")
    yield bench
    bench.close()


@pytest.fixture
def phantom(bench, scene):
    """An unseen phantom, chosen as the image."""
    case = addPhantom(scene, UNSEEN_SEED, 2, "Phantom")
    bench.state.setReference("Image", case.image)
    return case


@pytest.fixture
def session(bench, phantom, flatPrior):
    """A session that is ready to run."""
    bench.state.addPrior(flatPrior, "Prior")
    bench.session.wait()
    return bench.session
