"""What a volume's values are: a scan, labels, or labels that scaling or smoothing has blurred."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..errors import JointPriorError
from ..imaging.arrays import Array
from ..imaging.volume import Volume, trimmed
from .formats.stored import StoredVolume
from .limits import MOST_LABEL
from .paths import suffix_of

_FEW_VALUES = 8  # No scan has so few, and no smoothed edge.
_FEWEST_GREY_LEVELS = 32  # With fewer, values are taken for labels however they lie.
_FEWEST_ROWS = 32  # Of a scan. Blocks of labels have fewer that differ.
_SAMPLED_SLICES = 5  # Enough to meet most labels, at a small share of a volume's cost.
_ROUNDING = 0.01  # Of a label value: storage may leave this much, and interpolation leaves more.
_FLAT_SHARE = 0.1
"""Values this near to zero or to the top, as a share of the top, are a mask's two levels."""

_LEAST_SOLID = 0.2
"""The share of a soft mask that is at its top level. In a scan, it is a few percent."""


def holds_labels(volume: Volume) -> bool:
    """Tell labels from a scan: a label fills regions, where a grey level is scattered."""
    sample = _sample(volume)
    values, index = np.unique(sample, return_inverse=True)
    if len(values) <= _FEW_VALUES or _is_soft_mask(sample):
        return True
    if len(values) > _FEWEST_GREY_LEVELS:
        index = _unenlarged(index.reshape(sample.shape))
        sample = values[index]
    alike = sample[1:, 1:] == sample[:-1, :-1]
    index = index.reshape(sample.shape)[1:, 1:].ravel()
    shares = np.bincount(index, alike.ravel()) / np.maximum(np.bincount(index), 1)
    return bool(np.median(shares) > 0.4)


def is_labelmap(volume: Volume) -> bool:
    """True only if there is no doubt, and so enough to question a file that is given as a scan."""
    return len(np.unique(_sample(volume))) <= _FEWEST_GREY_LEVELS and holds_labels(volume)


def is_scan(volume: Volume) -> bool:
    """True only if there is no doubt, and so enough to overrule a file's name."""
    sample = _sample(volume)
    is_varied = len(np.unique(sample)) > _FEWEST_GREY_LEVELS
    return is_varied and _is_speckled(sample) and not holds_labels(volume)


def as_labels(volume: StoredVolume) -> tuple[Array, list[str]]:
    """Return the label values that a file stands for, and notes on any doubt about them."""
    voxels, notes = _recovered(volume)
    low, top = (float(each.reduce(voxels, axis=None)) for each in (np.fmin, np.fmax))
    if 0 < top < 1 - _ROUNDING and not ((voxels > 0) & (voxels < top)).any():
        note = f"Its mask has the value {top:.3g}, which is taken for label 1."
        return (voxels > 0).astype(np.uint8), [*notes, note]
    if low <= -0.5:
        notes.append("It has negative values, which count as background.")
    elif low < top and (rim := _rim_value(voxels)):
        notes.append(
            f"Label {rim:g} lines its whole edge, like a background. Only 0 counts as background: "
            "invert the mask, or choose the other labels."
        )
    return voxels, notes


def _rim_value(voxels: Array) -> float:
    """Return the value that fills every face, or 0 if there is none."""
    voxels = voxels.squeeze()
    faces = (np.moveaxis(voxels, axis, 0)[end] for axis in range(voxels.ndim) for end in (0, -1))
    corner = float(voxels.flat[0])
    return corner if all((face == corner).all() for face in faces) else 0


def _recovered(volume: StoredVolume) -> tuple[Array, list[str]]:
    if np.fmax.reduce(volume.voxels, axis=None) > MOST_LABEL:
        raise JointPriorError(f"it has values above {MOST_LABEL}. Give a labelmap.")
    voxels, notes = _unscaled(volume)
    sample = _sample(Volume(voxels))
    count = len(np.unique(np.rint(sample) if _is_whole(sample, _ROUNDING) else sample))
    if count > 3 and (count > _FEW_VALUES or sample.max() in (1, 255)) and _is_soft_mask(sample):
        top = float(np.fmax.reduce(voxels, axis=None))
        label = 255 if 200 <= top <= 255 else max(round(top), 1)
        mask = (voxels >= top / 2) * np.min_scalar_type(label).type(label)
        note = "Its mask has soft edges, from smoothing or JPEG. It is cut at half its height."
        return mask, [*notes, note]
    if count > _FEWEST_GREY_LEVELS and _is_whole(sample, _ROUNDING):
        is_lossy = volume.path is not None and suffix_of(volume.path) in (".jpg", ".jpeg")
        if _has_ramps(sample) or (is_lossy and _has_few_levels(voxels)):
            raise JointPriorError(
                f"its labels have soft edges, with {count} values between them. Save them with no "
                "smoothing or lossy compression, and resample by nearest neighbour."
            )
        if _is_speckled(sample):
            raise JointPriorError(
                f"it has {count} values that change from voxel to voxel, like a scan. "
                "Give a labelmap."
            )
    return voxels, notes


