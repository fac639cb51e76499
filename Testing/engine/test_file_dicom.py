"""DICOM as it is exported, and segmentations checked against an independent library."""

import shutil

import highdicom
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st
from pydicom.fileset import FileSet
from pydicom.sr.codedict import codes
from scipy.spatial.transform import Rotation

from engine.saving import LPS, item, plane_fields, save_dataset, save_slices
from jointprior import JointPriorError, Structure, Volume
from jointprior.files import find_scans, read_cases, read_image, read_labels, write_labels
from jointprior.imaging.arrays import affine, transform
from jointprior.imaging.volume import resampled

OBLIQUE = affine(Rotation.from_rotvec([0.2, -0.3, 0.1]).as_matrix() * [0.5, 0.75, 3], [10, -20, 30])
TILTED = OBLIQUE @ affine(np.array([[1, 0, 0], [0, 1, 1.27], [0, 0, 1]]))
SCAN = np.random.default_rng(0).integers(0, 900, (11, 13, 7), np.uint16)
LABELS = np.zeros(SCAN.shape, np.uint8)
LABELS[1:8, 2:9, 1:3], LABELS[3:5, 4:6, 1], LABELS[8:10, 3:12, 5] = 1, 0, 2
LIVER = Structure(1, "Liver", (0.8, 0.4, 0.2), "c~SCT^123037004^Anatomy~SCT^10200004^Liver~^^")
SPLEEN = Structure(2, "Milz (größer)", (0, 0.25, 1))


def assert_same(found, voxels, matrix):
    np.testing.assert_array_equal(found.voxels, voxels)
    np.testing.assert_allclose(found.voxel_to_ras, matrix, atol=1e-4)


def sources(folder):
    return [pydicom.dcmread(path) for path in sorted(folder.glob("1.*.dcm"))]


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1), st.booleans())
def test_each_frame_lies_at_its_own_position_with_its_own_scale(
    tmp_path_factory, seed, in_one_file
):
    random, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("frames")
    axes = Rotation.from_rotvec(random.normal(size=3)).as_matrix() * random.uniform(0.2, 4, 3)
    axes[:, 2] += random.choice([0, 0.4]) * axes[:, 1]
    matrix = affine(axes, random.normal(size=3) * 200)
    order = random.permutation(count := random.integers(2, 6))
    slopes, intercepts = random.choice([0.5, 1, 3], count), random.integers(-1024, 9, count)
    groups = []
    for k in order:
        fields = {"RescaleSlope": slopes[k], "RescaleIntercept": float(intercepts[k])}
        fields |= plane_fields(matrix, k)
        names = ("PixelValueTransformation", "PlanePosition", "PlaneOrientation", "PixelMeasures")
        groups.append(item(**{f"{name}Sequence": [item(**fields)] for name in names}))
        if not in_one_file:
            save_dataset(folder / f"part{k % 2}" / str(len(groups)), "4", SCAN[..., k].T, **fields)
    if in_one_file:
        save_dataset(folder / "all", "4.1", SCAN.T[order], PerFrameFunctionalGroupsSequence=groups)
    assert_same(read_image(folder), SCAN[..., :count] * slopes + intercepts, matrix)


def test_reports_structure_sets_localizers_and_copies_lie_beside_the_slices(tmp_path):
    folder = save_slices(tmp_path / "a/b", SCAN, OBLIQUE)
    save_dataset(folder / "report", "88.11", Modality="SR")
    save_dataset(folder / "RS.dcm", "481.3", Modality="RTSTRUCT")
    save_dataset(folder / "RD.dcm", "481.2", SCAN.T, Modality="RTDOSE")
    save_slices(folder, SCAN[..., :2], np.eye(4), "1.9", ImageType=["ORIGINAL", "LOCALIZER"])
    shutil.copy(folder / "1.2.3.4-3.dcm", folder / "copy.dcm")
    assert_same(volume := read_image(tmp_path), SCAN, OBLIQUE)
    assert "and not MR (2 in b)" in volume.notes[0] and "Copied slices" in volume.notes[1]
    with pytest.raises(JointPriorError, match="DICOM SR file, not a scan"):
        read_image(folder / "report")
    save_dataset(folder / "copy.dcm", "4", SCAN[..., 0].T, **plane_fields(OBLIQUE, 3))
    with pytest.raises(JointPriorError, match="two different DICOM slices"):
        read_image(tmp_path)


