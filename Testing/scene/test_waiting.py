"""Long work that is cut into short waits gives what it would in one piece."""

import threading

import numpy as np
import pytest
from scene_checks import labelsOf, settle

from jointprior import JointPriorError, Progress, Volume, finish
from jointprior.phantoms import PHANTOM_STRUCTURES
from JointPriorLib.scene.samples import addPhantom
from JointPriorLib.scene.segments import segmentsOf, writeStructures
from JointPriorLib.scene.surfaces import hasSurfaces, surfaceSteps
from JointPriorLib.scene.threaded import inThread
from JointPriorLib.scene.volumes import gridOf


def test_a_long_step_is_waited_for_in_pieces_and_its_fault_arrives():
    mayEnd = threading.Event()

    def task():
        mayEnd.wait(60)
        yield Progress(0.5, "Half")
        raise JointPriorError("No pose.")

    steps = inThread(task())
    assert [next(steps).fraction for _ in range(3)] == [0, 0, 0]
    mayEnd.set()
    with pytest.raises(JointPriorError, match="No pose"):
        finish(steps)


def test_a_setting_that_comes_while_the_result_is_measured_is_not_lost(session):
    first = settle(session)
    session.seek(0)
    session.run()
    while not session.preview.run.done:
        session.tick()
    assert session.running and session.result is None
    session.setSettings({"smoothness": 3})
    session.wait()
    assert np.array_equal(session.result.labels.voxels, session.preview.run.labels().voxels)
    assert not np.array_equal(session.result.labels.voxels, first)


def test_surfaces_are_slicers_own_even_if_the_labels_change_meanwhile(scene):
    node, image = addPhantom(scene, 0, 3, "Phantom")
    grid, labels = gridOf(image), labelsOf(node, image)

    def shapes():
        surfaces = [each.GetRepresentation("Closed surface") for each in segmentsOf(node).values()]
        return [(each.GetNumberOfPoints(), each.GetBounds()) for each in surfaces]

    node.CreateClosedSurfaceRepresentation()
    moved = Volume(np.roll(labels, 3, axis=0), grid.voxel_to_ras)
    own = shapes()
    writeStructures(node, moved, PHANTOM_STRUCTURES, grid)
    next(steps := surfaceSteps(node))
    assert not hasSurfaces(node)
    writeStructures(node, Volume(labels, grid.voxel_to_ras), PHANTOM_STRUCTURES, grid)
    assert len(list(steps)) == 3 and shapes() == own
