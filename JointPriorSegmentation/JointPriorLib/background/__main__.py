"""The background process: it does the job in the folder that it is given, and ends with Slicer."""

from __future__ import annotations

import json
import os
import pickle
import shutil
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from jointprior import JointPriorError, Progress, finish

from .process import ANSWER, PROGRESS, REQUEST

_REPORT_SECONDS = 0.1


def _endWithParent(folder: Path) -> None:
    """The input closes when Slicer cancels the job, quits or crashes."""
    # On Windows, a read that blocks on the standard input itself stalls the loading of libraries.
    line = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def watch() -> None:
        os.read(line, 1)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def main(folder: Path) -> None:
    _endWithParent(folder)
    due = 0.0

    def report(progress: Progress) -> None:
        nonlocal due
        if time.monotonic() > due:
            due = time.monotonic() + _REPORT_SECONDS
            with suppress(OSError):
                (folder / PROGRESS).write_text(json.dumps([float(progress[0]), progress[1]]))

    with (folder / REQUEST).open("rb") as stream:
        job, arguments = pickle.load(stream)
    try:
        answer = "", finish(job(*arguments), report)
    except (JointPriorError, MemoryError) as error:
        answer = str(error) or "There is not enough memory. Crop the images.", None
    with (folder / ANSWER).open("wb") as output:
        pickle.dump(answer, output, pickle.HIGHEST_PROTOCOL)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
