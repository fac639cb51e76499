"""Images and labelmaps in space: layout, resampling, distances and array helpers."""

from .arrays import Array, affine, bounding_box, box_around, corners, transform
from .labelmaps import label_values, whole_labels
from .volume import Volume, canonical, cropped, resampled, trimmed

__all__ = [
    "Array",
    "Volume",
    "affine",
    "bounding_box",
    "box_around",
    "canonical",
    "corners",
    "cropped",
    "label_values",
    "resampled",
    "transform",
    "trimmed",
    "whole_labels",
]
