"""The commands, on single scans."""

import json
import os
import re
import shutil
from functools import partial

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from jointprior import Atlas, Corrections, Prior, Start, Volume, segment, train_steps
from jointprior.cli import train
from jointprior.files import read_cases, read_image, read_labels, write_image, write_preset
from jointprior.phantoms import PHANTOM_STRUCTURES, centre_seeds
from jointprior.validation.metrics import compare

SEGMENT = "segment scan.nii.gz --prior prior.jprior"


@pytest.fixture(autouse=True)
def _desk(study, tmp_path, monkeypatch):
    """Work in a folder with a scan, its labels, a prior and the training cases."""
    shutil.copy(study / "test/images/case10.nii.gz", tmp_path / "scan.nii.gz")
    shutil.copy(study / "test/labels/case10.nii.gz", tmp_path / "truth.nii.gz")
    shutil.copy(study / "prior.jprior", tmp_path)
    shutil.copytree(study / "train", tmp_path / "train")
    monkeypatch.chdir(tmp_path)


def dice(path, label):
    return compare(read_labels(path)[0], read_image("truth.nii.gz"), label).dice


def column(printed, title):
    """Return the cells under a title in a printed table."""
    heading, *rows = (re.split(r"\s{2,}", line) for line in printed.splitlines() if "  " in line)
    return [row[heading.index(title)] for row in rows]


def save_points(path, **positions):
    points = [{"label": name, "position": list(place)} for name, place in positions.items()]
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps({"markups": [{"coordinateSystem": "RAS", "controlPoints": points}]}))


def test_train_tells_its_time_and_troubles_and_inspect_repeats_the_rest(command, monkeypatch):
    monkeypatch.setattr(train, "train_steps", partial(train_steps, appearance=False))
    for kind in ("images", "labels"):
        shutil.copy(f"train/{kind}/case1.nii.gz", f"train/{kind}/twin.nii.gz")
    status, printed, complaints = command(
        "train", "train", "--effort", "thorough", "-o", "p.jprior"
    )
    estimate, rest = printed.split("\n", 1)
    assert status == 0 and re.search(r"thorough effort takes about \d+ min", estimate)
    assert complaints.count("\n") == 1 and "twin is a duplicate of case1" in complaints
    assert command("inspect", "p.jprior") == (0, rest, "")
    assert "5 cases, trained with thorough effort" in rest and "no Dice is known" in rest


def test_inspect_gives_the_dice_to_expect_and_areas(command):
    printed, prior = command("inspect", "prior.jprior")[1], Prior.load("prior.jprior")
    assert column(printed, "Expected Dice") == [f"{prior.expected_dice(k):.2f}" for k in (1, 2, 3)]
    maps = [case.labels for case in read_cases("train")]
    area = np.mean([(each.voxels == 1).sum() * each.spacing[:2].prod() for each in maps])
    assert float(column(printed, "Mean mm²")[0]) == pytest.approx(area, 1e-3)
    assert "mL" not in printed and "crops of the training images" in printed


def test_labels_alone_train_a_shape_only_prior_with_the_chosen_names(command, tmp_path):
    (tmp_path / "names.csv").write_text("label,name\n1,Seahorse\n3,Fluid\n")
    given = "train/labels --structures 3,seahorse --names names.csv --effort quick -o new/p.jprior"
    status, printed, complaints = command("train", *given.split())
    assert (status, complaints) == (0, "") and "shape-only" in printed and "crops" not in printed
    structures = Prior.load("new/p.jprior").structures
    assert [(each.label, each.name) for each in structures] == [(3, "Fluid"), (1, "Seahorse")]


def test_a_prior_is_taught_several_cases_and_exported_without_them(command, study):
    shutil.copytree(study / "test", "more", ignore=shutil.ignore_patterns("case10.*", "case11.*"))
    status, taught, complaints = command("teach", "prior.jprior", "more", "-o", "six.jprior")
    assert (status, complaints) == (0, "") and "from 6 cases" in taught
    status, printed, _ = command("export", "six.jprior", "--without-scans", "-o", "lean.jprior")
    assert status == 0 and "no single case's voxels" in printed and "anonym" not in printed
    areas = [np.array(column(text, "Mean mm²"), float) for text in (printed, taught)]
    np.testing.assert_allclose(*areas, rtol=0.1)
    assert not Prior.load("lean.jprior").holds_scans
    assert command("segment", "scan.nii.gz", "--prior", "lean.jprior", "-o", "o.nii")[0] == 0
    assert dice("o.nii", 1) > 0.85
    assert "cannot learn more" in command("teach", "lean.jprior", "more", "-o", "p.jprior")[2]


