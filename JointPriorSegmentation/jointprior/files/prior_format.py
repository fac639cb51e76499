"""The definition of a prior's file: every key, type and shape, and the way up from old formats.

The keys here are the format. A class or an attribute may be renamed freely, by giving its key as
`key=("attribute", kind)`. Any other change needs a new `VERSION` and a step in `_MIGRATIONS`.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import JointPriorError
from ..imaging.arrays import Array
from ..imaging.raster import Raster
from ..inputs import Structure
from ..learning.perceptron import Network
from ..priors.appearance.appearance import Appearance
from ..priors.appearance.layout import Layout
from ..priors.appearance.voters import Voters
from ..priors.cases import Crop
from ..priors.locator import Locator
from ..priors.model import Model
from ..priors.neighbors import Landmarks, Neighbors, Pair
from ..priors.shapes import Intensities, ShapeModel
from ..registration.mean_image import MeanImage
from .archive import archive_bytes, read_archive, write_archive
from .records import Many, Maybe, Numbers, Plain, Reading, Record, Table

VERSION = 1

_MIGRATIONS: dict[int, Callable[[dict[str, Any], dict[str, Array]], None]] = {}
"""By format: what changes its record and its arrays, in place, into the next format's."""

_REAL, _WHOLE = Plain(float), Plain(int)
_VECTOR, _ROTATION = Numbers("f", "space"), Numbers("f", "space space")
_FIELD = Numbers("f", "*lattice")


def _raster(values: Numbers = _FIELD) -> Record:
    return Record(Raster, values=values, spacing=_VECTOR, origin=_VECTOR)


_MEAN_IMAGE = Record(MeanImage, mean=_raster(), weights=_FIELD)
_STRUCTURE = Record(Structure, label=_WHOLE, name=Plain(str), color=Many(_REAL, "colours"))
_CROP = Record(
    Crop,
    "lattice",
    labels=_raster(Numbers("u", "*lattice")),
    image=Maybe(Numbers("u", "*lattice")),
    axes=_ROTATION,
    volumes_ml=Numbers("f", "structures"),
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
_MODEL = Record(
    Model,
    structures=Many(_STRUCTURE, "structures"),
    cases=Many(_CROP, "cases"),
    poses=Numbers("f", "cases space+1 space+1"),
    locator=_LOCATOR,
    shapes=Many(_SHAPE, "structures"),
    neighbors=_NEIGHBORS,
    defaults=Table(Table(_REAL)),
    appearance=Maybe(_APPEARANCE),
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
            _MIGRATIONS[version](record, arrays)
        model: Model = _MODEL.read(record, "model", Reading(arrays, {"colours": 3}))
    except (KeyError, TypeError, ValueError) as error:
        raise JointPriorError(
            f"{name}: the prior is incomplete or damaged ({error}). Train it again."
        ) from error
    return model


def _contents(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
    arrays: dict[str, Array] = {}
    return {"version": VERSION, "model": _MODEL.write(model, "model", arrays)}, arrays