def _unscaled(volume: StoredVolume) -> tuple[Array, list[str]]:
    """Undo the rounding of labels that were fitted into a type's range, or a scan's scale."""
    slope, intercept = volume.scaling
    voxels = volume.voxels
    if (slope, intercept) == (1, 0):
        return voxels, []
    stored = np.rint((voxels - intercept) / slope)
    # A writer that scales to fit uses the whole range of the type, so its steps are small.
    slack = 0.51 * abs(slope) if np.ptp(stored) >= 127 and abs(slope) < 0.9 else 0
    if _is_whole(voxels, slack + _ROUNDING) and (np.abs(voxels) < 0.5).any():
        return np.rint(voxels), []
    if stored.min() != 0 or len(np.unique(_sample(volume))) > _FEWEST_GREY_LEVELS:
        return voxels, []
    return stored, ["Its header has a scan's scale, which is ignored: the stored values are used."]


def _sample(volume: Volume) -> Array:
    """Return a few slices through the non-zero voxels, on the last axis, with a rim of zeros."""
    voxels = trimmed(volume).voxels
    voxels = np.moveaxis(voxels, int(np.argmin(voxels.shape)), -1)
    rows = np.linspace(0, voxels.shape[-1] - 1, _SAMPLED_SLICES + 2)[1:-1].round().astype(int)
    planes = np.nan_to_num(voxels[..., np.unique(rows)].astype(float), posinf=0, neginf=0)
    return np.pad(planes, [(1, 1), (1, 1), (0, 0)])


def _unenlarged(sample: Array) -> Array:
    """Undo an enlargement by nearest neighbour, which makes a scan's grey levels fill regions."""
    rows, columns = (
        np.r_[True, np.diff(sample, axis=axis).any(axis=(1 - axis, 2))] for axis in (0, 1)
    )
    is_enlarged = all(_FEWEST_ROWS <= kept.sum() <= len(kept) / 2 for kept in (rows, columns))
    return sample[rows][:, columns] if is_enlarged else sample


def _is_whole(voxels: Array, tolerance: float) -> bool:
    return not (np.abs(voxels - np.rint(voxels)) > tolerance).any()


def _is_soft_mask(sample: Array) -> bool:
    """True if there are two levels, and the values between them only lead from one to the other."""
    top = sample.max()
    low, high = _FLAT_SHARE * top, (1 - _FLAT_SHARE) * top
    if top <= 0 or sample.min() < -2 * low:
        return False
    if (sample >= high).sum() < _LEAST_SOLID * (sample > low).sum():
        return False
    darkest, brightest = _extremes(sample, 3)
    own_regions = (darkest == brightest) & (sample > 0) & (sample < high)
    between = (sample > low) & (sample < high)
    at_edge = _extremes(sample >= top / 2, 9)
    return bool(
        own_regions.sum() <= 0.1 * ((sample > 0) & (sample < high)).sum()
        and ((darkest < sample) & (sample < brightest))[between].sum() >= 0.8 * between.sum()
        and np.not_equal(*at_edge)[between].sum() >= 0.8 * between.sum()
    )


def _has_ramps(sample: Array) -> bool:
    """True if most values occur only on the way from a lower to a higher one."""
    darkest, brightest = _extremes(sample, 3)
    index = np.unique(sample, return_inverse=True)[1].ravel()
    on_ramp = ((darkest < sample) & (sample < brightest)).ravel()
    return bool(np.quantile(np.bincount(index, on_ramp) / np.bincount(index), 0.25) > 0.95)


def _has_few_levels(voxels: Array) -> bool:
    counts = np.sort(np.unique(voxels, return_counts=True)[1])
    return bool(counts[-_FEW_VALUES:].sum() > 0.8 * voxels.size)


def _extremes(sample: Array, width: int) -> tuple[Array, Array]:
    size = (width, width, 1)
    return ndimage.minimum_filter(sample, size), ndimage.maximum_filter(sample, size)


def _is_speckled(voxels: Array) -> bool:
    inside = (voxels[1:] != 0) & (voxels[:-1] != 0)
    return bool(np.count_nonzero(inside & (voxels[1:] != voxels[:-1])) > inside.sum() / 2)
