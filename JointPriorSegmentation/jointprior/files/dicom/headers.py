"""What a DICOM file is, and where each of its frames lies. pydicom is imported when needed."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...errors import JointPriorError
from ...imaging.arrays import Array
from ..limits import DAMAGED, check_claim
from ..paths import DICOM_SUFFIXES, suffix_of, unreadable

Kind = Literal["image", "SEG", "RTSTRUCT", "other"]

SEGMENTATION_CLASS = "1.2.840.10008.5.1.4.1.1.66.4"

_CLASSES: dict[str, Kind] = {
    SEGMENTATION_CLASS: "SEG",
    "1.2.840.10008.5.1.4.1.1.66.7": "SEG",
    "1.2.840.10008.5.1.4.1.1.481.3": "RTSTRUCT",
    "1.2.840.10008.5.1.4.1.1.481.2": "other",  # A dose has pixels, but is no scan.
}
# What tells apart the volumes of one series: a tag, and its functional group in a multi-frame file.
_PHASES = (
    ("EchoTime", ""),
    ("EffectiveEchoTime", "MREchoSequence"),
    ("TemporalPositionIdentifier", ""),
    ("TemporalPositionIndex", "FrameContentSequence"),
    ("TriggerTime", ""),
    ("DiffusionBValue", "MRDiffusionSequence"),
    ("AcquisitionNumber", ""),
    ("ImageType", ""),
)
_AXIAL = (1, 0, 0, 0, 1, 0)
_CENTIMETRES = 3  # The code of that unit in an ultrasound region.


@dataclass(frozen=True, eq=False)
class Header:
    """What is needed to sort a file into its series."""

    path: Path
    kind: Kind
    modality: str
    study: tuple[str, str]
    """The patient's and the study's identifiers."""
    series: str
    number: str
    description: str
    instance: str
    is_localizer: bool
    is_cine: bool
    refers_to: tuple[str, ...]
    """For labels, the series that they were drawn on."""


@dataclass(frozen=True, eq=False)
class Frame:
    """One picture of a file. Geometry is in LPS; what the file does not state is None."""

    header: Header
    index: int
    shape: tuple[int, int]
    directions: Array
    """Of shape (3, 2): along a row, and down a column."""
    spacing: Array | None
    position: Array | None
    thickness: float | None
    phase: tuple[str, ...]

    @property
    def normal(self) -> Array:
        return np.cross(*self.directions.T)

    @property
    def axes(self) -> Array:
        return self.directions * (1 if self.spacing is None else self.spacing)


def is_dicom(path: Path) -> bool:
    if suffix_of(path) and suffix_of(path) != ".img":
        return suffix_of(path) in DICOM_SUFFIXES
    try:
        with path.open("rb") as stream:
            start = stream.read(132)
    except OSError:
        return False
    # Old files have no preamble, and begin with one of the first tags of group 8.
    is_bare = len(start) == 132 and start[:2] == b"\x08\0" and start[2] <= 0x16 and not start[3]
    return start[128:] == b"DICM" or (is_bare and not suffix_of(path))


@contextmanager
def parsed(path: Path, *, pixels: bool = False) -> Iterator[Any]:
    """Yield a file's data set. pydicom parses values on use, so the block's faults count too."""
    import pydicom

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About values that break the standard harmlessly.
            dataset = pydicom.dcmread(path, stop_before_pixels=not pixels, force=True)
            if "TransferSyntaxUID" not in dataset.file_meta:
                dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
            yield dataset
    except (JointPriorError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise unreadable(path, error) from error
        raise JointPriorError(f"{path}: {DAMAGED}") from error


def read_frames(path: Path) -> tuple[Header, list[Frame]]:
    """Return a file's header and, if it is an image, its frames."""
    with parsed(path) as dataset:
        header = header_from(path, dataset)
        return header, frames_from(header, dataset) if header.kind == "image" else []


