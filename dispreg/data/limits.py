"""Limits and linear constraints that a study lays over its network."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from dispreg.base.errors import Fault
from dispreg.data import rules
from dispreg.data.rules import LOWER_LIMIT, NON_NEGATIVE, RATING, UPPER_LIMIT, BusId, Validated, field


@dataclass(frozen=True, kw_only=True)
class Limits(Validated):
    """Replaces the network's limits on every bus but the substations, and on every branch; ``inf`` lifts one.

    ``rated_end`` is "both", or "sending" for the substation's side alone.
    """

    kind = "limits"
    ordered = (("min_vm_pu", "max_vm_pu"),)

    min_vm_pu: float | None = field(NON_NEGATIVE, None)
    max_vm_pu: float | None = field(RATING, None)
    max_i_ka: float | None = field(RATING, None)
    max_s_mva: float | None = field(RATING, None)
    rated_end: str = field(rules.one_of("both", "sending"), "both")


@dataclass(frozen=True)
class BranchLimits(Validated):
    """Replaces the limits of each branch between two buses, whichever way round they are given.

    ``in_service`` opens or closes them, and any switch between the buses. With a ``circuit`` it acts on just one of
    them, counted from 1: first the branches that the network has closed, then the open ones, then the switches.
    """

    kind = "branch"

    from_bus: BusId = field(rules.bus_id)
    to_bus: BusId = field(rules.bus_id)
    _: KW_ONLY
    max_i_ka: float | None = field(RATING, None)
    max_s_mva: float | None = field(RATING, None)
    in_service: bool | None = field(rules.flag, None)
    circuit: int | None = field(rules.whole(1, 1_000_000), None)

    @property
    def title(self) -> str:
        return f"branch {self.from_bus}-{self.to_bus}"

    @property
    def ends(self) -> tuple[BusId, BusId]:
        return self.from_bus, self.to_bus

    @property
    def has_limits(self) -> bool:
        return self.max_i_ka is not None or self.max_s_mva is not None

    def joint_faults(self) -> Iterator[Fault]:
        if self.circuit is not None and (self.in_service is None or self.has_limits):
            remedy = "Give it with in_service alone, and any limits in an entry with no circuit."
            yield self.fault("circuit", "only chooses what is opened or closed", remedy)


def _terms(value: Any) -> tuple[tuple[str, float], ...]:
    try:
        pairs = [(name, factor) for name, factor in (value.items() if isinstance(value, Mapping) else value)]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise ValueError("is not a table of factors", 'Write it like {"G6.p_mw" = 1, "G18.p_mw" = 1}.')
    return tuple((rules.text(name), rules.FINITE(factor)) for name, factor in pairs)


@dataclass(frozen=True)
class Constraint(Validated):
    """``lower <= sum of factor * variable <= upper``.

    A variable is "NAME.p_mw" or "NAME.q_mvar" of a generator or substation, or "NAME.p_mw" or "NAME.dw_mw" of an
    uncertain unit.
    """

    kind = "constraint"
    ordered = (("lower", "upper"),)

    name: str = field(rules.text)
    terms: Mapping[str, float] | Sequence[tuple[str, float]] = field(_terms)
    _: KW_ONLY
    lower: float = field(LOWER_LIMIT, -math.inf)
    upper: float = field(UPPER_LIMIT, math.inf)

    def joint_faults(self) -> Iterator[Fault]:
        if math.isinf(self.lower) and math.isinf(self.upper):
            yield Fault("has no bound", "Give lower, upper or both.", self.title)