def test_a_result_equals_the_librarys_and_carries_names(command):
    arguments = f"{SEGMENT} -o result.seg.nrrd --uncertainty doubt.nii.gz"
    status, printed, _ = command(*arguments.split())
    assert status == 0 and "Hippocampus" in printed
    expected = segment(read_image("scan.nii.gz"), Prior.load("prior.jprior"))
    labels, structures = read_labels("result.seg.nrrd")
    assert structures == PHANTOM_STRUCTURES and dice("result.seg.nrrd", 1) > 0.85
    np.testing.assert_array_equal(labels.voxels, expected.labels.voxels)
    for title, name in [("Area (mm²)", "area_mm2"), ("Confidence", "confidence")]:
        figures = [getattr(each, name) for each in expected.measurements]
        np.testing.assert_allclose(np.array(column(printed, title), float), figures, 0.01)
    doubt = read_image("doubt.nii.gz")
    assert doubt.shape == labels.shape
    assert doubt.voxels.sum() == pytest.approx(expected.uncertainty.voxels.sum(), 1e-4)


def test_seeds_from_a_folder_need_no_prior_and_give_no_confidence(command, tmp_path):
    position = centre_seeds(read_image("truth.nii.gz")).points[3][0]
    save_points(tmp_path / "seeds/scan.mrk.json", **{"3": position})
    arguments = "segment scan.nii.gz --method chan-vese --seeds seeds -o out/"
    status, printed, _ = command(*arguments.split())
    assert status == 0 and dice("out/scan.nii.gz", 3) > 0.8 and "Confidence" not in printed


def test_a_picture_of_unknown_scale_is_measured_in_pixels(command, tmp_path):
    disc = np.hypot(*np.indices((60, 60)) - 30) < 15
    Image.fromarray(disc * np.uint8(200)).save("disc.png")
    save_points(tmp_path / "seed.mrk.json", disc=(-30, -30, 0))
    arguments = "segment disc.png --method chan-vese --seeds seed.mrk.json -o out.png"
    printed = command(*arguments.split())[1]
    sizes = [float(column(printed, f"{title} (px)")[0]) for title in ("Area", "Perimeter")]
    assert sizes == pytest.approx([np.pi * 15**2, np.pi * 30], 0.03)
    assert "measured in pixels" in printed and "mL" not in printed


def test_clicks_and_a_start_reach_the_engine(command, tmp_path):
    image, truth = read_image("scan.nii.gz"), read_image("truth.nii.gz")
    middles = centre_seeds(truth).points
    save_points(
        tmp_path / "c.mrk.json", **{"Outside-1": middles[2][0], "hippocampus": middles[1][0]}
    )
    moved = Volume(np.roll(truth.voxels, 3, axis=0), truth.voxel_to_ras)
    write_image("old.nii", moved)
    prior, short = Prior.load("prior.jprior"), {"max_steps": 3}
    plain = segment(image, prior, settings=short).labels.voxels
    for option, given in [
        (
            "--clicks c.mrk.json",
            {"corrections": Corrections(clicks={0: middles[2], 1: middles[1]})},
        ),
        ("--start-from old.nii", {"start": Start(moved)}),
    ]:
        assert command(*f"{SEGMENT} {option} --set max_steps=3 -o o.nii".split())[0] == 0
        expected = segment(image, prior, settings=short, **given).labels.voxels
        np.testing.assert_array_equal(read_image("o.nii").voxels, expected)
        assert (expected != plain).any()


def test_set_overrides_a_preset(command):
    write_preset("mine.json", "joint", {"max_steps": 2, "smoothness": 4})
    assert command(*f"{SEGMENT} --preset mine.json --set max_steps=9 -o out.nii".split())[0] == 0
    image, prior = read_image("scan.nii.gz"), Prior.load("prior.jprior")
    for steps in (2, 9):
        found = segment(
            image, prior, method="joint", settings={"max_steps": steps, "smoothness": 4}
        )
        assert np.array_equal(found.labels.voxels, read_image("out.nii").voxels) == (steps == 9)


def test_include_and_exclude_hold(command):
    truth = read_image("truth.nii.gz")
    include, exclude = np.zeros_like(truth.voxels), truth.voxels == 3
    include[:3, :3] = 2
    write_image("in.nrrd", Volume(include, truth.voxel_to_ras))
    write_image("ex.nrrd", Volume(exclude, truth.voxel_to_ras))
    assert command(*f"{SEGMENT} --include in.nrrd --exclude ex.nrrd -o out.mha".split())[0] == 0
    found = read_image("out.mha").voxels
    assert (found[:3, :3] == 2).all() and not found[exclude].any()


