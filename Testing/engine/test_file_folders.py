"""Folders as people lay them out: every file ends in its own case, or has a reason for not."""

import cProfile
import json
import os
import shutil
import string

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from engine.saving import save_nifti, save_slices
from jointprior import JointPriorError, Structure, Volume
from jointprior.files import find_scans, limits, read_cases, write_labels
from jointprior.files.folders import layouts
from jointprior.files.folders.pairing import paired
from jointprior.files.folders.survey import Entry
from jointprior.imaging.arrays import affine

MATRIX = affine(np.diag([-0.8, 0.8, 2]), [30, -40, 5])
LABELS = np.zeros((12, 13, 6), np.uint8)
LABELS[1:6, 2:9, 1:5], LABELS[7:11, 2:8, 2:5] = 1, 2
SCAN = np.random.default_rng(0).integers(100, 900, LABELS.shape, np.int16)
NUMBERS = (1, 2, 10, 12)
LAYOUTS = {
    "masks": ("images/c{k}", "masks/c{k}"),
    "kits": ("case_{k:05}/imaging", "case_{k:05}/segmentation"),
    "acdc": ("patient{k:03}/patient{k:03}_frame01", "patient{k:03}/patient{k:03}_frame01_gt"),
    "monai label": ("spleen_{k}", "labels/final/spleen_{k}"),
    "bids": ("sub-{k:02}/anat/sub-{k:02}_T1w", "derivatives/x/sub-{k:02}/anat/sub-{k:02}_dseg"),
    "brats": ("case{k}_t1", "case{k}_seg"),
    "lits": ("volume-{k}", "segmentation-{k}"),
    "btcv": ("Training/img/img{k:04}", "Training/label/label{k:04}"),
    "slicer": ("MRHead_{k}", "MRHead_{k}-Segmentation-label"),
    "pancreas": ("data/PANCREAS_{k:04}", "TCIA_labels-02-05-2017/label{k:04}"),
    "no telling name": ("raw/A{k}", "traced/B{k:03}"),
    "one folder each": ("{k}/T2", "{k}/prostate"),
    "mmwhs": ("ct_train_100{k}_image", "ct_train_100{k}_label"),
    "capitals": ("n{k}xImage", "n{k}xMask"),
    "a study named for the task": ("Seg{k}_ct", "Seg{k}_label"),
    "chase": ("Image_{k:02}L", "Image_{k:02}L_1stHO"),
    "drive": ("images/{k}_training", "1st_manual/{k}_manual1"),
    "a folder named for the task": ("segmentation_data/p{k}", "segmentation_data/p{k}_gt"),
}


def fill(folder, image, *labels, numbers=NUMBERS):
    """Mark each case's files with its number, in the origin."""
    for k in numbers:
        matrix = affine(np.eye(3), k) @ MATRIX
        save_nifti(folder / f"{image.format(k=k)}.nii", SCAN, matrix)
        for value, name in enumerate(labels, 1):
            voxels = LABELS if len(labels) == 1 else (value == LABELS).astype("u1")
            save_nifti(folder / f"{name.format(k=k)}.nii", voxels, matrix)


def assert_paired(cases):
    assert len(set(cases.names)) == len(cases) == len(NUMBERS)
    for case in cases:
        np.testing.assert_array_equal(case.image.voxels, SCAN)
        np.testing.assert_array_equal(case.labels.voxels, LABELS)
        np.testing.assert_array_equal(case.labels.voxel_to_ras, case.image.voxel_to_ras)
        assert case.notes == ()


def reasons(left_out):
    return {each.path.name: each.reason for each in left_out}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_pair_up(tmp_path, layout):
    fill(tmp_path, *LAYOUTS[layout])
    assert_paired(cases := read_cases(tmp_path))
    assert cases.left_out == ()


@pytest.mark.parametrize(
    ("image", "mask"),
    [
        ("s{k}/ct", "s{k}/segmentations/*"),
        ("s{k}/ct", "s{k}/*"),
        ("images/s{k}", "masks/*/s{k}"),
        ("images/s{k}", "labels/s{k}/*"),
        ("s{k}_T1", "s{k}_*_mask"),
        ("sub-{k}_T2w", "sub-{k}_label-*_mask"),
        ("volume-{k}", "*-{k}"),
    ],
)
def test_a_mask_for_each_structure(tmp_path, image, mask):
    fill(tmp_path, image, mask.replace("*", "kidney_left"), mask.replace("*", "rib_2"))
    assert_paired(cases := read_cases(tmp_path))
    assert [each.name for each in cases.structures] == ["kidney_left", "rib_2"]


