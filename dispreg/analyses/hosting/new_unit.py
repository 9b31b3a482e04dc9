"""The one new unit whose largest safe size is sought, and what is found for it at a bus."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from dispreg.base.errors import Fault
from dispreg.data import rules
from dispreg.data.rules import POWER_FACTOR, BusId, Validated, field
from dispreg.data.study import Study
from dispreg.data.units import Renewable, UncertainLoad

GAP = 0.01  # of the lower end
RESOLUTION_MW = 1e-6  # a capacity of nothing has no relative gap
COLLAPSE = "voltage collapse"


@dataclass(frozen=True)
class NewUnit(Validated):
    kind = "hosting"

    direction: str = field(rules.one_of("generation", "load"), "generation")
    power_factor: float = field(POWER_FACTOR, 1.0)
    absorbs: bool = field(rules.flag, False)
    phases: Sequence[int] | None = field(rules.phases, None)

    def joint_faults(self) -> Iterator[Fault]:
        if self.absorbs and self.direction == "load":
            yield self.fault("absorbs", "is for generation", "Leave it out: a load always takes reactive power.")

    def added_to(self, study: Study, buses: Sequence[BusId], most_mw: float) -> tuple[Study, list[int]]:
        """The study with such a unit at each bus, at a forecast of 0, and their positions among its units."""
        stem = "new unit"
        while any(name.startswith(stem) for name in (*study.units, *(source.name for source in study.sources))):
            stem += "'"
        sites = {f"{stem} at bus {bus}": bus for bus in buses}
        shared: dict[str, Any] = {"forecast_mw": 0.0, "power_factor": self.power_factor, "phases": self.phases}
        if self.direction == "load":
            loads = [UncertainLoad(*site, max_mw=most_mw, **shared) for site in sites.items()]
            study = study.replace(loads=[*study.loads, *loads])
        else:
            units = [Renewable(*site, capacity_mw=most_mw, absorbs=self.absorbs, **shared) for site in sites.items()]
            study = study.replace(renewables=[*study.renewables, *units])
        units_in_order = study.units
        return study, [units_in_order.index(name) for name in sites]


@dataclass(frozen=True)
class Bracket:
    """In MW. All from 0 to ``lower`` is safe, and just above ``upper`` is not. NaN: not even 0 is proven safe.

    ``failure`` says why the work stopped short, if it did.
    """

    lower: float = math.nan
    upper: float = math.inf
    limit: str = ""
    notes: tuple[str, ...] = ()
    failure: str = ""
    proof: str = ""

    @property
    def is_closed(self) -> bool:
        return is_closed(self.lower, self.upper)


def is_closed(lower: float, upper: float) -> bool:
    return upper == 0 or upper <= (1 + GAP) * lower + RESOLUTION_MW
