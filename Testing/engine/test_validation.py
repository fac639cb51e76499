"""Cross-validation, its measures and its report."""

import csv
import importlib.util
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
import SimpleITK as sitk

from jointprior import JointPriorError, Prior, Volume, finish
from jointprior.files import write_image
from jointprior.validation import trial, validate_steps
from jointprior.validation.metrics import compare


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


def test_a_mirrored_label_is_the_first_outlier_and_no_case_trains_its_own_prior(
    slices, monkeypatch
):
    cases = list(slices)
    cases[5] = replace(
        cases[5], labels=replace(cases[5].labels, voxels=cases[5].labels.voxels[::-1])
    )
    seen, train_steps = [], trial.train_steps

    def watched(training, *arguments, **options):
        training = list(training)
        seen.append({case.name for case in training})
        return train_steps(training, *arguments, **options)

    monkeypatch.setattr(trial, "train_steps", watched)
    outcome = finish(validate_steps(cases, methods=["joint"], curve=False, effort="quick"))
    assert [set(outcome.cases) - names for names in seen] == [{name} for name in outcome.cases]
    assert outcome.outliers[0].case == "phantom-05"
    assert outcome.outliers[0].score > 3.5
    quality = outcome.quality[1]
    assert np.diff(quality.compactness).min() > 0 >= np.diff(quality.generalisation).max()


def test_labels_alone_still_give_the_shape_measures(slices):
    outcome = finish(validate_steps([replace(case, image=None) for case in slices[:4]]))
    assert (outcome.rows, sorted(outcome.quality), len(outcome.outliers)) == ([], [1, 2, 3], 4)


def test_too_few_cases_or_folds_are_refused(slices):
    for cases, options in [
        (slices[:3], {}),
        (slices[:4], {"folds": 2}),
        (slices[:5], {"tune_weights": True}),
    ]:
        with pytest.raises(JointPriorError, match="cases"):
            finish(validate_steps(cases, **options))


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


def test_the_command_writes_a_safe_report_and_a_tuned_prior(slices, command, tmp_path):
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
    assert [source[:15] for source in page.sources] == ["data:image/png;"] * 4
    with (tmp_path / "report.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 8 * 3
    assert not any(cell.startswith("=") for row in rows for cell in row.values())
    assert set(Prior.load(tmp_path / "tuned.jprior").defaults["joint"]) == {"balance", "smoothness"}
