"""A small classifier: fully connected layers, trained by Adam on a stream of batches.

Slicer ships no learning library, and training must yield to its event loop between batches.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..imaging.arrays import Array
from ..progress import Progress, Task
from .unet import softmax

_RATE = 4e-3  # Adam's largest step, for each weight.
_DECAY = 0.12  # Of the weights, per unit of rate: it keeps a dozen cases from being memorised.
_WARM_UP = 0.05  # The share of the steps in which the rate rises, before it falls to zero.
_MOMENTUM = 0.9  # Per step, of the mean gradient.
_SMOOTHING = 0.99  # Per step, of the squared gradient: runs are too short for Adam's usual 0.999.


@dataclass(frozen=True, eq=False)
class Network:
    weights: tuple[Array, ...]
    biases: tuple[Array, ...]

    def activations(self, features: Array) -> list[Array]:
        """Return the input, each hidden layer, and last the logits, as (sample, unit)."""
        layers = [features]
        for weight, bias in zip(self.weights, self.biases, strict=True):
            if len(layers) > 1:
                np.maximum(layers[-1], 0, out=layers[-1])
            layer = layers[-1] @ weight
            layer += bias
            layers.append(layer)
        return layers

    def probabilities(self, features: Array) -> Array:
        return _shares(self.activations(features)[-1])


def _shares(logits: Array) -> Array:
    """Return the softmax of (sample, class). NumPy is far quicker with the classes first."""
    return softmax(logits.T.copy()).T


def train_network(
    batches: Iterator[tuple[Array, Array]], widths: Sequence[int], steps: int, seed: int = 0
) -> Task[Network]:
    """Minimise the cross entropy. A batch is float32 features (sample, feature) and classes."""
    shapes = [*pairwise(widths), *((width,) for width in widths[1:])]
    values, gradient, mean, power = np.zeros((4, sum(map(np.prod, shapes))), np.float32)
    network, slopes = _views(values, shapes), _views(gradient, shapes)
    random = np.random.default_rng(seed)
    for weight in network.weights:
        weight[...] = random.standard_normal(weight.shape) / np.sqrt(len(weight))

    for step, (features, classes) in zip(range(steps), batches, strict=False):
        if step % 20 == 0:
            yield Progress(step / steps, "Learning the appearance")
        backpropagate(network, features, classes, slopes)
        gradient += np.float32(1e-12)  # Again against denormals, in units that have gone silent.
        mean += (1 - _MOMENTUM) * (gradient - mean)
        power += (1 - _SMOOTHING) * (gradient * gradient - power)
        done = (step + 1) / steps
        rate = _RATE * min(done / _WARM_UP, (1 - done) / (1 - _WARM_UP))
        values *= 1 - rate * _DECAY
        values -= rate * mean / (np.sqrt(power) + 1e-7)
    return network


def backpropagate(network: Network, features: Array, classes: Array, slopes: Network) -> None:
    """Write the gradient of the mean cross entropy into `slopes`."""
    *layers, logits = network.activations(features)
    error = _shares(logits)
    error[np.arange(len(classes)), classes] -= 1
    error /= len(classes)
    for depth in reversed(range(len(layers))):
        np.matmul(layers[depth].T, error, out=slopes.weights[depth])
        error.sum(axis=0, out=slopes.biases[depth])
        if depth:
            error = error @ network.weights[depth].T
            error *= layers[depth] > 0


def _views(flat: Array, shapes: Sequence[tuple[int, ...]]) -> Network:
    """Lay a network over one vector, so that the optimiser needs only one update."""
    ends = np.cumsum([np.prod(shape) for shape in shapes])[:-1]
    parts = [part.reshape(shape) for part, shape in zip(np.split(flat, ends), shapes, strict=True)]
    return Network(tuple(parts[: len(parts) // 2]), tuple(parts[len(parts) // 2 :]))
