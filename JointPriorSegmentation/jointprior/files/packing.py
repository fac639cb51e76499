"""A smooth field of rounded numbers as small whole differences, which compress well."""

from __future__ import annotations

import numpy as np

from ..imaging.arrays import Array

_FINEST = 2.0**-16  # The smallest step that is looked for...
_LARGEST = 2.0**12  # ...so that values up to this one, and their differences, fit in 32 bits.
_FEWEST = 1000  # values: a smaller array gains nothing.


def packed(values: Array) -> tuple[Array, float] | None:
    """Return `differences` and `step`, if all values are multiples of one power of two."""
    if values.dtype.kind != "f" or values.ndim < 2 or values.size < _FEWEST:
        return None
    # The channels of a field come last, and compress better one after the other.
    fine = np.ascontiguousarray(values.T, np.result_type(values, np.float32))
    if not np.abs(fine).max() < _LARGEST:
        return None
    fine = fine / _FINEST
    whole = fine.astype(np.int32)
    if (whole != fine).any():
        return None
    bits = int(np.bitwise_or.reduce(whole, axis=None))
    factor = bits & -bits or 1
    differences = whole // factor
    for axis in (-1, -2):
        differences = np.diff(differences, axis=axis, prepend=np.int32(0))
    smallest = np.min_scalar_type(-int(np.abs(differences).max()) - 1)
    return differences.astype(smallest), factor * _FINEST


def unpacked(differences: Array, step: float, dtype: str) -> Array:
    whole = differences.cumsum(-1, np.int32)
    whole.cumsum(-2, out=whole)
    fine = np.multiply(whole.T, step, dtype=np.result_type(dtype, np.float32), order="C")
    return np.asarray(fine, dtype)
