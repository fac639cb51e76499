"""The definition of a prior's file: every key, type and shape, and the way up from old formats.

The keys here are the format. A class or an attribute may be renamed freely, by giving its key as
`key=("attribute", kind)`. Any other change needs a new `VERSION` and a step in `_MIGRATIONS`.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from ..errors import JointPriorError
from ..imaging.arrays import Array
from ..imaging.raster import Raster
from ..inputs import Structure
from ..learning.perceptron import Network
from ..learning.unet import UNet
from ..priors.appearance.appearance import Appearance
from ..priors.appearance.layout import Layout
from ..priors.appearance.voters import Voters
from ..priors.cases import Crop, Overview
from ..priors.locator import Locator
from ..priors.model import Model
from ..priors.neighbors import Landmarks, Neighbors, Pair
from ..priors.networks.habit import Habit
from ..priors.networks.networks import Networks
from ..priors.networks.refiner import Refiner
from ..priors.networks.scout import Scout
from ..priors.networks.variation import Symmetry
from ..priors.record import TrainingRecord
from ..priors.shapes import Intensities, ShapeModel
from ..registration.mean_image import MeanImage
from .archive import archive_bytes, read_archive, write_archive
from .records import Many, Maybe, Numbers, Plain, Reading, Record, Table

VERSION = 2


def _from_format_1(model: dict[str, Any]) -> None:
    """Format 2 adds the networks, what they learn from, the training record and terminology."""
    model.update(networks=None, record=None)
    for structure in model["structures"]:
        structure.update(terminology="")
    for case in model["cases"]:
        case.update(overview=None, soft_tissue=False)


_MIGRATIONS = {1: _from_format_1}
"""By format: what changes its record, in place, into the next format's."""

_REAL, _WHOLE = Plain(float), Plain(int)
_VECTOR, _ROTATION = Numbers("f", "space"), Numbers("f", "space space")
_FIELD = Numbers("f", "*lattice")


def _raster(values: Numbers = _FIELD) -> Record:
    return Record(Raster, values=values, spacing=_VECTOR, origin=_VECTOR)


_MEAN_IMAGE = Record(MeanImage, mean=_raster(), weights=_FIELD)
_STRUCTURE = Record(
    Structure, label=_WHOLE, name=Plain(str), color=Many(_REAL, "colours"), terminology=Plain(str)
)
_CROP = Record(
    Crop,
    "lattice",
    labels=_raster(Numbers("u", "*lattice")),
    image=Maybe(Numbers("u", "*lattice")),
    axes=_ROTATION,
    volumes_ml=Numbers("f", "structures"),
    overview=Maybe(
        Record(
            Overview, "whole", labels=_raster(Numbers("u", "*whole")), image=Numbers("u", "*whole")
        )
    ),
    soft_tissue=Plain(bool),
)
_LOCATOR = Record(
    Locator,
    "lattice",
    centers=Numbers("f", "space structures"),
    spreads=Numbers("f", "structures space space"),
    orientations=Numbers("f", "orientations space space"),
    grid_orientation=_ROTATION,
    size_spread=_REAL,
    template=Maybe(_MEAN_IMAGE),
    contrast_reach=_REAL,
    usual_likeness=_REAL,
)
_MODES = Numbers("f", "*lattice modes")
_SHAPE = Record(
    ShapeModel,
    "lattice modes",
    mean=_raster(),
    modes=_MODES,
    spread=_FIELD,
    variances=Numbers("f", "modes"),
    intensities=Maybe(
        Record(Intensities, template=_MEAN_IMAGE, modes=_MODES, classes=Numbers("f", "*lattice 4"))
    ),
)
_PLACES = Numbers("f", "space places")
_PAIR = Record(
    Pair,
    "places",
    source=_WHOLE,
    target=_WHOLE,
    turn=_ROTATION,
    mean=Numbers("f", "places"),
    spread=Numbers("f", "places", finite=False),
    offset=_VECTOR,
    offset_spread=_REAL,
)
_NEIGHBORS = Record(
    Neighbors,
    landmarks=Many(
        Record(Landmarks, "places", points=_PLACES, normals=_PLACES, radius=_REAL), "structures"
    ),
    pairs=Many(_PAIR),
)


