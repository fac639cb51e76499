"""Masks that are painted in colours, with a palette or without."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import JointPriorError
from ..imaging.arrays import Array
from ..inputs import Structure
from .formats.pictures import may_have_colours, read_colours
from .paths import PICTURE_SUFFIXES, suffix_of

Colour = tuple[int, ...]
Legend = Mapping[Colour, Structure]
"""The structure that each colour stands for, in all the masks of a folder."""

_BLACK, _WHITE = (0, 0, 0), (255, 255, 255)
_MOST_COLOURS = 64  # Of a mask. A photograph has more, and nobody can tell more apart.
_FEWEST_FLAT = 10  # Pixels amid their own colour. Blends along an edge have fewer.
_SAME_COLOUR = 40
"""The distance in RGB by which JPEG can change a colour."""


@dataclass(frozen=True, eq=False)
class Painting:
    """`regions` holds 0 for the background, and elsewhere one plus an index into `colours`."""

    regions: Array
    colours: list[Colour]
    indices: list[int]
    """Each colour's place in the palette, or 0."""
    is_soft: bool = False


def read_painting(path: Path) -> Painting | None:
    """Return None for a file whose grey levels are the labels."""
    if suffix_of(path) not in PICTURE_SUFFIXES or not may_have_colours(path):
        return None
    values, palette = read_colours(path)
    if palette is not None:
        return _indexed(values[..., 0], palette)
    rgb = values[..., :3] if values.shape[-1] > 2 else values[..., [0, 0, 0]]
    rgb = (rgb >> 8 * (rgb.itemsize - 1)).astype(np.uint8)
    if (
        values.shape[-1] in (2, 4)
        and not (opaque := values[..., -1] > values[..., -1].max() / 2).all()
    ):
        # Paint on a clear sheet, which may itself be black.
        rgb = np.where(rgb[opaque].any(), rgb, np.uint8(255)) * opaque[..., None]
    elif (rgb == rgb[..., :1]).all():
        return None
    return _painted(rgb)


def extended(legend: Legend, painting: Painting, known: Sequence[Structure]) -> Legend:
    """Give each new colour the known structure of that colour, its palette's, or a new one."""
    found = dict(legend)
    by_label = {each.label: each for each in known}
    for colour, index in zip(painting.colours, painting.indices, strict=True):
        near = [each for each in found if _distance(each, colour) < _SAME_COLOUR * painting.is_soft]
        if colour in found or near:
            found.setdefault(colour, found[near[0]] if near else found[colour])
            continue
        alike = [each for each in known if _distance(np.multiply(each.color, 255), colour) < 2]
        taken = {each.label for each in found.values()} | {0}
        label = index if index not in taken else max(taken) + 1
        red, green, blue = (round(part / 255, 6) for part in colour)
        new = replace(Structure.numbered(label), color=(red, green, blue))
        found[colour] = alike[0] if alike else by_label.get(label, new)
    return found


def _indexed(indices: Array, palette: Array) -> Painting | None:
    used = np.unique(indices)
    colours = [tuple(colour) for colour in palette[used].tolist()]
    if len(set(colours)) < len(colours):  # Only the indices tell these apart.
        colours = [(int(index),) * 3 for index in used]
    elif (palette[used] == palette[used, :1]).all():
        return None
    elif len(used) > _MOST_COLOURS and (painted := _painted(palette[indices])).is_soft:
        return painted
    background = used[colours.index(_BLACK)] if _BLACK in colours else 0
    kept = used != background
    table = np.zeros(256, np.uint8)
    table[used[kept]] = np.arange(kept.sum()) + 1
    drawn = [colour for colour, keep in zip(colours, kept, strict=True) if keep]
    return Painting(table[indices], drawn, used[kept].tolist())


def _painted(rgb: Array) -> Painting:
    codes = rgb.astype(np.int32) @ np.array([2**16, 2**8, 1], np.int32)
    used, index, counts = np.unique(codes, return_inverse=True, return_counts=True)
    index = index.reshape(codes.shape)
    colours = np.stack([used >> 16, (used >> 8) & 255, used & 255], axis=-1)
    solid = np.arange(len(used))
    if len(used) > 8:
        solid = _solid(index, colours, counts)
    if len(solid) > _MOST_COLOURS or not len(solid):
        raise JointPriorError(
            "this is a colour picture like a photograph. Give a mask with one colour per structure."
        )
    nearest = np.linalg.norm(colours[:, None] - colours[solid], axis=-1).argmin(axis=1)
    kept = [tuple(colour) for colour in colours[solid].tolist()]
    papers = (
        k for paper in (_BLACK, _WHITE) for k, c in enumerate(kept) if _distance(c, paper) < 16
    )
    background = next(papers, int(np.bincount(nearest[index[0, :, 0]]).argmax()))
    order = sorted(set(range(len(kept))) - {background}, key=lambda k: kept[k][::-1])
    table = np.zeros(len(kept), np.uint8)
    table[order] = np.arange(len(order)) + 1
    return Painting(
        table[nearest][index], [kept[k] for k in order], [0] * len(order), len(solid) < len(used)
    )


def _solid(index: Array, colours: Array, counts: Array) -> Array:
    """Return the colours that fill regions. The rest are blends at their edges."""
    inner = index[1:-1, 1:-1]
    is_flat = np.ones(inner.shape, bool)
    for other in (index[:-2, 1:-1], index[2:, 1:-1], index[1:-1, :-2], index[1:-1, 2:]):
        is_flat &= np.abs(colours[other] - colours[inner]).max(axis=-1) <= 8
    flat = np.bincount(inner[is_flat], minlength=len(colours))
    if flat.sum() < counts.sum() / 2:
        return np.arange(0)
    if np.median(flat / counts) > 0.3 and len(colours) <= _MOST_COLOURS:
        return np.arange(len(colours))
    solid: list[int] = []
    # JPEG scatters one colour over many shades, so a shade counts together with those near it.
    shades = np.argsort(-flat, kind="stable")[: np.count_nonzero(flat)]
    while len(shades) and len(solid) <= _MOST_COLOURS:
        is_near = np.linalg.norm(colours[shades] - colours[shades[0]], axis=1) <= _SAME_COLOUR
        if flat[shades[is_near]].sum() >= _FEWEST_FLAT:
            solid.append(shades[0])
        shades = shades[~is_near]
    return np.array(solid, int)


def _distance(first: Colour | Array, second: Colour | Array) -> float:
    return float(np.linalg.norm(np.subtract(first, second)))
