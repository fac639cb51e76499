"""Cross-validation, its measures and its report."""

import csv
import importlib.util
from dataclasses import replace
from functools import partial
from html.parser import HTMLParser

import numpy as np
import pytest
import SimpleITK as sitk

from engine.clusters import local_cluster
from jointprior import Case, JointPriorError, Prior, Structure, Volume, finish
from jointprior.cli import validate
from jointprior.files import write_image
from jointprior.phantoms import PHANTOM_STRUCTURES
from jointprior.priors.cases import store
from jointprior.validation import (
    ODD_SCORE,
    folds,
    report_page,
    trial,
    tuning,
    validate_steps,
    whole_trainings,
)
from jointprior.validation.edges import edge_fits, edge_profiles
from jointprior.validation.metrics import compare
from jointprior.validation.sections import section_of


def test_the_overlaps_agree_with_simpleitk(slices):
    found, truth = slices[0].labels, slices[1].labels
    peer = sitk.LabelOverlapMeasuresImageFilter()
    peer.Execute(sitk.GetImageFromArray(found.voxels), sitk.GetImageFromArray(truth.voxels))
    scores = compare(found, truth, 1)
    assert scores.dice == pytest.approx(peer.GetDiceCoefficient(1))
    assert scores.jaccard == pytest.approx(peer.GetJaccardCoefficient(1))
    assert scores.sensitivity == pytest.approx(1 - peer.GetFalseNegativeError(1))


def test_distances_and_volumes_of_two_boxes():
    small, large = np.zeros((2, 30, 30), np.uint8)
    small[10:20, 10:20] = large[8:22, 8:22] = 1
    scores = compare(*(Volume(each, np.diag([2, 2, 1, 1])) for each in (large, small)), 1)
    assert 4 < scores.mean_distance < 4.5 < scores.hausdorff95 <= np.hypot(4, 4)
    assert (scores.volume_error, scores.specificity) == pytest.approx((0.96, 1 - 96 / 800))


def test_the_measures_agree_with_the_independent_scorer(data, slices):
    spec = importlib.util.spec_from_file_location("score", data.parent / "score.py")
    scorer = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(scorer)
    found, truth = slices[0].labels, slices[1].labels
    scores = compare(found, truth, 2)
    expected = scorer.dice_and_distance(found.voxels == 2, truth.voxels == 2, found.spacing)
    assert (scores.dice, scores.mean_distance) == pytest.approx(expected)


def with_labels(case, voxels):
    return replace(case, labels=replace(case.labels, voxels=voxels))


def test_suspect_labels_are_told_from_a_miss_and_no_case_trains_its_own_prior(slices, monkeypatch):
    cases = list(slices)
    cases[5] = with_labels(cases[5], cases[5].labels.voxels[::-1])
    cases[6] = with_labels(cases[6], cases[6].labels.voxels * (cases[6].labels.voxels != 2))
    seen, train_steps, start_steps = [], trial.train_steps, trial.start_steps

    def watched(training, *arguments, appearance, **options):
        training = list(training)
        seen.append(({case.name for case in training}, appearance))
        return train_steps(training, *arguments, appearance=appearance, **options)

    def misled(image, prior, *, seeds, **options):
        """Without seeds, one sound case is looked for in the wrong place."""
        if image is cases[2].image and seeds is None:
            image = replace(image, voxels=np.roll(image.voxels, 14, axis=0))
        return start_steps(image, prior, seeds=seeds, **options)

    monkeypatch.setattr(trial, "train_steps", watched)
    monkeypatch.setattr(trial, "start_steps", misled)
    outcome = finish(validate_steps(cases, methods=["joint"], curve=False, effort="quick"))
    assert seen == [(set(outcome.cases) - {name}, False) for name in outcome.cases]
    odd = {each.case: each.verdict for each in outcome.outliers if each.score > ODD_SCORE}
    assert odd == {"phantom-02": "A miss", "phantom-05": "Check the labels"}
    assert [row.structure.label for row in outcome.rows if row.case == "phantom-06"] == [1, 3]
    quality = outcome.quality[1]
    assert np.diff(quality.compactness).min() > 0 >= np.diff(quality.generalisation).max()
    assert {"A miss", "Check the labels"} <= Page(report_page(outcome)).texts


def test_voxels_that_nobody_labelled_do_not_count_against_a_result(slices, shape_only):
    case, trials = slices[0], trial.Trials(slices, PHANTOM_STRUCTURES, True, "quick")
    ignored = np.indices(case.labels.shape).sum(axis=0) % 2 == 0
    half = with_labels(case, case.labels.voxels * ~ignored)
    marked = replace(half, ignored=replace(case.labels, voxels=ignored))
    whole, *others = (
        finish(folds._attempt(trials, shape_only, each, "chan-vese")).dice
        for each in (case, marked, half)
    )
    assert others[0] == pytest.approx(whole, rel=0.1) and others[1] < 0.8 * whole


def test_only_labels_in_their_place_lie_on_the_usual_edges(slices):
    shifted = with_labels(slices[0], np.roll(slices[0].labels.voxels, 12, axis=0))
    crops = [store(case, PHANTOM_STRUCTURES, "") for case in [shifted, *slices]]
    moved, *sound = edge_fits([edge_profiles(crop) for crop in crops])
    assert moved < 0.5 and min(sound) > 0.8


