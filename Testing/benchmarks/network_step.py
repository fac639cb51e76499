"""One step of the network, forward and back, beside the same layers in PyTorch on one thread.

python Testing/benchmarks/network_step.py

It needs `pip install torch`. The two are checked to give the same logits.
"""

import harness as h
import numpy as np
import torch
from torch.nn import functional

from jointprior.learning.sheets import corners_of
from jointprior.learning.unet import Pass, UNet

BATCH, CLASSES, GUIDES, REPEATS = 2, 4, 6, 15
NETWORKS = [((112, 112), (16, 32, 48, 64)), ((32,) * 3, (16, 32, 48)), ((32,) * 3, (32, 48, 64))]


def as_tensors(network):
    """Return each weight as a convolution's: (out, in, *kernel)."""
    ndim, tensors = network.pools.shape[1], {}
    for name, weights in network.weights.items():
        kernel = (3 if weights.ndim == 3 else 1,) * ndim
        if weights.ndim > 1:
            shaped = weights.reshape(*kernel, *weights.shape[-2:])
            tensors[name] = torch.tensor(np.moveaxis(shaped, [-1, -2], [0, 1]).copy())
        else:
            tensors[name] = torch.tensor(weights)
    return {name: each.requires_grad_() for name, each in tensors.items()}


def in_torch(weights, cells, guides):
    ndim = cells.ndim - 2
    pool = getattr(functional, f"avg_pool{ndim}d")

    def convolve(name, values):
        function = getattr(functional, f"conv{ndim}d")
        kernel = weights[name]
        return function(values, kernel, weights.get(f"{name}.bias"), padding=kernel.shape[-1] // 2)

    def level(number, values):
        start = 0 if number else convolve("guide", guides)
        values = (convolve(f"enter{number}", values) + start).relu()
        values = (convolve(f"down{number}", values) + values).relu()
        if f"lift{number + 1}" in weights:
            coarse = convolve(f"lift{number + 1}", level(number + 1, pool(values, 2)))
            values = values + functional.interpolate(coarse, scale_factor=2)
        return (convolve(f"up{number}", values) + values).relu()

    logits = convolve("head", level(0, cells)).unflatten(1, (CLASSES, -1))
    return logits + convolve("bypass", guides)[:, :, None]


def compare(shape, widths):
    random = np.random.default_rng(0)
    network = UNet.untrained(np.ones(len(shape)), widths, GUIDES, CLASSES)
    network.weights["head"] += random.normal(0, 0.1, network.weights["head"].shape)
    images = random.standard_normal((BATCH, *shape), np.float32)
    guides = random.random((BATCH, *np.array(shape) // 2, GUIDES), np.float32)
    cells = torch.tensor(np.stack(corners_of(images, network.block), axis=1))
    weights, leads = as_tensors(network), torch.tensor(np.moveaxis(guides, -1, 1).copy())
    ours, theirs = [], []
    for _ in range(REPEATS):
        with h.cpu(ours):
            through = Pass(network, images, guides)
            through.slopes(np.ones_like(through.logits))
        with h.cpu(theirs):
            logits = in_torch(weights, cells, leads)
            logits.sum().backward()
    same = logits.detach().movedim(0, 2).flatten(2).numpy()
    assert np.allclose(same, through.logits, atol=1e-3)
    times = 1e3 * np.median([ours, theirs], axis=1)
    h.row(" x ".join(map(str, shape)), widths, h.slashed(times, 1), f"{times[0] / times[1]:.2f}")


if __name__ == "__main__":
    torch.set_num_threads(1)
    h.heading("patch", "widths", "ms, ours / PyTorch", "ratio")
    for each in NETWORKS:
        compare(*each)
