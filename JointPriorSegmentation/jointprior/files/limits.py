"""The most that a file may claim. Each is checked before memory is set aside."""

MOST_VOXELS = 2**32
"""Eight times a CT of 512 x 512 x 2000."""

MOST_PRIOR_BYTES = 2**33
MOST_TEXT_BYTES = 2**26
MOST_LABEL = 2**31 - 1

MOST_COMPRESSION = 1100
"""Deflate cannot pack more than 1032 bytes into one."""