def test_time_series_snapshots_and_drafts_beside_the_cases_are_left_out_and_named(tmp_path):
    fill(tmp_path, "p{k}/p{k}_frame01", "p{k}/p{k}_frame01_gt")
    fill(tmp_path, "p{k}/p{k}_frame01", "p{k}/instances/p{k}_frame01_gt_instance-1")
    for k in NUMBERS:
        save_nifti(tmp_path / f"p{k}/p{k}_4d.nii", np.stack([SCAN] * 3, axis=-1), MATRIX)
        Image.fromarray(SCAN[..., 0].astype("u1")).save(tmp_path / f"p{k}/p{k}_frame01_seg.png")
    assert_paired(cases := read_cases(tmp_path))
    assert len(cases.left_out) == 3 * len(NUMBERS)
    assert reasons(cases.left_out)["p1_4d.nii"] == "it holds 3 frames or channels"
    (tmp_path / "p1/p1_frame01.nii").unlink()
    with pytest.raises(JointPriorError, match=r"no image has this name.*p1_4d\.nii \(it holds 3"):
        read_cases(tmp_path)


def test_folders_that_slicer_saved(tmp_path):
    fill(tmp_path, "p{k}/7 T2 AX")
    for k in NUMBERS:
        labels = Volume(LABELS, affine(np.eye(3), k) @ MATRIX)
        structures = [Structure.numbered(label) for label in (1, 2)]
        write_labels(tmp_path / f"p{k}/Segmentation_{k + 20}.seg.nrrd", labels, structures)
        Image.fromarray(SCAN[..., 0].astype("u1")).save(tmp_path / f"p{k}/2024-05-{k}-Scene.png")
    assert_paired(read_cases(tmp_path))


@pytest.mark.parametrize("labels", ["labels/label{k:04}.nii", "CT/PANCREAS_{k:04}/MASKS_DICOM"])
def test_dicom_exports_with_dates_and_series_numbers_in_their_paths(tmp_path, labels):
    for k in NUMBERS:
        matrix = np.diag([1, 1, 2.0, 1]) @ affine(np.eye(3), k)
        folder = tmp_path / f"CT/PANCREAS_{k:04}/11-{k + 1}-2015-{90 - k}/{k + 1}.000-Pancreas"
        save_slices(folder, SCAN + k, matrix, f"1.{k}", PatientID=str(k))
        if labels.endswith(".nii"):
            save_nifti(tmp_path / labels.format(k=k), LABELS * k, matrix)
        else:
            save_slices(tmp_path / labels.format(k=k), LABELS * k, matrix, f"2.{k}")
    for k, case in zip(NUMBERS, read_cases(tmp_path), strict=True):
        assert case.name == f"CT_PANCREAS_{k:04}"
        assert (case.image.voxels.max() - SCAN.max(), case.labels.voxels.max()) == (k, 2 * k)


@pytest.mark.parametrize("layout", sorted(set(LAYOUTS) - {"pancreas", "drive"}))
def test_one_case_alone_pairs_up(tmp_path, layout):
    fill(tmp_path, *LAYOUTS[layout], numbers=(7,))
    assert read_cases(tmp_path).image_paths == (tmp_path / f"{LAYOUTS[layout][0].format(k=7)}.nii",)


@pytest.mark.parametrize(
    "names", [("images/ann", "labels/bob"), ("ann/ct", "bob/seg"), ("volume-1", "segmentation-2")]
)
def test_the_last_scan_does_not_get_another_patients_labels(tmp_path, names):
    fill(tmp_path, *names, numbers=(7,))
    with pytest.raises(JointPriorError, match="no image has this name"):
        read_cases(tmp_path)