class _Layer(Numbers):
    """An array whose axes need agree with no other's."""

    def read(self, record: Any, place: str, reading: Reading) -> Any:
        return super().read(record, place, Reading(reading.arrays))


_VOTERS = Record(
    Voters,
    "lattice voters",
    template=_MEAN_IMAGE,
    images=Numbers("i", "voters *lattice"),
    channels=Numbers("u", "voters *lattice"),
)
_LAYOUT = Record(
    Layout,
    "lattice",
    channels=Numbers("i", "structures"),
    distances=_raster(Numbers("f", "*lattice structures")),
)
_APPEARANCE = Record(
    Appearance,
    layout=_LAYOUT,
    atlases=_VOTERS,
    network=Record(
        Network,
        weights=Many(_Layer("f", "inputs outputs"), "layers"),
        biases=Many(_Layer("f", "outputs"), "layers"),
    ),
    misfits=Numbers("f", "lessons"),
)
_UNET = Record(
    UNet.checked,
    "levels",
    pools=Numbers("i", "levels space"),
    kernels=Numbers("i", "levels space"),
    weights=Table(_Layer("f", "...")),
)
_HABIT = Record(Habit, linear=_ROTATION, center=_VECTOR, box=Numbers("f", "2 4"), wander=_REAL)
_NETWORKS = Record(
    Networks,
    "lattice",
    scout=Record(Scout, network=_UNET, spacing=_VECTOR, extent=_REAL, habit=Maybe(_HABIT)),
    refiner=Record(
        Refiner,
        members=Many(_UNET),
        spacing=_VECTOR,
        guide=_raster(Numbers("f", "*lattice guides")),
    ),
    symmetries=Many(
        Record(
            Symmetry, matrix=Numbers("f", "space+1 space+1"), partners=Numbers("i", "structures")
        )
    ),
)
_RECORD = Record(
    TrainingRecord,
    effort=Plain(str),
    left_out=Numbers("f", "marks structures", finite=False),
    volumes_ml=Numbers("f", "seen structures"),
    pixel_sizes=Numbers("f", "seen"),
    sides=Numbers("f", "seen"),
    in_pieces=Numbers("b", "structures"),
    most_cut=Numbers("f", "structures"),
    parted=Numbers("i", "partings 2"),
    soft_tissue=Plain(bool),
)


def _model(record: TrainingRecord | None, **fields: Any) -> Model:
    if record is None:  # Format 1, whose training was what is now called quick.
        record = TrainingRecord.of(fields["cases"], "quick")
    return Model(record=record, **fields)


_MODEL = Record(
    _model,
    structures=Many(_STRUCTURE, "structures"),
    cases=Many(_CROP, "cases"),
    poses=Numbers("f", "cases space+1 space+1"),
    locator=_LOCATOR,
    shapes=Many(_SHAPE, "structures"),
    neighbors=_NEIGHBORS,
    defaults=Table(Table(_REAL)),
    record=Maybe(_RECORD),
    appearance=Maybe(_APPEARANCE),
    networks=Maybe(_NETWORKS),
)


def write_prior(path: str | os.PathLike[str], model: Model) -> None:
    write_archive(path, *_contents(model))


def prior_bytes(model: Model) -> bytes:
    return archive_bytes(*_contents(model))


def read_prior(source: str | os.PathLike[str] | bytes, name: str = "") -> Model:
    """Read a file of any released format, or its bytes. `name` stands for those in messages."""
    name = name or ("The stored prior" if isinstance(source, bytes) else str(Path(source)))
    header, arrays = read_archive(source, VERSION, name)
    try:
        record = header["model"]
        for version in range(header["version"], VERSION):
            _MIGRATIONS[version](record)
        model: Model = _MODEL.read(record, "model", Reading(arrays, {"colours": 3}))
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise JointPriorError(
            f"{name}: the prior is incomplete or damaged ({error}). Train it again."
        ) from error
    return model


def _contents(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
    arrays: dict[str, Array] = {}
    return {"version": VERSION, "model": _MODEL.write(model, "model", arrays)}, arrays