@pytest.mark.parametrize("kept", [100, 400, -20])
def test_a_damaged_last_slice_is_not_passed_over(tmp_path, kept):
    path = save_slices(tmp_path, SCAN, OBLIQUE) / "1.2.3.4-6.dcm"
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(JointPriorError, match=r"-6\.dcm: the file is truncated"):
        read_image(tmp_path)


def test_a_dicomdir_with_two_series_and_two_patients(tmp_path):
    export = FileSet()
    for patient, number, name in [("A", 3, "T1 axial"), ("A", 4, "FLAIR"), ("B", 3, "T1 axial")]:
        fields = {"PatientID": patient, "StudyInstanceUID": f"1.{ord(patient)}", "StudyID": "1"}
        fields |= {"StudyDate": "20200101", "StudyTime": "10", "InstanceNumber": 1}
        fields |= {"SeriesNumber": number, "SeriesDescription": name}
        uid = f"1.{ord(patient)}.{number}"
        for each in sources(save_slices(tmp_path / uid, SCAN + number, OBLIQUE, uid, **fields)):
            export.add(each)
    export.write(disc := tmp_path / "disc")
    with pytest.raises(JointPriorError, match=r"several DICOM series.*3: MR T1 axial.*4: MR FLAIR"):
        read_image(disc / "PT000000")
    for wanted in ("4", "flair", "1.65.4"):
        assert_same(read_image(disc / "PT000000", series=wanted), SCAN + 4, OBLIQUE)
    assert_same(read_image(disc / "DICOMDIR", series="flair"), SCAN + 4, OBLIQUE)
    scans = find_scans(disc, series="t1").scans
    assert [scan.name for scan in scans] == ["PT000000", "PT000001"]
    assert_same(read_image(scans[0].path, series=scans[0].series), SCAN + 3, OBLIQUE)


def test_the_echoes_of_one_series_can_be_chosen(tmp_path):
    for echo in (1, 2):
        save_slices(tmp_path / "x", SCAN * echo, OBLIQUE, EchoTime=10 * echo, SeriesNumber=5)
        for path in list(tmp_path.glob("x/*")):
            path.rename(tmp_path / f"{echo}{path.name}")
    with pytest.raises(JointPriorError, match=r"5/1: MR.*5/2: MR"):
        read_image(tmp_path)
    assert_same(read_image(tmp_path, series="5/2"), SCAN * 2, OBLIQUE)


def test_colour_ultrasound_is_grey_and_has_its_regions_pixel_size(tmp_path):
    colours = np.zeros((4, 6, 3), np.uint8)
    colours[1, 2] = (0, 100, 0)
    dataset = pydicom.dcmread(save_dataset(path := tmp_path / "echo", "6.1", Modality="US"))
    dataset.set_pixel_data(colours, "RGB", 8)
    dataset.save_as(path)
    assert not read_image(path).calibrated
    units = {"PhysicalUnitsXDirection": 3, "PhysicalUnitsYDirection": 3}
    dataset.SequenceOfUltrasoundRegions = [item(PhysicalDeltaX=0.02, PhysicalDeltaY=0.03, **units)]
    dataset.save_as(path)
    picture = read_image(path)
    assert picture.voxels[2, 1, 0] == pytest.approx(71.52) and picture.calibrated
    np.testing.assert_allclose(picture.spacing[:2], [0.2, 0.3])
    with pytest.raises(JointPriorError, match="7 frames"):
        read_image(save_dataset(tmp_path / "cine", "3.1", SCAN.T, FrameTime=30))


@pytest.mark.parametrize("name", ["CT_small", "MR_small_jp2klossless", "JPGExtended"])
def test_values_are_those_that_slicer_shows(name):
    path = pydicom.data.get_testdata_file(f"{name}.dcm", download=False)
    theirs = sitk.GetArrayFromImage(sitk.ReadImage(path))
    np.testing.assert_array_equal(read_image(path).voxels, theirs.T)


