"""A short summary of nested data that recognises it again when rounding has changed its last digits.

No digest of rounded numbers can do that, since some number always lies at the edge of a rounding. So only the layout
is digested: classes, names and whole numbers. The real numbers enter a few sums with pseudo-random weights, which are
compared within a tolerance.
"""

from __future__ import annotations

import dataclasses
import hashlib
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from dispreg.data.laws import VoltageLaw
from dispreg.data.own_laws import description

_SUMS = 4
# A change of this share in any one number shows. It is below what a solver resolves, and far above rounding errors.
_TOLERANCE = 1e-7
# Smaller numbers count by their difference and not their ratio, so that noise around 0 stays noise.
_SMALL = 1e-3


class Summary:
    """Collects the signature of some values. ``fields_of`` gives the fields of a dataclass that enter it."""

    def __init__(self, fields_of: Callable[[Any], Iterable[dataclasses.Field[Any]]]) -> None:
        self._fields_of = fields_of
        self._layout = hashlib.sha256()
        self._weights, self._terms = bytearray(), list[float]()

    def to_dict(self) -> dict[str, Any]:
        raw = np.frombuffer(bytes(self._weights), np.uint8).reshape(-1, _SUMS) - 127.5
        # No weight is near 0, or it would hide a change.
        weights = np.sign(raw) + raw / 128
        sums = [math.fsum(column) for column in (weights.T * self._terms).tolist()]
        return {"layout": self._layout.hexdigest()[:32], "sums": sums}

    def add(self, place: str, value: Any, default: Any = dataclasses.MISSING) -> None:
        """A value at its default adds nothing, so a later release may add fields."""
        if isinstance(value, float) and math.isfinite(value):
            has_number = isinstance(default, float) and math.isfinite(default)
            if not has_number:
                self._state(place, "a number")
            self._sum(place, [_size(value) - (_size(default) if has_number else 0.0)])
        elif type(value) is type(default) and value == default:
            return
        elif isinstance(value, VoltageLaw):
            self.add(place, description(value))
        elif dataclasses.is_dataclass(value):
            self._state(place, type(value).__name__)
            for field in self._fields_of(value):
                self.add(f"{place}.{field.name}", getattr(value, field.name), field.default)
        elif isinstance(value, tuple | list):
            self._add_sequence(place, value)
        else:
            self._state(place, value)

    def _add_sequence(self, place: str, values: Any) -> None:
        self._state(place, len(values))
        if values and isinstance(values[0], complex):
            # The rounding errors of a matrix are in proportion to its largest entry.
            parts = np.array(values, dtype=complex).view(float)
            largest = float(abs(parts).max()) or 1.0
            self._sum(place, [math.log(largest), *np.arcsinh(parts / (largest * _SMALL)).tolist()])
        else:
            for number, value in enumerate(values):
                self.add(f"{place}[{number}]", value)

    def _state(self, place: str, value: object) -> None:
        self._layout.update(ascii((place, value)).encode())

    def _sum(self, place: str, terms: list[float]) -> None:
        self._weights += hashlib.shake_128(place.encode()).digest(_SUMS * len(terms))
        self._terms += terms


def _size(value: float) -> float:
    return math.asinh(value / _SMALL)


def agree(saved: object, own: Mapping[str, Any]) -> bool:
    """Whether two summaries are of the same data. ``saved`` comes from a file, and may be damaged."""
    if not isinstance(saved, Mapping) or saved.get("layout") != own["layout"]:
        return False
    try:
        return all(abs(a - b) <= _TOLERANCE for a, b in zip(saved["sums"], own["sums"], strict=True))
    except (KeyError, TypeError, ValueError, OverflowError):
        return False
