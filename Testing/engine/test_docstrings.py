"""The examples in the public API's docstrings."""

import doctest
import inspect

import numpy as np
import pytest

import jointprior as jp

PUBLIC = [name for name in jp.__all__ if callable(getattr(jp, name))]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name, study, unseen, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing, prior = getattr(jp, name), jp.Prior.load(study / "prior.jprior")
    given = {"jp": jp, "np": np, "prior": prior, "unseen": unseen}
    given["cases"] = list(jp.read_cases(study / "train"))
    runner = doctest.DocTestRunner()
    outcomes = [runner.run(each) for each in doctest.DocTestFinder().find(thing, globs=given)]
    assert not any(each.failed for each in outcomes)
    assert sum(each.attempted for each in outcomes) or not inspect.isfunction(thing)
