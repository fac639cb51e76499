"""A step of ten structures in a whole head, drawn, beside Slicer's own write of one segment.

xvfb-run -a Slicer --no-splash --additional-module-paths $PWD/JointPriorSegmentation \\
    --python-script Testing/benchmarks/scene_update.py
"""

import sys
import time
from pathlib import Path

import numpy as np
import slicer

sys.path.append(str(Path(__file__).parent))

import harness as h

from JointPriorLib.panels.views import showImage
from JointPriorLib.scene.logic import Workbench
from JointPriorLib.scene.samples import addVolume
from JointPriorLib.scene.segments import newSegmentation


def timed(action, *arguments):
    start = time.perf_counter()
    action(*arguments)
    return 1000 * (time.perf_counter() - start)


def ticks(tick, isBusy):
    """Work until a task is done, and return how long each tick kept the views waiting."""
    waits = []
    while isBusy():
        waits.append(timed(tick))
    return f"{np.median(waits):.0f} / {np.percentile(waits, 99):.0f} / {max(waits):.0f}"


def main():
    bench, head = Workbench(slicer.mrmlScene), h.cases("brain", "test", 1)[0]
    session, image = bench.session, addVolume(slicer.mrmlScene, head.image, "Head")
    bench.state.setReference("Image", image)
    showImage(image)
    bench.training.addFolder(h.data("brain", "train"))
    bench.training.leftOut = {s.label for s in bench.training.structures} - {*h.LABELS["brain"]}
    h.heading("task", "wait between redraws in ms: median / 99th percentile / longest")
    bench.learning.begin(bench.buildPrior())
    h.row("training", ticks(bench.poll, lambda: bench.busy))
    session.run()
    h.row("finding the pose", ticks(session.tick, lambda: session.progress is not None))

    ours = []
    while not session.preview.run.done:
        ours.append(timed(session.preview.timeline.step) + timed(session.redraw))
    other = newSegmentation(image, "Peer")
    segment = other.GetSegmentation().AddEmptySegment()
    mask = np.ascontiguousarray(head.labels.voxels.T == 48, np.uint8)
    write = slicer.util.updateSegmentBinaryLabelmapFromArray
    theirs = [timed(write, mask, other, segment, image) for _ in range(7)]
    h.heading("step and scene update, mean ms", "one segment's write", "ratio")
    h.row(
        *(f"{np.mean(each):.0f}" for each in (ours, theirs)),
        f"{np.mean(ours) / np.mean(theirs):.2f}",
    )


try:
    main()
finally:
    slicer.util.exit()
