"""A quick front that runs ahead of the level set, to find the step before a leak.

Baillard and Barillot 2000 tell a leak by a front that has slowed down and speeds up again. A level
set moves at one speed everywhere, so it passes a near neck before it has filled the far corners,
and no step of it is right. This front advances as heat does, which fills a chamber before much
passes a neck. With L the Laplacian of the voxels in range, it takes them in falling order of

    u = (L + cooling)^-1 (source - sinks).

Its speed is the area on which it can still advance, over the surface of a ball of its volume: 1 in
the open, and 0 when it is enclosed. Where that rises again, the front goes back to the minimum.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

from ..imaging.arrays import Array
from ..imaging.raster import Raster
from .grey_range import GreyRange

# Cells along a side of the lattice, by dimension. A flood then takes some 30 ms at any scale.
_CELLS = {2: 110, 3: 40}
# Voxels to a cell. A flood that reaches the rim of its lattice starts again on the next one.
STRIDES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
# The voxel faces around a ball of unit volume, by dimension.
_BALL = {2: 4.51, 3: 7.25}
# Lattice widths over which the heat falls to 1/e. It must reach an organ's far end.
_HEAT_RANGE = 0.4
# What a wall adds to the speed, beside an open face. It stops the front at a corridor's near end.
_WALL = 0.03
# Added to the speed, so that the flicker of a front that has all but stopped is no rise.
_LEAST_SPEED = 0.02
# A rise of the speed by this factor is a leak. Noise alone makes smaller ones.
_RISE = 1.3
# After a leak, a fall by this factor shows that a second chamber is filling.
_FALL = 1.15
# The second chamber may be the rest of the structure, if both hold less than this times the first.
_MOST_GAIN = 4.0
# The speed under which a front has slowed down, as in an artery with a shadow on each side.
SLOW = 0.45
# The speed over which it has found no outline.
_ADRIFT = 0.6
# The speed under which it needs no wider lattice to be sure.
_SHUT = 0.05
# The part of the speed that may lie on the rim for a halt to be final: a few stray cells.
_CLEAR_OF_RIM = 0.007
# The same for a halt to count at all. With more, the lattice has drawn its outline.
_CUT_BY_RIM = 0.045
# Times a click's cells. The speed of a smaller front is that of its voxels' corners.
_BEGUN = 4
# Of a full cell: added to each one's cooling, so that heat cannot pool in faint ones.
_LEAST_MASS = 0.05
# Of an open face's conductance: the heat that the rim takes, so that it acts as no wall.
_RIM_COOLING = 0.1
# The solver's relative residual. Only the order of the cells' heat is used.
_HEAT_ERROR = 1e-3


class Halt(NamedTuple):
    """Where a flood stood at a minimum of its speed."""

    belief: Raster
    """How far each cell of the flood's lattice is in range."""
    taken: Array
    """The cells behind the front."""
    speed: float
    rim: float
    """The part of the speed that lies on the lattice's rim, where the image goes on."""
    level: int
    """The lattice's place in `STRIDES`."""
    past_neck: bool
    """Whether the front has passed an earlier minimum."""


class _Graph(NamedTuple):
    """The cells that are connected to the source, and the faces between them."""

    cells: Array
    mass: Array
    rim: Array
    ends: Array
    areas: Array
    conductances: Array
    surface: float


