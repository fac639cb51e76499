"""Labels find their images, segments find their structures, and lost geometry is refused."""

import unicodedata

import numpy as np
import pytest

from engine.saving import LPS, save_itk, save_nifti, save_segmentation
from jointprior import JointPriorError, Structure, Volume
from jointprior.files import read_cases, read_labels, write_image, write_labels
from jointprior.imaging.arrays import affine
from jointprior.imaging.volume import cropped, reoriented, resampled

MATRIX = affine(np.diag([-0.8, 0.8, 2]), [30, -40, 5])
LABELS = np.zeros((8, 9, 10), np.uint8)
LABELS[1:4, 2:6, 3:8], LABELS[5:7, 2:4, 3:5] = 1, 2
IMAGE = Volume(LABELS * 50.0, MATRIX)
LIVER, SPLEEN = Structure(1, "Liver", (1, 0, 0)), Structure(300, "Milz (größer)", (0, 0.25, 1))


def fill(folder, *names):
    for name in names:
        write_image(folder / name, Volume(LABELS, MATRIX))


@pytest.mark.parametrize(
    ("image", "label"),
    [
        ("images/a b.nii.gz", "labels/a b.nii.gz"),
        ("Images/A.NII.GZ", "Labels/a_seg.nrrd"),
        ("images/Zoë.mha", unicodedata.normalize("NFD", "labels/Zoë_label.mgz")),
        ("imagesTr/a_001_0000.nii.gz", "labelsTr/a_001.nii.gz"),
        ("images/a_0000.nii", "labels/a_0000_seg.nii"),
        ("images/a.1.nrrd", "labels/a.1-label.seg.nrrd"),
        ("a.nii.gz", "a_seg.nii.gz"),
    ],
)
def test_a_label_finds_its_image(tmp_path, image, label):
    fill(tmp_path, image, label)
    for path in (tmp_path / image, tmp_path / label):
        path.with_name(f"._{path.name}").write_bytes(b"\0\5\x16\7")
        path.with_name(".DS_Store").write_bytes(b"\0")
    cases = read_cases(tmp_path)
    assert (cases.image_paths, cases.label_paths) == ((tmp_path / image,), (tmp_path / label,))
    np.testing.assert_array_equal(cases[0].labels.voxels, LABELS)


@pytest.mark.parametrize("name", ["a.nii", "a_seg.nii", "labels/a.nii"])
def test_labels_alone_have_no_images(tmp_path, name):
    fill(tmp_path, name)
    assert [case.image for case in read_cases(tmp_path)] == [None]


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ([], "holds no labels"),
        (["images/a.nii", "labels/b.nii"], r"b\.nii: no image"),
        (["images/a.nii", "images/a.mha", "labels/a.nii"], r"a\.mha and images/a\.nii"),
        (["images/a.nii", "labels/a.nii", "labels/a_seg.nii"], "label this image"),
    ],
)
def test_a_folder_that_does_not_pair_up_is_explained(tmp_path, names, cause):
    fill(tmp_path, *names)
    with pytest.raises(JointPriorError, match=cause):
        read_cases(tmp_path)


def test_structures_are_those_of_most_cases_with_the_data_sets_names(tmp_path):
    fill(tmp_path, "labelsTr/b.nii", "labelsTr/c.nii")
    save_nifti(tmp_path / "labelsTr/a.nii", np.where(LABELS == 2, 9, LABELS), MATRIX)
    (tmp_path / "dataset.json").write_text('{"labels": {"background": 0, "Left kidney": 2}}')
    cases = read_cases(tmp_path)
    assert [each.name for each in cases.structures] == ["Structure 1", "Left kidney"]
    assert [each.label for each in cases.choose(["left_KIDNEY", 9]).structures] == [2, 9]
    with pytest.raises(JointPriorError, match=r"'liver'.*Left kidney"):
        cases.choose(["liver"])