def test_one_labelled_patient_among_many(tmp_path):
    fill(tmp_path, "s{k}/ct")
    fill(tmp_path, "s{k}/ct", "s{k}/masks/a", "s{k}/masks/b", numbers=(2,))
    assert read_cases(tmp_path).image_paths == (tmp_path / "s2/ct.nii",)


def test_a_picture_cannot_label_a_volume(tmp_path):
    fill(tmp_path, "a{k}", numbers=(1,))
    Image.fromarray(LABELS[..., 2]).save(tmp_path / "a1_mask.png")
    with pytest.raises(JointPriorError, match="one picture with no position"):
        read_cases(tmp_path)[0]


def calls_made(function, *arguments):
    """Count calls rather than seconds, which a busy machine would spoil."""
    with cProfile.Profile() as profile:
        function(*arguments)
    return sum(entry.callcount for entry in profile.getstats())


@pytest.mark.parametrize("layout", ["masks", "kits", "bids", "lits", "pancreas"])
def test_ten_times_the_files_are_ten_times_the_work(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(layouts, "_role_by_content", lambda *_: "image")
    work = []
    for count in (20, 200):
        for name in (form.format(k=k) for form in LAYOUTS[layout] for k in range(count)):
            (path := tmp_path / str(count) / f"{name}.nii").parent.mkdir(
                parents=True, exist_ok=True
            )
            path.touch()
        work.append([calls_made(read, tmp_path / str(count)) for read in (read_cases, find_scans)])
    assert (np.divide(work[1], work[0]) < 12).all()


def test_masks_without_images_are_joined_too(tmp_path):
    fill(tmp_path, "images/s{k}", "labels/s{k}/a", "labels/s{k}/b")
    cases = read_cases(tmp_path / "labels")
    assert len(cases) == len(NUMBERS) and cases[0].image is None
    np.testing.assert_array_equal(cases[0].labels.voxels, LABELS)


def test_masks_that_are_each_cropped_to_their_structure_all_count(tmp_path):
    fill(tmp_path, "s{k}/ct", numbers=(0,))
    save_nifti(tmp_path / "s0/masks/a.nii", LABELS[:6], MATRIX)
    save_nifti(tmp_path / "s0/masks/b.nii", LABELS[6:], MATRIX @ affine(np.eye(3), [6, 0, 0]))
    cases = read_cases(tmp_path)
    assert [each.name for each in cases.structures] == ["a", "b"]
    np.testing.assert_array_equal(cases[0].labels.voxels, LABELS)


@st.composite
def namings(draw):
    """Return the paths of some cases' images and labels, in a layout that nobody has listed."""
    word = st.text(string.ascii_lowercase, min_size=3, max_size=5).map("q{}".format)
    one, two, three = draw(st.lists(word, min_size=3, max_size=3, unique=True))
    gap = draw(st.sampled_from("_- "))
    width = draw(st.sampled_from([1, 3]))
    identities = draw(
        st.lists(st.integers(0, 120).map(lambda k: f"{one}{k:0{width}}"), min_size=2, unique=True)
        | st.lists(st.tuples(st.integers(1, 4), st.integers(1, 4)), min_size=2, unique=True).map(
            lambda pairs: [f"{one}{a}{gap}visit{b}" for a, b in pairs]
        )
        | st.lists(word.map("z{}".format), min_size=2, unique=True)
    )
    forms = ["{w}/{c}", "{c}/{w}", "{c}{g}{w}", "{w}{g}{c}", "{c}/{c}{g}{w}", "{w}/{c}/{c}"]
    image, label = draw(st.sampled_from(forms)), draw(st.sampled_from(forms))
    return [
        (image.format(c=each, w=two, g=gap), label.format(c=each, w=three, g=gap))
        for each in identities
    ]


@given(namings(), st.randoms(use_true_random=False))
def test_any_consistent_naming_pairs_up_and_a_lost_image_is_never_replaced(
    tmp_path_factory, names, random
):
    base = tmp_path_factory.getbasetemp()
    pairs = [[Entry(base / name, tuple(name.split("/"))) for name in pair] for pair in names]
    images, labels = (random.sample([pair[k] for pair in pairs], len(pairs)) for k in (0, 1))
    assert paired(labels, images) == {label: image for image, label in pairs}
    if len(pairs) > 3:
        with pytest.raises(JointPriorError, match=r"no image|could label"):
            paired([label for _, label in pairs[1:]], [image for image, _ in pairs[:-1]])


def test_several_scans_of_a_case_are_listed_until_one_is_chosen(tmp_path):
    for kind in ("t1", "t1ce", "flair"):
        fill(tmp_path, f"B{{k}}/B{{k}}_{kind}", "B{k}/B{k}_seg")
    with pytest.raises(JointPriorError, match=r"B1_flair\.nii, B1/B1_t1\.nii and B1/B1_t1ce"):
        read_cases(tmp_path)
    assert_paired(cases := read_cases(tmp_path, series="T1"))
    assert cases.names[0] == "B1_t1" and len(cases.left_out) == 2 * len(NUMBERS)


def test_two_raters_are_not_two_structures(tmp_path):
    fill(tmp_path, "s{k}/ct", "s{k}/rater1", "s{k}/rater2")
    with pytest.raises(JointPriorError, match=r"rater1\.nii and s1/rater2\.nii all label"):
        read_cases(tmp_path)


@pytest.mark.parametrize(
    "heading", ["", "CT;Mask\n", "Image path;Mask\n", "My cases\n\nimage;label;site\n"]
)
def test_a_table_pairs_what_names_cannot(tmp_path, heading):
    fill(tmp_path, "a/x{k}", "b/y{k}")
    rows = "".join(f"a\\x{k}.nii; {tmp_path}/b/y{k}.nii\n" for k in NUMBERS)
    (table := tmp_path / "pairs.csv").write_text(heading + rows, "utf-8-sig")
    assert_paired(read_cases(table))
    (tmp_path / "a/x2.nii").unlink()
    with pytest.raises(JointPriorError, match=r"pairs\.csv: row \d names 'a.x2\.nii'"):
        read_cases(table)


def test_a_table_with_two_scans_and_names_spelled_as_on_macos(tmp_path):
    fill(tmp_path, "Zoë{k}", "m{k}")
    rows = "".join(f"other.nii,Zoe\u0308{k}.nii,m{k}.nii\n" for k in NUMBERS)
    (table := tmp_path / "pairs.csv").write_text(f"T1,T2,mask\n{rows}", "utf-8")
    with pytest.raises(JointPriorError, match="could be T1 and T2"):
        read_cases(table)
    assert_paired(read_cases(table, series="t2"))


def test_nnunet_channels_held_out_scans_and_ignored_voxels(tmp_path):
    for channel in ("imagesTr/a_{k}_0000", "imagesTr/a_{k}_0001", "imagesTs/b_{k}_0000"):
        fill(tmp_path, channel, "labelsTr/a_{k}")
    described = {"labels": {"head": 1, "ignore": 2}, "channel_names": {"0": "T1", "1": "T2"}}
    (tmp_path / "dataset.json").write_text(json.dumps(described))
    cases = read_cases(tmp_path)
    assert [each.name for each in cases.structures] == ["head"]
    np.testing.assert_array_equal(cases[0].labels.voxels, LABELS == 1)
    np.testing.assert_array_equal(cases[0].ignored.voxels, LABELS == 2)
    assert "first channel" in reasons(cases.left_out)["a_1_0001.nii"]
    assert "held out" in reasons(cases.left_out)["imagesTs"]
    first = find_scans(tmp_path / "imagesTr").scans[0]
    assert (first.name, [path.name for path in first.channels]) == ("a_10_0000", ["a_10_0001.nii"])


def test_numbered_patients_are_not_channels(tmp_path):
    fill(tmp_path, "images/case_{k:04}", "labels/case_{k:04}", numbers=range(4))
    assert len(read_cases(tmp_path)) == len(find_scans(tmp_path).scans) == 4


def test_scans_that_cannot_be_read_do_not_give_a_shape_only_prior(tmp_path):
    save_nifti(tmp_path / "a_seg.nii", LABELS, MATRIX)
    np.save(tmp_path / "a.npy", SCAN)
    with pytest.raises(JointPriorError, match=r"Not read: a\.npy"):
        read_cases(tmp_path)


def test_a_cohort_accounts_for_every_file(tmp_path):
    fill(tmp_path, "p{k}/ct", "p{k}/segmentations/liver", numbers=(1, 2))
    fill(tmp_path, "top{k}", "top{k}_seg", numbers=(1,))
    save_slices(tmp_path / "p3/study/series", SCAN, MATRIX)
    for number in (5, 6):
        save_slices(tmp_path / f"p4/{number}", SCAN, MATRIX, f"1.{number}", SeriesNumber=number)
    for name in ("p5/scan.h5", "p6/report.pdf", "results/.jointprior/a", "results/a.nii"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("text")
    scans, left_out = find_scans(tmp_path)
    assert [scan.name for scan in scans] == ["p1_ct", "p2_ct", "p3", "top1"]
    assert {(each.path.name, each.level) for each in left_out} == {
        *((name, "warning") for name in ("liver.nii", "top1_seg.nii", "scan.h5", "p6", "results")),
        ("report.pdf", "info"),
        ("p4", "error"),
    }
    assert "5: MR (6 in 5) and 6: MR" in reasons(left_out)["p4"]
    assert [scan.path for scan in find_scans(tmp_path / "p4", series="6").scans] == [
        tmp_path / "p4/6"
    ]


def test_a_cohort_that_is_named_like_labels_is_told_by_its_voxels(tmp_path):
    fill(tmp_path, "Seg{k}_ct", "Seg{k}_label", numbers=(1, 2))
    assert [scan.name for scan in find_scans(tmp_path).scans] == ["Seg1_ct", "Seg2_ct"]


def test_cases_that_share_a_name_get_their_own(tmp_path):
    fill(tmp_path, "a{k}", numbers=(1,))
    shutil.copy(tmp_path / "a1.nii", tmp_path / "A1.nii.gz")
    for patient in ("x", "y"):
        save_slices(tmp_path / "site" / patient, SCAN, MATRIX)
    names = [scan.name for scan in find_scans(tmp_path).scans]
    assert sorted(names) == ["A1_nii_gz", "a1_nii", "site_x", "site_y"]


@pytest.mark.skipif(os.name != "posix", reason="a link needs a privilege on Windows")
def test_links_that_loop_or_lead_nowhere(tmp_path):
    fill(root := tmp_path / "set", "images/a{k}", "labels/a{k}")
    fill(tmp_path, "outside{k}")
    for name, target in {"images/loop": root, "up": tmp_path, "self": root / "self"}.items():
        (root / name).symlink_to(target)
    assert_paired(cases := read_cases(root))
    assert set(reasons(cases.left_out)) == {"loop", "up", "self"}


def test_the_limits_of_depth_and_size_are_told(tmp_path, monkeypatch):
    fill(tmp_path, "d/" * limits.MOST_DEPTH + "a{k}", numbers=(1,))
    fill(tmp_path, "d/" * (limits.MOST_DEPTH + 1) + "b{k}", numbers=(1,))
    scans, left_out = find_scans(tmp_path)
    assert len(scans) == 1 and reasons(left_out) == {"d": "it is over 16 folders deep"}
    monkeypatch.setattr(limits, "MOST_FILES", 10)
    with pytest.raises(JointPriorError, match="more than 10 files"):
        find_scans(tmp_path)


def test_inspect_shows_the_pairing_and_both_commands_name_troubles(tmp_path, command):
    fill(tmp_path, "s{k}/ct", "s{k}/head", "s{k}/whole")
    for k in NUMBERS:
        save_nifti(tmp_path / f"s{k}/whole.nii", LABELS.clip(0, 1), affine(np.eye(3), k) @ MATRIX)
    fill(tmp_path, "s{k}/ct", numbers=(7,))
    status, printed, complaints = command("inspect", tmp_path)
    lines = [line.replace(os.sep, "/").split() for line in printed.splitlines()]
    assert status == 0 and ["s1_ct", "s1/ct.nii", "s1/head.nii", "and", "s1/whole.nii"] in lines
    assert ["s7/ct.nii", "no", "label", "matches", "it"] in lines
    assert complaints.count("\n") == 1
    assert "s1_ct: Its segments overlap" in complaints and "whole loses 66% to head" in complaints
    assert complaints in command("train", tmp_path, "-o", tmp_path / "p.nii")[2]
