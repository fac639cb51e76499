"""Damaged and oversized files get one line, and a failed save leaves the old file whole."""

import io
import json
import os
import pickle
import struct
import subprocess
import sys
import tracemalloc
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jointprior import JointPriorError, Prior, Volume
from jointprior.files import read_image, write_image
from jointprior.files.archive import archive_bytes, read_archive
from jointprior.files.limits import check_claim

ARRAYS = {"a.b": np.arange(12.0).reshape(3, 4).T, "flag": np.array(True), "none": np.empty((0, 3))}
ARCHIVE = archive_bytes({"key": [1, "two"], "version": 1}, ARRAYS)
NOISE = Volume(np.random.default_rng(0).integers(0, 255, (200, 200, 1), np.uint8))
SUFFIXES = [".nii", ".nii.gz", ".mgz", ".mgh", ".nrrd", ".mha", ".png", ".tif"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return stream.getvalue()


def npy(descr, shape, body=b""):
    stream = io.BytesIO()
    header = {"descr": descr, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue() + body


def header(version=1):
    return json.dumps({"format": "jointprior", "version": version})


def assert_intact(content):
    fields, arrays = read_archive(content, 1, "It")
    assert fields == {"key": [1, "two"], "version": 1}
    for name, array in arrays.items():
        np.testing.assert_array_equal(array, ARRAYS[name], strict=True)


def test_an_archive_round_trips_to_equal_bytes():
    assert_intact(ARCHIVE)
    assert archive_bytes(*read_archive(ARCHIVE, 1, "It")) == ARCHIVE


@given(st.integers(0, len(ARCHIVE) - 1), st.integers(1, 255))
def test_a_changed_byte_never_changes_a_value(place, change):
    content = bytearray(ARCHIVE)
    content[place] ^= change
    with suppress(JointPriorError):
        assert_intact(bytes(content))
    with pytest.raises(JointPriorError, match="truncated or damaged"):
        read_archive(ARCHIVE[:place], 1, "It")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"Dear colleague", "not a prior"),
        (pickle.dumps({}), "not a prior"),
        (zipped(other_txt="hello"), "not a prior"),
        (zipped(header_json="[]"), "not a prior"),
        (zipped(header_json="[" * 100_000), "damaged"),
        (zipped(header_json=header(99)), "format 99.*Update JointPrior"),
        (zipped(header_json=header()), "incomplete"),
        (zipped(header_json=header(), x_npy=npy("<f8", (10**6, 10**6))), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_prior_gets_one_line(tmp_path, content, cause):
    (tmp_path / "x.jprior").write_bytes(content)
    with pytest.raises(JointPriorError, match=rf"\A.*x\.jprior: .*{cause}.*\Z"):
        Prior.load(tmp_path / "x.jprior")


def test_loading_never_unpickles(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    content = zipped(header_json=header(), x_npy=npy("|O", (1,), pickle.dumps(Trap())))
    with pytest.raises(JointPriorError):
        Prior.from_bytes(content)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("kept", [0, 0.002, 0.5, 0.95])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_truncated_image_gets_one_line_and_nothing_else(tmp_path, capfd, suffix, kept):
    write_image(path := tmp_path / f"scan{suffix}", NOISE)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(JointPriorError, match=rf"\A.*scan{suffix}: .*truncated.*\Z"):
        read_image(path)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("suffix", [".nii.gz", ".mgz", ".nrrd", ".mha", ".png"])
def test_corrupt_compressed_voxels_are_noticed(tmp_path, suffix):
    write_image(path := tmp_path / f"scan{suffix}", NOISE)
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(JointPriorError, match="damaged"):
        read_image(path)


@given(st.sampled_from([".nii", ".mgh"]), st.dictionaries(st.integers(0, 351), st.integers(0, 255)))
def test_any_header_gives_a_volume_or_a_message(tmp_path_factory, suffix, changes):
    write_image(path := tmp_path_factory.mktemp("header") / f"scan{suffix}", NOISE)
    content = bytearray(path.read_bytes())
    for place, value in changes.items():
        content[place] = value
    path.write_bytes(content)
    with suppress(JointPriorError):
        volume = read_image(path)
        assert np.isfinite(volume.voxel_to_ras).all() and volume.voxels.size <= len(content)


@pytest.mark.parametrize(("side", "cause"), [(30000, "the limit is"), (1500, "truncated")])
@pytest.mark.parametrize("suffix", [".nii", ".mgh", ".nrrd", ".mha"])
def test_an_enormous_claim_is_refused_before_memory_is_taken(tmp_path, suffix, side, cause):
    write_image(path := tmp_path / f"scan{suffix}", NOISE)
    layout = {".nii": "<3h", ".mgh": ">3i"}.get(suffix)
    old, new = (
        struct.pack(layout, *shape) if layout else b"%d %d %d" % shape
        for shape in (NOISE.shape, (side,) * 3)
    )
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    tracemalloc.start()
    with pytest.raises(JointPriorError, match=cause):
        read_image(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**22


def test_the_limit_is_well_above_a_long_ct():
    check_claim((512, 512, 8 * 2000), 2)
    with pytest.raises(JointPriorError, match="the limit is"):
        check_claim((512, 512, 9 * 2000), 2)


@posix_only
@pytest.mark.parametrize("suffix", [*SUFFIXES, ".mhd"])
def test_a_full_disk_leaves_the_old_file_whole(tmp_path, suffix):
    import resource

    (path := tmp_path / f"scan{suffix}").write_bytes(b"old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, limits[1]))
    try:
        with pytest.raises(JointPriorError, match="cannot be written"):
            write_image(path, NOISE)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


@posix_only
def test_a_kill_during_a_save_leaves_the_old_prior_whole(tmp_path):
    (path := tmp_path / "old.jprior").write_bytes(ARCHIVE)
    script = """
import os, sys, numpy
from jointprior.files.archive import write_archive

class Fatal:
    def __array__(self, *args, **kwargs):
        os.kill(os.getpid(), 9)

write_archive(sys.argv[1], {}, {"first": numpy.random.rand(100_000), "second": Fatal()})
"""
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == -9
    assert path.read_bytes() == ARCHIVE
    assert [draft.stat().st_size > 0 for draft in tmp_path.glob(".*/old.jprior")] == [True]
