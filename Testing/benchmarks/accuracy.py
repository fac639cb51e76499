"""The default method on every test set, what each of its parts adds, and the other methods.

python Testing/benchmarks/accuracy.py [table] [confidence] [terms] [members] [effort] [methods]
"""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import harness as h
import numpy as np
from scatter import write_scatter

import jointprior
from jointprior.training.prior import model_of

FAILED, SOUND = 0.5, 0.8
PLOT = Path(__file__).resolve().parents[2] / "Resources/Screenshots/confidence.svg"
OTHER_ANATOMY = {
    "echo": ("fetal-head", "carotid"),
    "carotid": ("echo", "heart-2d"),
    "fetal-head": ("echo", "carotid"),
    "heart-2d": ("fetal-head", "echo"),
    "heart-3d": ("abdomen-ct",),
    "hippocampus": ("heart-3d",),
    "brain": ("abdomen-ct",),
    "abdomen-ct": ("brain",),
}
WITHOUT_TERMS = {
    "all terms": {},
    "no appearance": {"appearance_weight": 0},
    "no region term": {"image_weight": 0},
    "no shape pull": {"shape_weight": 0},
    "no repulsion": {"repulsion": 0},
    "no smoothness": {"smoothness": 0},
}


class Outcome(NamedTuple):
    dice: np.ndarray
    confidence: np.ndarray
    warned: bool
    seconds: float


def outcome(case, prior, **options):
    seconds = []
    with h.cpu(seconds):
        result = jointprior.segment(case.image, prior, **options)
    found = h.dice(result.labels, case, [each.label for each in result.structures])
    figures = np.array([each.confidence for each in result.measurements])
    return Outcome(found, figures, bool(result.warnings), seconds[0])


@cache
def outcomes(name, count=None, seeded=False):
    """Return each field of `Outcome` for all test cases."""
    prior = h.prior_of(name, count)[0]
    each = [
        outcome(case, prior, seeds=h.clicks(name, case) if seeded else None)
        for case in h.cases(name, "test")
    ]
    return Outcome(*map(np.array, zip(*each, strict=True)))


def table():
    h.heading(
        "set", "Dice", "by structure", "worst", "with seeds", "from three cases", "CPU s",
        "training, CPU s", "prior, MB",
    )  # fmt: skip
    for name in h.sets():
        (prior, seconds), found = h.prior_of(name), outcomes(name)
        h.row(
            f"`{name}`",
            f"{found.dice.mean():.4f}",
            h.slashed(found.dice.mean(axis=0), 2),
            f"{found.dice.min():.3f}",
            f"{outcomes(name, seeded=True).dice.mean():.4f}",
            f"{outcomes(name, 3).dice.mean():.3f}",
            f"{found.seconds.mean():.1f}",
            f"{seconds:.0f}",
            f"{len(prior.to_bytes()) / 1e6:.0f}",
        )


def on_other_anatomy(name):
    """Whatever is drawn there has Dice 0. A refusal counts as a warning with no confidence."""
    prior, each = h.prior_of(name)[0], []
    nothing = np.zeros(len(prior.structures))
    for case in (case for other in OTHER_ANATOMY[name] for case in h.cases(other, "test", 2)):
        try:
            each.append(outcome(case, prior)._replace(dice=nothing))
        except jointprior.JointPriorError:
            each.append(Outcome(nothing, nothing, True, 0))
    return Outcome(*map(np.array, zip(*each, strict=True)))


def confidence():
    groups = {
        "All cases": [outcomes(name) for name in h.sets()],
        "Three cases": [outcomes(name, 3) for name in h.sets()],
        "All cases, seeds": [outcomes(name, seeded=True) for name in h.sets()],
        "Three cases, seeds": [outcomes(name, 3, seeded=True) for name in h.sets()],
        "Wrong anatomy": [on_other_anatomy(name) for name in h.sets()],
    }
    h.heading(
        "prior", "mean error", "by set", "failed, yet over 0.8", "failed cases warned",
        "sound cases warned",
    )  # fmt: skip
    for title, found in groups.items():
        errors = [np.abs(each.dice - each.confidence).mean() for each in found]
        worst = np.concatenate([each.dice.min(axis=1) for each in found])
        warned = np.concatenate([each.warned for each in found])
        sure = np.concatenate([each.confidence[each.dice < FAILED] > SOUND for each in found])
        shares = [sure, warned[worst < FAILED], warned[worst > SOUND]]
        counted = (f"{each.sum()} of {each.size}" for each in shares)
        h.row(title, f"{np.mean(errors):.3f}", h.slashed(errors), *counted)
    points = {
        title: np.hstack([[each.dice.ravel(), each.confidence.ravel()] for each in groups[title]])
        for title in ("All cases", "Three cases", "Wrong anatomy")
    }
    if h.sets() == list(h.LABELS):
        write_scatter(PLOT, points, "Dice", "Confidence")


def terms():
    h.heading("set", *WITHOUT_TERMS)
    for name in h.sets("echo", "heart-2d", "hippocampus"):
        prior, dice = h.prior_of(name)[0], {title: [] for title in WITHOUT_TERMS}
        for case in h.cases(name, "test"):
            run = jointprior.finish(jointprior.start_steps(case.image, prior))
            beginning = run.snapshot()
            for title, settings in WITHOUT_TERMS.items():
                run.configure(settings)
                run.restore(beginning)
                dice[title].append(h.dice(h.settled(run).labels(), case, h.LABELS[name]))
        h.row(f"`{name}`", *(f"{np.mean(each):.3f}" for each in dice.values()))


def members():
    h.heading("set", "whole prior", "no networks", "no voters")
    for name in h.sets("echo", "heart-2d", "hippocampus"):
        model, test = model_of(h.prior_of(name)[0]), h.cases(name, "test")
        parts = replace(model, networks=None), replace(model, appearance=None)
        dice = [
            outcomes(name).dice.mean(),
            *(h.mean_dice(jointprior.Prior(m), test) for m in parts),
        ]
        h.row(f"`{name}`", *(f"{each:.3f}" for each in dice))


def effort():
    efforts = ("quick", "standard", "thorough")
    h.heading("set", *efforts)
    for name in h.sets("echo", "hippocampus"):
        priors, test = (h.prior_of(name, effort=each) for each in efforts), h.cases(name, "test")
        h.row(f"`{name}`", *(f"{h.mean_dice(p, test):.3f} in {s:.0f} s" for p, s in priors))


def methods():
    others = ("joint", "interaction", "neighbor-distance", "shape")
    h.heading("set", *(f"`{method}`" for method in others))
    for name in h.sets("hippocampus", "heart-2d"):
        prior, cells = h.prior_of(name)[0], []
        for method in others:
            found = [
                outcome(case, prior, method=method, seeds=h.clicks(name, case))
                for case in h.cases(name, "test")
            ]
            cells.append(f"{np.mean([each.dice for each in found]):.3f}")
        h.row(f"`{name}`", *cells)


if __name__ == "__main__":
    h.chosen([table, confidence, terms, members, effort, methods])
