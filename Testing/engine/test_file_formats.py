"""Voxels and geometry survive every format, and agree with SimpleITK and nibabel."""

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from engine.saving import LPS, save_dicom, save_itk, save_nifti
from jointprior import JointPriorError, Volume
from jointprior.files import read_image, read_labels, read_names, read_seeds, write_image
from jointprior.imaging.arrays import affine

OBLIQUE = affine(Rotation.from_rotvec([0.2, -0.3, 0.1]).as_matrix() * [0.5, 0.75, 3], [10, -20, 30])
VOXELS = np.arange(4 * 5 * 6, dtype=np.int16).reshape(4, 5, 6) - 7


@st.composite
def volumes(draw, shear=0.0):
    random = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    turn = Rotation.from_rotvec(random.normal(size=3) * draw(st.sampled_from([0, 0.01, 2])))
    axes = turn.as_matrix()[:, random.permutation(3)] + shear * random.uniform(-1, 1, (3, 3))
    spacing = random.uniform(0.3, 5, 3) * draw(st.sampled_from([1e-4, 1, 10]))
    origin = random.normal(size=3) * spacing.min() * draw(st.sampled_from([0, 100, 1e4]))
    dtype = draw(st.sampled_from(["u1", "i1", "i2", "u2", "i4", "u4", "i8", "f4", "f8"]))
    voxels = random.integers(0, 100, draw(st.tuples(*[st.integers(1, 5)] * 3))).astype(dtype)
    return Volume(voxels, affine(axes * spacing * random.choice([-1, 1], 3), origin))


def assert_same(found, voxels, matrix):
    np.testing.assert_array_equal(found.voxels, voxels)
    np.testing.assert_allclose(found.voxel_to_ras, matrix, 1e-6, 2e-3 * found.spacing.min())


@given(
    st.tuples(volumes(shear=0.02), st.sampled_from([".nrrd", ".MHA", ".mgz", ".mgh"]))
    | st.tuples(volumes(), st.sampled_from([".nii", ".NII.gz"]))  # Slicer reads no shear in these.
)
def test_a_volume_survives_the_round_trip(tmp_path_factory, saved):
    volume, suffix = saved
    path = tmp_path_factory.mktemp("trip") / f"Zoë 頭{suffix}"
    write_image(path, volume)
    assert [entry.name for entry in path.parent.iterdir()] == [path.name]
    assert_same(read_image(path), volume.voxels, volume.voxel_to_ras)


@given(volumes())
def test_other_programs_read_our_nifti_and_mgz_and_we_read_theirs(tmp_path_factory, volume):
    folder = tmp_path_factory.mktemp("peers")
    for name in ("ours.nii.gz", "ours.mgz"):
        write_image(folder / name, volume)
        theirs = nibabel.load(folder / name)
        assert_same(volume, theirs.get_fdata(), theirs.affine)
    assert_same(volume, volume.voxels, nibabel.load(folder / "ours.nii.gz").get_qform().round(12))
    for path in [
        save_itk(folder / "itk.nii.gz", volume.voxels, volume.voxel_to_ras),
        save_nifti(folder / "two.nii", volume.voxels, volume.voxel_to_ras, nibabel.Nifti2Image),
    ]:
        assert_same(read_image(path), volume.voxels, volume.voxel_to_ras)


@pytest.mark.parametrize("suffix", [".mhd", ".nhdr", ".hdr"])
def test_a_detached_header_brings_its_voxels_along(tmp_path, suffix):
    write_image(tmp_path / f"scan{suffix}", Volume(VOXELS, OBLIQUE))
    assert_same(read_image(tmp_path / f"scan{suffix}"), VOXELS, OBLIQUE)


@pytest.mark.parametrize("units", ["mm", "micron", "meter"])
@pytest.mark.parametrize("codes", [(0, 0), (1, 0), (0, 2), (1, 1), (1, 2), (2, 4)])
def test_two_nifti_transforms_are_read_as_itk_does_and_written_back_exactly(tmp_path, codes, units):
    image = nibabel.Nifti1Image(VOXELS, None)
    image.header.set_qform(OBLIQUE, codes[0])
    image.header.set_sform(affine(np.eye(3), 5) @ OBLIQUE, codes[1])
    image.header.set_xyzt_units(units)
    image.to_filename(source := tmp_path / "scan.nii")
    itk, volume = sitk.ReadImage(source), read_image(source)
    axes = np.reshape(itk.GetDirection(), (3, 3)) * itk.GetSpacing()
    assert_same(volume, VOXELS, LPS @ affine(axes, itk.GetOrigin()))

    write_image(tmp_path / "result.nii.gz", volume, like=source)
    assert nibabel.load(tmp_path / "result.nii.gz").header == nibabel.load(source).header


