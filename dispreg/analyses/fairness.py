"""The rules by which units share the room. A box is its ``sides``: how far each unit may fall, then rise, in MW."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Vector
from dispreg.base.errors import Fault, InputError, suggest
from dispreg.data import rules
from dispreg.results.points import unit_positions

RULES = ("equal", "proportional", "total")
_WEIGHT = rules.number(1e-3, 1e3)
# The equal rule serves export first. It gives the whole import if _CHEAP of the greatest export is left after that.
# Otherwise the import gets what it can while the export keeps the share _KEPT.
_CHEAP, _KEPT = 0.95, 0.998

# From sides and a step, the greatest share of that step, up to 1, that is safe; None if the sides are not.
Advance = Callable[[Vector, Vector], float | None]


@dataclass(frozen=True, eq=False)
class Sharing:
    """Each array has an entry for each side. ``exports`` marks those along which a unit injects more."""

    rule: str
    weights: Vector
    room: Vector
    exports: NDArray[np.bool_]

    @classmethod
    def of_units(cls, rule: str, weights: Vector, room: Vector, injection: Vector) -> Sharing:
        return cls(rule, np.tile(weights, 2), room, np.r_[injection < 0, injection >= 0])

    def is_better(self, sides: Vector, other: Vector, either_way: bool = False) -> bool:
        """Whether the rule prefers ``sides``. ``either_way`` counts a greater equal import, even with less export."""
        if self.rule == "total":
            return bool(self.weights @ sides > self.weights @ other)
        if self.rule == "proportional":
            least = 1e-9 * self.room + 1e-300
            return bool(self.weights @ np.log(sides.clip(least) / other.clip(least)) > 0)
        (export, import_), (other_export, other_import) = self._levels(sides), self._levels(other)
        if either_way:
            return export > other_export or import_ > other_import
        if abs(export - other_export) > (1 - _KEPT) * export:
            return export > other_export
        return (import_, export) > (other_import, other_export)

    def is_starved(self, sides: Vector) -> bool:
        """Whether the equal rule has left next to no import, for the sake of export."""
        export, import_ = self._levels(sides)
        return self.rule == "equal" and import_ < 0.1 * export and bool((sides < self.room)[~self.exports].any())

    def _levels(self, sides: Vector) -> list[float]:
        return [float((sides / self.weights)[group].max(initial=0)) for group in (self.exports, ~self.exports)]

    def equal_sides(self, advance: Advance) -> Vector:
        """The greatest common export, and then the greatest common import. NaN if not even the point is safe.

        An import elsewhere takes a little from almost any export, so the export gives way if a little is enough.
        """
        export = self._raised(advance, 0 * self.room, self.exports)
        if export is None:
            return np.nan * self.room
        level = self._levels(export)[0]

        def lowered(share: float) -> Vector:
            return np.minimum(export, share * level * self.weights)

        if (both := self._raised(advance, lowered(_CHEAP), ~self.exports)) is None or not both[~self.exports].any():
            return export
        both = self._raised(advance, both * ~self.exports, self.exports)
        if both is None or self._levels(both)[0] < (_CHEAP + 0.002) * level:
            capped = (export == self.room)[self.exports].all()
            both = self._raised(advance, export if capped else lowered(_KEPT), ~self.exports)
        return export if both is None else both

    def _raised(self, advance: Advance, base: Vector, group: NDArray[np.bool_]) -> Vector | None:
        """The base with the group at its greatest common level. Between two capacities the sides grow linearly."""
        ends = self.room / self.weights
        levels = np.unique(np.r_[0, ends[group]])

        def at(level: float) -> Vector:
            return base + group * np.where(level >= ends, self.room, level * self.weights)

        if len(levels) == 1:
            return None if advance(base, 0 * base) is None else base
        best, low, high = None, 0, len(levels) - 2
        while low <= high:
            middle = (low + high) // 2
            start, end = levels[middle : middle + 2]
            if (share := advance(at(start), at(end) - at(start))) is None:
                high = middle - 1
            elif share < 1 - 1e-9:
                return at(start + share * (end - start))
            else:
                best, low = at(end), middle + 1
        return best


def checked_rule(fairness: Any) -> str:
    if not isinstance(fairness, str) or fairness not in RULES:
        raise InputError(Fault("is not a rule", suggest(fairness, RULES), field="fairness", value=fairness))
    return fairness


def as_weights(weights: Any, units: tuple[str, ...]) -> Vector:
    if weights is None:
        weights = {}
    if not hasattr(weights, "keys"):
        if np.ndim(weights) != 1 or len(weights) != len(units):
            remedy = f"Give them by name, or one for each of {', '.join(units)}."
            raise InputError(Fault("do not match the units", remedy, field="weights", value=weights))
        weights = dict(zip(units, weights, strict=True))
    result = np.ones(len(units))
    for position in unit_positions(weights.keys(), units):
        try:
            result[position] = _WEIGHT(weight := weights[units[position]])
        except ValueError as error:
            problem, remedy = error.args
            raise InputError(Fault(problem, remedy, units[position], "weight", weight)) from None
    return result
