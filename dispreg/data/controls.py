"""Inverters, flexible loads and batteries. To the equations, each is one more source."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from dataclasses import field as plain_field
from typing import Any

from dispreg.base.errors import Fault, raise_faults
from dispreg.data import rules
from dispreg.data.chooser import Chooser
from dispreg.data.elements import FixedPower, Generator
from dispreg.data.network import Network
from dispreg.data.phases import DependentLoad
from dispreg.data.rules import NON_NEGATIVE, POSITIVE, POWER_FACTOR, BusId, Validated, field
from dispreg.data.units import SHARE, Renewable, RenewableGroup, Share, q_per_p


@dataclass(frozen=True, kw_only=True)
class Control(Generator):
    """A source that stands for ``part`` of the study's entry named ``owner``. Its ranges only enclose its real limits.

    With a ``member``, its output is the change in what that element injects. ``q_per_p`` ties its two outputs.
    """

    owner: str
    part: float = 1.0
    member: FixedPower | None = plain_field(default=None, repr=False)
    q_per_p: float | None = None

    @property
    def is_coupled(self) -> bool:
        return True


@dataclass(frozen=True, kw_only=True)
class Inverter(Control):
    """Its output is the change from the ``share`` that a renewable gives unaided. Its limits hold for their sum."""

    kind = "inverter"

    share: Share
    capacity_mw: float
    max_curtailment: float


@dataclass(frozen=True, kw_only=True)
class Flexibility(Control):
    kind = "flexible load"


@dataclass(frozen=True, kw_only=True)
class Storage(Control):
    kind = "battery"

    battery: Battery


def inverters(unit: Renewable | RenewableGroup, network: Network) -> Iterator[Inverter]:
    """One for each member, if the unit has anything to control."""
    size = unit.max_s_mva if isinstance(unit, Renewable) else unit.max_s_ratio
    is_free = size is not None or unit.min_power_factor is not None
    if not (is_free or unit.max_curtailment):
        return
    axis = unit.axis(network)
    names = _names(f"{unit.name} inverter", axis.members)
    for name, share, member in zip(names, axis.shares, axis.members or [None], strict=True):
        capacity = share.p * axis.max_mw
        if not capacity and member:
            continue
        rating = size * capacity if size and member else size
        most = min(rating or math.inf, q_per_p(unit.min_power_factor) * capacity if unit.min_power_factor else math.inf)
        least_p, ratio = 0.0 - unit.max_curtailment * capacity, share.q / share.p
        unaided = share.fixed_q_mvar, share.fixed_q_mvar + ratio * capacity
        low, high = (-most - max(unaided), most - min(unaided)) if is_free else sorted((ratio * least_p, 0.0))
        yield Inverter(
            name,
            share.bus,
            **_ranges(least_p, 0.0, low, high),
            phases=share.phases,
            max_s_mva=rating,
            min_power_factor=unit.min_power_factor,
            owner=unit.name,
            part=share.p,
            member=member,
            q_per_p=None if is_free else ratio,
            share=share,
            capacity_mw=capacity,
            max_curtailment=unit.max_curtailment,
        )


@dataclass(frozen=True)
class FlexibleLoad(Validated):
    """A load added to the network, which may be set from ``min_mw`` to ``max_mw``. A plain power flow uses ``p_mw``."""

    kind = "flexible load"
    ordered = (("min_mw", "p_mw"), ("p_mw", "max_mw"))

    name: str = field(rules.text)
    bus: BusId = field(rules.bus_id)
    _: KW_ONLY
    p_mw: float = field(NON_NEGATIVE)
    max_mw: float = field(NON_NEGATIVE)
    min_mw: float = field(NON_NEGATIVE, 0.0)
    power_factor: float = field(POWER_FACTOR, 1.0)
    phases: Sequence[int] | None = field(rules.phases, None)

    def sources(self, network: Network) -> Iterator[Control]:
        raise_faults(network.unknown_buses([self], "bus"))
        values = _tied(-self.max_mw, 0.0 - self.min_mw, q_per_p(self.power_factor), 0.0 - self.p_mw)
        yield Flexibility(self.name, self.bus, **values, phases=self.phases, owner=self.name)


@dataclass(frozen=True)
class FlexibleGroup(Chooser):
    """Loads of the network, each of which may fall or rise by a share of its power, at its own power factor."""

    kind = "flexible load"

    name: str = field(rules.text)
    _: KW_ONLY
    max_decrease: float = field(SHARE, 0.0)
    max_increase: float = field(NON_NEGATIVE, 0.0)

    def sources(self, network: Network) -> Iterator[Control]:
        members = [load for load in self.choose(network.loads) if load.p_mw > 0]
        if not members:
            raise_faults([Fault("consumes nothing, so it cannot move", "Choose loads with power.", self.title)])
        for load in members:
            if isinstance(load, DependentLoad) and any(n for _, n in (*load.p_terms, *load.q_terms)):
                problem = f"chooses {load.title}, whose power depends on the voltage"
                raise_faults([Fault(problem, "Choose loads of constant power.", self.title)])
        total = math.fsum(load.p_mw for load in members)
        for name, load in zip(_names(self.name, members), members, strict=True):
            values = _tied(0.0 - self.max_increase * load.p_mw, self.max_decrease * load.p_mw, load.q_mvar / load.p_mw)
            yield Flexibility(name, load.bus, **values, owner=self.name, part=load.p_mw / total, member=load)


@dataclass(frozen=True)
class Battery(Validated):
    """It holds ``e_mwh`` now, and must keep up its power for ``interval_h`` hours. Discharging is positive.

    ``efficiency`` applies once on the way in and once on the way out. It has reactive power only with a ``max_s_mva``.
    """

    kind = "battery"
    ordered = (("min_e_mwh", "e_mwh"), ("e_mwh", "max_e_mwh"))

    name: str = field(rules.text)
    bus: BusId = field(rules.bus_id)
    _: KW_ONLY
    max_p_mw: float = field(NON_NEGATIVE)
    e_mwh: float = field(NON_NEGATIVE)
    max_e_mwh: float = field(NON_NEGATIVE)
    interval_h: float = field(rules.number(1e-6))
    min_e_mwh: float = field(NON_NEGATIVE, 0.0)
    efficiency: float = field(rules.number(0.01, 1), 1.0)
    max_s_mva: float | None = field(POSITIVE, None)
    phases: Sequence[int] | None = field(rules.phases, None)

    @property
    def mw_per_mwh(self) -> tuple[float, float]:
        """The charging that a MWh of room allows, and the discharging that a stored MWh does."""
        return 1 / (self.efficiency * self.interval_h), self.efficiency / self.interval_h

    @property
    def usable_mwh(self) -> tuple[float, float]:
        return self.max_e_mwh - self.e_mwh, self.e_mwh - self.min_e_mwh

    def sources(self, network: Network) -> Iterator[Control]:
        raise_faults(network.unknown_buses([self], "bus"))
        charge, discharge = (min(self.max_p_mw, a * b) for a, b in zip(self.mw_per_mwh, self.usable_mwh, strict=True))
        reactive = self.max_s_mva or 0.0
        yield Storage(
            self.name,
            self.bus,
            **_ranges(0.0 - charge, discharge, 0.0 - reactive, reactive),
            phases=self.phases,
            max_s_mva=self.max_s_mva,
            owner=self.name,
            q_per_p=None if reactive else 0.0,
            battery=self,
        )


def _ranges(*ends: float) -> dict[str, Any]:
    names = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
    return dict(zip(names, ends, strict=True)) | {"p_mw": 0.0, "q_mvar": 0.0}


def _tied(low: float, high: float, ratio: float, p_mw: float = 0.0) -> dict[str, Any]:
    ranges = _ranges(low, high, *sorted((ratio * low, ratio * high)))
    return ranges | {"p_mw": p_mw, "q_mvar": ratio * p_mw, "q_per_p": ratio}


def _names(owner: str, members: Sequence[FixedPower]) -> list[str]:
    """Members that share a name get their place in the group too."""
    uses = Counter(member.name for member in members)
    names = [f"{owner} {one.name}" + f" #{place}" * (uses[one.name] > 1) for place, one in enumerate(members, start=1)]
    return names or [owner]
