"""What a region's axes stand for: a unit's deviation from its forecast, or a quantity such as grid.p_mw itself."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from dispreg.base.arrays import Vector
from dispreg.data.power_unit import converted, shown_unit, unit_named
from dispreg.results.shape import Shape


@dataclass(frozen=True)
class Coordinates:
    shape: Shape

    @cached_property
    def unit(self) -> str:
        """kW or MW. An axis that is no power keeps the others in MW, since distances mix the two."""
        part = self.shape.parts[0]
        named = part.provenance.get("shown_in") or (part.study and shown_unit(part.study))
        powers = all(converted(self._quantities.get(name, "MW"), "kW")[1] > 1 for name in self.shape.units)
        return unit_named(named)[0] if powers else "MW"

    @property
    def factor(self) -> float:
        """From the region's own coordinates to those shown."""
        return unit_named(self.unit)[1]

    @property
    def has_quantities(self) -> bool:
        return any(name in self._quantities for name in self.shape.units)

    @property
    def point(self) -> Vector | None:
        """The forecast, or with quantities the plain power flow there. None if it is not known."""
        return self.shape.forecast

    @property
    def point_name(self) -> str:
        return "operating point" if self.has_quantities else "forecast"

    @property
    def holds_the_forecast(self) -> bool:
        """False for a slice that lies elsewhere."""
        return not any(value or name in self._quantities for name, value in self.shape.parts[0].fixed.items())

    @property
    def held(self) -> list[str]:
        """Each held value as text, those away from the forecast first."""
        values = sorted(self.shape.parts[0].fixed.items(), key=lambda item: not item[1])
        return [self.stated(name, value) for name, value in values]

    @property
    def measures(self) -> Counter[str]:
        """How many axes are in each unit of measure."""
        return Counter(filter(None, map(self.measure, self.shape.units)))

    def measure(self, name: str) -> str:
        return converted(self._quantities.get(name, "MW"), self.unit)[0]

    def stated(self, name: str, value: float) -> str:
        measure, factor = converted(self._quantities.get(name, "MW"), self.unit)
        if name in self._quantities:
            return f"{name} = {factor * value + 0.0:.5g} {measure}".strip()
        away = f"{factor * abs(value):.5g} {measure} {'above' if value > 0 else 'below'}" if value else "at"
        return f"{name} {away} its forecast"

    def label(self, name: str) -> str:
        what = name if name in self._quantities else f"\N{GREEK CAPITAL LETTER DELTA} {name}"
        return f"{what} ({self.measure(name)})" if self.measure(name) else what

    def described(self, name: str) -> str:
        """What the numbers along an axis are."""
        return self.measure(name) + ("" if name in self._quantities else " from the forecast")

    @property
    def _quantities(self) -> Mapping[str, str]:
        return self.shape.parts[0].provenance.get("quantities", {})
