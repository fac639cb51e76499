"""What a prior gains from each case, and what it loses when it is exported without its scans.

python Testing/benchmarks/learning.py [one_case] [more_cases] [one_by_one] [exported]
"""

import harness as h
import numpy as np

import jointprior


def one_case():
    h.heading("set", "one case", "three", "twelve")
    for name in h.sets("echo", "hippocampus"):
        test, priors = h.cases(name, "test"), (h.prior_of(name, n)[0] for n in (1, 3, None))
        h.row(f"`{name}`", *(f"{h.mean_dice(prior, test):.3f}" for prior in priors))


def more_cases():
    h.heading("set", "12 cases", "48")
    training = h.cases("hippocampus", "train") + h.cases("hippocampus", "more", 36)
    priors = h.prior_of("hippocampus")[0], jointprior.train(training, h.LABELS["hippocampus"])
    test = h.cases("hippocampus", "test")
    h.row("`hippocampus`", *(f"{h.mean_dice(prior, test):.3f}" for prior in priors))


def one_by_one():
    h.heading("set", "together", "one by one", "one case's share of training: mean / most")
    for name in h.sets("echo", "hippocampus"):
        (together, seconds), taught, lessons = h.prior_of(name), h.prior_of(name, 1)[0], []
        for case in h.cases(name, "train")[1:]:
            with h.cpu(lessons):
                taught = jointprior.finish(jointprior.add_case_steps(taught, case))
        dice = (f"{h.mean_dice(prior, h.cases(name, 'test')):.3f}" for prior in (together, taught))
        h.row(
            f"`{name}`", *dice, h.slashed(np.array([np.mean(lessons), max(lessons)]) / seconds, 2)
        )


def exported():
    h.heading("set", "Dice, whole / exported", "MB, whole / exported")
    for name in h.sets("echo", "hippocampus", "abdomen-ct"):
        whole, test = h.prior_of(name)[0], h.cases(name, "test")
        both = whole, whole.without_scans()
        sizes = [len(prior.to_bytes()) / 1e6 for prior in both]
        h.row(f"`{name}`", h.slashed([h.mean_dice(p, test) for p in both]), h.slashed(sizes, 1))


if __name__ == "__main__":
    h.chosen([one_case, more_cases, one_by_one, exported])
