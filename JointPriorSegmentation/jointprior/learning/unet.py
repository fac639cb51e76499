"""A small U-Net for 2D, 3D and thick slices, with its gradients.

No layer works at the image's own resolution, where NumPy is slowest. Each block of 2 x 2 (x 2)
voxels enters as the channels of one cell, and leaves as one answer for each of its voxels. There is
no normalisation layer, so the answer at a place depends only on what lies around it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..cores import side_by_side
from ..imaging.arrays import Array
from .sheets import Sheet, add_to_blocks, block_sums, corners_of

# An axis joins the pooling, or the kernel, once its cells are at most this many times the finest.
_POOLED_WITHIN = 1.5
_SEEN_WITHIN = 2.1
_SLAB_VALUES = 100_000  # Probabilities that fit in the processor's cache.
_LOG_ODDS = (-20, 65)  # Within these, no probability overflows or is a denormal number.

Backward = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class UNet:
    """`pools[level]` is how many cells of the level above make one, along each axis."""

    pools: Array
    kernels: Array
    weights: dict[str, Array]

    @classmethod
    def untrained(
        cls, spacing: Array, widths: Sequence[int], guides: int, classes: int, seed: int = 0
    ) -> UNet:
        """Plan a network for voxels of `spacing`, with `guides` smooth channels beside the image.

        The guides enter the first layer, and also bypass all layers to add to the logits.
        """
        pools, kernels = [], []
        for _ in widths:
            pools.append(1 + (spacing <= _POOLED_WITHIN * spacing.min()))
            spacing = spacing * pools[-1]
            kernels.append(1 + 2 * (spacing <= _SEEN_WITHIN * spacing.min()))
        random = np.random.default_rng(seed)
        weights = {}
        for name, shape in weight_shapes(np.array(pools), kernels, widths, guides, classes).items():
            # A layer that adds to its input, or to another's output, starts weak.
            gain = (
                2.0
                if name.startswith("enter")
                else 0.3 * (len(shape) > 1 and name not in ("head", "bypass"))
            )
            spread = math.sqrt(gain / max(math.prod(shape[:-1]), 1))
            weights[name] = (spread * random.standard_normal(shape)).astype(np.float32)
        return cls(np.array(pools), np.array(kernels), weights)

    @classmethod
    def checked(cls, pools: Array, kernels: Array, weights: dict[str, Array]) -> UNet:
        """Return a network from stored parts, or raise ValueError if they do not fit together."""
        widths = [len(weights[f"down{level}.bias"]) for level in range(len(pools))]
        classes = len(weights["head.bias"]) // max(int(pools[0].prod()), 1)
        shapes = weight_shapes(pools, list(kernels), widths, len(weights["guide"]), classes)
        planned = np.isin(pools, (1, 2)).all() and np.isin(kernels, (1, 3)).all()
        if not planned or shapes != {name: each.shape for name, each in weights.items()}:
            raise ValueError("a network's layers do not fit together")
        return cls(pools, kernels, {k: v.astype(np.float32) for k, v in weights.items()})

    def start_from_guides(self, gain: float, bias: float) -> None:
        """Make the logit of class k + 1 start as `gain` times guide k, plus `bias`."""
        bypass = self.weights["bypass"]
        bypass[:, 1:] = gain * np.eye(len(bypass), bypass.shape[1] - 1)
        self.weights["head.bias"][math.prod(self.block) :] = bias

    def with_classes(self, order: Sequence[int]) -> UNet:
        """Return the network with its answers in another order."""
        weights = dict(self.weights)
        for name in ("head", "head.bias", "bypass"):
            by_class = weights[name].reshape(*weights[name].shape[:-1], len(order), -1)
            weights[name] = by_class.take(order, axis=-2).reshape(weights[name].shape)
        return UNet(self.pools, self.kernels, weights)

    @property
    def block(self) -> tuple[int, ...]:
        """The voxels of one cell. Guides are given once for each cell."""
        return tuple(self.pools[0].tolist())

    @property
    def multiple(self) -> Array:
        """An image's shape must be a multiple of this."""
        multiple: Array = self.pools.prod(axis=0)
        return multiple

    def probabilities(self, image: Array, guide: Array) -> Array:
        """Return (..., class) for one image and its guide (..., channel)."""
        features = Pass(self, image[None], guide[None], learning=False).features[0]
        head, classes = self._odds_head(), self.weights["bypass"].shape[1]
        whole = np.empty((*image.shape, classes), np.float32)
        blocks = _by_block(whole, self.block)
        summing = np.ones((classes, classes), np.float32)
        count = max(_SLAB_VALUES // blocks[0].size, 1)

        def fill(start: int) -> None:
            slab = slice(start, start + count)
            odds = _rows(np.concatenate([features[slab], guide[slab]], axis=-1)) @ head[:-1]
            odds += head[-1]
            odds = np.exp(odds.clip(*_LOG_ODDS, out=odds), out=odds).reshape(-1, classes)
            odds /= odds @ summing
            blocks[slab] = odds.reshape(blocks[slab].shape)

        side_by_side(fill, range(0, len(blocks), count), whole.size > 4 * _SLAB_VALUES)
        return whole

    def _odds_head(self) -> Array:
        """From a cell's features, guides and 1 to the log odds against the background.

        Its columns are (place in the block, class), as the answers will lie.
        """
        weights, places = self.weights, math.prod(self.block)
        bypass = weights["bypass"].repeat(places, axis=1)
        rows = np.vstack([weights["head"], bypass, weights["head.bias"]])
        rows = rows.reshape(len(rows), -1, places)
        head: Array = (rows - rows[:, :1]).swapaxes(1, 2).reshape(len(rows), -1)
        return head

    def like_logits(self, labels: Array) -> Array:
        """Arrange (batch, ...) as a pass arranges its answers: (place in the block, cell)."""
        return np.stack([corner.ravel() for corner in corners_of(labels, self.block)])


def _by_block(values: Array, block: tuple[int, ...]) -> Array:
    """Return a view of (..., class) as (cell on each axis, place on each axis, class)."""
    ndim = len(block)
    sides = [n for size, k in zip(values.shape, block, strict=False) for n in (size // k, k)]
    order = [*range(0, 2 * ndim, 2), *range(1, 2 * ndim, 2), 2 * ndim]
    return values.reshape(*sides, -1).transpose(order)


def weight_shapes(
    pools: Array, kernels: Sequence[Array], widths: Sequence[int], guides: int, classes: int
) -> dict[str, tuple[int, ...]]:
    block = int(pools[0].prod())
    shapes: dict[str, tuple[int, ...]] = {"guide": (guides, widths[0]), "bypass": (guides, classes)}
    for level, (before, width) in enumerate(zip([block, *widths], widths, strict=False)):
        taps = int(kernels[level].prod())
        for layer, inputs in [("enter", before), ("down", width), ("up", width)]:
            shapes[f"{layer}{level}"] = (taps, inputs, width)
            shapes[f"{layer}{level}.bias"] = (width,)
        if level:
            shapes[f"lift{level}"] = (width, before)
    return {**shapes, "head": (widths[0], classes * block), "head.bias": (classes * block,)}


class Pass:
    """One batch through a network. `features` are the last layer's, (batch, ..., channel)."""

    def __init__(self, network: UNet, images: Array, guides: Array, learning: bool = True) -> None:
        self._network, self._weights, self._learning = network, network.weights, learning
        self._slopes: dict[str, Array] = {}
        self._guides = guides
        cells = np.stack(corners_of(images, network.block), axis=-1)
        features, self._back = self._level(0, cells)
        self.features = np.ascontiguousarray(features) if learning else features

    @cached_property
    def logits(self) -> Array:
        """(class, place in the block, cell)"""
        logits: Array = self._weights["head"].T @ _rows(self.features).T
        logits += self._weights["head.bias"][:, None]
        logits = logits.reshape(-1, math.prod(self._network.block), logits.shape[1])
        logits += (self._weights["bypass"].T @ _rows(self._guides).T)[:, None]
        return logits

    def slopes(self, error: Array) -> dict[str, Array]:
        """Return the gradient by each weight, given that by the logits."""
        self._slopes["bypass"] = (error.sum(axis=1) @ _rows(self._guides)).T
        error = error.reshape(-1, error.shape[-1])
        self._slopes["head"] = (error @ _rows(self.features)).T
        self._slopes["head.bias"] = error.sum(axis=1)
        self._back((error.T @ self._weights["head"].T).reshape(self.features.shape))
        # The steps back refer to this pass, and would keep its arrays until the next collection.
        del self._back
        return self._slopes

    def _level(self, level: int, cells: Array) -> tuple[Array, Backward]:
        """Run one level and all below it, on (batch, ..., channel)."""
        network, weights = self._network, self._weights
        sheet = Sheet(len(cells), cells.shape[1:-1], tuple(network.kernels[level].tolist()))
        guides = sheet.holding(self._guides) if level == 0 else None
        if guides is None:
            start = sheet.zeros(weights[f"enter{level}"].shape[-1], cells.dtype)
        else:
            start = guides @ weights["guide"]
        rows, enter_back = self._layer(f"enter{level}", sheet, sheet.holding(cells), start)
        rows, down_back = self._layer(f"down{level}", sheet, rows)
        rows, below_back = self._with_below(level + 1, sheet, rows)
        rows, up_back = self._layer(f"up{level}", sheet, rows)

        def back(error: Array) -> Array:
            error = down_back(below_back(up_back(sheet.holding(error))))
            before = enter_back(error)
            if guides is not None:
                self._slopes["guide"] = guides.T @ error
            return sheet.cells(before)

        return sheet.cells(rows), back if self._learning else _unchanged

    def _with_below(self, level: int, sheet: Sheet, rows: Array) -> tuple[Array, Backward]:
        """Add what the coarser levels make of `rows`."""
        if level == len(self._network.pools):
            return rows, _unchanged
        pool = tuple(self._network.pools[level].tolist())
        lift, share = self._weights[f"lift{level}"], 1 / math.prod(pool)
        coarse, coarse_back = self._level(level, block_sums(sheet.cells(rows), pool) * share)
        shape, coarse = coarse.shape[:-1], coarse.reshape(-1, len(lift))
        total = rows.copy()
        add_to_blocks(sheet.cells(total), pool, (coarse @ lift).reshape(*shape, -1))

        def back(error: Array) -> Array:
            lifted = block_sums(sheet.cells(error), pool).reshape(len(coarse), -1)
            self._slopes[f"lift{level}"] = coarse.T @ lifted
            pooled = coarse_back((lifted @ lift.T).reshape(*shape, -1))
            add_to_blocks(sheet.cells(error), pool, pooled * share)
            return error

        return total, back if self._learning else _unchanged

    def _layer(
        self, name: str, sheet: Sheet, rows: Array, start: Array | None = None
    ) -> tuple[Array, Backward]:
        """Return relu(convolution + bias + `start`), where `start` is the input unless given."""
        weights = self._weights[name]
        out = (rows if start is None else start) + self._weights[f"{name}.bias"]
        kept = sheet.convolve(rows, weights, out, self._learning)
        sheet.rectify(out)

        def back(error: Array) -> Array:
            error *= out > 0
            self._slopes[f"{name}.bias"] = np.ones(len(error), error.dtype) @ error
            before = error.copy() if start is None else np.zeros_like(rows)
            # Nothing learns from the gradient by the image.
            wanted = None if name == "enter0" else before
            self._slopes[name] = sheet.convolve_back(error, kept, weights, wanted)
            return before

        return out, back if self._learning else _unchanged


def _rows(cells: Array) -> Array:
    return cells.reshape(math.prod(cells.shape[:-1]), cells.shape[-1])


def _unchanged(error: Array) -> Array:
    return error


def softmax(logits: Array) -> Array:
    """Turn logits (class, ...) into probabilities, in place."""
    logits -= logits.max(axis=0)
    # The floor keeps gradients clear of denormal numbers, which are very slow.
    np.exp(np.maximum(logits, -20, out=logits), out=logits)
    logits /= logits.sum(axis=0)
    return logits
