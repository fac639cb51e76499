"""`auto`: the default."""

from __future__ import annotations

from ..progress import Task
from .method import Method, Request, Stage
from .yang2004 import JOINT, SHAPE


def _start(request: Request) -> Task[Stage]:
    assert request.prior is not None
    return (JOINT if request.prior.has_images else SHAPE).start(request)


AUTO = Method("auto", "The best that the prior allows.", JOINT.parameters, _start)
