"""The convolutional network: its convolution, its gradients, and that it learns."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from jointprior import finish
from jointprior.learning.fitting import IGNORED, Batch, fit, loss_and_error, schedule
from jointprior.learning.sheets import Sheet
from jointprior.learning.unet import Pass, UNet, softmax

SHEETS = [
    ((5, 4), (3, 3)),
    ((37, 10), (3, 3)),
    ((5, 4, 6), (3, 3, 3)),
    ((27, 14, 5), (3, 3, 3)),
    ((27, 14, 5), (3, 1, 3)),
    ((15, 26, 1), (3, 3, 1)),
]


def convolved(sheet, cells, weights):
    total = sheet.zeros(weights.shape[-1], cells.dtype)
    kept = sheet.convolve(sheet.holding(cells), weights, total, keep=True)
    return sheet.cells(total), kept


@pytest.mark.parametrize(("shape", "kernel"), SHEETS)
def test_a_convolution_is_scipys_even_in_single_precision(shape, kernel):
    random = np.random.default_rng(0)
    cells, weights = random.normal(size=(2, *shape, 3)), random.normal(size=(*kernel, 3, 2))
    single = cells.astype("f4"), weights.reshape(-1, 3, 2).astype("f4")
    for image, found in zip(cells, convolved(Sheet(2, shape, kernel), *single)[0], strict=True):
        parts = [
            ndimage.correlate(image[..., c], weights[..., c, 1], mode="constant") for c in range(3)
        ]
        assert found[..., 1] == pytest.approx(sum(parts), abs=2e-4)


@pytest.mark.parametrize(("shape", "kernel"), SHEETS)
def test_a_convolutions_gradients_are_its_transposes(shape, kernel):
    random, sheet = np.random.default_rng(0), Sheet(2, shape, kernel)
    cells, other_cells = random.normal(size=(2, 2, *shape, 3))
    weights, other_weights = random.normal(size=(2, np.prod(kernel), 3, 2))
    error, before = random.normal(size=(2, *shape, 2)), sheet.zeros(3, float)
    kept = convolved(sheet, cells, weights)[1]
    slopes = sheet.convolve_back(sheet.holding(error), kept, weights, before)
    by_cells = (convolved(sheet, other_cells, weights)[0] * error).sum()
    by_weights = (convolved(sheet, cells, other_weights)[0] * error).sum()
    assert (sheet.cells(before) * other_cells).sum() == pytest.approx(by_cells)
    assert (slopes * other_weights).sum() == pytest.approx(by_weights)


@pytest.mark.parametrize("spacing", [(1, 1), (1, 1, 1), (1, 1, 4)])
def test_every_gradient_matches_finite_differences(spacing):
    random = np.random.default_rng(1)
    network = UNet.untrained(np.array(spacing, float), (3, 4, 5), guides=2, classes=3)
    weights = {k: v + random.normal(0, 0.1, v.shape) for k, v in network.weights.items()}
    # Layers this narrow could otherwise be silent throughout, and have no gradient to check.
    weights.update({k: v + 0.5 for k, v in weights.items() if k.endswith("bias")})
    network = replace(network, weights=weights)
    shape = network.multiple * [2, 1, 1][: len(spacing)]
    images = random.normal(size=(2, *shape))
    guides = random.normal(size=(2, *shape // network.block, 2))
    labels = network.like_logits(random.choice([0, 1, 2, IGNORED], images.shape).astype("u1"))

    def loss():
        return loss_and_error(Pass(network, images, guides).logits, labels)[0]

    through = Pass(network, images, guides)
    slopes = through.slopes(loss_and_error(through.logits, labels)[1])
    for name, values in weights.items():
        step = 1e-7 * random.normal(size=values.shape)
        weights[name] += step
        above = loss()
        weights[name] -= 2 * step
        rise = (above - loss()) / 2
        weights[name] += step
        assert abs(rise) > 1e-13, name
        assert (slopes[name] * step).sum() == pytest.approx(rise, rel=1e-3, abs=1e-15), name


def test_it_learns_to_tell_discs_in_noise():
    random = np.random.default_rng(2)

    def batches():
        while True:
            offsets = np.indices((32, 32)) - random.uniform(8, 24, (4, 2, 1, 1))
            discs = np.hypot(offsets[:, 0], offsets[:, 1]) < 6
            images = (discs + random.normal(0, 0.7, discs.shape)).astype("f4")
            yield Batch(images, np.zeros((4, 16, 16, 0), "f4"), discs.astype("u1"))

    untrained = UNet.untrained(np.ones(2), (8, 16), guides=0, classes=2)
    network = finish(fit(untrained, batches(), schedule(120)))
    images, guides, discs = next(batches())
    found = network.probabilities(images[0], guides[0]).argmax(axis=-1)
    assert 2 * (found & discs[0]).sum() / (found.sum() + discs[0].sum()) > 0.9


@pytest.mark.parametrize("spacing", [(1, 1), (1, 1, 1), (1, 1, 5)])
def test_its_probabilities_are_those_that_it_is_trained_by(spacing):
    random, network = np.random.default_rng(0), UNet.untrained(np.array(spacing), (8, 8), 2, 4)
    for name in ("head", "head.bias", "bypass"):
        network.weights[name] += random.standard_normal(network.weights[name].shape, np.float32)
    image = random.standard_normal((12, 8, 4)[: len(spacing)], np.float32)
    guide = random.random((*np.array(image.shape) // network.block, 2), np.float32)
    found = network.probabilities(image, guide)
    expected = softmax(Pass(network, image[None], guide[None]).logits)
    for number, shares in enumerate(expected):
        assert np.allclose(network.like_logits(found[None, ..., number]), shares, atol=1e-5)
    order = [0, 3, 1, 2]
    assert np.allclose(network.with_classes(order).probabilities(image, guide), found[..., order])