def test_nifti_byte_order_scaling_and_trailing_axes(tmp_path):
    header = nibabel.Nifti1Header(endianness=">")
    image = nibabel.Nifti1Image(VOXELS[..., None, None], OBLIQUE, header, dtype="i2")
    image.header.set_slope_inter(0.5, -1024)
    image.to_filename(tmp_path / "scan.nii.gz")
    save_nifti(tmp_path / "scan.nii", VOXELS * 0, OBLIQUE)
    assert_same(read_image(tmp_path / "scan.nii.gz"), VOXELS * 0.5 - 1024, OBLIQUE)


def test_a_time_series_is_refused(tmp_path):
    path = save_nifti(tmp_path / "cine.nii", np.stack([VOXELS] * 3, -1), OBLIQUE)
    with pytest.raises(JointPriorError, match=r"cine\.nii: it holds 3 frames"):
        read_image(path)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".PNG", ".TIFF"])
def test_a_picture_is_one_slice(tmp_path, suffix):
    picture = Volume((VOXELS[..., 0] + 300).astype(np.uint16), LPS)
    write_image(tmp_path / f"slice{suffix}", picture)
    assert_same(read_image(tmp_path / f"slice{suffix}"), picture.voxels, LPS)


def test_colour_is_grey_in_an_image_and_a_structure_in_labels(tmp_path):
    colours = np.zeros((4, 5, 3), np.uint8)
    colours[1, 2] = (0, 100, 0)
    sitk.WriteImage(sitk.GetImageFromArray(colours, isVector=True), tmp_path / "colour.png")
    assert read_image(tmp_path / "colour.png").voxels[2, 1, 0] == pytest.approx(71.52)
    assert np.argwhere(read_labels(tmp_path / "colour.png")[0].voxels == 1).tolist() == [[2, 1, 0]]


@pytest.mark.parametrize("tilt", [0, 0.8])
def test_a_dicom_series_is_ordered_by_position(tmp_path, tilt):
    matrix = OBLIQUE.copy()
    matrix[:, 2] += tilt * matrix[:, 1]
    folder = save_dicom(tmp_path / "série", VOXELS, matrix)
    (folder / "._IM3000").write_bytes((folder / "IM3000").read_bytes())
    (folder / "notes.txt").write_text("not a slice")
    assert_same(read_image(folder), VOXELS, matrix)


def test_mixed_or_incomplete_dicom_series_are_refused(tmp_path):
    save_dicom(tmp_path, VOXELS, OBLIQUE)
    (tmp_path / "IM3005").unlink()
    with pytest.raises(JointPriorError, match="missing or repeated"):
        read_image(tmp_path)
    save_dicom(tmp_path, VOXELS, OBLIQUE, series="1.2.4")
    with pytest.raises(JointPriorError, match="several DICOM series"):
        read_image(tmp_path)


def test_files_that_real_programs_wrote(data):
    formats = data / "formats"
    brain = nibabel.load(formats / "freesurferformats" / "brain.mgz")
    assert_same(read_image(brain.get_filename()), np.asarray(brain.dataobj), brain.affine)
    assert read_image(formats / "Slicer" / "brainSliceSHORT.mha").shape == (256, 256, 1)

    chest = read_image(formats / "slicerio" / "CTChest4.nrrd")
    plain, structures = read_labels(formats / "slicerio" / "Segmentation.seg.nrrd", (), chest)
    layered = formats / "slicerio" / "SegmentationOverlapping.seg.nrrd"
    assert (structures[4].name, structures[4].label) == ("right lung", 5)
    assert np.median(chest.voxels[plain.voxels == 5]) < -600
    kept = read_labels(layered, structures, chest)[0].voxels
    assert (kept == 8).any()
    np.testing.assert_array_equal(np.where(kept == 8, 0, kept), plain.voxels)

    old, structures = read_labels(formats / "Slicer" / "OldSlicerSegmentation.seg.nrrd")
    assert len(structures) == 3 and set(np.unique(old.voxels)) == {0, 1, 2, 3}
    oldest, _ = read_labels(formats / "SlicerRT" / "EclipseProstate_Bladder_Union_PTV.seg.nrrd")
    np.testing.assert_allclose(oldest.voxel_to_ras[:3, 3], (32.2267, 55.6642, -100), atol=1e-3)

    for name, point, position in [
        ("L1.fcsv", "L1-P2", (49.8834, -4.33769, 0)),
        ("slicer3.fcsv", "midsag2", (12.5, -93.5, 7.5)),
    ]:
        np.testing.assert_allclose(read_seeds(formats / "Slicer" / name).points[point], [position])
    assert [each.label for each in read_names(formats / "Slicer" / "ColorTest.csv")] == [1, 5, 10]
