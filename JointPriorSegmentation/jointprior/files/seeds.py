"""Seeds from markups files, labelmaps and segmentations."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import JointPriorError
from ..imaging.arrays import Array, affine, transform
from ..imaging.volume import Volume
from ..inputs import Seeds, Structure
from .dicom.headers import is_dicom
from .formats.stored import StoredVolume, millimetres_in
from .labels import read_labels
from .paths import MARKUPS_SUFFIXES, VOLUME_SUFFIXES, blaming, existing_file, suffix_of
from .text import read_json, read_text, split_rows

_SIGNS = {"RAS": (1, 1, 1), "0": (1, 1, 1), "LPS": (-1, -1, 1), "1": (-1, -1, 1)}
_STATUSES = ("defined", "undefined", "preview", "missing")
_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label"
_SLICER3_COLUMNS = "label,x,y,z,sel,vis"


def read_seeds(
    path: str | os.PathLike[str], structures: Sequence[Structure] = (), image: Volume | None = None
) -> Seeds:
    """Read seeds: points or a box from a markups file, or regions from a labelmap.

    `structures` give the names that a segmentation's segments are matched to. `image` is the scan
    that they were placed on, against which their geometry is checked.

    >>> jp.write_labels("seeds.nrrd", jp.Volume(np.ones((4, 3, 2), "u1")), [])
    ()
    >>> jp.read_seeds("seeds.nrrd").regions.shape
    (4, 3, 2)
    """
    path = Path(path)
    suffix = suffix_of(existing_file(path))
    with blaming(path):
        if suffix in VOLUME_SUFFIXES or is_dicom(path):
            regions, found = read_labels(path, structures, image)
            return Seeds(regions=regions, names={each.label: each.name for each in found})
        if suffix not in MARKUPS_SUFFIXES:
            raise JointPriorError("these are not seeds. Give .mrk.json, .fcsv or a labelmap.")
        seeds = _marks(path, image)
        if not seeds.points and seeds.regions is None:
            raise JointPriorError("it has no placed points. Place one in each structure.")
    return seeds


def read_clicks(path: Path, image: Volume | None = None) -> Mapping[int | str, ArrayLike]:
    """Read named points, as `Corrections` takes them."""
    with blaming(path):
        if suffix_of(existing_file(path)) not in MARKUPS_SUFFIXES:
            raise JointPriorError("clicks are points. Give .mrk.json or .fcsv.")
        marks = _marks(path, image)
        if marks.regions is not None:
            raise JointPriorError("it holds a box, and clicks are points. Save the points alone.")
        if not marks.points:
            raise JointPriorError("it has no placed points. Click in an error, or leave it out.")
    return marks.points


def _marks(path: Path, image: Volume | None) -> Seeds:
    seeds = Seeds(_grouped(_fcsv_points(path))) if suffix_of(path) == ".fcsv" else _markups(path)
    return _from_slicer(seeds, image) if isinstance(image, StoredVolume) else seeds


def _from_slicer(seeds: Seeds, image: StoredVolume) -> Seeds:
    """Move seeds that only fit the scan as Slicer shows it, which overlooks a part of its file."""
    if image.in_slicer is None or not (seeds.points or seeds.regions):
        return seeds
    places = [np.asarray(each) for each in seeds.points.values()]
    places += [seeds.regions.voxel_to_ras[None, :3, 3]] if seeds.regions else []

    def fit(matrix: Array) -> bool:
        voxels = transform(np.linalg.inv(matrix), np.vstack(places).T).T
        return bool(((voxels > -1) & (voxels < image.shape)).all())

    # Where the true size is unknown, Slicer's is the only one that a user can have seen.
    if not fit(image.in_slicer) or (image.calibrated and fit(image.voxel_to_ras)):
        return seeds
    move = image.voxel_to_ras @ np.linalg.inv(image.in_slicer)
    points = {key: transform(move, np.asarray(each).T).T for key, each in seeds.points.items()}
    box = seeds.regions and Volume(seeds.regions.voxels, move @ seeds.regions.voxel_to_ras)
    return replace(seeds, points=points, regions=box)


def _grouped(points: Iterator[tuple[str, Array]]) -> dict[int | str, Array]:
    groups: dict[int | str, list[Array]] = {}
    for name, position in points:
        if position.shape != (3,) or not np.isfinite(position).all():
            raise JointPriorError(f"point '{name}' has no position. Give it three numbers.")
        groups.setdefault(name.replace("\xa0", " ").strip(), []).append(position)
    return {name: np.array(positions) for name, positions in groups.items()}


def _signs(system: object) -> Array:
    name = str(system).strip().upper()
    if name not in _SIGNS:
        raise JointPriorError(
            f"the coordinate system is '{system}'. Save the points in LPS or RAS."
        )
    return np.array(_SIGNS[name], float)


def _markups(path: Path) -> Seeds:
    try:
        markups = read_json(path)["markups"]
        boxes = [each for each in markups if each.get("type") == "ROI"]
        if len(boxes) > 1:
            raise JointPriorError("it holds several boxes. Keep one, or give a labelmap.")
        points = _grouped(p for each in markups if each not in boxes for p in _control_points(each))
        if not boxes:
            return Seeds(points)
        name = next((name for name, _ in _control_points(boxes[0])), "")
        return Seeds(points, _box(boxes[0]), names={1: name} if name else {})
    except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise JointPriorError(
            "this is not a Slicer markups file, or a part of it is missing. Save the points again."
        ) from error


def _to_ras(markup: dict[str, Any]) -> Array:
    unit = markup.get("coordinateUnits", "mm")
    name = unit if isinstance(unit, str) else unit[0]
    if (scale := millimetres_in(name or "mm")) is None:
        raise JointPriorError(f"its unit, '{name}', is no known length. Save the points in mm.")
    return _signs(markup.get("coordinateSystem", "LPS")) * scale


def _control_points(markup: dict[str, Any]) -> Iterator[tuple[str, Array]]:
    for point in markup.get("controlPoints", []):
        status = (point.get("positionStatus") or "defined").strip().lower()
        if status not in _STATUSES:
            raise JointPriorError(f"'{status}' is no positionStatus. Use {', '.join(_STATUSES)}.")
        if status == "defined":
            x, y, z = point["position"]
            yield (
                "" if point.get("label") is None else str(point["label"]),
                np.array([x, y, z], float) * _to_ras(markup),
            )


def _box(markup: dict[str, Any]) -> Volume:
    """Return a box as a labelmap of one large voxel."""
    axes = np.reshape(markup.get("orientation", np.eye(3)), (3, 3)) * markup["size"]
    matrix = np.diag([*_to_ras(markup), 1]) @ affine(axes, markup["center"])
    return Volume(np.ones((1, 1, 1), np.uint8), matrix)


def _fcsv_points(path: Path) -> Iterator[tuple[str, Array]]:
    header, rows = {}, []
    for number, row in enumerate(split_rows(read_text(path).split("\n")), 1):
        if row and row[0].startswith("#"):
            key, _, text = ",".join(row).lstrip("# ").partition("=")
            header[key.strip().lower()] = text.strip(" ,")
        elif any(row):
            rows.append((number, row))
    signs = _signs(header.get("coordinatesystem", "RAS"))
    for number, row in rows:
        usual = _SLICER3_COLUMNS if len(row) <= _SLICER3_COLUMNS.count(",") + 1 else _COLUMNS
        columns = [name.strip() for name in header.get("columns", usual).lower().split(",")]
        cells = dict(zip(columns, row, strict=False))
        # Slicer 5 adds the status, under no column name. Only 2 means that the point is placed.
        if "id" in cells and row[14:15] in (["0"], ["1"], ["3"]):
            continue
        try:
            position = [float(cells[axis].replace(",", ".")) for axis in "xyz"]
            yield cells["label"], signs * position
        except (KeyError, ValueError):
            raise JointPriorError(
                f"line {number} is not a point with x, y, z and a label. Save the points again."
            ) from None
