"""A second core changes the time that training takes, and nothing else."""

import os

import pytest

import jointprior as jp
from jointprior import cores
from jointprior.priors.networks import teaching
from jointprior.training import effort


def process_ids(count, dies_at=None, parent=None):
    for number in range(count):
        if number == dies_at and os.getpid() != parent:
            os._exit(3)
        yield number, os.getpid()


def failing():
    yield 1
    raise jp.JointPriorError("The cause.")


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(cores, "core_count", lambda: 2)


def test_items_come_in_order_from_another_process(two_cores):
    numbers, makers = zip(*cores.made_aside(process_ids, 100), strict=True)
    assert numbers == tuple(range(100))
    assert os.getpid() not in makers


def test_a_process_that_dies_loses_no_item(two_cores):
    numbers, makers = zip(*cores.made_aside(process_ids, 100, 70, os.getpid()), strict=True)
    assert numbers == tuple(range(100))
    assert makers[0] != makers[-1] == os.getpid()


def test_an_error_keeps_its_kind_and_cause(two_cores):
    with pytest.raises(jp.JointPriorError, match="The cause"):
        list(cores.made_aside(failing))


@pytest.mark.skipif(os.name == "nt", reason="There, signal 0 is Ctrl+C.")
def test_work_that_is_cancelled_leaves_no_process(two_cores):
    items = cores.made_aside(process_ids, 10**9)
    _, maker = next(items)
    items.close()
    with pytest.raises(ProcessLookupError):
        os.kill(maker, 0)


def test_the_cores_can_be_limited(monkeypatch):
    monkeypatch.setenv("JOINTPRIOR_CORES", "1")
    assert {maker for _, maker in cores.made_aside(process_ids, 3)} == {os.getpid()}


def test_a_prior_is_the_same_on_one_core_and_on_two(two_cores, slices, monkeypatch):
    monkeypatch.setitem(effort._WORK, "quick", {2: effort.Work(7, 9, 0.1, 1)})
    cases = slices[:2]
    alone = jp.train(cases, effort="quick")
    monkeypatch.setattr(teaching, "_FEW_STEPS", 0)
    assert jp.train(cases, effort="quick").to_bytes() == alone.to_bytes()
