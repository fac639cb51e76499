"""The time to pair a folder, against the number of its files."""

import shutil
import sys
import tempfile
from pathlib import Path

import harness as h
import numpy as np

from jointprior import Volume
from jointprior.files import find_scans, read_cases, write_image

sys.path.append(str(Path(__file__).parents[1]))

from engine.saving import save_slices

COUNTS = (200, 2000)
LAYOUTS = {
    "two folders": ("images/c{k}", "masks/c{k}"),
    "a folder per patient": ("case_{k}/imaging", "case_{k}/segmentation"),
    "other prefixes": ("volume-{k}", "segmentation-{k}"),
    "a mask per structure": ("s{k}/ct", "s{k}/masks/liver", "s{k}/masks/spleen"),
}
DOT = Volume(np.ones((2, 2, 2), np.uint8))


def files(folder, forms, count):
    write_image(model := folder / ".dot.nii", DOT)
    for path in (folder / f"{form.format(k=k)}.nii" for form in forms for k in range(count)):
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(model, path)


def series(folder, _, count):
    for k in range(count // 10):
        save_slices(folder / f"p{k}", np.ones((2, 2, 10)), np.eye(4), f"1.{k}", PatientID=str(k))


def measure(title, fill, forms, read):
    seconds = []
    for count in COUNTS:
        with tempfile.TemporaryDirectory() as folder:
            fill(Path(folder), forms, count)
            with h.cpu(seconds):
                read(folder)
    h.row(title, h.slashed(seconds, 2), f"{seconds[1] / seconds[0]:.1f}")


if __name__ == "__main__":
    h.heading("layout", f"CPU s for {COUNTS[0]} / {COUNTS[1]} cases or slices", "ratio")
    for title, forms in LAYOUTS.items():
        measure(title, files, forms, read_cases)
    measure("DICOM series", series, (), find_scans)