def header_from(path: Path, dataset: Any) -> Header:
    def text(keyword: str) -> str:
        return str(dataset.get(keyword) or "").strip()

    storage = text("SOPClassUID") or str(dataset.file_meta.get("MediaStorageSOPClassUID", ""))
    kind = _CLASSES.get(storage, "image" if "Rows" in dataset else "other")
    named = getattr(dataset.get("SOPClassUID"), "name", "")
    if kind == "other" and not storage:
        raise JointPriorError(f"{path}: {DAMAGED}")
    if kind == "other" and "Image Storage" in named:
        raise JointPriorError(
            f"{path}: the file is truncated, or was saved without its pixels. Export it again."
        )
    return Header(
        path,
        kind,
        text("Modality"),
        (text("PatientID"), text("StudyInstanceUID")),
        text("SeriesInstanceUID"),
        str(dataset.get("SeriesNumber", "") or ""),
        text("SeriesDescription") or text("ProtocolName"),
        text("SOPInstanceUID"),
        is_localizer="LOCALIZER" in text("ImageType"),
        is_cine=any(keyword in dataset for keyword in ("FrameTime", "FrameTimeVector", "CineRate")),
        refers_to=() if kind == "image" else tuple(_referenced_series(dataset)),
    )


def frames_from(header: Header, dataset: Any) -> list[Frame]:
    count, shape = int(dataset.get("NumberOfFrames") or 1), (dataset.Columns, dataset.Rows)
    check_claim((*shape, count), 1)
    if count > header.path.stat().st_size:
        raise JointPriorError(f"{header.path}: {DAMAGED}")
    return [_frame(header, dataset, index, shape) for index in range(count)]


def frame_value(dataset: Any, index: int, group: str, keyword: str) -> Any:
    """Return a frame's own value, or else the one that all frames share, or else None."""
    holders = [dataset]
    if group.startswith("Plane"):  # SPECT states its position with its detector.
        holders += (dataset.get("DetectorInformationSequence") or ())[:1]
    for name, place in [("Shared", 0), ("PerFrame", index)] if group else []:
        if items := dataset.get(f"{name}FunctionalGroupsSequence"):
            holders += items[place].get(group) or ()
    values = (holder.get(keyword) for holder in reversed(holders))
    return next((value for value in values if value is not None and value != ""), None)


def _frame(header: Header, dataset: Any, index: int, shape: tuple[int, int]) -> Frame:
    def value(group: str, keyword: str) -> Any:
        return frame_value(dataset, index, group, keyword)

    cosines = value("PlaneOrientationSequence", "ImageOrientationPatient") or _AXIAL
    directions = np.array(cosines if any(cosines) else _AXIAL, float).reshape(2, 3).T
    directions /= np.linalg.norm(directions, axis=0)
    stated = value("PlanePositionSequence", "ImagePositionPatient")
    position = None if stated is None else np.array(stated, float).reshape(3)
    sizes = (value("PixelMeasuresSequence", k) for k in ("SpacingBetweenSlices", "SliceThickness"))
    thickness = next((abs(float(size)) for size in sizes if size), None)
    if position is not None and index and "PerFrameFunctionalGroupsSequence" not in dataset:
        # An older multi-frame file places only its first frame.
        offsets = dataset.get("GridFrameOffsetVector")
        step = np.copysign(thickness or 1, float(dataset.get("SpacingBetweenSlices") or 1))
        offset = offsets[index] - offsets[0] if offsets else index * step
        position += np.cross(*directions.T) * offset * (not header.is_cine)
    spacing = _spacing(dataset, value("PixelMeasuresSequence", "PixelSpacing"))
    phase = tuple(str(value(group, keyword) or "") for keyword, group in _PHASES)
    return Frame(header, index, shape, directions, spacing, position, thickness, phase)


def _spacing(dataset: Any, stated: Any) -> Array | None:
    """DICOM gives the distance between rows first."""
    pairs = [stated, dataset.get("ImagerPixelSpacing"), dataset.get("NominalScannedPixelSpacing")]
    pairs += [
        (10 * abs(region.PhysicalDeltaY), 10 * abs(region.PhysicalDeltaX))
        for region in dataset.get("SequenceOfUltrasoundRegions") or ()
        if {region.get(f"PhysicalUnits{axis}Direction") for axis in "XY"} == {_CENTIMETRES}
    ]
    sizes = (np.resize(np.array(pair, float), 2)[::-1] for pair in pairs if pair)
    return next((size for size in sizes if (size > 0).all()), None)


def _referenced_series(dataset: Any) -> Iterator[str]:
    items = list(dataset.get("ReferencedSeriesSequence") or ())
    for space in dataset.get("ReferencedFrameOfReferenceSequence") or ():
        for study in space.get("RTReferencedStudySequence") or ():
            items += study.get("RTReferencedSeriesSequence") or ()
    return (str(item.SeriesInstanceUID) for item in items if item.get("SeriesInstanceUID"))
