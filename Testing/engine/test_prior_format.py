"""The prior's file: its definition is apart from the classes, and reading checks it."""

from dataclasses import dataclass

import numpy as np
import pytest

from jointprior import JointPriorError, Prior, finish, train_steps
from jointprior.files.archive import archive_bytes, read_archive
from jointprior.files.packing import packed, unpacked
from jointprior.files.prior_format import VERSION
from jointprior.files.records import Numbers, Reading, Record
from jointprior.phantoms import phantom_case
from jointprior.training import steps
from jointprior.training.prior import model_of


@pytest.mark.parametrize("dtype", ["float16", "float32", "float64"])
@pytest.mark.parametrize("step", [2**-10, 1 / 16, 4])
def test_a_rounded_field_is_packed_exactly_and_any_other_is_left(dtype, step):
    values = (np.random.default_rng(0).integers(-999, 999, (9, 20, 7)) * step).astype(dtype)
    differences, found = packed(values)
    assert found == step
    again = unpacked(differences, found, dtype)
    assert again.dtype == values.dtype
    assert np.array_equal(again, values)
    for odd in (1e-6, np.nan, np.inf, 60_000):
        values[0, 0, 0] = odd
        assert packed(values) is None


def test_rounding_shrinks_a_volume_s_prior_and_moves_no_shape(monkeypatch):
    cases = [phantom_case(seed) for seed in range(4)]
    small = finish(train_steps(cases, [2], appearance=False))
    monkeypatch.setattr(steps, "rounded", lambda model: model)
    exact = finish(train_steps(cases, [2], appearance=False))
    assert len(small.to_bytes()) < 0.6 * len(exact.to_bytes())
    shapes = [model_of(p).shapes[0] for p in (exact, small, Prior.from_bytes(small.to_bytes()))]
    assert np.abs(shapes[0].mean.values - shapes[1].mean.values).max() < 0.03 * shapes[0].unit
    assert np.array_equal(shapes[1].modes, shapes[2].modes)
    assert np.array_equal(shapes[1].mean.values, shapes[2].mean.values)


def test_a_renamed_attribute_keeps_its_key_in_the_file():
    @dataclass
    class Renamed:
        middle: np.ndarray

    kind, arrays = Record(Renamed, center=("middle", Numbers("f", "space"))), {}
    record = kind.write(Renamed(np.ones(3)), "top", arrays)
    assert record == {"center": "top.center"}
    assert kind.read(record, "top", Reading(arrays)).middle.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("model.poses", lambda array: array[1:], "model.poses has 7 for its cases, not 8"),
        ("model.poses", lambda array: array * np.nan, "model.poses is not finite"),
        ("model.shapes.1.spread", lambda array: array[1:], "model.shapes.1.spread has .* lattice"),
        ("model.shapes.0.modes", lambda array: array[..., 0], "model.shapes.0.modes has 2 axes"),
        ("model.cases.0.image", lambda array: array / 2, "model.cases.0.image holds float64"),
        ("model.locator.centers", lambda array: array[[0, 1, 1]], "3 for its space, not 2"),
    ],
)
def test_a_wrong_array_is_refused_by_its_place(prior, name, change, cause):
    header, arrays = read_archive(prior.to_bytes(), VERSION, "It")
    arrays[name] = change(arrays[name])
    with pytest.raises(JointPriorError, match=cause):
        Prior.from_bytes(archive_bytes(header, arrays))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda model: model.pop("locator"), "model.locator is missing"),
        (lambda model: model.update(extra=1), "model.extra is unknown"),
        (lambda model: model["structures"][0].update(label="one"), "label is not of type int"),
        (lambda model: model["shapes"].pop(), "model.shapes has 2 for its structures, not 3"),
    ],
)
def test_a_wrong_record_is_refused_by_its_place(prior, change, cause):
    header, arrays = read_archive(prior.to_bytes(), VERSION, "It")
    change(header["model"])
    with pytest.raises(JointPriorError, match=cause):
        Prior.from_bytes(archive_bytes(header, arrays))
