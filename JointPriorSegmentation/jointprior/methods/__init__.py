"""The table of methods."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType

from ..errors import JointPriorError
from .adaptive import ADAPTIVE
from .atlas_mixture import ATLAS_MIXTURE
from .auto import AUTO
from .method import Method
from .neighbors import INTERACTION, NEIGHBOR_DISTANCE
from .yang2004 import CHAN_VESE, JOINT, SHAPE

_TABLE = (AUTO, CHAN_VESE, SHAPE, JOINT, NEIGHBOR_DISTANCE, INTERACTION, ADAPTIVE, ATLAS_MIXTURE)
METHODS: Mapping[str, Method] = MappingProxyType({method.name: method for method in _TABLE})


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise JointPriorError(f"There is no method '{name}'. Use one of {', '.join(METHODS)}.")
    return METHODS[name]