def halts(image: Raster, grey: GreyRange, source: Array, sinks: Array, level: int) -> list[Halt]:
    """Flood the voxels in range from `source`, on ever wider lattices until the front is enclosed.

    `source` and `sinks` are voxel coordinates of shape (axis, voxel). The front comes to the
    sinks' chambers last. `level` is the first lattice to try. The last halt is the first minimum
    on the last lattice, and there is none if no part of the source is in range.
    """
    anchor = source[:, np.abs(source - source.mean(axis=1, keepdims=True)).sum(axis=0).argmin()]
    center = (source.min(axis=1) + source.max(axis=1)) / 2
    extent = float((np.ptp(source, axis=1) * image.spacing).max() / image.spacing.min())
    level = max(level, int(np.searchsorted(STRIDES[:-1], extent / _CELLS[image.ndim])))
    sinks = sinks[:, grey.belief(image.values[tuple(sinks)]) > 0.5]
    found: list[Halt] = []
    last: list[Halt] = []
    for number in range(level, len(STRIDES)):
        box = _lattice(image, anchor, center, STRIDES[number])
        here = list(_flood(image, grey, box, source, sinks, number))
        if not here:
            break
        found += [each for each in (*last, *here[1:]) if _is_outline(each)]
        first, last = here[0], here[:1]
        enclosed = first.rim < _CLEAR_OF_RIM and first.speed < (SLOW if number else _SHUT)
        if enclosed or not any(map(any, _rims(box, image.shape))):
            break
        taken = image.index(first.belief.points(first.taken))
        center = (taken.min(axis=1) + taken.max(axis=1)) / 2
    return found + last


def _is_outline(halt: Halt) -> bool:
    return halt.rim < _CUT_BY_RIM and halt.speed < _ADRIFT


def _lattice(image: Raster, anchor: Array, center: Array, step: int) -> tuple[slice, ...]:
    """Return a strided box around `center`, one of whose cells is the voxel `anchor`."""
    length = step * image.spacing.min()
    stride = np.maximum(np.rint(length / image.spacing), 1).astype(int)
    half = np.rint(_CELLS[image.ndim] / 2 * length / (stride * image.spacing)).astype(int)
    middle = anchor + np.rint((center - anchor) / stride).astype(int) * stride
    low = np.clip(middle - half * stride, anchor % stride, anchor)
    high = np.clip(middle + half * stride + 1, anchor + 1, image.shape)
    return tuple(slice(*map(int, each)) for each in zip(low, high, stride, strict=True))


def _rims(box: tuple[slice, ...], shape: tuple[int, ...]) -> list[tuple[bool, bool]]:
    """For each axis, whether the image goes on before and after the lattice."""
    return [(s.start >= s.step, s.stop < size) for s, size in zip(box, shape, strict=True)]


def _flood(
    image: Raster, grey: GreyRange, box: tuple[slice, ...], source: Array, sinks: Array, level: int
) -> Iterator[Halt]:
    start, stride = np.array([[side.start, side.step] for side in box]).T
    origin = image.origin + start * image.spacing
    belief = Raster(grey.belief(image.values[box]), image.spacing * stride, origin)
    hot, cold = (_marked(belief, (each.T - start) / stride) for each in (source, sinks))
    if hot.sum() < 3**image.ndim:
        hot = ndimage.maximum_filter(hot, 3)  # A click's own cell may be a speck of noise.
    graph = _graph(image, grey, box, belief, hot)
    if graph.mass.size == 0:
        return
    heat = _heat(graph, hot[graph.cells], cold[graph.cells], _CELLS[image.ndim])
    order = np.argsort(-heat, kind="stable")
    rank = np.argsort(order)
    volume = np.cumsum(graph.mass[order])
    ball = _BALL[image.ndim] * np.maximum(volume, 1) ** (1 - 1 / image.ndim)

    earlier, later = (
        np.bincount(each, graph.areas, rank.size) for each in np.sort(rank[graph.ends], 0)
    )
    rim = np.cumsum(graph.rim[order]) / ball
    speed = np.cumsum(earlier - later) / ball + rim
    walls = np.cumsum(graph.surface * graph.mass[order] - earlier - later) / ball
    effort = speed + _WALL * walls + _LEAST_SPEED
    # While the front is hardly larger than the source, its speed says nothing.
    begun = min(max(_BEGUN * 3**image.ndim, int(hot[graph.cells].sum())), rank.size - 1)
    steps = _minima(effort, speed, volume, begun)
    warm = int((heat > 0).sum())
    if cold[graph.cells].any() and begun < warm < steps[0]:
        steps.append(begun + int(effort[begun:warm].argmin()))
    for step in steps:
        taken = np.zeros(belief.shape, bool)
        taken[graph.cells] = rank <= step
        yield Halt(belief, taken, max(float(speed[step]), 0), rim[step], level, step > steps[0])


