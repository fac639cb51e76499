"""Priors from one case, taught further, and shared without their scans."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scenes import dice

from jointprior import JointPriorError, Prior, add_case_steps, finish, segment, train, train_steps
from jointprior.files.archive import read_archive
from jointprior.files.prior_format import VERSION
from jointprior.phantoms import PHANTOM_STRUCTURES
from jointprior.training import effort
from jointprior.training.prior import model_of

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(scope="module")
def from_one(slices):
    return train(slices[:1], PHANTOM_STRUCTURES, effort="quick")


def test_one_case_is_enough_and_promises_no_dice(from_one, unseen):
    assert dice(segment(unseen.image, from_one).labels, unseen).min() > 0.75
    assert from_one.expected_dice(1) is None


def test_teaching_takes_several_cases_goes_on_from_the_networks_and_forgets_none(from_one, slices):
    messages = []
    taught = finish(add_case_steps(from_one, *slices[1:4]), lambda p: messages.append(p.message))
    assert taught.case_count == 4
    assert 0 < messages.count("Training the networks") < sum(effort.work_of("quick", 2)[:2]) / 4
    before, after = (model_of(p).networks.refiner.network.weights for p in (from_one, taught))
    assert 0.8 < np.corrcoef(before["down0"].ravel(), after["down0"].ravel())[0, 1] < 1
    for case in slices[0], slices[3]:
        assert dice(segment(case.image, taught).labels, case).min() > 0.88


def test_a_prior_of_format_1_can_be_taught(slices, unseen):
    taught = finish(add_case_steps(Prior.load(FIXTURES / "format-1.jprior"), slices[5]))
    again = Prior.from_bytes(taught.to_bytes())
    assert again.case_count == 5
    assert dice(segment(unseen.image, again).labels, unseen).min() > 0.85


def test_equal_input_gives_an_equal_prior_and_effort_counts_steps(slices, monkeypatch):
    monkeypatch.setitem(effort._WORK, "standard", {2: effort.Work(7, 9, 2, 0.1, 1)})
    messages = []
    first = finish(train_steps(slices[:1]), lambda progress: messages.append(progress.message))
    # One case takes under half of the steps: of the scout, and of each of two members.
    assert (first.effort, messages.count("Training the networks")) == ("standard", 3 + 4 + 4)
    assert first.to_bytes() == train(slices[:1]).to_bytes()
    with pytest.raises(JointPriorError, match="no effort 'most'"):
        train(slices, effort="most")


def test_a_structure_is_learned_from_the_cases_that_have_it(slices):
    labels = slices[0].labels
    lacking = replace(slices[0], labels=replace(labels, voxels=labels.voxels % 3))
    prior = finish(train_steps([lacking, *slices[1:4]], PHANTOM_STRUCTURES, appearance=False))
    volumes = [(case.labels.voxels == 3).sum() * 0.6**3 / 1000 for case in slices[1:4]]
    assert prior.volume_statistics(3)[0] == pytest.approx(np.mean(volumes))
    assert [(each.kind, each.label) for each in prior.warnings] == [("absent", 3)]


def test_a_prior_without_scans_holds_no_case_and_still_segments(prior, slices, unseen):
    shared = Prior.from_bytes(prior.without_scans().to_bytes())
    arrays = read_archive(shared.to_bytes(), VERSION, "It")[1]
    assert (prior.holds_scans, shared.holds_scans, shared.case_count) == (True, False, 8)
    assert not [name for name in arrays if ".cases." in name]
    assert len(arrays["model.appearance.atlases.images"]) == 2
    assert arrays["model.shapes.0.modes"].shape[-1] == 2
    scores = [dice(segment(unseen.image, each).labels, unseen).mean() for each in (prior, shared)]
    assert scores[1] > scores[0] - 0.02
    with pytest.raises(JointPriorError, match="cannot learn more"):
        finish(add_case_steps(shared, slices[0]))


def test_too_few_cases_cannot_be_shared(from_one):
    with pytest.raises(JointPriorError, match="too close to a single patient"):
        from_one.without_scans()
