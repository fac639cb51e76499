"""From a user's seeds to voxels and positions in the scan."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..errors import JointPriorError
from ..files.naming import name_key
from ..imaging.arrays import Array, box_start
from ..imaging.labelmaps import label_values, on_scan, whole_labels
from ..imaging.scan import Scan
from ..inputs import Seeds, Structure
from ..priors.seed import Seed

_CLICK_RADIUS = 2.5  # voxels


def place_seeds(seeds: Seeds | None, scan: Scan, known: Sequence[Structure]) -> dict[int, Seed]:
    """Return seeds by label. They must name `known` structures, unless there are none."""
    if seeds is None:
        return {}
    if seeds.radius is not None and not 0 <= seeds.radius < np.inf:
        raise JointPriorError(f"The seed radius is {seeds.radius}. Give a length in millimetres.")
    clicks = [(key, _clicks(key, points, scan)) for key, points in seeds.points.items()]
    clicks = [(key, points) for key, points in clicks if points.size]
    regions = _regions(seeds, scan, known)
    structures = _structures([key for key, _ in clicks + regions], seeds, known)
    radius = seeds.radius or _CLICK_RADIUS * float(scan.raster.spacing.min())

    def gathered(found: list[tuple[int | str, Array]], structure: Structure) -> Array:
        own = [points for key, points in found if structures[key] == structure]
        return np.hstack([np.empty((scan.ndim, 0)), *own])

    return {
        each.label: Seed(each, gathered(clicks, each), radius, gathered(regions, each))
        for each in sorted(set(structures.values()), key=lambda structure: structure.label)
    }


def _clicks(key: int | str, points: object, scan: Scan) -> Array:
    ras = np.asarray(points, float)
    if ras.size and (ras.shape[-1:] != (3,) or not np.isfinite(ras).all()):
        raise JointPriorError(f"Seed '{key}' is not a list of RAS points. Give three numbers each.")
    ras = ras.reshape(-1, 3)
    index = scan.voxel_coordinates(ras.T)
    outside = ((index < -0.501) | (index > np.array(scan.volume.shape)[:, None] - 0.499)).any(0)
    if outside.any():
        where = ", ".join(f"{number:.4g}" for number in ras[outside.argmax()])
        raise JointPriorError(
            f"Seed '{key}' at RAS ({where}) is outside the image. "
            "Place it in the structure, and check that it was made on this image."
        )
    clicks: Array = index[: scan.ndim] * scan.raster.spacing[:, None]
    return clicks


def _regions(seeds: Seeds, scan: Scan, known: Sequence[Structure]) -> list[tuple[int | str, Array]]:
    if seeds.regions is None:
        return []
    given = whole_labels(seeds.regions, "The seed labelmap")
    box, labels = on_scan(given, scan)
    values = label_values(given.voxels)
    if not values and not seeds.points:
        raise JointPriorError("The seed labelmap covers no voxel. Paint inside the structure.")
    regions: list[tuple[int | str, Array]] = []
    for value in values:
        index = np.array(np.nonzero(labels == value)) + box_start(box)[:, None]
        if index.size == 0:
            raise JointPriorError(
                f"Seed '{seeds.names.get(value, value)}' covers no voxel of the image. "
                "Make it larger, and check that it was made on this image."
            )
        named = matched_structure(seeds.names[value], known) if value in seeds.names else None
        regions.append((named.label if named else value, index * scan.raster.spacing[:, None]))
    return regions


def _structures(
    keys: Iterable[int | str], seeds: Seeds, known: Sequence[Structure]
) -> dict[int | str, Structure]:
    found: dict[int | str, Structure] = {}
    choices = list(known)
    # Numbers go first, so that a name never takes a label that a number asks for.
    for key in sorted(keys, key=lambda key: not str(key).isdecimal()):
        structure = matched_structure(key, choices)
        if structure is None and known:
            listed = ", ".join(f"{each.label} ({each.name})" for each in known)
            raise JointPriorError(f"Seed '{key}' names no structure. Name it one of: {listed}.")
        if structure is None:
            if str(key).isdecimal() and int(key) > 0:
                structure = Structure.numbered(int(key), seeds.names.get(int(key)))
            else:
                label = max((each.label for each in choices), default=0) + 1
                structure = Structure.numbered(label, _stem(str(key)))
            choices.append(structure)
        found[key] = structure
    return found


def matched_structure(key: int | str, structures: Sequence[Structure]) -> Structure | None:
    text = str(key).strip()
    for name in (name_key(text), name_key(_stem(text))):
        by_name = [each for each in structures if name_key(each.name) == name]
        by_label = [each for each in structures if name.isdecimal() and each.label == int(name)]
        if by_label or by_name:
            return (by_label or by_name)[0]
    return None


def _stem(name: str) -> str:
    """Drop the counter that Slicer appends to the names of a list's points."""
    stem, _, counter = name.rpartition("-")
    return stem if stem and counter.isdecimal() else name
