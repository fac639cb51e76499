"""NIfTI-1 and NIfTI-2.

ITK's reader refuses slightly sheared directions, turns NaN into 0 and reads scan.nii when asked
for scan.nii.gz. Its writer cannot repeat a header's two transforms. Hence this one.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...errors import JointPriorError
from ...imaging.arrays import Array, affine
from ...imaging.volume import Volume
from .itk import header_matrix
from .raw import RawFile, opened, write_raw
from .stored import StoredVolume, gap, luminance

# Each field's type and offset in NIfTI-1, then in NIfTI-2.
_FIELDS = {
    "size": (("i4", 0), ("i4", 0)),
    "magic": (("S4", 344), ("S8", 4)),
    "dim": (("8i2", 40), ("8i8", 16)),
    "datatype": (("i2", 70), ("i2", 12)),
    "bitpix": (("i2", 72), ("i2", 14)),
    "pixdim": (("8f4", 76), ("8f8", 104)),
    "offset": (("f4", 108), ("i8", 168)),
    "scaling": (("2f4", 112), ("2f8", 176)),
    "units": (("u1", 123), ("i4", 500)),
    "qform_code": (("i2", 252), ("i4", 344)),
    "sform_code": (("i2", 254), ("i4", 348)),
    "quaternion": (("3f4", 256), ("3f8", 352)),
    "origin": (("3f4", 268), ("3f8", 376)),
    "sform": (("(3,4)f4", 280), ("(3,4)f8", 400)),
}
_GEOMETRY = ("dim", "pixdim", "units", "qform_code", "sform_code", "quaternion", "origin", "sform")
_SIZES = (348, 540)
_MAGIC = (b"n+1", b"n+2\0\r\n\x1a\n")
_TYPES = {2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8"}
_TYPES |= {256: "i1", 512: "u2", 768: "u4", 1024: "i8", 1280: "u8"}
_MILLIMETRES = 2
_SCALES = {1: 1000.0, 3: 0.001}
_SCANNER = 1
_COLOURS = {128: 3, 2304: 4}
_ITK_TOLERANCE = 1e-4
_NEGLIGIBLE = 0.05  # Of a voxel.


def is_nifti(path: Path) -> bool:
    """False for the header of an Analyze pair, among others."""
    try:
        with opened(path) as file:
            _header(file)
    except JointPriorError:
        return False
    return True


def read_nifti(path: Path, voxel_file: Path | None = None) -> StoredVolume:
    """Read a single file, or the header of a pair and its `voxel_file`."""
    with opened(path) as file:
        header, order = _header(file)
    if header["datatype"] not in _TYPES and header["datatype"] not in _COLOURS:
        raise JointPriorError("the voxels are complex numbers or bits. Save one real channel.")
    shape = header["dim"][1:][: max(header["dim"][0], 0)].tolist()
    with opened(voxel_file or path) as file:
        offset = max(int(header["offset"]), 0 if voxel_file else int(header["size"]) + 4)
        if count := _COLOURS.get(header["datatype"]):
            voxels = luminance(
                np.moveaxis(file.voxels(offset, [count, *shape], np.dtype("u1")), 0, -1)
            )
        else:
            voxels = file.voxels(offset, shape, np.dtype(order + _TYPES[header["datatype"]]))
    slope, intercept = np.nan_to_num(header["scaling"], posinf=0, neginf=0).tolist()
    scaling = (slope, intercept) if slope else (1, 0)
    with np.errstate(all="ignore"):
        if scaling != (1, 0):
            voxels = voxels.astype(np.promote_types(voxels.dtype, np.float32), copy=False)
            voxels *= slope
            voxels += intercept
        name, matrix, others = _placement(header, path)
        calibrated = name != "pixdim" or bool(header["pixdim"][1:3].all())
        volume = StoredVolume(voxels, matrix, calibrated, rivals=tuple(others), scaling=scaling)
        doubt = max((gap(matrix, other, volume.shape) for other in others), default=0)
    if not doubt > _NEGLIGIBLE * volume.spacing.min():
        return volume
    note = (
        f"Its header can be read two ways, up to {doubt:.3g} mm apart: the qform, the sform and "
        f"pixdim disagree. The {name} is used, as in Slicer; other programs may differ."
    )
    return replace(volume, notes=(note,))


def is_sheared(matrix: Array, shape: tuple[int, ...]) -> bool:
    """True if NIfTI, as Slicer reads it, cannot place these voxels."""
    finest = np.linalg.norm(matrix[:3, :3], axis=0).min()
    return bool(gap(matrix, _squared(matrix), shape) > _NEGLIGIBLE * finest)


def _squared(matrix: Array) -> Array:
    """Return the nearest matrix without shear, which is all that a qform can state."""
    spacing = np.linalg.norm(matrix[:3, :3], axis=0)
    left, _, right = np.linalg.svd(matrix[:3, :3] / spacing)
    return affine(left @ right * spacing, matrix[:3, 3])


def write_nifti(path: Path, volume: Volume, like: Path | None = None) -> None:
    """Write a volume. `like` is a NIfTI file on the same grid, whose geometry is copied exactly."""
    source = None
    if like is not None:
        with opened(like) as file:
            source = _header(file)[0]
    version = int(max(volume.shape) >= 2**15) if source is None else _SIZES.index(source["size"])
    block = bytearray(_SIZES[version] + 4)
    header = np.frombuffer(block, _layout(version, "<"), 1)[0]
    dtype = volume.voxels.dtype.newbyteorder("<")
    header["size"], header["magic"], header["offset"] = _SIZES[version], _MAGIC[version], len(block)
    header["datatype"] = next(code for code, kind in _TYPES.items() if kind == dtype.str[1:])
    header["bitpix"], header["scaling"] = 8 * dtype.itemsize, (1, 0)
    if source is None:
        _describe(volume, header)
    else:
        for name in _GEOMETRY:
            header[name] = source[name]
    write_raw(path, bytes(block), volume.voxels, dtype)


def _layout(version: int, order: str) -> np.dtype[Any]:
    fields: Any = {name: places[version] for name, places in _FIELDS.items()}
    layout: np.dtype[Any] = np.dtype(fields)
    return layout.newbyteorder("<" if order == "<" else ">")


def _header(file: RawFile) -> tuple[Any, str]:
    for order in "<>":
        size = file.header(np.dtype(order + "i4"))
        if size in _SIZES:
            version = _SIZES.index(size)
            header = file.header(_layout(version, order))
            if header["magic"] in (_MAGIC[version], _MAGIC[version].replace(b"+", b"i")):
                return header, order
    raise JointPriorError(
        "this is not a NIfTI file. Give it its own extension, or export it again."
    )


def _placement(header: Any, path: Path) -> tuple[str, Array, list[Array]]:
    """Return the name and matrix of the transform that ITK chooses, and the other readings.

    Slicer reads through ITK, so its seeds fit only this choice. ITK takes directions and origin
    from the transform, but the voxel sizes, signs included, from pixdim.
    """
    sizes = np.nan_to_num(header["pixdim"][1:4].astype(float), posinf=0, neginf=0)
    sizes[(sizes == 0) | (np.arange(3) >= header["dim"][0])] = 1
    stated = {}
    if header["qform_code"] > 0:
        signs = (1, 1, -1 if header["pixdim"][0] < 0 else 1)
        axes = _rotation(header["quaternion"]) * np.abs(sizes) * signs
        stated["qform"] = affine(axes, header["origin"])
    if header["sform_code"] > 0:
        stated["sform"] = sform = np.vstack([header["sform"], (0, 0, 0, 1)])
        if not sform[:3, 2].any():  # Some programs give a lone slice no thickness.
            normal = np.cross(sform[:3, 0], sform[:3, 1])
            sform[:3, 2] = normal / np.linalg.norm(normal)
    stated = stated or {"pixdim": affine(np.diag(np.abs(sizes) * (-1, -1, 1)))}
    units = np.diag([_SCALES.get(header["units"] & 7, 1.0)] * 3 + [1])
    read = {name: units @ _with_sizes(matrix, sizes) for name, matrix in stated.items()}
    name = next(iter(stated))
    if len(stated) == 2 and _is_square(stated["sform"]):
        agree = np.allclose(stated["sform"], stated["qform"], rtol=1e-6, atol=_ITK_TOLERANCE)
        if agree or header["sform_code"] == _SCANNER or _itk_takes_sform(path, read):
            name = "sform"
    return name, read[name], [units @ each for each in stated.values()]


def _with_sizes(matrix: Array, sizes: Array) -> Array:
    if not _is_square(matrix):  # ITK refuses it, so there is no reading to agree with.
        return matrix
    axes = matrix[:3, :3]
    return affine(axes * sizes / np.linalg.norm(axes, axis=0), matrix[:3, 3])


def _itk_takes_sform(path: Path, read: dict[str, Array]) -> bool:
    """Ask, since ITK's test of "the two agree" lets some mirrored and turned pairs through."""
    shown = header_matrix(path)
    return shown is not None and np.allclose(shown, read["sform"], atol=_ITK_TOLERANCE)


