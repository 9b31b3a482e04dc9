"""The tables that would ease a study's limits until its forecast has a dispatch. They are offered, never applied."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from dispreg.ac.conflicts import Conflict
from dispreg.ac.verdict import Verdict
from dispreg.data.elements import Generator, Grid
from dispreg.data.limits import BranchLimits
from dispreg.data.study import Study
from dispreg.readers.builder import Table
from dispreg.template.limit_names import Owner, owners, without_phase
from dispreg.template.probing import judged
from dispreg.template.units import rounded

_VOLTAGE_ROOM_PU = 0.01
_ROOM = 0.1  # of a rating or an output, so that the eased forecast does not lie on the border
_MOST_ROUNDS = 4


@dataclass
class Easing:
    """New values for the limits of ``base``: of all buses, of links and of sources, the last two by their number."""

    base: Study
    voltages: Table = field(default_factory=dict)
    links: dict[int, Table] = field(default_factory=dict)
    sources: dict[int, Table] = field(default_factory=dict)

    def admit(self, study: Study, verdict: Verdict) -> bool:
        """Eases until the forecast of ``study``, which is ``base`` with units, is feasible. False if it stays not.

        ``verdict`` is that on the forecast with no easing.
        """
        named = owners(self.base)
        for _ in range(_MOST_ROUNDS):
            confirmed = (one for one in verdict.conflicts if one.amount and one.confirmed)
            broken = [one for one in confirmed if without_phase(one.name) in named]
            if not broken:
                break
            for conflict in broken:
                for owner in named[without_phase(conflict.name)]:
                    self._give_way(owner, conflict)
            verdict = judged(self.applied(study))
        return bool(verdict)

    def applied(self, study: Study) -> Study:
        tables = list(self.tables())
        return study.replace(
            limits=study.limits.replace(**self.voltages),
            branches=[BranchLimits(**values) for name, values in tables if name == "branch"],
            grid=[Grid(**values) for name, values in tables if name == "grid"],
            generators=[Generator(**values) for name, values in tables if name == "generator"],
        )

    def tables(self) -> Iterator[tuple[str, Table]]:
        """As a study file has them."""
        network = self.base.network
        if self.voltages:
            yield "limits", self.voltages
        for number, values in sorted(self.sources.items()):
            source = self.base.sources[number]
            if number < len(network.grids):
                yield "grid", {"bus": source.bus} | values
            else:
                yield "generator", dataclasses.asdict(source) | values
        for number, values in sorted(self.links.items()):
            branch = network.branches[network.all_links[number].branches[0]]
            yield "branch", {"from_bus": branch.from_bus, "to_bus": branch.to_bus} | values

    def _give_way(self, owner: Owner, conflict: Conflict) -> None:
        key = owner.key
        sign = -1 if key.startswith("min_") else 1
        needed = conflict.value + sign * conflict.amount
        if owner.element == "bus":
            values, value = self.voltages, self._voltage(key, sign, needed)
        elif owner.element == "link":
            ratings = self._ratings(owner)
            if not ratings:
                return
            values = self.links.setdefault(owner.number, {})
            # One value stands for both ends and all parallel branches, so the highest rating is the one to scale.
            value = rounded(max([*ratings, values.get(key, 0)]) * needed / conflict.value * (1 + _ROOM), 3)
        else:
            values = self.sources.setdefault(owner.number, {})
            value = rounded(needed + sign * _ROOM * max(abs(needed), conflict.amount), 3)
        values[key] = sign * max(sign * value, sign * values.get(key, value))

    def _voltage(self, key: str, sign: int, needed: float) -> float:
        """It holds for every bus, so it is no tighter than that of any."""
        network = self.base.network
        buses = [bus for place, bus in enumerate(network.buses) if not bus.auxiliary and place not in network.roots]
        own = [sign * limit for bus in buses if (limit := getattr(bus, key)) is not None and 0 < limit < math.inf]
        return max(sign * max([math.ceil((sign * needed + _VOLTAGE_ROOM_PU) * 100) / 100, *own]), 0.0)

    def _ratings(self, owner: Owner) -> Sequence[float]:
        network = self.base.network
        keys = ("max_i_ka", "to_max_i_ka") if owner.key == "max_i_ka" else (owner.key,)
        branches = [network.branches[number] for number in network.all_links[owner.number].branches]
        return [rating for branch in branches for key in keys if (rating := getattr(branch, key))]
