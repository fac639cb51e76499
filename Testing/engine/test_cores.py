"""A second core changes the time that the work takes, and nothing else."""

import os
import sys
import threading
import time
from functools import partial

import numpy as np
import pytest

import jointprior as jp
from jointprior import cores, pieces
from jointprior.imaging.raster import Raster
from jointprior.learning.unet import UNet
from jointprior.phantoms import phantom_case
from jointprior.training import effort, schooling


def process_id(number, dies_unless_in=None):
    yield jp.Progress(0.5, "Working")
    if dies_unless_in not in (None, os.getpid()):
        os._exit(3)
    return number, os.getpid()


def failing():
    yield jp.Progress(0, "Working")
    raise jp.JointPriorError("The cause.")


def endless(path):
    path.with_suffix(".draft").write_text(str(os.getpid()))
    path.with_suffix(".draft").rename(path)
    while True:
        yield jp.Progress(0, "Working")
        time.sleep(0.01)


def done(work, on_progress=None):
    return jp.finish(pieces.on_all_cores(work, [1] * len(work)), on_progress)


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(pieces, "core_count", lambda: 2)
    monkeypatch.setattr(cores, "core_count", lambda: 2)


def test_values_come_in_order_from_both_processes(two_cores):
    seen = []
    values = done([partial(process_id, k) for k in range(5)], seen.append)
    numbers, makers = zip(*values, strict=True)
    assert numbers == (0, 1, 2, 3, 4)
    assert makers[0] == os.getpid() != makers[1]
    assert [each.fraction for each in seen] == sorted(each.fraction for each in seen)


def test_a_process_that_dies_loses_no_piece(two_cores):
    values = done([partial(process_id, k, os.getpid()) for k in range(3)])
    assert values == [(k, os.getpid()) for k in range(3)]


def test_an_error_keeps_its_kind_and_cause(two_cores):
    with pytest.raises(jp.JointPriorError, match="The cause"):
        done([partial(process_id, 0), failing])


@pytest.mark.skipif(os.name == "nt", reason="There, signal 0 is Ctrl+C.")
def test_work_that_is_cancelled_leaves_no_process(two_cores, tmp_path):
    path = tmp_path / "id"
    task = pieces.on_all_cores([partial(process_id, 0), partial(endless, path)], [1, 1])
    while not path.exists():
        next(task)
    task.close()
    with pytest.raises(ProcessLookupError):
        os.kill(int(path.read_text()), 0)


def test_the_cores_can_be_limited(monkeypatch):
    monkeypatch.setenv("JOINTPRIOR_CORES", "1")
    assert {maker for _, maker in done([partial(process_id, 0)] * 3)} == {os.getpid()}


def test_threads_keep_the_order_and_pass_an_error_on(two_cores):
    both = threading.Barrier(2, timeout=30)

    def inverses(number):
        both.wait()
        return cores.side_by_side(lambda each: each / number, [1, 2])

    assert cores.side_by_side(inverses, [1, 2, 4, 8]) == [[1 / k, 2 / k] for k in (1, 2, 4, 8)]
    with pytest.raises(ZeroDivisionError):
        cores.side_by_side(inverses, [1, 0])


def test_a_large_volume_is_seen_the_same_on_one_core_and_on_two(monkeypatch):
    random, network = np.random.default_rng(0), UNet.untrained(np.ones(3), (16, 16), 0, 2)
    network.weights["head"] += 0.1 * random.standard_normal((16, 16), np.float32)
    image = Raster(random.random((72,) * 3, np.float32), np.ones(3), np.zeros(3))
    seen = []
    for count in (1, 2):
        monkeypatch.setattr(cores, "core_count", lambda count=count: count)
        moved = image.warped(np.diag([0.9, 1, 1.1, 1]), image).values
        seen.append(network.probabilities(moved, np.zeros((36, 36, 36, 0), np.float32)))
    assert np.ptp(seen[0]) > 0.1
    assert np.array_equal(*seen)


def test_a_prior_is_the_same_on_one_core_and_on_two(two_cores, slices, monkeypatch):
    monkeypatch.setitem(effort._WORK, "quick", {2: effort.Work(7, 9, 2, 0.1, 1)})
    alone = jp.train(slices[:3], effort="quick")
    monkeypatch.setattr(schooling, "_FEW_STEPS", 0)
    assert jp.train(slices[:3], effort="quick").to_bytes() == alone.to_bytes()


def test_a_volume_is_segmented_the_same_on_one_core_and_on_two(monkeypatch):
    monkeypatch.setitem(effort._WORK, "quick", {3: effort.Work(5, 5, 2, 0.1, 1)})
    prior = jp.train([phantom_case(seed) for seed in range(4)], effort="quick")
    unseen = phantom_case(100)
    for name, module in list(sys.modules.items()):
        for limit in vars(module) if name.startswith("jointprior.") else ():
            if limit.startswith("_SHARED_"):  # The sizes from which work is shared.
                monkeypatch.setattr(module, limit, 0)
    results = []
    for count in (1, 2):
        monkeypatch.setattr(cores, "core_count", lambda count=count: count)
        results.append(jp.segment(unseen.image, prior))
    one, two = results
    found, truth = one.labels.voxels, unseen.labels.voxels
    assert (found == truth)[(found > 0) | (truth > 0)].mean() > 0.6
    assert np.array_equal(found, two.labels.voxels)
    assert np.array_equal(one.uncertainty.voxels, two.uncertainty.voxels)
    assert one.measurements == two.measurements


@pytest.mark.parametrize("count", [1, 2])
def test_work_done_meanwhile_gives_its_value_or_its_error(count, monkeypatch):
    monkeypatch.setattr(cores, "core_count", lambda: count)
    assert (cores.meanwhile(threading.get_ident)() == threading.get_ident()) == (count == 1)
    value = cores.meanwhile(lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        value()
