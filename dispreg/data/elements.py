"""The parts of a network. Names, units and signs follow pandapower."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from dispreg.base.errors import Fault
from dispreg.data import rules
from dispreg.data.laws import VoltageLaw
from dispreg.data.rules import FINITE, LOWER_LIMIT, NON_NEGATIVE, POSITIVE, RATING, UPPER_LIMIT, BusId, Validated, field

_RAMP = rules.number(0, infinite=True)
_SETPOINT = rules.number(0.01, 100)
_CAPACITY_ORDER = (("min_p_mw", "max_p_mw"), ("min_q_mvar", "max_q_mvar"))


@dataclass(frozen=True)
class Bus(Validated):
    """A node. The shunt is the power that it consumes at 1 p.u., so a capacitor has negative ``shunt_mvar``.

    ``aliases`` are the ids of buses fused with it by closed switches. A study's limits pass over an ``auxiliary``
    bus, such as the star point of a three-winding transformer. ``x`` and ``y`` only place it on a map.
    """

    kind = "bus"
    ordered = (("min_vm_pu", "max_vm_pu"),)

    id: BusId = field(rules.bus_id)
    _: KW_ONLY
    vn_kv: float | None = field(POSITIVE, None)
    min_vm_pu: float | None = field(NON_NEGATIVE, None)
    max_vm_pu: float | None = field(RATING, None)
    shunt_mw: float = field(FINITE, 0.0)
    shunt_mvar: float = field(FINITE, 0.0)
    aliases: tuple[BusId, ...] = field(rules.many(rules.bus_id), ())
    auxiliary: bool = field(rules.flag, False)
    x: float | None = field(FINITE, None)
    y: float | None = field(FINITE, None)

    @property
    def title(self) -> str:
        return f"bus {self.id}"

    @property
    def ids(self) -> tuple[BusId, ...]:
        return (self.id, *self.aliases)


@dataclass(frozen=True)
class Branch(Validated):
    """A line or transformer: an ideal ``tap``:1 ratio at ``from_bus``, then a pi section, as in MATPOWER.

    Values in p.u. are on the network's ``sn_mva``. ``g_pu`` and ``b_pu`` are the whole shunt admittance, half at each
    end; the ``asym`` values are added, whole, at the to end. ``max_i_ka`` holds at both ends unless ``to_max_i_ka``
    is given. ``shift_degree`` matters only in that parallel branches must agree on it. A network moves a branch
    that is not ``in_service`` to its ``offline`` parts.
    """

    kind = "branch"

    from_bus: BusId = field(rules.bus_id)
    to_bus: BusId = field(rules.bus_id)
    r_pu: float = field(FINITE)
    x_pu: float = field(FINITE)
    _: KW_ONLY
    g_pu: float = field(FINITE, 0.0)
    b_pu: float = field(FINITE, 0.0)
    g_asym_pu: float = field(FINITE, 0.0)
    b_asym_pu: float = field(FINITE, 0.0)
    tap: float = field(_SETPOINT, 1.0)
    shift_degree: float = field(FINITE, 0.0)
    max_i_ka: float | None = field(RATING, None)
    to_max_i_ka: float | None = field(RATING, None)
    max_s_mva: float | None = field(RATING, None)
    name: str | None = field(rules.text, None)
    in_service: bool = field(rules.flag, True)

    @property
    def title(self) -> str:
        return str(self.name) if self.name else f"branch {self.from_bus}-{self.to_bus}"

    @property
    def ends(self) -> tuple[BusId, BusId]:
        return self.from_bus, self.to_bus


@dataclass(frozen=True)
class FixedPower(Validated):
    """A power at a bus. A group can choose it by ``name``, ``index`` or ``type`` and make it uncertain.

    It is constant, unless ``p_law`` or ``q_law`` gives the share of ``p_mw`` or ``q_mvar`` at each voltage.
    """

    name: str = field(rules.text)
    bus: BusId = field(rules.bus_id)
    p_mw: float = field(FINITE)
    q_mvar: float = field(FINITE, 0.0)
    _: KW_ONLY
    index: int | None = field(rules.INDEX, None)
    type: str | None = field(rules.text, None)
    p_law: VoltageLaw | None = field(rules.instance_of(VoltageLaw), None)
    q_law: VoltageLaw | None = field(rules.instance_of(VoltageLaw), None)

    @property
    def has_law(self) -> bool:
        return self.p_law is not None or self.q_law is not None


@dataclass(frozen=True)
class Load(FixedPower):
    """Power consumed at a bus."""

    kind = "load"


@dataclass(frozen=True)
class StaticGenerator(FixedPower):
    """Power injected at a bus. With no ``capacity_mw``, its present output counts as its capacity."""

    kind = "static generator"

    capacity_mw: float | None = field(NON_NEGATIVE, None, kw_only=True)

    @property
    def installed_mw(self) -> float:
        return max(self.p_mw, 0.0) if self.capacity_mw is None else self.capacity_mw


class _Unstated(float):
    """A default that can be told from the same number when it is given."""


@dataclass(frozen=True)
class Generator(Validated):
    """A dispatchable unit, which may move within ``p_mw ± ramp_mw`` and its capacity.

    With a ramp and no ``p_mw``, the predispatch is computed. With ``vm_pu`` it holds its bus at that voltage, within
    its reactive limits. Only a plain power flow uses ``q_mvar``, or holds the bus at ``flow_vm_pu``. With ``max_s_mva``
    or ``min_power_factor``, these are its reactive limits unless others are given too.
    """

    kind = "generator"
    ordered = _CAPACITY_ORDER

    name: str = field(rules.text)
    bus: BusId = field(rules.bus_id)
    _: KW_ONLY
    max_p_mw: float = field(UPPER_LIMIT)
    min_p_mw: float = field(LOWER_LIMIT, 0.0)
    p_mw: float | None = field(FINITE, None)
    ramp_mw: float | None = field(_RAMP, None)
    min_q_mvar: float = field(LOWER_LIMIT, _Unstated())
    max_q_mvar: float = field(UPPER_LIMIT, _Unstated())
    q_mvar: float | None = field(FINITE, None)
    vm_pu: float | None = field(_SETPOINT, None)
    flow_vm_pu: float | None = field(_SETPOINT, None)
    phases: Sequence[int] | None = field(rules.phases, None)
    max_s_mva: float | None = field(POSITIVE, None)
    min_power_factor: float | None = field(rules.POWER_FACTOR, None)

    def __post_init__(self) -> None:
        if self.max_s_mva is not None or self.min_power_factor is not None:
            for key, end in (("min_q_mvar", -math.inf), ("max_q_mvar", math.inf)):
                if isinstance(getattr(self, key), _Unstated):
                    object.__setattr__(self, key, end)
        super().__post_init__()

    @property
    def is_coupled(self) -> bool:
        """Whether it has limits beside the plain ranges of its two outputs."""
        return self.max_s_mva is not None or self.min_power_factor is not None


@dataclass(frozen=True, kw_only=True)
class Grid(Validated):
    """A substation: a generator with a fixed voltage.

    In a network, a limit that is None does not exist and the voltage defaults to 1 p.u. In a study, the values given
    replace the network's, so ``inf`` lifts a limit; with no ``bus`` they apply to every substation. With
    ``min_vm_pu`` and ``max_vm_pu`` its voltage is a control, in steps of ``step_vm_pu`` if that is given.
    """

    kind = "grid"
    ordered = (*_CAPACITY_ORDER, ("min_vm_pu", "max_vm_pu"))

    bus: BusId | None = field(rules.bus_id, None)
    name: str | None = field(rules.text, None)
    vm_pu: float | None = field(_SETPOINT, None)
    p_mw: float | None = field(FINITE, None)
    ramp_mw: float | None = field(_RAMP, None)
    min_p_mw: float | None = field(LOWER_LIMIT, None)
    max_p_mw: float | None = field(UPPER_LIMIT, None)
    min_q_mvar: float | None = field(LOWER_LIMIT, None)
    max_q_mvar: float | None = field(UPPER_LIMIT, None)
    va_degree: float | None = field(FINITE, None)
    min_vm_pu: float | None = field(_SETPOINT, None)
    max_vm_pu: float | None = field(_SETPOINT, None)
    step_vm_pu: float | None = field(POSITIVE, None)


def duplicate_names(elements: list[Any]) -> Iterator[Fault]:
    seen = set()
    for element in elements:
        name = str(element.name)
        if name in seen:
            yield element.fault("name", "is used twice", "Give each its own name.")
        seen.add(name)
