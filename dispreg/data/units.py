"""Uncertain units: each is one axis of the region."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass

from dispreg.base.errors import Fault, raise_faults
from dispreg.data import rules
from dispreg.data.chooser import Chooser
from dispreg.data.elements import FixedPower
from dispreg.data.network import Network
from dispreg.data.rules import FINITE, NON_NEGATIVE, POSITIVE, POWER_FACTOR, BusId, Validated, field

SHARE = rules.number(0, 1)


@dataclass(frozen=True)
class Share:
    """The injection at one bus for a unit's power ``w``: ``p * w`` MW and ``q * w + fixed_q_mvar`` Mvar."""

    bus: BusId
    p: float
    q: float
    fixed_q_mvar: float = 0.0
    phases: Sequence[int] | None = None  # of a new unit; a group's member keeps its own connection


@dataclass(frozen=True)
class Axis:
    """A unit as the equations see it. A group's ``members``, one for each share, stop being fixed injections."""

    name: str
    forecast_mw: float
    min_mw: float
    max_mw: float
    shares: tuple[Share, ...]
    members: tuple[FixedPower, ...] = ()


def q_per_p(power_factor: float, absorbs: bool = False) -> float:
    return math.tan(math.acos(power_factor)) * (-1 if absorbs else 1)


@dataclass(frozen=True)
class Renewable(Validated):
    """A unit added to the network. It injects Q = P tan(acos(power_factor)), or takes that Q if it ``absorbs``.

    With ``max_s_mva`` or ``min_power_factor``, Q is a control within them. Up to the share ``max_curtailment`` of the
    available power may be curtailed.
    """

    kind = "renewable"
    ordered = (("forecast_mw", "capacity_mw"),)

    name: str = field(rules.text)
    bus: BusId = field(rules.bus_id)
    _: KW_ONLY
    capacity_mw: float = field(NON_NEGATIVE)
    forecast_mw: float = field(NON_NEGATIVE)
    power_factor: float = field(POWER_FACTOR, 1.0)
    absorbs: bool = field(rules.flag, False)
    phases: Sequence[int] | None = field(rules.phases, None)
    max_s_mva: float | None = field(POSITIVE, None)
    min_power_factor: float | None = field(POWER_FACTOR, None)
    max_curtailment: float = field(SHARE, 0.0)

    def axis(self, network: Network) -> Axis:
        raise_faults(network.unknown_buses([self], "bus"))
        share = Share(self.bus, 1.0, q_per_p(self.power_factor, self.absorbs), phases=self.phases)
        return Axis(self.name, self.forecast_mw, 0.0, self.capacity_mw, (share,))


@dataclass(frozen=True)
class UncertainLoad(Validated):
    """A load added to the network. A positive deviation is more consumption."""

    kind = "load"
    ordered = (("min_mw", "forecast_mw"), ("forecast_mw", "max_mw"))

    name: str = field(rules.text)
    bus: BusId = field(rules.bus_id)
    _: KW_ONLY
    forecast_mw: float = field(FINITE)
    max_mw: float = field(FINITE)
    min_mw: float = field(FINITE, 0.0)
    power_factor: float = field(POWER_FACTOR, 1.0)
    phases: Sequence[int] | None = field(rules.phases, None)

    def axis(self, network: Network) -> Axis:
        raise_faults(network.unknown_buses([self], "bus"))
        share = Share(self.bus, -1.0, -q_per_p(self.power_factor), phases=self.phases)
        return Axis(self.name, self.forecast_mw, self.min_mw, self.max_mw, (share,))


@dataclass(frozen=True)
class _Group(Chooser):
    """One axis over elements of the network. The forecast defaults to the members' present power."""

    name: str = field(rules.text)
    _: KW_ONLY
    forecast_mw: float | None = field(FINITE, None)

    def _forecast(self, members: Sequence[FixedPower], low: float, high: float) -> float:
        forecast = math.fsum(member.p_mw for member in members) if self.forecast_mw is None else self.forecast_mw
        if not low - 1e-12 <= forecast <= high + 1e-12:
            problem = f"is outside the group's range of {low:g} to {high:g} MW"
            raise_faults([Fault(problem, "Give a forecast_mw within it.", self.title, "forecast_mw", forecast)])
        return min(max(forecast, low), high)


@dataclass(frozen=True, kw_only=True)
class RenewableGroup(_Group):
    """One axis spread over static generators of the network, by capacity.

    With no ``power_factor``, each member keeps its present reactive power. The controls are those of a `Renewable`,
    for each member on its own; its rating in MVA is ``max_s_ratio`` times its capacity.
    """

    kind = "renewable"

    power_factor: float | None = field(POWER_FACTOR, None)
    absorbs: bool = field(rules.flag, False)
    max_s_ratio: float | None = field(POSITIVE, None)
    min_power_factor: float | None = field(POWER_FACTOR, None)
    max_curtailment: float = field(SHARE, 0.0)

    def joint_faults(self) -> Iterator[Fault]:
        yield from super().joint_faults()
        if self.absorbs and self.power_factor is None:
            yield self.fault("absorbs", "has no effect without a power factor", "Give power_factor too.")

    def axis(self, network: Network) -> Axis:
        members = self.choose(network.static_generators)
        total = math.fsum(member.installed_mw for member in members)
        if total <= 0:
            raise_faults([Fault("has no capacity", "Give its members a capacity or an output.", self.title)])
        ratio = 0.0 if self.power_factor is None else q_per_p(self.power_factor, self.absorbs)
        shares = tuple(
            Share(member.bus, part, part * ratio, member.q_mvar if self.power_factor is None else 0.0)
            for member in members
            for part in [member.installed_mw / total]
        )
        return Axis(self.name, self._forecast(members, 0.0, total), 0.0, total, shares, members)


@dataclass(frozen=True, kw_only=True)
class LoadGroup(_Group):
    """One axis that scales loads of the network together. A positive deviation is more consumption."""

    kind = "load"
    ordered = (("min_mw", "max_mw"),)

    max_mw: float = field(FINITE)
    min_mw: float = field(FINITE, 0.0)

    def axis(self, network: Network) -> Axis:
        members = self.choose(network.loads)
        total = math.fsum(member.p_mw for member in members)
        if total <= 0:
            raise_faults([Fault("consumes nothing, so it cannot be scaled", "Choose loads with power.", self.title)])
        shares = tuple(Share(member.bus, -member.p_mw / total, -member.q_mvar / total) for member in members)
        forecast = self._forecast(members, self.min_mw, self.max_mw)
        return Axis(self.name, forecast, self.min_mw, self.max_mw, shares, members)
