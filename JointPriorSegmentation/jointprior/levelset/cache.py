"""Values that are worked out only at the voxels that a contour visits."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..imaging.arrays import Array
from ..imaging.grid import Grid

# Voxels that the table holds before it first grows: a small front's.
_FIRST_ROWS = 1024


class VoxelCache:
    """Remembers `compute(voxels)`, which returns `width` numbers for each voxel."""

    def __init__(self, grid: Grid, width: int, compute: Callable[[Array], Array]) -> None:
        self._compute = compute
        self._rows = np.zeros(grid.size, np.int32)  # Row 0 stands for "not yet".
        self._table = np.empty((_FIRST_ROWS, width), np.float32)
        self._used = 1

    def __getitem__(self, voxels: Array) -> Array:
        """Return an array of shape (voxel, width)."""
        rows = self.fill(voxels)
        return self._table.take(rows, axis=0)

    def fill(self, voxels: Array) -> Array:
        """Work out the voxels that are new, and return the row of each."""
        rows = self._rows.take(voxels)
        if rows.all():
            return rows
        missing = voxels[rows == 0]
        end = self._used + missing.size
        if end > len(self._table):
            known, self._table = self._table, np.empty((2 * end, self._table.shape[1]), np.float32)
            self._table[: self._used] = known[: self._used]
        self._table[self._used : end] = self._compute(missing)
        self._rows[missing] = np.arange(self._used, end)
        self._used = end
        return self._rows.take(voxels)