@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP"])
def test_a_segmentation_from_highdicom_finds_its_series_and_has_its_names(tmp_path, kind):
    save_slices(tmp_path / "other", SCAN * 2, OBLIQUE, "1.7")
    folder = save_slices(tmp_path / "used", SCAN, OBLIQUE)
    segments = [
        highdicom.seg.SegmentDescription(k, name, codes.SCT.Organ, codes.SCT.Liver, "MANUAL")
        for k, name in enumerate(["Liver", "Spleen"], 1)
    ]
    uids = (highdicom.UID(), 9, highdicom.UID(), 1)
    theirs = highdicom.seg.Segmentation(sources(folder), LABELS.T, kind, segments, *uids, *"abcd")
    theirs.save_as(tmp_path / "1-1.dcm")
    cases = read_cases(tmp_path)
    assert cases.image_paths == (folder,)
    assert [each.name for each in cases.structures] == ["Liver", "Spleen"]
    assert "~SCT^10200004^Liver~" in cases.structures[0].terminology
    np.testing.assert_array_equal(resampled(cases[0].labels, cases[0].image).voxels, LABELS)


@pytest.mark.parametrize("matrix", [OBLIQUE, TILTED])
def test_highdicom_reads_our_segmentation_and_so_do_we(tmp_path, matrix):
    scan = read_image(folder := save_slices(tmp_path / "scan", SCAN, matrix, PatientName="Zoë^A"))
    write_labels(path := tmp_path / "out.dcm", Volume(LABELS, matrix), [LIVER, SPLEEN], like=folder)
    theirs = highdicom.seg.segread(path)
    uids = [each.SOPInstanceUID for each in sources(folder)]
    found = theirs.get_pixels_by_source_instance(uids, combine_segments=True)
    np.testing.assert_array_equal(found, LABELS.T)
    assert (theirs.PatientName, theirs.FrameOfReferenceUID) == ("Zoë^A", "1.2.3.9")
    liver, spleen = map(theirs.get_segment_description, (1, 2))
    assert (liver.segmented_property_type, spleen.segment_label) == (codes.SCT.Liver, SPLEEN.name)
    if matrix is OBLIQUE:
        placed = theirs.get_volume(combine_segments=True)
        labels = Volume(placed.array, LPS @ placed.affine)
        np.testing.assert_array_equal(resampled(labels, scan).voxels, LABELS)
    for image in (scan, None):
        labels, structures = read_labels(path, (), image)
        np.testing.assert_array_equal(resampled(labels, scan).voxels, LABELS)
    np.testing.assert_allclose(
        [each.color for each in structures], [LIVER.color, SPLEEN.color], atol=2e-3
    )


def test_a_structure_set_is_filled_with_its_holes(tmp_path):
    def box(low_i, high_i, low_j, high_j, k):
        corners = np.array([[low_i, high_i, high_i, low_i], [low_j, low_j, high_j, high_j]]) - 0.5
        points = transform(LPS @ TILTED, np.vstack([corners, [k] * 4])).T.round(6)
        return item(ContourGeometricType="CLOSED_PLANAR", ContourData=points.ravel().tolist())

    outlines = {
        "Liver": [box(1, 8, 2, 9, 1), box(3, 5, 4, 6, 1), box(1, 8, 2, 9, 2)],
        "Spleen": [box(8, 10, 3, 12, 5)],
        "Isocentre": [item(ContourGeometricType="POINT", ContourData=[0, 0, 0])],
    }
    for patient in ("p1", "p2"):
        save_dataset(
            save_slices(tmp_path / patient, SCAN, TILTED) / "RS.1.2.246.dcm",
            "481.3",
            StructureSetROISequence=[
                item(ROINumber=k, ROIName=name) for k, name in enumerate(outlines, 1)
            ],
            ROIContourSequence=[
                item(ReferencedROINumber=k, ROIDisplayColor=[255, 0, 51], ContourSequence=contours)
                for k, contours in enumerate(outlines.values(), 1)
            ],
        )
    cases = read_cases(tmp_path)
    assert [(each.name, each.color) for each in cases.structures] == [
        (name, (1, 0, 0.2)) for name in ("Liver", "Spleen")
    ]
    assert cases.names == ("p1", "p2")
    assert_same(cases[1].labels, LABELS, TILTED)