def test_a_section_shows_a_far_result_whole_and_one_on_other_slices_as_a_shadow():
    truth, found = np.zeros((2, 90, 90, 12), np.uint8)
    truth[5:25, 5:25, 2], truth[30:35, 5:25, 2] = 1, 2
    found[70:, 60:80, 2], found[40:45, 40:50, 9] = 1, 2
    structures = [Structure.numbered(label) for label in (1, 2)]
    section = section_of(Case(Volume(truth), Volume(truth * 1.0)), Volume(found), structures)
    counts = [np.bincount(each.ravel(), minlength=3)[1:].tolist() for each in section[1:4]]
    assert counts == [[400, 100], [400, 0], [0, 50]]


def test_a_confidence_is_reported_beside_the_dice_that_it_predicts(slices, study, monkeypatch):
    def trained(*_, appearance, **__):
        assert appearance
        yield from ()
        return Prior.load(study / "prior.jprior")

    monkeypatch.setattr(trial, "train_steps", trained)
    outcome = finish(validate_steps(slices[4:], PHANTOM_STRUCTURES, curve=False, effort="quick"))
    assert all(abs(row.confidence - row.scores.dice) < 0.2 for row in outcome.rows)
    assert "Confidence" in Page(report_page(outcome)).texts


def test_folds_in_processes_and_on_a_cluster_give_the_serial_report(study, command, tmp_path):
    def report(*options):
        given = ["--method", "joint", "--effort", "quick", "-o", tmp_path / "r.html", *options]
        assert command("validate", study / "train", *given)[0] == 0
        return [(tmp_path / name).read_bytes() for name in ("r.html", "r.csv")]

    serial = report()
    assert report("--jobs", 2) == serial
    with local_cluster(2, processes=False) as cluster:
        assert report("--scheduler", cluster.scheduler_address) == serial


def test_labels_alone_still_give_the_shape_measures(slices):
    outcome = finish(
        validate_steps([replace(case, image=None) for case in slices[:4]], effort="quick")
    )
    assert (outcome.rows, sorted(outcome.quality), len(outcome.outliers)) == ([], [1, 2, 3], 4)


def test_the_time_estimate_counts_every_training_that_auto_needs(slices):
    class CountedError(Exception):
        pass

    def counted(pieces):
        raise CountedError(len(pieces))

    options = {"folds": None, "curve": True, "tune_weights": True}
    with pytest.raises(CountedError) as stop:
        finish(validate_steps(slices, spread=counted, **options))
    assert stop.value.args == (whole_trainings(len(slices), ["auto"], **options),)
    assert whole_trainings(len(slices), ["joint"], **options) == 0


def test_too_few_cases_or_folds_are_refused(slices):
    for cases, options in [
        (slices[:3], {}),
        (slices[:4], {"folds": 2}),
        (slices[:5], {"tune_weights": True}),
    ]:
        with pytest.raises(JointPriorError, match="cases"):
            finish(validate_steps(cases, **options))


def test_a_search_is_scored_on_cases_that_took_no_part_in_it():
    all_folds = [
        piece.args[0] for piece in tuning.tuning_pieces(trial.Trials(range(9), (), 0, ""), "joint")
    ]
    for number, (training, _) in enumerate(all_folds[:3], 1):
        inner = all_folds[3 * number : 3 * number + 3]
        assert [sorted(own + held) for own, held in inner] == [training] * 3
    # Each case likes a setting of its own, so a winner never helps a case that it has not seen.
    found = tuning.tuned([0.5 + 0.4 * np.eye(9)[held] for _, held in all_folds], "joint")
    assert (found.default_dice, found.nested_dice) == pytest.approx((0.5 + 0.4 / 9, 0.5))


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.sources = set(), set(), []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.add(data)


def test_the_command_writes_a_safe_report_and_a_tuned_prior(slices, command, tmp_path, monkeypatch):
    grid = [each | {"max_steps": 2} for each in tuning._grid("joint")[:2]]
    monkeypatch.setattr(tuning, "_grid", lambda _: grid)
    monkeypatch.setattr(tuning, "_FOLDS", 2)
    monkeypatch.setattr(validate, "train_steps", partial(validate.train_steps, appearance=False))
    monkeypatch.setattr(trial, "start_steps", partial(trial.start_steps, settings={"max_steps": 2}))
    for case, name in zip(slices, ["=1+1", *"abcdefg"], strict=True):
        write_image(tmp_path / "images" / f"{name}.nii.gz", case.image)
        write_image(tmp_path / "labels" / f"{name}.nii.gz", case.labels)
    (tmp_path / "names.csv").write_text("1,<b>x</b>\n2,$\\odd$\n3,=1+1\n")
    status, _, _ = command(
        "validate", tmp_path, "--names", tmp_path / "names.csv", "--method", "joint", "--folds", 2,
        "--effort", "quick", "--tune", tmp_path / "tuned.jprior", "-o", tmp_path / "report.html",
    )  # fmt: skip
    assert status == 0
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert "b" not in page.tags
    assert {"<b>x</b>", "=1+1"} <= page.texts
    assert {source[:15] for source in page.sources} == {"data:image/png;"}
    assert {"Area (mm²)", "Perimeter (mm), labelled", "Area error"} <= page.texts
    assert "Would more cases help?" in page.texts and not {"Confidence", "mL"} & page.texts
    with (tmp_path / "report.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 8 * 3 and {row["confidence"] for row in rows} == {""}
    area = (slices[0].labels.voxels == 1).sum() * slices[0].labels.spacing[:2].prod()
    assert float(rows[0]["labelled_area_mm2"]) == pytest.approx(area)
    assert not any(cell.startswith("=") for row in rows for cell in row.values())
    assert Prior.load(tmp_path / "tuned.jprior").defaults["joint"] in grid
