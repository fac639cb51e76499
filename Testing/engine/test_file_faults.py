"""Damaged and oversized files get one line, and a failed save leaves the old file whole."""

import bz2
import io
import json
import locale
import os
import pickle
import platform
import struct
import subprocess
import sys
import tracemalloc
import zipfile
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st

from jointprior import JointPriorError, Prior, Volume
from jointprior.files import atomic_path, read_image, write_image, write_text
from jointprior.files.archive import archive_bytes, read_archive
from jointprior.files.limits import check_claim

ARRAYS = {"a.b": np.arange(12.0).reshape(3, 4).T, "flag": np.array(True), "none": np.empty((0, 3))}
ARCHIVE = archive_bytes({"key": [1, "two"], "version": 1}, ARRAYS)
NOISE = Volume(np.random.default_rng(0).integers(0, 255, (200, 200, 1), np.uint8))
BZIPPED = b"NRRD0004\ntype: uchar\ndimension: 2\nsizes: 2 2\nencoding: bzip2\n\n" + bz2.compress(
    b"1234"
)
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


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.npy", b"\x93NUMPY", "no file of this kind"),
        ("a.mnc", b"CDF\x01" + bytes(200), "MINC 1"),
        ("a.nii.gz", b"NRRD0004\n" + bytes(400), "End its name in .nrrd"),
        ("a.nii.gz", b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        ("a.nhdr", b"NRRD0004\ndata file: a.raw\n", "a.raw, are missing"),
        ("a.jpg", b"RIFF\0\0\0\0WEBP", "holds WebP"),
        ("a.dcm", b"\x89PNG" + bytes(400), "End its name in .png"),
        ("a.nrrd", b"PK\x03\x04", "zip archive"),
        ("a.hdr", b"!INTERFILE :=", "Interfile"),
        ("a.img", bytes(400), "a.hdr, is missing"),
        ("a.nrrd", BZIPPED, "cannot handle it .*bzip2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sound_file_is_not_called_damaged(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(JointPriorError, match=rf"\A.*{cause}.*\Z"):
        read_image(tmp_path / name)


def test_lack_of_memory_in_itk_is_told_as_such(tmp_path, monkeypatch):
    def fail(_):
        raise RuntimeError("itkImportImageContainer.hxx:189:\nFailed to allocate memory for image.")

    write_image(path := tmp_path / "scan.nrrd", NOISE)
    monkeypatch.setattr(sitk.ImageFileReader, "Execute", fail)
    with pytest.raises(JointPriorError, match="not enough memory"):
        read_image(path)


@posix_only
def test_a_draft_lies_in_a_folder_with_the_usual_permissions(tmp_path):
    """On Windows, a file keeps the access list of the folder that it was made in."""
    (usual := tmp_path / "usual").mkdir()
    with atomic_path(tmp_path / "a.txt") as draft:
        draft.touch()
        assert draft.parent.stat().st_mode == usual.stat().st_mode


@pytest.mark.parametrize("refusals", [1, 99])
def test_a_file_that_is_held_open_is_waited_for_and_then_named(tmp_path, monkeypatch, refusals):
    (path := tmp_path / "a.csv").write_text("old")
    answers, replace = iter(range(refusals)), Path.replace

    def held(draft, target):
        if next(answers, None) is not None:
            raise PermissionError(13, "Access is denied")
        replace(draft, target)

    monkeypatch.setattr(Path, "replace", held)
    with pytest.raises(JointPriorError, match="open in another") if refusals > 1 else nullcontext():
        write_text(path, "new")
    assert list(tmp_path.iterdir()) == [path] and (path.read_text() == "old") == (refusals > 1)


def test_an_upper_case_name_is_read_where_links_need_a_privilege(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(1314, "A required privilege is not held by the client")

    monkeypatch.setattr(Path, "symlink_to", refuse)
    write_image(path := tmp_path / "Zoë.MHA", NOISE)
    np.testing.assert_array_equal(read_image(path).voxels, NOISE.voxels)


def test_itk_works_under_a_utf8_locale_on_windows_and_the_old_one_returns(tmp_path, monkeypatch):
    write_image(path := tmp_path / "Zoë.mha", NOISE)
    asked = []
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    monkeypatch.setattr(locale, "setlocale", lambda _, name=None: asked.append(name) or "old")
    read_image(path)
    assert asked == [None, ".UTF-8", "old"]
