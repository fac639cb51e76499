"""The prior's file: its definition is apart from the classes, and reading checks it."""

from dataclasses import dataclass

import numpy as np
import pytest

from jointprior import JointPriorError, Prior
from jointprior.files.archive import archive_bytes, read_archive
from jointprior.files.prior_format import VERSION
from jointprior.files.records import Numbers, Reading, Record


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
