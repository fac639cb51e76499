"""A file is placed as Slicer places it, in true millimetres, or it is questioned."""

import json

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from PIL import Image
from scipy.spatial.transform import Rotation

from engine.saving import LPS, save_itk, save_nifti, save_segmentation
from jointprior import JointPriorError
from jointprior.files import read_image, read_labels, read_seeds, write_image
from jointprior.imaging.arrays import affine

OBLIQUE = affine(Rotation.from_rotvec([0.2, -0.3, 0.1]).as_matrix() * [0.5, 0.75, 3], [10, -20, 30])
VOXELS = np.arange(20 * 15 * 6, dtype=np.uint16).reshape(20, 15, 6)
LABELS = (VOXELS > 1200).astype(np.uint8)
HALF_A_DEGREE = Rotation.from_rotvec([0, 0, np.radians(0.5)]).as_matrix()
CHANGES = {
    "none": np.eye(4),
    "sheared": affine(np.eye(3) + np.diag([0.09, 0], 1)),
    "scaled": np.diag([1.1, 1.1, 1.1, 1]),
    "turned": np.linalg.solve(OBLIQUE, affine(HALF_A_DEGREE) @ OBLIQUE),
    "shifted": affine(np.eye(3), 2),
    "mirrored": np.diag([-1, 1, 1, 1]),
}


def as_slicer_places(path):
    image = sitk.ReadImage(path)
    count = image.GetDimension()
    matrix = np.eye(4)
    matrix[:count, :count] = np.reshape(image.GetDirection(), (count, count)) * image.GetSpacing()
    matrix[:count, 3] = image.GetOrigin()
    return LPS @ matrix


def two_ways(path, sform, codes=(1, 2), signs=(1, 1, 1)):
    image = nibabel.Nifti1Image(VOXELS, None)
    image.header.set_qform(OBLIQUE, codes[0])
    image.header.set_sform(sform, codes[1])
    image.header["pixdim"][1:4] *= signs
    image.to_filename(path)
    return path


def points(path, position, **fields):
    markup = {"coordinateSystem": "RAS", "controlPoints": [{"label": "1", "position": position}]}
    path.write_text(json.dumps({"markups": [markup | fields]}))
    return path


@pytest.mark.parametrize("change", CHANGES)
def test_nifti_is_placed_as_itk_places_it_and_doubt_is_told(tmp_path, change):
    for codes in [(1, 1), (1, 2), (2, 1), (0, 1), (0, 2), (1, 0), (0, 0)]:
        for signs in [(1, 1, 1), (-1, 1, 1), (1, -1, -1)]:
            path = two_ways(tmp_path / "a.nii", OBLIQUE @ CHANGES[change], codes, signs)
            volume = read_image(path)
            if change == "sheared" and codes[1] and not codes[0]:  # ITK refuses these.
                np.testing.assert_allclose(
                    volume.voxel_to_ras, OBLIQUE @ CHANGES[change], atol=1e-5
                )
                continue
            expected = as_slicer_places(path)
            np.testing.assert_allclose(
                volume.voxel_to_ras, expected, 0, 1e-4, err_msg=str((codes, signs))
            )
            for name in ("out.nii.gz", "out.nrrd"):
                write_image(tmp_path / name, volume, like=path)
                np.testing.assert_allclose(as_slicer_places(tmp_path / name), expected, atol=1e-4)
            if all(codes) and min(signs) > 0:
                assert bool(volume.notes) == (change != "none")


def test_labels_on_the_images_voxels_are_not_moved_by_a_stale_qform(tmp_path):
    image = read_image(two_ways(tmp_path / "a.nii", sform := OBLIQUE @ CHANGES["shifted"]))
    for path in (
        save_nifti(tmp_path / "b.nii", LABELS, sform),
        save_segmentation(tmp_path / "b.seg.nrrd", {"liver": LABELS}, sform),
    ):
        labels, _ = read_labels(path, (), image)
        np.testing.assert_array_equal(labels.voxel_to_ras, image.voxel_to_ras)


def test_analyze_has_its_true_sides_or_a_warning_and_its_result_lies_on_it(tmp_path):
    matrix = affine(np.diag([-1.0, 2, 3]), [9, -8, -7])
    nibabel.Spm2AnalyzeImage(VOXELS.astype("i2"), matrix).to_filename(path := tmp_path / "a.img")
    np.testing.assert_allclose((volume := read_image(path)).voxel_to_ras, matrix)
    write_image(tmp_path / "out.nii", volume, like=path)
    np.testing.assert_allclose(as_slicer_places(tmp_path / "out.nii"), as_slicer_places(path))
    (tmp_path / "a.mat").unlink()
    assert "left and right may be swapped" in read_image(path).notes[0]
    path.unlink()
    with pytest.raises(JointPriorError, match=r"a\.img, are missing"):
        read_image(tmp_path / "a.hdr")


def test_a_nifti_pair_and_minc_are_read(tmp_path):
    save_nifti(tmp_path / "a.img", VOXELS, OBLIQUE, nibabel.Nifti1Pair)
    for path in (tmp_path / "a.img", save_itk(tmp_path / "b.mnc", VOXELS, OBLIQUE)):
        np.testing.assert_array_equal((volume := read_image(path)).voxels, VOXELS)
        np.testing.assert_allclose(volume.voxel_to_ras, as_slicer_places(path), atol=1e-5)
        assert volume.notes == ()


