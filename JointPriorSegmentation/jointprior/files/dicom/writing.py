"""Labels as a DICOM segmentation (PS3.3, A.51) that refers to the slices of their scan."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...imaging.arrays import Array
from ...inputs import Structure
from .codes import code, coded, lab_of
from .headers import SEGMENTATION_CLASS, Frame, parsed
from .series import Series, matrix_of, places

# These must be present, though they may be empty.
_INHERITED = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyInstanceUID"),
    *("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName"),
)
_INHERITED_IF_STATED = ("IssuerOfPatientID", "StudyDescription", "LossyImageCompression")
_PROGRAM = "JointPrior"
_SERIES_NUMBER = 300
_SEGMENT_NUMBER, _SEGMENT_GROUP = 0x0062000B, 0x0062000A
_POSITION, _POSITION_GROUP = 0x00200032, 0x00209113


def write_segmentation(
    path: Path, labels: Array, structures: Sequence[Structure], series: Series
) -> None:
    """Write `labels`, which have the series' grid, as a binary frame per structure and slice."""
    from pydicom.dataset import FileMetaDataset
    from pydicom.uid import ExplicitVRLittleEndian, generate_uid

    slices = [same[0] for same in places(series.frames)]
    used = [
        (number, int(index))
        for number, structure in enumerate(structures, 1)
        for index in np.flatnonzero((labels == structure.label).any(axis=(0, 1)))
    ] or [(1, 0)]  # A file needs a frame, though nothing was found.
    bits = np.stack([structures[number - 1].label == labels[..., k].T for number, k in used])
    with parsed(series.header.path) as source:
        fields = {key: str(source.get(key) or "") for key in _INHERITED}
        fields |= {key: str(source.get(key)) for key in _INHERITED_IF_STATED if source.get(key)}
        storage, space = source.SOPClassUID, source.get("FrameOfReferenceUID")
        is_multiframe = "NumberOfFrames" in source
    is_placed = slices[0].position is not None
    dataset = _dataset(
        _identity()
        | fields
        | _geometry(slices, (space or generate_uid()) if is_placed else None)
        | {
            "SegmentSequence": [_segment(*each) for each in enumerate(structures, 1)],
            "ReferencedSeriesSequence": [
                {
                    "SeriesInstanceUID": series.header.series,
                    "ReferencedInstanceSequence": [
                        {"ReferencedSOPClassUID": storage, "ReferencedSOPInstanceUID": instance}
                        for instance in dict.fromkeys(each.header.instance for each in slices)
                    ],
                }
            ],
            "NumberOfFrames": len(used),
            "PerFrameFunctionalGroupsSequence": [
                _frame(number, k, slices[k], storage, is_multiframe) for number, k in used
            ],
        }
    )
    packed = np.packbits(bits, bitorder="little").tobytes()
    dataset.add_new("PixelData", "OB", packed + b"\0" * (len(packed) % 2))
    dataset.preamble, dataset.file_meta = bytes(128), FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    dataset.file_meta.MediaStorageSOPClassUID = dataset.SOPClassUID
    dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID
    _save(dataset, path)


def _save(dataset: Any, path: Path) -> None:
    import pydicom

    if pydicom.__version__.startswith("2."):  # As in Slicer 5.10.
        dataset.is_little_endian, dataset.is_implicit_VR = True, False
        dataset.save_as(path, write_like_original=False)
    else:
        dataset.save_as(path, enforce_file_format=True)


def _dataset(fields: Mapping[str, Any]) -> Any:
    from pydicom import config
    from pydicom.dataset import Dataset

    dataset = Dataset()
    with config.disable_value_validation():  # What the scan says is repeated as it is.
        for keyword, value in fields.items():
            is_sequence = keyword.endswith("Sequence")
            setattr(dataset, keyword, [_dataset(item) for item in value] if is_sequence else value)
    return dataset


