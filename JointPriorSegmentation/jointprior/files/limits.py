"""The most that a file may claim. Each is checked before memory is set aside."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..errors import JointPriorError

MOST_VOXELS = 2**32
"""Eight times a CT of 512 x 512 x 2000."""

MOST_PRIOR_BYTES = 2**33
MOST_TEXT_BYTES = 2**26
MOST_LABEL = 2**31 - 1

MOST_DEPTH = 16
"""Folders within folders. A DICOM export has five or six levels."""

MOST_FILES = 1_000_000
"""In a folder and all below it: two thousand CT series of 500 slices."""

MOST_COMPRESSION = 1100
"""Deflate cannot pack more than 1032 bytes into one."""

DAMAGED = "the file is truncated or damaged. Copy or export it again."


def check_claim(shape: Sequence[int], voxel_bytes: int, room: float = math.inf) -> None:
    """Refuse an array that is over the limit, or larger than the `room` bytes its file can hold."""
    if min(shape, default=0) < 1:
        raise JointPriorError(DAMAGED)
    if math.prod(shape) > MOST_VOXELS:
        raise JointPriorError(
            f"the header claims {' x '.join(map(str, shape))} voxels, and the limit is "
            f"{MOST_VOXELS:,}. If that size is right, crop the scan."
        )
    if math.prod(shape) * voxel_bytes > room:
        raise JointPriorError(DAMAGED)
