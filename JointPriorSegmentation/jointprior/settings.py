"""Parameters, each declared once, and the values that a user has chosen for them."""

from __future__ import annotations

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from .errors import JointPriorError

_MOST_LABELS = {"run": 0, "structure": 1, "pair": 2}


@dataclass(frozen=True)
class Parameter:
    """One number that a user can set. Sliders, `--set` and the reference page come from this."""

    name: str
    title: str
    default: float
    minimum: float
    maximum: float
    help: str
    unit: str = ""
    scope: Literal["run", "structure", "pair"] = "run"
    basic: bool = False
    integer: bool = False
    live: bool = True
    """False if a new value needs a new run."""
    ordered: bool = False
    """True if a pair's value depends on which label comes first."""


class Settings:
    """Checked values for a method's parameters.

    A key is a parameter's name, alone or followed by the labels that it is meant for:
    `smoothness`, `smoothness.2`, `repulsion.1.2`. The most specific key wins.
    """

    def __init__(self, parameters: Sequence[Parameter], values: Mapping[str, float]) -> None:
        self._parameters = {parameter.name: parameter for parameter in parameters}
        self._values = {
            self._parse(key): self._checked(key, value) for key, value in values.items()
        }

    def get(self, name: str, *labels: int) -> float:
        """Return the value in force for the whole run, for one structure or for a pair."""
        for key in (self._in_order(name, labels), labels[:1], ()):
            if (name, key) in self._values:
                return self._values[name, key]
        return self._parameters[name].default

    def labels(self) -> set[int]:
        """Return every label that a key names."""
        return {label for _, labels in self._values for label in labels}

    def _parse(self, key: str) -> tuple[str, tuple[int, ...]]:
        name, *labels = key.split(".")
        if name not in self._parameters:
            close = difflib.get_close_matches(name, self._parameters, 1)
            remedy = f"Did you mean {close[0]}?" if close else f"Use {', '.join(self._parameters)}."
            raise JointPriorError(f"This method has no parameter '{name}'. {remedy}")
        most = _MOST_LABELS[self._parameters[name].scope]
        if len(labels) > most or not all(label.isdecimal() for label in labels):
            form = ".".join([name, *["LABEL"] * most])
            raise JointPriorError(f"'{key}' is not a setting. Write it as {form}.")
        return name, self._in_order(name, tuple(map(int, labels)))

    def _in_order(self, name: str, labels: tuple[int, ...]) -> tuple[int, ...]:
        return labels if self._parameters[name].ordered else tuple(sorted(labels))

    def _checked(self, key: str, value: float) -> float:
        parameter = self._parameters[key.split(".", maxsplit=1)[0]]
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = float("nan")
        in_range = parameter.minimum <= number <= parameter.maximum
        if not in_range or (parameter.integer and not number.is_integer()):
            raise JointPriorError(
                f"{key} is {value}. Give a {'whole ' if parameter.integer else ''}number "
                f"from {parameter.minimum:g} to {parameter.maximum:g}."
            )
        return number
