"""The tables that ease a study's limits until its forecast has a dispatch. The user chooses to use them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from dispreg.ac.conflicts import Conflict
from dispreg.ac.verdict import Verdict
from dispreg.data.elements import Generator, Grid
from dispreg.data.limits import BranchLimits
from dispreg.data.study import Study
from dispreg.readers.builder import Table
from dispreg.template.limit_names import Owner, owners
from dispreg.template.probing import judged
from dispreg.template.units import rounded

_VOLTAGE_ROOM_PU = 0.01
_ROOM = 0.1  # of a rating or an output, so that the eased forecast does not lie on the border
_MOST_ROUNDS = 4


@dataclass
class Easing:
    """New limits for ``base``: one voltage band for all buses, and values for single links and sources by position.

    A link is all the branches between two buses, which is what a study's [[branch]] table addresses.
    """

    base: Study
    voltages: Table = field(default_factory=dict)
    links: dict[int, Table] = field(default_factory=dict)
    sources: dict[int, Table] = field(default_factory=dict)

    def admit(self, study: Study, verdict: Verdict) -> bool:
        """Eases the broken limits until the forecast of ``study`` is feasible, and returns whether that succeeded.

        ``study`` is ``base`` with units, and ``verdict`` is the one on its forecast with no easing.
        """
        named = owners(self.base) if verdict.conflicts else {}
        in_force = study
        for _ in range(_MOST_ROUNDS):
            broken = [one for one in verdict.conflicts if one.amount and one.confirmed and one.name in named]
            if not broken:
                break
            for conflict in broken:
                for owner in named[conflict.name]:
                    self._give_way(owner, conflict, in_force)
            in_force = self.applied(study)
            verdict = judged(in_force)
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
        """The name and the keys of each table, as a study file has them."""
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

    def _give_way(self, owner: Owner, conflict: Conflict, in_force: Study) -> None:
        """``in_force`` has the limits under which the conflict was found."""
        key = owner.key
        sign = -1 if key.startswith("min_") else 1
        needed = conflict.value + sign * conflict.amount
        if owner.element == "bus":
            values, value = self.voltages, self._voltage(key, sign, needed)
        elif owner.element == "link":
            values = self.links.setdefault(owner.number, {})
            # One value stands for both ends and all parallel branches, so the highest rating is the one to scale.
            # On a transformer that is the low-voltage winding's, which then limits the other winding too.
            value = rounded(_highest_rating(in_force, owner) * needed / conflict.value * (1 + _ROOM), 3)
        else:
            values = self.sources.setdefault(owner.number, {})
            value = rounded(needed + sign * _ROOM * max(abs(needed), conflict.amount), 3)
        values[key] = sign * max(sign * value, sign * values.get(key, value))

    def _voltage(self, key: str, sign: int, needed: float) -> float:
        """The new limit replaces that of every bus, so it must be no tighter than any bus's own."""
        network = self.base.network
        buses = [bus for place, bus in enumerate(network.buses) if not bus.auxiliary and place not in network.roots]
        own = [sign * limit for bus in buses if (limit := getattr(bus, key)) is not None and 0 < limit < math.inf]
        return max(sign * max([math.ceil((sign * needed + _VOLTAGE_ROOM_PU) * 100) / 100, *own]), 0.0)


def _highest_rating(study: Study, link: Owner) -> float:
    keys = ("max_i_ka", "to_max_i_ka") if link.key == "max_i_ka" else (link.key,)
    branches = [study.rated_branches[number] for number in study.network.all_links[link.number].branches]
    ratings = (getattr(branch, key) for branch in branches for key in keys)
    return float(max(rating for rating in ratings if rating and math.isfinite(rating)))