def test_an_atlas_and_a_second_channel_need_no_prior(command):
    truth, image = read_image("truth.nii.gz"), read_image("scan.nii.gz")
    fluid = ndimage.gaussian_filter((truth.voxels == 3) * 255.0, 2)
    write_image("fluid.nii", Volume(fluid, truth.voxel_to_ras))
    write_image("t2.nii", Volume(image.voxels.max() - image.voxels, image.voxel_to_ras))
    atlas = "--atlas-template scan.nii.gz --atlas 3=fluid.nii --channel t2.nii"
    assert command(*f"segment scan.nii.gz --method atlas-mixture {atlas} -o o.nii".split())[0] == 0
    given = Atlas(image, {3: read_image("fluid.nii")})
    expected = segment(image, method="atlas-mixture", atlas=given, channels=[read_image("t2.nii")])
    assert expected.labels.voxels.max() == 3
    np.testing.assert_array_equal(read_image("o.nii").voxels, expected.labels.voxels)


def test_warnings_go_to_stderr(command):
    image = read_image("scan.nii.gz")
    write_image("ex.nrrd", Volume(image.voxels > -1, image.voxel_to_ras))
    status, printed, complaints = command(*f"{SEGMENT} --exclude ex.nrrd -o out.nii".split())
    assert status == 0 and "warning: scan.nii.gz: " in complaints and "warning" not in printed


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "required: COMMAND"),
        ("inspect scan.nii.gz", "scan.nii.gz: this is not a prior"),
        ("inspect train/images", "train/images: it holds no labels"),
        ("train nowhere -o p.jprior", "nowhere: there is no such folder"),
        ("train train --structures 7 -o p.jprior", "(label 7) is missing from every case"),
        ("train train --effort huge -o p.jprior", "invalid choice: 'huge'"),
        ("train train -o train/labels/case0.nii.gz", "one of the inputs"),
        ("train train -o p.nii.gz", "End it in .jprior"),
        ("teach prior.jprior train -o prior.jprior", "one of the inputs"),
        ("export prior.jprior -o p.jprior", "required: --without-scans"),
        ("export prior.jprior --without-scans -o p.jprior", "Teach at least 6"),
        ("validate train --tune p.nii -o r.html", "End it in .jprior"),
        (f"{SEGMENT} -o o.nii --clicks truth.nii.gz", "clicks are points"),
        (f"{SEGMENT} -o o.nii --start-from truth.nii.gz --method joint", "takes no --start-from"),
        ("segment scan.nii.gz -o o.nii", "Give --prior"),
        ("segment lost.nii --prior prior.jprior -o o.nii", "lost.nii: there is no such file"),
        ("segment train/images --prior prior.jprior -o o.nii", "needs a folder of results"),
        ("segment train/images --prior prior.jprior -o train/images", "one of the inputs"),
        (f"{SEGMENT} -o train/../scan.nii.gz", "one of the inputs"),
        (f"{SEGMENT} --include truth.nii.gz -o truth.nii.gz", "one of the inputs"),
        (f"{SEGMENT} -o o.nii --uncertainty o.nii", "two outputs"),
        (f"{SEGMENT} -o o.nii --uncertainty u.png", "u.png: PNG holds"),
        (f"{SEGMENT} -o o.dcm", "needs a DICOM scan"),
        (f"{SEGMENT} -o o.nii --format nrrd", "contradicts --format"),
        (f"{SEGMENT} -o o.jpg", "o.jpg: the extension names no format"),
        (f"{SEGMENT} -o prior.jprior/o.nii", "cannot be written"),
        (f"{SEGMENT} -o o.nii --method snake", "no method 'snake'"),
        (f"{SEGMENT} -o o.nii --set smothness=1", "Did you mean smoothness?"),
        (f"{SEGMENT} -o o.nii --set balance=7", "from 0 to 1"),
        (f"{SEGMENT} -o o.nii --set balance", "NAME=NUMBER"),
        (f"{SEGMENT} -o o.nii --jobs 0", "from 1 up"),
        (f"{SEGMENT} -o o.nii --atlas 2=truth.nii.gz", "takes no --atlas"),
        (f"{SEGMENT} -o o.nii --seeds train/labels", "has this case's name"),
        (f"{SEGMENT} -o o.nii --preset scan.nii.gz", "scan.nii.gz: this is not UTF-8"),
    ],
)
def test_a_users_error_is_one_line_and_changes_nothing(command, tmp_path, arguments, cause):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    before = contents()
    status, printed, complaints = command(*arguments.split())
    assert (status, printed, complaints.count("\n")) == (2, "", 1)
    assert cause in complaints.replace(os.sep, "/") and contents() == before


def test_a_link_to_an_input_is_an_input(command, tmp_path):
    (tmp_path / "link.nii.gz").hardlink_to("scan.nii.gz")
    assert "one of the inputs" in command(*f"{SEGMENT} -o link.nii.gz".split())[2]


def test_a_labelmap_that_is_given_as_a_scan_is_called_one(command):
    write_image("traced.nii", Volume(np.kron(np.eye(3, dtype="u1"), np.ones((30, 30), "u1"))))
    complaints = command("segment", "traced.nii", "--prior", "prior.jprior", "-o", "a.nii")[2]
    assert "look like a labelmap's" in complaints
