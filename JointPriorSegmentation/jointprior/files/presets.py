"""A method and its settings, in a file that Slicer and the command line share."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path

from ..errors import JointPriorError
from .atomic import write_text
from .text import read_json

_VERSION = 1


def read_preset(path: str | os.PathLike[str]) -> tuple[str, dict[str, float]]:
    """Return the method's name and its settings. The method checks their names and ranges."""
    content = read_json(Path(path))
    if not re.fullmatch(rf"{_VERSION}(\.0+)*", str(content.get("version", _VERSION)).strip()):
        raise JointPriorError(f"{path}: this is not a preset of format 1. Update JointPrior.")
    method, settings = content.get("method"), content.get("settings")
    if not isinstance(method, str) or not isinstance(settings, dict):
        raise JointPriorError(f'{path}: this is not a preset. Give it "method" and "settings".')
    for key, value in settings.items():
        if not isinstance(value, int | float) or not abs(value) < 1e300:
            raise JointPriorError(f"{path}: {key} is {value!r}. Give a number.")
    return method, {key: float(value) for key, value in settings.items()}


def write_preset(path: str | os.PathLike[str], method: str, settings: Mapping[str, float]) -> None:
    values = {key: float(value) for key, value in sorted(settings.items())}
    content = {"version": _VERSION, "method": method, "settings": values}
    write_text(path, json.dumps(content, indent=2) + "\n")