def _is_square(matrix: Array) -> bool:
    directions = matrix[:3, :3] / np.linalg.norm(matrix[:3, :3], axis=0)
    return bool(np.abs(directions @ directions.T - np.eye(3)).max() <= _ITK_TOLERANCE)


def _rotation(vector: Array) -> Array:
    vector = np.nan_to_num(vector.astype(float)).clip(-1, 1)
    rest = 1 - vector @ vector
    scalar = np.sqrt(rest) if rest > 1e-7 else 0  # The standard's cut-off for half turns.
    rotation: Array = Rotation.from_quat([*vector, scalar]).as_matrix()
    return rotation


def _describe(volume: Volume, header: Any) -> None:
    directions = _squared(volume.voxel_to_ras)[:3, :3] / volume.spacing
    handedness = np.sign(np.linalg.det(directions))
    rotation = Rotation.from_matrix(directions * (1, 1, handedness))
    header["dim"] = (3, *volume.shape, 1, 1, 1, 1)
    header["pixdim"] = (handedness, *volume.spacing, 1, 1, 1, 1)
    header["units"], header["qform_code"], header["sform_code"] = _MILLIMETRES, _SCANNER, _SCANNER
    header["quaternion"] = rotation.as_quat(canonical=True)[:3]
    header["origin"], header["sform"] = volume.voxel_to_ras[:3, 3], volume.voxel_to_ras[:3]
