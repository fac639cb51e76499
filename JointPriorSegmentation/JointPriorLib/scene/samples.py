"""Generated sample data, as nodes."""

from __future__ import annotations

from pathlib import Path

from jointprior import Volume
from jointprior.files import write_image
from jointprior.phantoms import PHANTOM_STRUCTURES, phantom_case

from .cases import NodeCase
from .nodes import Node, Scene, addNode
from .segments import newSegmentation, writeStructures
from .volumes import updateVolumeNode

TRAINING_SEEDS = range(8)
UNSEEN_SEED = 100
LISTED_SEEDS = range(20, 25)


def addVolume(scene: Scene, volume: Volume, name: str, kind: str = "Scalar") -> Node:
    node = addNode(scene, f"vtkMRML{kind}VolumeNode", name)
    updateVolumeNode(node, volume)
    return node


def addPhantom(scene: Scene, seed: int, ndim: int, name: str) -> NodeCase:
    """Add a phantom's image and its true segmentation, which is hidden."""
    case = phantom_case(seed, ndim=ndim)
    assert case.image is not None
    image = addVolume(scene, case.image, name)
    truth = newSegmentation(image, f"{name} truth")
    writeStructures(truth, case.labels, PHANTOM_STRUCTURES, case.image)
    truth.SetDisplayVisibility(False)
    return NodeCase(truth, image)


def writeSampleScans(folder: Path, ndim: int) -> None:
    """Write a few unseen phantoms, for a worklist."""
    for number, seed in enumerate(LISTED_SEEDS, 1):
        image = phantom_case(seed, ndim=ndim).image
        assert image is not None
        write_image(folder / f"phantom{number}.nii.gz", image)
