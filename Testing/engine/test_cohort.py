"""Folders of scans: in one process, in several and on a cluster."""

import csv
import multiprocessing
import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from jointprior import Prior, Volume
from jointprior.cli import cluster as dask_side
from jointprior.cli import main
from jointprior.files import read_image, write_image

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
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )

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
