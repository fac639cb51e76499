"""Dataclasses to JSON plus named arrays, and back, guided by their type hints."""

from __future__ import annotations

import dataclasses
import types
import typing
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array


def to_record(value: Any, path: str, arrays: dict[str, Array]) -> Any:
    """Return JSON for `value`. Its arrays go into `arrays`, named by their path."""
    if isinstance(value, np.ndarray):
        arrays[path] = value
        return path
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: to_record(item, f"{path}.{key}", arrays) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [to_record(item, f"{path}.{key}", arrays) for key, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def from_record(kind: Any, record: Any, arrays: Mapping[str, Array]) -> Any:
    """Build a `kind`. Raises KeyError, TypeError or ValueError if the record does not fit it."""
    if kind == Array:
        return arrays[record]
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return None if record is None else from_record(parts[0], record, arrays)
    if origin is tuple:
        kinds = [parts[0]] * len(record) if parts[-1] is Ellipsis else parts
        return tuple(from_record(k, item, arrays) for k, item in zip(kinds, record, strict=True))
    if origin is dict:
        return {key: from_record(parts[1], item, arrays) for key, item in dict(record).items()}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return kind(**{key: from_record(hints[key], v, arrays) for key, v in dict(record).items()})
    if not isinstance(record, int | float if kind is float else kind):
        raise TypeError(f"expected {kind.__name__}, found {type(record).__name__}")
    return record