def test_segments_match_by_name_whatever_their_order(tmp_path):
    one, two, everything = LABELS == 1, LABELS == 2, LABELS < 9
    save_segmentation(tmp_path / "a.seg.nrrd", {"liver": one, "spleen": two}, MATRIX)
    save_segmentation(tmp_path / "b.seg.nrrd", {"Spleen": two, "LIVER": one}, MATRIX)
    masks = {"body": everything, "cyst": one & (np.arange(10) == 4), "spleen": two, "liver": one}
    save_segmentation(tmp_path / "c.seg.nrrd", masks, MATRIX)
    cases = read_cases(tmp_path)
    assert [each.name for each in cases.structures] == ["liver", "spleen"]
    for case in cases.choose(["liver", "spleen"]):
        np.testing.assert_array_equal(case.labels.voxels * (case.labels.voxels < 3), LABELS)
    nested = cases.choose(["liver", "cyst"])
    cyst = nested[2].labels.voxels == nested.structures[1].label
    np.testing.assert_array_equal(cyst, masks["cyst"])


@pytest.mark.parametrize(
    ("name", "label"), [("Segment_7", 1), ("milz (GRÖßER)", 300), ("300", 300), ("Kidney", 301)]
)
def test_only_a_segment_without_a_real_name_goes_by_its_value(tmp_path, name, label):
    path = save_segmentation(tmp_path / "a.seg.nrrd", {name: LABELS == 1}, MATRIX)
    assert read_labels(path, (LIVER, SPLEEN))[0].voxels.max() == label


def test_a_segmentation_keeps_names_colours_and_large_values(tmp_path):
    labels = Volume(np.array([0, 1, 300], np.uint16)[LABELS], MATRIX)
    write_labels(tmp_path / "a.seg.nrrd", labels, (LIVER, SPLEEN))
    found, structures = read_labels(tmp_path / "a.seg.nrrd")
    assert structures == (LIVER, SPLEEN)
    np.testing.assert_array_equal(found.voxels, labels.voxels)


@pytest.mark.parametrize(
    ("voxels", "matrix"),
    [
        (LABELS, np.eye(4)),
        (LABELS, LPS),
        (LABELS.T, MATRIX),
        (LABELS, None),
        (LABELS[1:7, 2:6, 3:8], np.eye(4)),
        (LABELS, affine(MATRIX[:3, :3])),
        (LABELS, affine(np.diag([-1, 1, 1]), MATRIX[:3, 3])),
        (LABELS, affine(np.diag([0.8, 0.8, 2]), MATRIX[:3, 3])),
    ],
    ids=["ras", "lps", "transposed", "none", "cropped", "origin", "spacing", "directions"],
)
def test_lost_geometry_is_refused(tmp_path, voxels, matrix):
    with pytest.raises(JointPriorError, match=r"a\.nii: .*lost the geometry"):
        read_labels(save_nifti(tmp_path / "a.nii", voxels, matrix), (), IMAGE)


@pytest.mark.parametrize("matrix", [MATRIX, LPS, np.eye(4), affine(np.eye(3), 1)])
def test_another_grid_is_not_mistaken_for_lost_geometry(tmp_path, matrix):
    labels, image = Volume(LABELS, matrix), Volume(IMAGE.voxels, matrix)
    finer = matrix @ affine(np.diag([0.5, 1, 1]), [-0.25, 0, 0])
    for other in [
        reoriented(labels, np.diag([-1, 1, -1])[:, ::-1]),
        cropped(labels, np.s_[1:7, 2:6, 3:8]),
        cropped(labels, np.s_[0:7, 0:6, 0:8]),
        Volume(LABELS.repeat(2, axis=0), finer),
        Volume(np.pad(LABELS, 1), matrix @ affine(np.eye(3), -1)),
    ]:
        path = save_itk(tmp_path / "a.nrrd", other.voxels, other.voxel_to_ras)
        found = resampled(read_labels(path, (), image)[0], image)
        np.testing.assert_array_equal(found.voxels, LABELS)


@pytest.mark.parametrize(
    ("voxels", "cause"),
    [
        (LABELS * 0.7, "not whole numbers"),
        (np.random.default_rng(0).integers(0, 255, LABELS.shape, np.uint8), "like a scan"),
        (LABELS * 1e30, "values above"),
    ],
)
def test_a_scan_is_not_taken_for_labels(tmp_path, voxels, cause):
    with pytest.raises(JointPriorError, match=rf"a\.nii: .*{cause}"):
        read_labels(save_nifti(tmp_path / "a.nii", voxels, MATRIX))
