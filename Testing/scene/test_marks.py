"""Seeds and corrections that are drawn in the scene."""

import numpy as np
import pytest
from scene_checks import centerOf, dice, labelsOf, nodeIds, paint, positionOf, settle, shown
from scipy import ndimage

from jointprior import JointPriorError
from jointprior.phantoms import PHANTOM_STRUCTURES
from JointPriorLib.scene.marking import INSIDE, OUTSIDE
from JointPriorLib.scene.marks import BACKGROUND, SEED_BOX, SEED_POINTS, Marks
from JointPriorLib.scene.request import seedsOf, setSeedSegment
from JointPriorLib.scene.samples import addPhantom

HIPPOCAMPUS, AMYGDALA, VENTRICLE = PHANTOM_STRUCTURES


@pytest.mark.parametrize("kind", ["point", "sphere", "box", "segment"])
def test_each_kind_of_seed_finds_the_ventricle_without_a_prior(bench, phantom, kind):
    state, marks, center = bench.state, Marks(phantom.image), centerOf(phantom, VENTRICLE.label)
    state.nameStructure(1, "Ventricle")
    (structure,) = state.structures
    if kind == "segment":
        setSeedSegment(state, structure, phantom.labels)
    elif kind == "box":
        box = marks.markup(SEED_BOX, structure)
        box.SetCenter(center)
        box.SetSize(2, 5, 0)
    else:
        marks.markup(SEED_POINTS, structure).AddControlPoint(center)
        state.setValue("SeedRadius", 1.2 if kind == "sphere" else 0)
    bench.session.setSettings({"reach": 20}, "chan-vese")
    found = settle(bench.session)
    assert bench.session.preview.structures[0].name == "Ventricle"
    assert dice(found * 3, labelsOf(*phantom), 3) > 0.85
    assert seedsOf(state).radius == (1.2 if kind == "sphere" else None)


def test_a_seed_outside_the_image_is_named(session, phantom):
    Marks(phantom.image).markup(SEED_POINTS, AMYGDALA).AddControlPoint(500, 0, 0)
    with pytest.raises(JointPriorError, match="outside the image"):
        settle(session)
    assert session.preview is None


def test_a_stroke_holds_moves_its_neighbours_and_can_be_undone(session, phantom):
    before = settle(session)
    row = np.argwhere(before == 2)[:, 1].min() - 2
    stroke = np.zeros(before.shape, bool)
    stroke[:, row] = before[:, row] == 1
    paint(session, AMYGDALA.label, stroke)
    session.wait()
    assert (shown(session)[stroke] == 2).all()
    assert (shown(session)[:, row + 1] == 2).sum() > (before[:, row + 1] == 2).sum()
    session.undoMark()
    session.wait()
    assert np.array_equal(shown(session), before)


def test_points_hold_in_later_runs_and_with_other_methods(session, phantom):
    marks, center = Marks(phantom.image), centerOf(phantom, 1)
    marks.markup(OUTSIDE, BACKGROUND).AddControlPoint(center)
    marks.markup(INSIDE, AMYGDALA).AddControlPoint(positionOf(phantom.image, (20, 80, 0)))
    middle = tuple(np.argwhere(labelsOf(*phantom) == 1).mean(axis=0).round().astype(int))
    for method in ("auto", "joint"):
        session.setSettings(None, method)
        settle(session)
        found = labelsOf(session.apply(), phantom.image)
        assert (found[middle], found[20, 80, 0]) == (0, 2)


def test_marks_stay_with_their_image_and_go_with_it(session, scene, phantom):
    other = addPhantom(scene, 101, 2, "Other")
    points = Marks(phantom.image).markup(OUTSIDE, BACKGROUND)
    points.AddControlPoint(centerOf(other, 1))
    session.state.setReference("Image", other.image)
    middle = tuple(np.argwhere(labelsOf(*other) == 1).mean(axis=0).round().astype(int))
    assert settle(session)[middle] == 1
    assert not points.GetDisplayVisibility()
    session.cancel()
    session.state.setReference("Image", phantom.image)
    session.wait()
    scene.RemoveNode(phantom.image)
    session.wait()
    assert points.GetID() not in nodeIds(scene)


def test_the_least_certain_point_is_where_doubt_is_and_outlasts_apply(bench, session):
    settle(session)
    doubt, point = session.preview.run.uncertainty(), bench.tools.leastCertainPoint()
    around = ndimage.uniform_filter(doubt.voxels, 5)
    index = np.linalg.solve(doubt.voxel_to_ras, [*point, 1])[:3].round().astype(int)
    assert around[tuple(index)] > np.quantile(around[doubt.voxels > 0], 0.95)
    session.apply()
    assert np.allclose(bench.tools.leastCertainPoint(), point)
