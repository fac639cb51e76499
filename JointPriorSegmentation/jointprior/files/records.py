"""The words in which a file format is defined: each turns a value into a record, and back.

A record is JSON in which an array stands as its name, or as `[name, step, type]` if it is packed.
Reading checks every type and shape, and raises ValueError with the place where they are wrong.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..imaging.arrays import Array
from .packing import packed, unpacked


@dataclass
class Reading:
    """A file's arrays, and the sizes that its named axes have shown so far."""

    arrays: Mapping[str, Array]
    sizes: dict[str, object] = field(default_factory=dict)

    def agree(self, name: str, size: object, place: str) -> None:
        if self.sizes.setdefault(name, size) != size:
            raise ValueError(f"{place} has {size} for its {name}, not {self.sizes[name]}")


class Kind(Protocol):
    def write(self, value: Any, place: str, arrays: dict[str, Array]) -> Any: ...

    def read(self, record: Any, place: str, reading: Reading) -> Any: ...


def _expect(record: Any, kind: Any, what: str, place: str) -> None:
    if not isinstance(record, kind):
        raise ValueError(f"{place} is not {what}")


class Plain:
    """A JSON number, text or truth value."""

    def __init__(self, kind: type) -> None:
        self._kind = kind

    def write(self, value: Any, place: str, arrays: dict[str, Array]) -> Any:
        return self._kind(value)

    def read(self, record: Any, place: str, reading: Reading) -> Any:
        allowed = (int, float) if self._kind is float else self._kind
        _expect(record, allowed, f"of type {self._kind.__name__}", place)
        if self._kind is float and not np.isfinite(record):
            raise ValueError(f"{place} is not finite")
        return record


class Numbers:
    """An array of one of NumPy's `kinds`, such as "f" or "iu".

    `axes` names each axis, and axes of one name must agree throughout the file. "space" is 2 or
    3, "space+1" is one more, "*name" stands for that many axes, and a number stands for itself.
    "..." alone allows any shape.
    """

    def __init__(self, kinds: str, axes: str, *, finite: bool = True) -> None:
        self._kinds, self._axes, self._finite = kinds, axes.split(), finite

    def write(self, value: Any, place: str, arrays: dict[str, Array]) -> Any:
        arrays[place] = array = np.asarray(value)
        if (smaller := packed(array)) is None:
            return place
        arrays[place], step = smaller
        return [place, step, array.dtype.name]

    def read(self, record: Any, place: str, reading: Reading) -> Any:
        name, *packing = record if isinstance(record, list) else [record]
        if not isinstance(name, str) or name not in reading.arrays:
            raise ValueError(f"{place} is missing")
        array = reading.arrays[name]
        if packing:
            step, dtype = packing
            if array.dtype.kind != "i" or dtype not in ("float16", "float32", "float64"):
                raise ValueError(f"{place} is packed in an unknown way")
            array = unpacked(array, float(step), dtype)
        if array.dtype.kind not in self._kinds:
            raise ValueError(f"{place} holds {array.dtype}")
        if self._finite and array.dtype.kind == "f" and not np.isfinite(array).all():
            raise ValueError(f"{place} is not finite")
        if self._axes != ["..."]:
            self._check_shape(list(array.shape), place, reading)
        return array

    def _check_shape(self, shape: list[int], place: str, reading: Reading) -> None:
        spatial = len(shape) - len(self._axes) + 1
        if spatial not in ((2, 3) if any(axis[0] == "*" for axis in self._axes) else (1,)):
            raise ValueError(f"{place} has {len(shape)} axes")
        for axis in self._axes:
            if axis[0] == "*":
                reading.agree("space", spatial, place)
                reading.agree(axis[1:], [shape.pop(0) for _ in range(spatial)], place)
            elif axis.isdecimal():
                if (size := shape.pop(0)) != int(axis):
                    raise ValueError(f"{place} has an axis of {size}, not {axis}")
            else:
                name, _, more = axis.partition("+")
                reading.agree(name, shape.pop(0) - int(more or 0), place)


class Maybe:
    """A value or None."""

    def __init__(self, kind: Kind) -> None:
        self._kind = kind

    def write(self, value: Any, place: str, arrays: dict[str, Array]) -> Any:
        return None if value is None else self._kind.write(value, place, arrays)

    def read(self, record: Any, place: str, reading: Reading) -> Any:
        return None if record is None else self._kind.read(record, place, reading)


class Many:
    """A tuple, whose length is the axis `count` if one is named."""

    def __init__(self, kind: Kind, count: str = "") -> None:
        self._kind, self._count = kind, count

    def write(self, value: Any, place: str, arrays: dict[str, Array]) -> Any:
        return [self._kind.write(item, f"{place}.{k}", arrays) for k, item in enumerate(value)]

    def read(self, record: Any, place: str, reading: Reading) -> Any:
        _expect(record, list, "a list", place)
        if self._count:
            reading.agree(self._count, len(record), place)
        return tuple(self._kind.read(x, f"{place}.{k}", reading) for k, x in enumerate(record))


class Table:
    """A dictionary with any texts as keys."""

    def __init__(self, kind: Kind) -> None:
        self._kind = kind

    def write(self, value: Any, place: str, arrays: dict[str, Array]) -> Any:
        return {k: self._kind.write(item, f"{place}.{k}", arrays) for k, item in value.items()}

    def read(self, record: Any, place: str, reading: Reading) -> Any:
        _expect(record, dict, "a table", place)
        return {k: self._kind.read(item, f"{place}.{k}", reading) for k, item in record.items()}


class Record:
    """An object with fixed keys.

    A key is also the attribute's name, unless it is given as `key=("attribute", kind)`. The axes
    named in `own` need agree only within one such object.
    """

    def __init__(
        self, build: Callable[..., Any], own: str = "", /, **fields: Kind | tuple[str, Kind]
    ) -> None:
        self._build, self._own = build, own.split()
        self._fields = {k: v if isinstance(v, tuple) else (k, v) for k, v in fields.items()}

    def write(self, value: Any, place: str, arrays: dict[str, Array]) -> Any:
        return {
            key: kind.write(getattr(value, attribute), f"{place}.{key}", arrays)
            for key, (attribute, kind) in self._fields.items()
        }

    def read(self, record: Any, place: str, reading: Reading) -> Any:
        _expect(record, dict, "a record", place)
        if odd := sorted(record.keys() ^ self._fields.keys()):
            raise ValueError(f"{place}.{odd[0]} is {'unknown' if odd[0] in record else 'missing'}")
        values = {
            attribute: kind.read(record[key], f"{place}.{key}", reading)
            for key, (attribute, kind) in self._fields.items()
        }
        for name in self._own:
            reading.sizes.pop(name, None)
        return self._build(**values)