@pytest.mark.parametrize("suffix", [".nrrd", ".mha", ".nii.gz"])
def test_a_tilted_scans_result_lies_on_it_for_itk(tmp_path, suffix):
    folder = save_slices(tmp_path / "scan", SCAN, TILTED)
    assert find_scans(tmp_path).scans[0].suffix == ".nrrd"
    warnings = write_labels(
        path := tmp_path / f"out{suffix}", Volume(LABELS, TILTED), (), like=folder
    )
    assert bool(warnings) == (suffix == ".nii.gz")
    theirs = sitk.ReadImage(path)
    for index in np.ndindex(SCAN.shape):
        place = (LPS @ TILTED @ (*index, 1))[:3]
        assert theirs[theirs.TransformPhysicalPointToIndex(place.tolist())] == LABELS[index]


def test_a_segmentation_for_each_structure_keeps_its_names_and_its_scan(tmp_path):
    scan = read_image(save_slices(tmp_path / "p/T2", SCAN, OBLIQUE))
    for number, structure in enumerate((LIVER, SPLEEN), 1):
        write_labels(
            tmp_path / f"p/30{number}/1-1.dcm", Volume(LABELS, OBLIQUE), [structure], like=scan
        )
    cases = read_cases(tmp_path)
    assert [each.name for each in cases.structures] == [LIVER.name, SPLEEN.name]
    assert_same(cases[0].labels, LABELS, OBLIQUE)
    assert cases[0].notes == ()
    shutil.rmtree(tmp_path / "p/T2")
    save_slices(tmp_path / "p/T1", SCAN, OBLIQUE, "1.9")
    assert "drawn on another DICOM series" in read_cases(tmp_path)[0].notes[0]


def test_two_structure_sets_are_joined_and_contours_beyond_the_scan_are_told(tmp_path):
    save_slices(tmp_path / "p", SCAN, OBLIQUE)
    for name, slices in {"Liver": (1, 2), "Spleen": (6, 7)}.items():
        corners = (np.array([[1, 4, 4, 1], [2, 2, 6, 6], [k + 0.5] * 4]) - 0.5 for k in slices)
        points = (transform(LPS @ OBLIQUE, each).T.round(6).ravel().tolist() for each in corners)
        contours = [item(ContourData=each) for each in points]
        save_dataset(
            tmp_path / f"p/RS{slices[0]}.dcm",
            "481.3",
            StructureSetROISequence=[item(ROINumber=1, ROIName=name)],
            ROIContourSequence=[item(ReferencedROINumber=1, ContourSequence=contours)],
        )
    cases = read_cases(tmp_path)
    sizes = {each.name: (cases[0].labels.voxels == each.label).sum() for each in cases.structures}
    assert sizes == {"Liver": 24, "Spleen": 12}
    assert "Spleen lie outside the scan" in cases[0].notes[0]


def test_slices_that_were_copied_to_another_folder_are_no_second_series(tmp_path):
    folder = save_slices(tmp_path / "p/T2", SCAN, OBLIQUE)
    (folder / "key images").mkdir()
    for index in (2, 3):
        shutil.copy(folder / f"1.2.3.4-{index}.dcm", folder / "key images")
    scans, left_out = find_scans(tmp_path)
    assert ([each.path for each in scans], left_out[0].path.name) == ([folder], "key images")
    shutil.copytree(folder, tmp_path / "p/T2 - Copy")
    assert_same(read_image(tmp_path / "p"), SCAN, OBLIQUE)


@pytest.mark.parametrize("step", [3, -3])
def test_spect_is_placed_by_its_detector_as_itk_places_it(tmp_path, step):
    fields = plane_fields(OBLIQUE, 0)
    path = save_dataset(
        tmp_path / "nm.dcm",
        "20",
        SCAN.T,
        PixelSpacing=fields.pop("PixelSpacing"),
        SpacingBetweenSlices=step,
        DetectorInformationSequence=[item(**fields)],
    )
    volume, peer = read_image(path), sitk.ReadImage(path)
    for index in [(0, 0, 0), (10, 2, 6)]:
        place = LPS @ (*peer.TransformIndexToPhysicalPoint(index), 1)
        own = np.linalg.solve(volume.voxel_to_ras, place)[:3]
        np.testing.assert_allclose(own, np.rint(own), atol=1e-3)
        assert volume.voxels[tuple(np.rint(own).astype(int))] == peer[index]


def test_a_mosaic_is_not_taken_for_one_slice(tmp_path):
    path = save_dataset(tmp_path / "a.dcm", "4", SCAN[..., 0], ImageType=["ORIGINAL", "MOSAIC"])
    with pytest.raises(JointPriorError, match="mosaic"):
        read_image(path)
