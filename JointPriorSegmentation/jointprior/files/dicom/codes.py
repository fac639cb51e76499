"""A structure's colour and terminology, as DICOM codes them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

# From linear sRGB to CIE XYZ under D50, the white of DICOM's profile connection space.
_TO_XYZ = np.array(
    [[0.43607, 0.38507, 0.14308], [0.22250, 0.71688, 0.06062], [0.01393, 0.09710, 0.71417]]
)
_TO_RELATIVE = _TO_XYZ / _TO_XYZ.sum(axis=1, keepdims=True)
_TO_LAB = np.array([[0, 116, 0], [500, -500, 0], [0, 200, -200]])
_LAB_OFFSET, _LAB_SCALE = np.array([-16, 128, 128]), 65535 / np.array([100, 255, 255])
_KNEE = 6 / 29

_FIELDS = ("CodingSchemeDesignator", "CodeValue", "CodeMeaning")
_TISSUE = ("SCT", "85756007", "Tissue")
_CONTEXTS = (
    "Segmentation category and type - DICOM master list",
    "Anatomic codes - DICOM master list",
)


def lab_of(color: Sequence[float]) -> list[int]:
    """Return sRGB, from 0 to 1, as DICOM's three 16-bit CIELab values."""
    rgb = np.clip(color, 0, 1)
    xyz = _TO_RELATIVE @ np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    roots = np.where(xyz > _KNEE**3, np.cbrt(xyz), xyz / (3 * _KNEE**2) + 4 / 29)
    return [
        round(value) for value in np.clip((_TO_LAB @ roots + _LAB_OFFSET) * _LAB_SCALE, 0, 65535)
    ]


def color_of(lab: Sequence[int]) -> tuple[float, float, float]:
    roots = np.linalg.solve(_TO_LAB, np.array(lab) / _LAB_SCALE - _LAB_OFFSET)
    xyz = np.where(roots > _KNEE, roots**3, (roots - 4 / 29) * 3 * _KNEE**2)
    linear = np.linalg.solve(_TO_RELATIVE, xyz).clip(0, 1)
    rgb = np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)
    red, green, blue = rgb.round(3).tolist()
    return red, green, blue


def terminology_of(segment: Any) -> str:
    """Return a segment's codes as Slicer's terminology entry, or "" if it has none."""
    category = segment.get("SegmentedPropertyCategoryCodeSequence")
    kind = segment.get("SegmentedPropertyTypeCodeSequence")
    if not category or not kind:
        return ""
    codes = (category, kind, kind[0].get("SegmentedPropertyTypeModifierCodeSequence"))
    texts = (
        "^".join(str(each[0].get(key, "")) for key in _FIELDS) if each else "^^" for each in codes
    )
    return "~".join([_CONTEXTS[0], *texts, _CONTEXTS[1], "^^", "^^"])


def coded(terminology: str) -> dict[str, Any]:
    """Return the fields of a segment for a terminology entry. Without one, it is "Tissue"."""
    parts = [part.split("^") for part in [*terminology.split("~"), "", "", ""][1:4]]
    category, kind, modifier = (part if len(part) == 3 and all(part) else None for part in parts)
    own: dict[str, Any] = code(*(kind or _TISSUE))
    if kind and modifier:
        own["SegmentedPropertyTypeModifierCodeSequence"] = [code(*modifier)]
    return {
        "SegmentedPropertyCategoryCodeSequence": [code(*(category or _TISSUE))],
        "SegmentedPropertyTypeCodeSequence": [own],
    }


def code(*parts: str) -> dict[str, Any]:
    return dict(zip(_FIELDS, parts, strict=True))
