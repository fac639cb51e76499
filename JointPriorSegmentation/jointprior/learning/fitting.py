"""Train a U-Net on a stream of batches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..imaging.arrays import Array
from ..progress import Progress, Task
from .unet import Pass, UNet, softmax

IGNORED = 255
"""The label of a voxel from which nothing is learned."""

_RATE = 0.025  # The largest singular value of one step of a convolution's weights.
_ADAM_RATE = 0.008  # For the biases, the guides and the head.
_DECAY = 0.05  # Of the weights, per unit of rate.
_MOMENTUM = 0.9  # Per step, of the mean gradient.
_SMOOTHING = 0.99  # Of Adam's squared gradients.
_WARM_UP = 25  # steps
_HELD = 0.3  # The share of the steps before the rate starts to fall to zero.
_DAMPING = 1e-3  # Of the largest squared singular value: weaker directions are mostly noise.
_DICE_SLACK = 0.002  # Of the batch's voxels: a structure that is smaller counts for less.


class Batch(NamedTuple):
    images: Array
    """(batch, ...)"""
    guides: Array
    """(batch, cells..., channel)"""
    labels: Array
    """(batch, ...)"""


def loss_and_error(logits: Array, labels: Array) -> tuple[float, Array]:
    """Return cross entropy minus mean soft Dice, and its gradient by `logits` (class, ...).

    The Dice of class k is (2 Σ p y + s) / (Σ p + Σ y + s), over the whole batch.
    """
    shares = softmax(logits).reshape(len(logits), -1)
    labels = labels.ravel()
    counted = labels != IGNORED
    shares *= counted
    voxels = np.flatnonzero(counted)
    classes, count = labels[voxels], max(voxels.size, 1)
    right = classes.astype(np.intp) * labels.size + voxels
    hits = shares.take(right)
    slack = _DICE_SLACK * count
    sizes = shares.sum(axis=1) + np.bincount(classes, minlength=len(shares)) + slack
    dice = (2 * np.bincount(classes, hits, len(shares)) + slack) / sizes
    loss = -np.log(hits).sum() / count - dice[1:].mean()

    # The gradient by a share is `cost` of its class, less `reward` where that class is right.
    weight = np.append(0, np.full(len(shares) - 1, 1 / (len(shares) - 1))) / sizes
    cost = (weight * dice).astype(shares.dtype)
    reward = (2 * weight).astype(shares.dtype).take(classes) * hits + 1 / count
    mean = cost @ shares
    mean[voxels] -= reward
    error = shares * (cost[:, None] - mean)
    error.ravel()[right] -= reward
    return float(loss), error.reshape(logits.shape)


def schedule(steps: int) -> Array:
    """Return the pace of each step: 1 at first, and then falling toward 0."""
    return np.minimum((1 - np.arange(steps) / steps) / (1 - _HELD), 1)


def fit(network: UNet, batches: Iterator[Batch], paces: Array) -> Task[UNet]:
    """Return the network after one more batch for each pace, which scales the learning rate."""
    network = replace(network, weights={k: v.copy() for k, v in network.weights.items()})
    optimiser = _Optimiser(network.weights)
    for step, (pace, batch) in enumerate(zip(paces.tolist(), batches, strict=False)):
        yield Progress(step / len(paces), "Training the networks")
        through = Pass(network, batch.images, batch.guides)
        _, error = loss_and_error(through.logits, network.like_logits(batch.labels))
        optimiser.step(through.slopes(error), pace * min((step + 1) / _WARM_UP, 1))
    return network


class _Optimiser:
    """Orthogonalised momentum (Muon) for the convolutions, and Adam for the rest.

    Giving all directions of a step one size lets a network with no normalisation learn quickly.
    """

    def __init__(self, weights: dict[str, Array]) -> None:
        self._weights = weights
        self._means = {name: np.zeros_like(each) for name, each in weights.items()}
        self._powers = {name: np.zeros_like(each) for name, each in weights.items()}
        self._count = 0

    def step(self, slopes: dict[str, Array], pace: float) -> None:
        self._count += 1
        for name, slope in slopes.items():
            weights, mean = self._weights[name], self._means[name]
            mean *= _MOMENTUM
            mean += slope + 1e-14  # Against denormals, in units that have gone silent.
            if weights.ndim == 3 or name.startswith("lift"):
                ahead = (slope + _MOMENTUM * mean).reshape(-1, weights.shape[-1])
                weights *= 1 - pace * _RATE * _DECAY
                weights -= _orthogonal(ahead, pace * _RATE).reshape(weights.shape)
            else:
                power = self._powers[name]
                power += (1 - _SMOOTHING) * (slope * slope + 1e-28 - power)
                size = np.sqrt(power / (1 - _SMOOTHING**self._count)) + 1e-9
                weights -= pace * _ADAM_RATE * (1 - _MOMENTUM) * mean / size


def _orthogonal(matrix: Array, size: float) -> Array:
    """Return the matrix with its singular values brought near to `size`."""
    powers, directions = np.linalg.eigh(matrix.T @ matrix)
    gains = size / np.sqrt(np.maximum(powers, 0) + _DAMPING * powers[-1] + 1e-20)
    even: Array = matrix @ ((directions * gains) @ directions.T)
    return even
