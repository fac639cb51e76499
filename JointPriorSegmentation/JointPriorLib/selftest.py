"""The test behind Slicer's Reload and Test button, and behind CTest."""

from __future__ import annotations

import slicer

from jointprior.phantoms import PHANTOM_STRUCTURES
from jointprior.validation import compare

from .entry import SceneLogic
from .scene.samples import UNSEEN_SEED, addPhantom


def worstDice(logic: SceneLogic, method: str) -> float:
    """Train on 2D phantoms in a cleared scene, segment another, and score its structures."""
    scene = slicer.mrmlScene
    scene.Clear()
    logic.train([addPhantom(scene, seed, 2, "Training") for seed in range(6)], effort="quick")
    unseen = addPhantom(scene, UNSEEN_SEED, 2, "Phantom")
    output = logic.segment(unseen.image, method=method)
    found = unseen._replace(labels=output).read(PHANTOM_STRUCTURES).labels
    truth = unseen.read(PHANTOM_STRUCTURES).labels
    return min(compare(found, truth, each.label).dice for each in PHANTOM_STRUCTURES)