def _identity() -> dict[str, Any]:
    from pydicom.uid import generate_uid

    return {
        "SpecificCharacterSet": "ISO_IR 192",
        "SOPClassUID": SEGMENTATION_CLASS,
        "SOPInstanceUID": generate_uid(),
        "SeriesInstanceUID": generate_uid(),
        "Modality": "SEG",
        "SeriesNumber": _SERIES_NUMBER,
        "InstanceNumber": 1,
        "SeriesDescription": f"{_PROGRAM} segmentation",
        "ContentLabel": "SEGMENTATION",
        "ContentDescription": "For research only",
        "ContentCreatorName": "",
        "ContentDate": time.strftime("%Y%m%d"),
        "ContentTime": time.strftime("%H%M%S"),
        "Manufacturer": _PROGRAM,
        "ManufacturerModelName": _PROGRAM,
        "DeviceSerialNumber": "0",
        # The package's door imports this module, so it cannot be imported at the top.
        "SoftwareVersions": import_module(__name__.partition(".")[0]).__version__,
        "ImageType": ["DERIVED", "PRIMARY"],
        "SegmentationType": "BINARY",
        "SegmentsOverlap": "NO",
        "LossyImageCompression": "00",
        "PhotometricInterpretation": "MONOCHROME2",
        **dict.fromkeys(["SamplesPerPixel", "BitsAllocated", "BitsStored"], 1),
        **dict.fromkeys(["HighBit", "PixelRepresentation"], 0),
    }


def _geometry(slices: Sequence[Frame], space: str | None) -> dict[str, Any]:
    from pydicom.uid import generate_uid

    first, organization = slices[0], {"DimensionOrganizationUID": generate_uid()}
    step = abs(np.linalg.det(matrix_of(slices)[:3, :3])) / np.linalg.norm(np.cross(*first.axes.T))
    measures = {"SliceThickness": f"{step:.8g}", "SpacingBetweenSlices": f"{step:.8g}"}
    shared: dict[str, Any] = {}
    if first.spacing is not None or space:
        spacing = _decimals(np.linalg.norm(first.axes, axis=0)[::-1])
        shared["PixelMeasuresSequence"] = [measures | {"PixelSpacing": spacing}]
    pointers = [(_SEGMENT_NUMBER, _SEGMENT_GROUP)]
    fields: dict[str, Any] = {"PatientOrientation": ""}
    if space:
        cosines = _decimals(first.directions.T.ravel())
        shared["PlaneOrientationSequence"] = [{"ImageOrientationPatient": cosines}]
        pointers.append((_POSITION, _POSITION_GROUP))
        fields = {"FrameOfReferenceUID": space, "PositionReferenceIndicator": ""}
    return fields | {
        "Columns": first.shape[0],
        "Rows": first.shape[1],
        "SharedFunctionalGroupsSequence": [shared],
        "DimensionOrganizationSequence": [organization],
        "DimensionIndexSequence": [
            organization | {"DimensionIndexPointer": tag, "FunctionalGroupPointer": group}
            for tag, group in pointers
        ],
    }


def _segment(number: int, structure: Structure) -> dict[str, Any]:
    return {
        "SegmentNumber": number,
        "SegmentLabel": " ".join(structure.name.replace("\\", "/").split())[:64],
        "SegmentAlgorithmType": "AUTOMATIC",
        "SegmentAlgorithmName": _PROGRAM,
        "RecommendedDisplayCIELabValue": lab_of(structure.color),
        **coded(structure.terminology),
    }


def _frame(
    number: int, index: int, frame: Frame, storage: str, is_multiframe: bool
) -> dict[str, Any]:
    purpose = code("DCM", "121322", "Source image for image processing operation")
    source = {
        "ReferencedSOPClassUID": storage,
        "ReferencedSOPInstanceUID": frame.header.instance,
        "SpatialLocationsPreserved": "YES",
        "PurposeOfReferenceCodeSequence": [purpose],
        **({"ReferencedFrameNumber": frame.index + 1} if is_multiframe else {}),
    }
    derivation = [code("DCM", "113076", "Segmentation")]
    fields: dict[str, Any] = {
        "DerivationImageSequence": [
            {"SourceImageSequence": [source], "DerivationCodeSequence": derivation}
        ],
        "SegmentIdentificationSequence": [{"ReferencedSegmentNumber": number}],
        "FrameContentSequence": [{"DimensionIndexValues": [number]}],
    }
    if frame.position is not None:
        fields["FrameContentSequence"] = [{"DimensionIndexValues": [number, index + 1]}]
        fields["PlanePositionSequence"] = [{"ImagePositionPatient": _decimals(frame.position)}]
    return fields


def _decimals(numbers: Array) -> list[str]:
    """A decimal string has 16 characters at most."""
    return [f"{number:.9g}" for number in numbers]
