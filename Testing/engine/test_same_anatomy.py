"""The same anatomy gives the same result through the command line, however it was saved."""

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from engine.saving import save_dicom, save_itk, save_nifti, save_segmentation
from jointprior import Case, Prior, Volume, finish, segment, train, train_steps
from jointprior.files import read_cases, read_image
from jointprior.imaging.arrays import affine
from jointprior.imaging.volume import reoriented, resampled, trimmed
from jointprior.phantoms import PHANTOM_STRUCTURES, phantom_case

SHUFFLED = np.array([[0, -1, 0], [0, 0, 1], [-1, 0, 0]])
MOVES = {
    "far-off origin": affine(np.eye(3), [1e5, -2e5, 3e4]),
    "oblique": affine(Rotation.from_rotvec([0.15, -0.1, 0.2]).as_matrix(), [5, 6, 7]),
    "sheared": affine(np.eye(3) + np.triu(np.full((3, 3), 2e-3), 1)),
}


def thick(volume):
    """Keep every third slice."""
    return Volume(volume.voxels[:, :, ::3], volume.voxel_to_ras @ np.diag([1, 1, 3, 1]))


def without_networks(cases):
    return finish(train_steps(cases, cases.structures, appearance=False, effort="quick"))


def agreement(first, second):
    """Return the lowest Dice of the three structures."""
    pairs = [(first == label, second == label) for label in (1, 2, 3)]
    return min(2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in pairs)


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """A 3D prior's file, a scan, and the scan's result."""
    cases = [phantom_case(seed) for seed in range(4)]
    cases = [Case(thick(case.labels), thick(case.image)) for case in cases]
    prior = train(cases[1:], PHANTOM_STRUCTURES, effort="quick")
    prior.save(path := tmp_path_factory.mktemp("anatomy") / "prior.jprior")
    expected = segment(cases[0].image, prior).labels.voxels
    assert agreement(expected, cases[0].labels.voxels) > 0.8
    return path, cases[0].image, expected


@pytest.fixture
def result_of(command, scene, tmp_path):
    def run(path):
        status, _, complaints = command(
            "segment", path, "--prior", scene[0], "-o", f"{tmp_path}/o/"
        )
        assert status == 0, complaints
        (written,) = (tmp_path / "o").iterdir()
        result, image = read_image(written), read_image(path)
        assert result.shape == image.shape
        np.testing.assert_allclose(result.voxel_to_ras, image.voxel_to_ras, atol=1e-5)
        return result

    return run


@pytest.mark.parametrize("name", ["a.nii.gz", "a.nrrd", "a.mha", "a.mgz", "series"])
def test_formats_with_flipped_and_permuted_axes(scene, result_of, tmp_path, name):
    _, image, expected = scene
    saved, path = reoriented(image, SHUFFLED), tmp_path / name
    if name == "a.mgz":
        nibabel.MGHImage(saved.voxels, saved.voxel_to_ras).to_filename(path)
    else:
        (save_dicom if name == "series" else save_itk)(path, saved.voxels, saved.voxel_to_ras)
    np.testing.assert_array_equal(resampled(result_of(path), image).voxels, expected)


@pytest.mark.parametrize("move", MOVES)
def test_places_in_space(scene, result_of, tmp_path, move):
    _, image, expected = scene
    path = save_nifti(tmp_path / "a.nii", image.voxels[..., None], MOVES[move] @ image.voxel_to_ras)
    assert agreement(result_of(path).voxels, expected) > 0.97


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e6, 0), (1, -3000)])
def test_intensity_scales_with_nans_and_a_hot_voxel(scene, result_of, tmp_path, scale, offset):
    _, image, expected = scene
    voxels = image.voxels * float(scale) + offset
    voxels[20, 30, 6] = voxels[3, 4, 5] = np.nan
    voxels[30, 20, 5] = 1e6 * scale
    path = save_nifti(tmp_path / "a.nii", voxels, image.voxel_to_ras)
    assert agreement(result_of(path).voxels, expected) > 0.97


def cropped_and_flipped(path, labels):
    labels = reoriented(trimmed(labels), SHUFFLED)
    save_itk(path.with_suffix(".mha"), labels.voxels, labels.voxel_to_ras)


def finer(path, labels):
    matrix = labels.voxel_to_ras @ affine(np.diag([1 / 3, 1, 1]), [-1 / 3, 0, 0])
    save_itk(path.with_suffix(".nrrd"), labels.voxels.repeat(3, axis=0), matrix)


def as_floats_with_a_stray_voxel(path, labels):
    voxels = labels.voxels * 0.9999
    voxels[0, 0] = 1
    save_nifti(path.with_suffix(".nii"), voxels, labels.voxel_to_ras)


def as_segments(path, labels):
    masks = {PHANTOM_STRUCTURES[k].name: labels.voxels == k + 1 for k in (2, 0, 1)}
    save_segmentation(path.with_suffix(".seg.nrrd"), masks, labels.voxel_to_ras)


def test_training_labels_each_saved_another_way(study, tmp_path):
    ways = [as_floats_with_a_stray_voxel, cropped_and_flipped, finer, as_segments]
    for case, save in zip(read_cases(study / "train"), ways, strict=True):
        image = reoriented(case.image, SHUFFLED)
        save_nifti(tmp_path / f"images/{case.name}.nii", image.voxels, image.voxel_to_ras)
        save(tmp_path / "labels" / case.name, case.labels)
    cases = read_cases(tmp_path, PHANTOM_STRUCTURES)
    image = read_image(study / "test/images/case10.nii.gz")
    found, expected = (
        segment(image, prior, method="joint").labels.voxels
        for prior in (without_networks(cases), Prior.load(study / "prior.jprior"))
    )
    assert agreement(found, expected) > 0.99


@pytest.mark.parametrize(
    ("image_type", "label_type", "spacing", "method"),
    [("tif", "png", 0.35, "joint"), ("nrrd", "nrrd", 2e-4, "auto")],
)
def test_pictures_and_microscopy_with_labels_above_255(
    study, command, tmp_path, image_type, label_type, spacing, method
):
    def save(path, voxels):
        picture = sitk.GetImageFromArray(voxels[::-1, ::-1, 0].T.astype(np.uint16))
        picture.SetSpacing([1 if path.suffix == ".png" else spacing] * 2)
        path.parent.mkdir(exist_ok=True)
        sitk.WriteImage(picture, path)

    for case in read_cases(study / "train"):
        save(tmp_path / f"images/{case.name}.{image_type}", case.image.voxels)
        save(tmp_path / f"labels/{case.name}.{label_type}", case.labels.voxels.astype(int) * 1000)
    image = read_image(study / "test/images/case10.nii.gz")
    scan, prior, out = (tmp_path / n for n in (f"a.{image_type}", "p.jprior", f"o.{label_type}"))
    save(scan, image.voxels)
    if method == "auto":
        assert command("train", tmp_path, "--effort", "quick", "-o", prior)[0] == 0
    else:
        without_networks(read_cases(tmp_path)).save(prior)
    assert command("segment", scan, "--prior", prior, "--method", method, "-o", out)[0] == 0
    found = sitk.GetArrayFromImage(sitk.ReadImage(out)).T[::-1, ::-1, None]
    expected = segment(image, Prior.load(study / "prior.jprior"), method=method).labels.voxels
    assert found.shape == expected.shape and agreement(found / 1000, expected) > 0.97