def _minima(effort: Array, speed: Array, volume: Array, begun: int) -> list[int]:
    """Return the step before the first leak, and that before the next if it adds little."""

    def until_leak(start: int) -> tuple[int, int]:
        rising = effort[start:] > _RISE * np.minimum.accumulate(effort[start:])
        leaking = rising & (np.minimum.accumulate(speed[start:]) < SLOW)
        end = start + int(leaking.argmax()) if leaking.any() else effort.size
        return start + int(effort[start:end].argmin()), end

    first, leak = until_leak(begun)
    falling = effort[leak:] * _FALL < np.maximum.accumulate(effort[leak:])
    if falling.any():
        second = until_leak(leak + int(falling.argmax()))[0]
        if volume[second] < _MOST_GAIN * volume[first]:
            return [first, second]
    return [first]


def _marked(lattice: Raster, index: Array) -> Array:
    """Mark the cells nearest to coordinates of shape (point, axis)."""
    cells = np.rint(index).astype(int)
    marks = np.zeros(lattice.shape, bool)
    marks[tuple(cells[((cells >= 0) & (cells < lattice.shape)).all(axis=1)].T)] = True
    return marks


def _graph(
    image: Raster, grey: GreyRange, box: tuple[slice, ...], belief: Raster, hot: Array
) -> _Graph:
    parts = ndimage.label(belief.values > 0)[0]
    cells = np.isin(parts, np.setdiff1d(parts[hot], [0]))
    numbers = np.cumsum(cells).reshape(cells.shape) - 1
    sides = belief.spacing / belief.spacing.prod() ** (1 / image.ndim)
    ends, areas, conductances, rim = [], [], [], np.zeros(cells.shape, np.float32)
    for axis, goes_on in enumerate(_rims(box, image.shape)):
        # A face is as open as the worst voxel between its two cells, so no thin wall is missed.
        side = box[axis]
        line = image.values[(*box[:axis], slice(side.start, side.stop), *box[axis + 1 :])]
        along = np.moveaxis(grey.belief(line), axis, 0)
        span = (cells.shape[axis] - 1) * side.step
        opening = np.min([along[k : k + span : side.step] for k in range(side.step + 1)], axis=0)
        joined = (opening > 0) & np.moveaxis(cells, axis, 0)[1:]
        own = np.moveaxis(numbers, axis, 0)
        ends.append([own[:-1][joined], own[1:][joined]])
        areas.append(opening[joined] / sides[axis])
        conductances.append(areas[-1] / sides[axis])
        for end, is_open in zip((0, -1), goes_on, strict=True):
            np.moveaxis(rim, axis, 0)[end] += is_open / sides[axis]
    mass = belief.values[cells]
    faces = np.hstack(ends), np.concatenate(areas), np.concatenate(conductances)
    return _Graph(cells, mass, rim[cells] * mass, *faces, float((2 / sides).sum()))


def _heat(graph: _Graph, hot: Array, cold: Array, width: int) -> Array:
    size = graph.mass.size
    links = sparse.csr_matrix((graph.conductances, tuple(graph.ends)), (size, size))
    links = links + links.T
    # Some heat also leaves through the rim, and through cells that are barely in range.
    cooling = (graph.mass + _LEAST_MASS) / (_HEAT_RANGE * width) ** 2 + _RIM_COOLING * graph.rim
    diagonal = links @ np.ones(size) + cooling
    given, drawn = (each * graph.mass / max(graph.mass @ each, 1e-6) for each in (hot, cold))
    heat: Array = cg(
        (sparse.diags(diagonal) - links).astype(np.float32),
        (given - drawn).astype(np.float32),
        rtol=_HEAT_ERROR,
        maxiter=2 * width,
        M=sparse.diags(1 / diagonal, dtype=np.float32),
    )[0]
    return heat