@pytest.mark.parametrize(("unit", "size"), [("microns", 1e-3), ("cm", 10), ("mm", 1)])
def test_nrrd_units_count_and_slicers_seeds_and_results_still_fit(tmp_path, unit, size):
    path = save_itk(tmp_path / "a.nrrd", VOXELS, OBLIQUE)
    units = f'space units: "{unit}" "{unit}" "{unit}"\nkinds:'.encode()
    path.write_bytes(path.read_bytes().replace(b"kinds:", units, 1))
    volume, true = read_image(path), np.diag([size] * 3 + [1]) @ OBLIQUE
    np.testing.assert_allclose(volume.voxel_to_ras, true)
    assert bool(volume.notes) == (size != 1)

    write_image(out := tmp_path / "out.nrrd", volume, like=volume)
    np.testing.assert_allclose(as_slicer_places(out), OBLIQUE)
    np.testing.assert_allclose(read_image(out).voxel_to_ras, true)
    for matrix in (true, OBLIQUE):
        seeds = points(tmp_path / "s.mrk.json", (matrix @ (3, 4, 5, 1))[:3].tolist())
        found = read_seeds(seeds, (), volume).points["1"]
        np.testing.assert_allclose(found, [(true @ (3, 4, 5, 1))[:3]])
    drawn = save_segmentation(
        tmp_path / "a.seg.nrrd", {"cell": LABELS[5:]}, OBLIQUE @ affine(np.eye(3), [5, 0, 0])
    )
    np.testing.assert_allclose(
        read_labels(drawn, (), volume)[0].voxel_to_ras[:, 3], true @ (5, 0, 0, 1)
    )


@pytest.mark.parametrize(("unit", "size"), [("cm", 10), ("µm", 1e-3), (["um", "UCUM", "x"], 1e-3)])
def test_markups_in_other_units(tmp_path, unit, size):
    seeds = read_seeds(points(tmp_path / "s.mrk.json", [1, 2, 3], coordinateUnits=unit))
    np.testing.assert_allclose(seeds.points["1"], [np.multiply([1, 2, 3], size)])


@pytest.mark.parametrize(
    ("tags", "slices", "spacing"),
    [
        ({}, 1, None),
        ({"dpi": (72, 72)}, 1, None),
        ({"dpi": (300, 300)}, 1, None),
        ({"resolution": 50, "resolution_unit": 3}, 1, (0.2, 0.2, 1)),
        ({"resolution": 50, "resolution_unit": 3}, 6, None),
        (
            {
                "resolution": 4,
                "resolution_unit": 1,
                "description": "ImageJ=1.5\nunit=micron\nspacing=2",
            },
            6,
            (2.5e-4, 2.5e-4, 2e-3),
        ),
        (
            {"resolution": 4, "resolution_unit": 1, "description": "ImageJ=1.5\nunit=\\u00B5m"},
            1,
            (2.5e-4, 2.5e-4, 1e-3),
        ),
        (
            {"description": '<OME><Pixels PhysicalSizeX="5" PhysicalSizeY="6" PhysicalSizeZ="7"/>'},
            6,
            (5e-3, 6e-3, 7e-3),
        ),
    ],
)
def test_a_tiff_has_its_stated_size_or_none_and_its_result_lies_on_it(
    tmp_path, tags, slices, spacing
):
    first, *others = (Image.fromarray(plane.copy()) for plane in VOXELS.T[:slices])
    first.save(path := tmp_path / "a.tif", save_all=True, append_images=others, **tags)
    volume = read_image(path)
    np.testing.assert_array_equal(volume.voxels, VOXELS[..., :slices])
    write_image(out := tmp_path / "out.tif", volume, like=path)
    np.testing.assert_allclose(as_slicer_places(out), as_slicer_places(path), rtol=1e-5)
    for each in (volume, read_image(out)):
        assert each.calibrated == (spacing is not None)
        if spacing:
            np.testing.assert_allclose(
                each.spacing[: 2 + (slices > 1)], spacing[: 2 + (slices > 1)], 1e-5
            )


@pytest.mark.parametrize(
    ("fields", "spacing", "calibrated"),
    [
        ('spacings: 1 1 2\nunits: "" "" "cm"', (1, 1, 20), True),
        ("spacings: nan nan nan", (1, 1, 1), False),
        (
            'spacings: nan 1 2\nkinds: RGB-color space space\nunits: "" "cm" "um"',
            (10, 2e-3, 1),
            True,
        ),
    ],
)
def test_each_nrrd_axis_has_its_own_unit(tmp_path, fields, spacing, calibrated):
    header = f"NRRD0004\ntype: uchar\ndimension: 3\nsizes: 3 4 5\nencoding: raw\n{fields}\n\n"
    (path := tmp_path / "a.nrrd").write_bytes(header.encode() + bytes(range(60)))
    volume = read_image(path)
    assert (tuple(volume.spacing), volume.calibrated) == (pytest.approx(spacing), calibrated)


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha"])
def test_a_colour_volume_is_grey_and_one_hot_labels_are_no_colours(tmp_path, name):
    colours = np.stack([VOXELS.astype(np.uint8)] * 3, axis=-1)
    grey = read_image(save_itk(tmp_path / name, colours, OBLIQUE))
    np.testing.assert_array_equal(grey.voxels, colours[..., 0])
    with pytest.raises(JointPriorError, match="3 frames or channels"):
        read_image(save_itk(tmp_path / name, np.eye(3, dtype=np.uint8)[LABELS], OBLIQUE))
