"""The tables that ease a study's limits until its forecast has a dispatch. The user chooses to use them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Context
from typing import NamedTuple

from dispreg.analyses.points.conflicts import Conflict
from dispreg.analyses.points.verdict import Verdict
from dispreg.base.errors import listed
from dispreg.data.elements import Generator, Grid
from dispreg.data.limits import BranchLimits
from dispreg.data.study import Study
from dispreg.io.readers.builder import Table
from dispreg.workflows.init.limit_names import Owner, owners
from dispreg.workflows.init.probing import judged

# Unless the user says otherwise, an eased limit lies this far beyond its reading, so that the forecast is not on the
# region's border.
_VOLTAGE_ROOM_PU = 0.01
_ROOM = 0.1  # of a rating or an output
_MOST_ROUNDS = 4  # With redispatch, easing one limit can move the conflict to another.


class EasedTable(NamedTuple):
    """A table of a study file, and the names of the branches that it is for."""

    name: str
    values: Table
    remark: str = ""


@dataclass
class EasedLimits:
    """New limits for ``base``: one voltage band for all buses, and values for single links and sources by position.

    A link is all the branches between two buses, which is what a study's [[branch]] table addresses. With a
    ``share``, each limit goes beyond its reading by that share of the limit.
    """

    base: Study
    share: float | None = None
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
            branches=[BranchLimits(**values) for name, values, _ in tables if name == "branch"],
            grid=[Grid(**values) for name, values, _ in tables if name == "grid"],
            generators=[Generator(**values) for name, values, _ in tables if name == "generator"],
        )

    def tables(self) -> Iterator[EasedTable]:
        network = self.base.network
        if self.voltages:
            yield EasedTable("limits", self.voltages)
        for number, values in sorted(self.sources.items()):
            source = self.base.sources[number]
            if number < len(network.grids):
                yield EasedTable("grid", {"bus": source.bus} | values)
            else:
                yield EasedTable("generator", dataclasses.asdict(source) | values)
        for number, values in sorted(self.links.items()):
            branches = [network.branches[place] for place in network.all_links[number].branches]
            ends = {"from_bus": branches[0].from_bus, "to_bus": branches[0].to_bus}
            yield EasedTable("branch", ends | values, listed([one.name for one in branches if one.name], 3))

    def _give_way(self, owner: Owner, conflict: Conflict, in_force: Study) -> None:
        """``in_force`` has the limits under which the conflict was found."""
        key = owner.key
        sign = -1 if key.startswith("min_") else 1
        needed = conflict.value + sign * conflict.amount
        eased = needed + sign * self._room(owner, conflict, needed)
        digits = 3 if self.share is None else 5
        if owner.element == "bus":
            decimals = 10 ** (digits - 1)
            outermost = max([math.ceil(sign * eased * decimals) / decimals, *self._own_voltage_limits(key, sign)])
            values, value = self.voltages, max(sign * outermost, 0.0)
        elif owner.element == "link":
            values = self.links.setdefault(owner.number, {})
            # One value stands for both ends and all parallel branches, so the highest rating is the one to scale.
            # On a transformer that is the low-voltage winding's, which then limits the other winding too.
            value = _rounded_up(_highest_rating(in_force, owner) * eased / conflict.value, digits)
        else:
            values = self.sources.setdefault(owner.number, {})
            value = sign * _rounded_up(sign * eased, digits)
        values[key] = sign * max(sign * value, sign * values.get(key, value))

    def _room(self, owner: Owner, conflict: Conflict, needed: float) -> float:
        if self.share is not None:
            return self.share * max(abs(conflict.value), conflict.amount)
        return _VOLTAGE_ROOM_PU if owner.element == "bus" else _ROOM * max(abs(needed), conflict.amount)

    def _own_voltage_limits(self, key: str, sign: int) -> list[float]:
        """Times ``sign``. A new limit replaces that of every bus, so it must be no tighter than any of these."""
        network = self.base.network
        buses = [bus for place, bus in enumerate(network.buses) if not bus.auxiliary and place not in network.roots]
        return [sign * limit for bus in buses if (limit := getattr(bus, key)) is not None and 0 < limit < math.inf]


def _rounded_up(value: float, digits: int) -> float:
    return float(Context(prec=digits, rounding=ROUND_CEILING).create_decimal(value))


def _highest_rating(study: Study, link: Owner) -> float:
    keys = ("max_i_ka", "to_max_i_ka") if link.key == "max_i_ka" else (link.key,)
    branches = [study.rated_branches[number] for number in study.network.all_links[link.number].branches]
    ratings = (getattr(branch, key) for branch in branches for key in keys)
    return float(max(rating for rating in ratings if rating and math.isfinite(rating)))
