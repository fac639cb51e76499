"""Pictures, painted masks, and labels that scaling or smoothing has blurred."""

import nibabel
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from engine.saving import save_nifti, save_segmentation
from jointprior import JointPriorError, Structure, Volume
from jointprior.files import read_cases, read_image, read_labels
from jointprior.files.values import holds_labels
from jointprior.phantoms import phantom_case

ROWS, COLUMNS = np.indices((64, 80))
LABELS = np.zeros((64, 80), np.uint8)
LABELS[np.hypot(ROWS - 25, COLUMNS - 22) < 15], LABELS[np.hypot(ROWS - 40, COLUMNS - 60) < 12] = (
    1,
    2,
)
GREY = (ndimage.gaussian_filter(LABELS * 60.0, 3) + ROWS + COLUMNS / 2).astype(np.uint8)
COLOURS = np.array([(0, 0, 0), (200, 0, 0), (0, 180, 40)], np.uint8)


def saved(path, picture, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    (picture if isinstance(picture, Image.Image) else Image.fromarray(picture)).save(
        path, **options
    )
    return path


def indexed(indices, palette):
    picture = Image.fromarray(indices)
    picture.putpalette(palette.ravel().tolist())
    return picture


def wrong_share(labels, expected):
    return (expected != labels.voxels[..., 0].T).sum() / np.count_nonzero(expected)


@pytest.mark.parametrize("suffix", [".jpg", ".JPEG", ".bmp", ".gif", ".png"])
def test_a_picture_has_no_known_pixel_size(tmp_path, suffix):
    picture = read_image(saved(tmp_path / f"a{suffix}", GREY, dpi=(96, 96), quality=95))
    assert np.abs(picture.voxels[..., 0].T - GREY.astype(int)).max() <= 3 * ("j" in suffix.lower())
    assert not picture.calibrated and (picture.spacing == 1).all() and not picture.notes


@pytest.mark.parametrize("suffix", [".png", ".tif", ".bmp", ".gif"])
def test_a_palettes_indices_are_the_labels(tmp_path, suffix):
    labels, found = read_labels(saved(tmp_path / f"a{suffix}", indexed(LABELS, COLOURS)))
    assert wrong_share(labels, LABELS) == 0 and found[1].color == pytest.approx(
        COLOURS[2] / 255, 1e-4
    )


def test_a_colour_is_one_structure_in_every_mask(tmp_path):
    second = LABELS * (LABELS == 2)
    masks = [
        COLOURS[LABELS],
        COLOURS[second],
        np.dstack(
            [COLOURS[LABELS] | (LABELS == 0)[..., None] * np.uint8(99), LABELS.clip(0, 1) * 255]
        ),
        np.where(LABELS[..., None], COLOURS[LABELS], np.uint8(255)),
        indexed(2 - LABELS, COLOURS[::-1]),
    ]
    for number, mask in enumerate(masks):
        saved(tmp_path / f"images/{number}.jpg", GREY)
        saved(tmp_path / f"masks/{number}.png", mask)
    cases = read_cases(tmp_path)
    assert [
        wrong_share(case.labels, second if k == 1 else LABELS) for k, case in enumerate(cases)
    ] == [0] * 5
    assert not any(case.notes for case in cases)
    named = read_cases(tmp_path, [Structure(7, "Cup", tuple(COLOURS[2] / 255))])
    assert [(each.label, each.name) for each in named.structures] == [
        (1, "Structure 1"),
        (7, "Cup"),
    ]


def test_masks_saved_as_jpeg_are_recovered_with_a_note(tmp_path):
    mask = (LABELS > 0) * np.uint8(255)
    for picture, expected in [(mask, mask), (COLOURS[LABELS], LABELS)]:
        labels, _ = read_labels(saved(tmp_path / "a.jpg", picture, quality=85))
        assert wrong_share(labels, expected) < 0.03 and "soft edges" in labels.notes[0]
    with pytest.raises(JointPriorError, match="soft edges"):
        read_labels(saved(tmp_path / "b.png", ndimage.gaussian_filter(LABELS * 100, 1)))
    with pytest.raises(JointPriorError, match="soft edges"):
        read_labels(saved(tmp_path / "b.jpg", LABELS * 100, quality=85))


@pytest.mark.parametrize(("top", "kind"), [(255, "u1"), (1, "f4")])
@pytest.mark.parametrize("blur", [0.4, 2])
def test_a_soft_edged_mask_is_one_structure_with_a_note(tmp_path, top, kind, blur):
    soft = ndimage.gaussian_filter((LABELS.T > 0) * (top + 1e-4), blur).astype(kind)
    save_nifti(tmp_path / "a_mask.nii", soft, np.eye(4))
    (case,) = cases = read_cases(tmp_path)
    assert [each.label for each in cases.counts] == [top] and "soft edges" in case.notes[0]
    assert wrong_share(case.labels, (LABELS > 0) * top) < 0.03


def test_many_thin_labels_are_not_taken_for_soft_edges(tmp_path):
    bands = np.where(LABELS > 0, 255, ROWS // 3).astype(np.uint8)
    labels, _ = read_labels(saved(tmp_path / "a.png", bands))
    assert wrong_share(labels, bands) == 0 and not labels.notes


@pytest.mark.parametrize("kind", ["u1", "i1", "i2"])
def test_whole_labels_stored_with_a_scale(tmp_path, kind):
    values = np.array([0, 13, 58], "f4")[LABELS.T]
    nibabel.Nifti1Image(values, np.eye(4), dtype=kind).to_filename(path := tmp_path / "a.nii")
    assert wrong_share(read_labels(path)[0], values.T) == 0


def test_labels_saved_with_their_scans_scale(tmp_path):
    image = nibabel.Nifti1Image(LABELS.T, np.eye(4))
    image.header.set_slope_inter(1, -1024)
    image.to_filename(tmp_path / "a.nii")
    labels, _ = read_labels(tmp_path / "a.nii")
    assert wrong_share(labels, LABELS) == 0 and "scale" in labels.notes[0]


def test_only_overlap_that_costs_a_chosen_structure_is_noted(tmp_path):
    masks = {"whole": LABELS[..., None] > 0, "part": LABELS[..., None] == 2}
    save_segmentation(tmp_path / "a.seg.nrrd", masks, np.eye(4))
    cases = read_cases(tmp_path)
    assert "overlap" in cases[0].notes[0] and "whole loses 39% to part" in cases[0].notes[0]
    assert cases.choose(["whole"])[0].notes == cases.choose(["part"])[0].notes == ()


def test_content_tells_labels_from_scans_with_wide_padding():
    case = phantom_case(0, ndim=2)
    assert holds_labels(case.labels) and holds_labels(Volume(ROWS // 4 * 20 + COLUMNS // 5))
    for fill in (0, -2048):
        assert not holds_labels(Volume(np.pad(case.image.voxels[..., 0], 90, constant_values=fill)))


def test_the_public_sets_raise_no_doubt(data):
    for folder in data.glob("*/train"):
        case = read_cases(folder)[0]
        assert case.notes == () and holds_labels(case.labels) and not holds_labels(case.image), (
            folder
        )


@pytest.mark.parametrize(
    ("stored", "meant", "note"),
    [
        ((LABELS > 0) / 255, LABELS > 0, "taken for label 1"),
        (LABELS - 1.0, LABELS == 2, "negative values"),
        (255.0 * (LABELS == 0), LABELS == 0, "Label 255 lines its whole edge"),
    ],
)
def test_values_that_would_lose_a_structure_are_told(tmp_path, stored, meant, note):
    labels, found = read_labels(save_nifti(tmp_path / "a.nii", stored, np.eye(4)))
    np.testing.assert_array_equal(labels.voxels[..., 0] == found[0].label, meant)
    assert len(labels.notes) == 1 and note in labels.notes[0]


def test_a_scan_that_was_enlarged_by_nearest_neighbour_is_no_labelmap():
    scan = np.random.default_rng(0).integers(1, 200, (40, 40))
    blocks = np.arange(49).reshape(7, 7)
    found = [holds_labels(Volume(np.kron(each, np.ones((4, 4))))) for each in (scan, blocks)]
    assert found == [False, True]
