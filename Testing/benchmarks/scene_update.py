"""How long the interface waits, beside Slicer's own write of one segment.

xvfb-run -a Slicer --no-splash --additional-module-paths $PWD/JointPriorSegmentation \\
    --python-script Testing/benchmarks/scene_update.py

Times are CPU time, so that a busy machine changes little. The priors are trained at quick effort,
unless JOINTPRIOR_PRIORS names a folder that has brain.jprior or abdomen-ct.jprior.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import slicer
from scipy import ndimage

sys.path.append(str(Path(__file__).parent))

import harness as h

from JointPriorLib.panels.views import showImage
from JointPriorLib.scene.logic import Workbench
from JointPriorLib.scene.samples import addVolume
from JointPriorLib.scene.segments import newSegmentation

LIVER, HIPPOCAMPUS = 6, 48


def timed(action, *arguments):
    start = time.process_time()
    action(*arguments)
    return 1000 * (time.process_time() - start)


def longest(session, action, *arguments):
    """Return the longest wait, in an action or in a tick of the work that follows from it."""
    waits = [timed(action, *arguments)]
    while session.busy:
        waits.append(timed(session.tick))
    assert not session.error, session.error
    return max(waits)


def opened(name, scan):
    slicer.mrmlScene.Clear()
    bench, kept = Workbench(slicer.mrmlScene), os.environ.get("JOINTPRIOR_PRIORS")
    if kept and Path(kept, f"{name}.jprior").exists():
        bench.loadPrior(Path(kept, f"{name}.jprior"))
    else:
        bench.state.addPrior(h.prior_of(name, effort="quick")[0], "Prior")
    showImage(addVolume(slicer.mrmlScene, scan, name))
    bench.wait()
    return bench


def oneWrite(image, mask):
    other = newSegmentation(image, "Peer")
    segment, mask = other.GetSegmentation().AddEmptySegment(), mask.T.astype(np.uint8, order="C")
    write = slicer.util.updateSegmentBinaryLabelmapFromArray
    times = [timed(write, mask, other, segment, image) for _ in range(5)]
    slicer.mrmlScene.RemoveNode(other)
    return np.median(times)


def report(task, ours, theirs):
    h.row(task, f"{ours:.0f}", f"{theirs:.0f}", f"{ours / theirs:.2f}")


def head():
    case = h.cases("brain", "test", 1)[0]
    bench = opened("brain", case.image)
    session, stepping, others = bench.session, [], []
    others.append(timed(session.run))
    while session.preview is None:
        others.append(timed(session.tick))
    timeline = session.preview.timeline
    while session.busy:
        before, wait = timeline.stepCount, timed(session.tick)
        (stepping if timeline.stepCount > before else others).append(wait)
    theirs = oneWrite(bench.state.image, case.labels.voxels == HIPPOCAMPUS)
    report("A head: a step with its scene update, mean", sum(stepping) / timeline.stepCount, theirs)
    report("A head: Run, longest", max(stepping + others), theirs)
    bench.close()


def abdomen():
    case = h.cases("abdomen-ct", "test", 1)[0]
    scan, liver = h.clinical(case.image, 1), h.clinical(case.labels, 0).voxels == LIVER
    bench, zoom = opened("abdomen-ct", scan), (h.CLINICAL, h.CLINICAL, 1)
    session, theirs = bench.session, oneWrite(bench.state.image, liver)
    report(f"A CT of {scan.shape}: Run, longest", longest(session, session.run), theirs)
    missed = liver & (session.result.labels.voxels != LIVER)
    deepest = ndimage.distance_transform_cdt(missed[:: h.CLINICAL, :: h.CLINICAL])
    index = np.multiply(np.unravel_index(deepest.argmax(), deepest.shape), zoom)
    position = (scan.voxel_to_ras @ [*index, 1])[:3]
    report("A click, longest", longest(session, bench.tools.click, LIVER, position), theirs)
    report("Apply, longest", longest(session, session.apply), theirs)
    bench.close()


if __name__ == "__main__":
    try:
        h.heading("task", "ms", "one segment's write, ms", "ratio")
        for name in h.sets("brain", "abdomen-ct"):
            {"brain": head, "abdomen-ct": abdomen}[name]()
    finally:
        slicer.util.exit()
