"""Folders of scans: in one process, in several and on a cluster."""

import csv
import multiprocessing
import shutil
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from engine.clusters import local_cluster
from engine.saving import save_slices
from jointprior import Prior, Volume
from jointprior.cli import cluster as dask_side
from jointprior.cli import cohort, main, workers
from jointprior.cli.outcome import attempt
from jointprior.files import read_image, read_labels, write_image

NAMES = [f"case{number}.nii.gz" for number in range(10, 14)]


def arguments(study, images, output, *more):
    given = ["segment", images, "--prior", study / "prior.jprior", "-o", output, *more]
    return [str(argument) for argument in given]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def table(folder):
    with (folder / "results.csv").open(encoding="utf-8-sig") as stream:
        return list(csv.DictReader(stream))


def kill_in_mid_run(victim, running):
    """Kill the process that `victim` returns, as soon as it returns one."""
    while (process := victim()) is None:
        assert not running.done(), "the cohort ended before a worker could be killed"
        time.sleep(0.002)
    process.kill()


@pytest.fixture(scope="module")
def serial(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    assert main(arguments(study, study / "test/images", folder)) == 0
    return folder


def test_results_have_their_images_names_and_a_table(serial):
    assert sorted(contents(serial)) == [*NAMES, "results.csv"]
    rows = table(serial)
    assert [(row["image"], row["label"]) for row in rows] == [(n, k) for n in NAMES for k in "123"]
    labels = read_image(serial / NAMES[0])
    volume_ml = (labels.voxels == 1).sum() * labels.spacing.prod() / 1000
    assert float(rows[0]["volume_ml"]) == pytest.approx(volume_ml, 1e-5)
    assert 0.5 < float(rows[0]["confidence"]) <= 1
    area = (labels.voxels == 1).sum() * labels.spacing[:2].prod()
    assert (float(rows[0]["area_mm2"]), rows[0]["unit"]) == (pytest.approx(area, 1e-5), "mm")
    assert ",".join(rows[0]).startswith(
        "image,status,label,structure,volume_ml,z_score,confidence,warnings,error"
    )


def test_the_table_sorts_by_need_of_a_look_and_stray_clicks_are_told(study, tmp_path, command):
    image, images = read_image(study / "test/images" / NAMES[0]), tmp_path / "images"
    write_image(images / "a.nii", image)
    noise = np.random.default_rng(0).normal(size=image.shape)
    write_image(images / "b.nii", Volume(noise, image.voxel_to_ras))
    write_image(images / "c.nii", image)
    (clicks := tmp_path / "clicks").mkdir()
    for name in ("c_clicks.fcsv", "d.fcsv"):
        (clicks / name).write_text("outside,9000,0,0,1,1\n")
    given = arguments(study, images, tmp_path / "out", "--clicks", clicks)
    for _ in ("segmented", "recalled"):
        _, printed, complaints = command(*given)
        rows = {row["image"]: row for row in table(tmp_path / "out")}
        ranked = sorted(rows, key=lambda name: -float(rows[name]["review_priority"]))
        assert ranked == ["c.nii", "b.nii", "a.nii"] and "Look first at b.nii." in printed
        assert rows["b.nii"]["warning_kinds"] and not rows["a.nii"]["warning_kinds"]
        assert "outside the image" in rows["c.nii"]["error"]
        assert "d.fcsv: left out, since no case has its name" in complaints


def test_a_method_with_no_basis_for_a_confidence_leaves_its_column_empty(study, tmp_path, command):
    (images := tmp_path / "images").mkdir()
    shutil.copy(study / "test/images" / NAMES[0], images)
    assert command(*arguments(study, images, tmp_path / "out", "--method", "joint"))[0] == 0
    assert [row["confidence"] for row in table(tmp_path / "out")] == [""] * 3


def test_processes_end_when_their_caller_stops_listening():
    earlier = set(multiprocessing.active_children())
    ends = workers.in_processes([int, partial(time.sleep, 3600)], 2)
    assert next(ends) == (0, 0)
    ends.close()
    assert set(multiprocessing.active_children()) <= earlier


def test_a_bad_file_is_reported_and_the_rest_go_on(study, serial, tmp_path, command):
    (images := tmp_path / "images").mkdir()
    (images / "=1+1.nii.gz").write_bytes(b"not a scan")
    (images / f"._{NAMES[0]}").write_bytes(b"\0")
    shutil.copy(study / "test/images" / NAMES[0], images)
    status, printed, complaints = command(*arguments(study, images, out := tmp_path / "out"))
    assert status == 2 and "1 failed" in printed and "=1+1.nii.gz: " in complaints
    assert contents(out)[NAMES[0]] == contents(serial)[NAMES[0]]
    assert [(row["image"], row["status"]) for row in table(out)[:2]] == [
        ("'=1+1.nii.gz", "failed"),
        (NAMES[0], "ok"),
    ]


def test_a_rerun_does_only_what_has_changed(study, serial, tmp_path, command):
    images = shutil.copytree(study / "test/images", tmp_path / "images")
    out = shutil.copytree(serial, tmp_path / "out")
    assert command(*arguments(study, images, out))[1].startswith("0 segmented, 4 skipped")
    assert contents(out) == contents(serial)

    (out / NAMES[0]).unlink()
    (out / NAMES[1]).write_bytes(b"\x1f\x8b")
    shutil.copy(images / NAMES[0], images / NAMES[2])
    labels = read_image(out / NAMES[3])
    write_image(out / NAMES[3], Volume(labels.voxels == 1, labels.voxel_to_ras))
    _, printed, complaints = command(*arguments(study, images, out))
    assert printed.startswith("3 segmented, 1 skipped") and "has been edited" in complaints
    assert read_image(out / NAMES[3]).voxels.max() == 1
    assert contents(out)[NAMES[2]] == contents(serial)[NAMES[0]]

    for name in NAMES[1:]:
        (images / name).unlink()
    changed = arguments(study, images, out, "--set", "max_steps=1")
    assert command(*changed)[1].startswith("1 segmented")
    other = tmp_path / "other.jprior"
    Prior.load(study / "prior.jprior").with_defaults("auto", {"smoothness": 1}).save(other)
    assert command(*changed, "--prior", other)[1].startswith("1 segmented")


def test_processes_give_the_serial_results_though_one_is_killed(study, serial, tmp_path):
    earlier = set(multiprocessing.active_children())

    def victim():
        return next(iter(set(multiprocessing.active_children()) - earlier), None)

    with ThreadPoolExecutor() as threads:
        given = arguments(study, study / "test/images", tmp_path, "--jobs", 2)
        kill_in_mid_run(victim, running := threads.submit(main, given))
        assert running.result() == 0
    assert contents(tmp_path) == contents(serial)


def test_a_cluster_gives_the_serial_results_though_a_worker_is_killed(study, serial, tmp_path):
    cluster = local_cluster(2, processes=True)

    def victim():
        busy = {w.name for w in list(cluster.scheduler.workers.values()) if w.processing}
        own = {cluster.workers[name].pid for name in busy}
        return next((p for p in multiprocessing.active_children() if p.pid in own), None)

    with cluster, ThreadPoolExecutor() as threads:
        given = arguments(study, study / "test/images", tmp_path)
        running = threads.submit(main, [*given, "--scheduler", cluster.scheduler_address])
        kill_in_mid_run(victim, running)
        assert running.result() == 0
        events = [event for _, event in cluster.scheduler.get_events("all")]
    assert any(event.get("processing-tasks") for event in events), "the worker died idle"
    assert contents(tmp_path) == contents(serial)


def test_a_scheduler_that_stops_ends_the_wait(monkeypatch):
    monkeypatch.setattr(dask_side, "_CONNECT_SECONDS", 1)
    with local_cluster(1, processes=False) as cluster:
        ends = dask_side.on_cluster([partial(time.sleep, 0.2)] * 30, cluster.scheduler_address)
        assert next(ends)[1] is None
    rest = [end for _, end in ends]
    assert len(rest) == 29 and "the cluster failed" in str(rest[-1])


@pytest.mark.parametrize("scheme", ["tcp", "mistyped"])
def test_an_absent_scheduler_gets_one_line(study, tmp_path, command, monkeypatch, scheme):
    pytest.importorskip("distributed")
    monkeypatch.setattr(dask_side, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{deaf.getsockname()[1]}"
        given = arguments(study, study / "test/images", tmp_path, "--scheduler", address)
        status, _, complaints = command(*given)
    assert status == 2 and complaints.count("\n") == 1 and "no Dask scheduler" in complaints


def test_nested_dicom_is_segmented_in_the_chosen_format_and_the_rest_is_told(
    study, serial, tmp_path, command
):
    image = read_image(study / "test/images" / NAMES[0])
    save_slices(tmp_path / "in/p1/study/series", image.voxels.clip(0), image.voxel_to_ras)
    (tmp_path / "in/p2.h5").write_text("a scan in another format")
    given = arguments(study, tmp_path / "in", out := tmp_path / "in/out", "--format", "dcm")
    status, printed, complaints = command(*given)
    assert status == 0 and printed.startswith("1 segmented") and "p2.h5: left out" in complaints
    (written,) = out.glob("p1_*.dcm")
    found, expected = read_labels(written)[0].voxels, read_image(serial / NAMES[0]).voxels
    assert (found != expected).sum() < 0.02 * np.count_nonzero(expected)
    assert table(out)[0]["image"] == written.stem
    assert command(*given)[1].startswith("0 segmented, 1 skipped")
    assert command(*arguments(study, tmp_path / "in/p1", tmp_path / "one.nrrd"))[0] == 0


def test_a_rerun_never_overwrites_an_accepted_result(study, serial, tmp_path, command):
    (images := tmp_path / "images").mkdir()
    shutil.copy(study / "test/images" / NAMES[0], images)
    out = shutil.copytree(serial, tmp_path / "out")
    (out / ".jointprior/review").mkdir()
    (out / ".jointprior/review/case10.case.json").write_text('{"accepted": true}')
    _, printed, complaints = command(*arguments(study, images, out, "--set", "smoothness=2"))
    assert printed.startswith("0 segmented, 1 skipped") and "was accepted" in complaints
    assert contents(out)[NAMES[0]] == contents(serial)[NAMES[0]]


def test_a_table_that_excel_holds_open_costs_nothing(study, serial, tmp_path, command, monkeypatch):
    out, move = shutil.copytree(serial, tmp_path / "out"), Path.replace

    def held(draft, target):
        if target.name == "results.csv":
            raise PermissionError(13, "Access is denied")
        move(draft, target)

    monkeypatch.setattr(Path, "replace", held)
    status, printed, _ = command(*arguments(study, study / "test/images", out))
    (other,) = out.glob("results-*.csv")
    assert status == 0 and other.name in printed
    assert other.read_bytes() == contents(serial)["results.csv"]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("no workers", "has no workers"), ("release", "another release"), ("disk", "own disk")],
)
def test_a_cluster_that_cannot_do_the_work_says_why(
    study, tmp_path, command, monkeypatch, fault, cause
):
    monkeypatch.setattr(dask_side, "_WORKER_SECONDS", 0)
    monkeypatch.setattr(cohort, "_SHARE_SECONDS", 0)
    if fault == "release":
        here = threading.current_thread()
        monkeypatch.setattr(dask_side, "_release", lambda: str(threading.current_thread() is here))
    elsewhere = tmp_path / "worker" / "result.nii.gz"
    monkeypatch.setattr(
        dask_side, "in_worker", lambda call: attempt(replace(call.args[0], output=elsewhere))
    )
    with local_cluster(int(fault != "no workers"), processes=False) as cluster:
        (images := tmp_path / "images").mkdir()
        shutil.copy(study / "test/images" / NAMES[0], images)
        given = arguments(study, images, tmp_path / "out", "--scheduler", cluster.scheduler_address)
        status, _, complaints = command(*given)
    assert status == 2 and cause in complaints
