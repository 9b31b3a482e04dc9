"""What a network has beside its supplied buses and closed branches, so that a study can switch it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from dispreg.base.errors import listed
from dispreg.data import rules
from dispreg.data.elements import Branch, Bus, Generator, Load, StaticGenerator
from dispreg.data.rules import BusId, Validated, field, instance_of, many


@dataclass(frozen=True)
class Switch:
    """A switch of no impedance. While it is ``in_service``, that is closed, its two buses are one."""

    title: str
    ends: tuple[BusId, BusId]
    in_service: bool


@dataclass(frozen=True)
class OpenEnd:
    """The ``auxiliary`` bus at which a branch ends while it is switched off from ``bus``."""

    auxiliary: BusId
    bus: BusId


@dataclass(frozen=True)
class Unusable:
    """Why the branch between two ``buses`` cannot be closed, one bus cannot be supplied, or nothing can be switched."""

    buses: tuple[BusId, ...]
    reason: str


@dataclass(frozen=True, kw_only=True)
class Offline(Validated):
    """``buses`` have no supply, and ``branches`` are open or lie between such buses. ``notes`` are about these.

    ``switches`` are all those between buses, open or closed, and ``fused`` are the supplied buses that they join, each
    on its own. A bus here that has no voltage limit gets the default once it is supplied.
    """

    kind = "offline parts"

    buses: Sequence[Bus] = field(many(instance_of(Bus)), ())
    branches: Sequence[Branch] = field(many(instance_of(Branch)), ())
    loads: Sequence[Load] = field(many(instance_of(Load)), ())
    static_generators: Sequence[StaticGenerator] = field(many(instance_of(StaticGenerator)), ())
    generators: Sequence[Generator] = field(many(instance_of(Generator)), ())
    switches: Sequence[Switch] = field(many(instance_of(Switch)), ())
    fused: Sequence[Bus] = field(many(instance_of(Bus)), ())
    open_ends: Sequence[OpenEnd] = field(many(instance_of(OpenEnd)), ())
    unusable: Sequence[Unusable] = field(many(instance_of(Unusable)), ())
    default_min_vm_pu: float | None = field(rules.NON_NEGATIVE, None)
    default_max_vm_pu: float | None = field(rules.RATING, None)
    notes: Sequence[str] = field(many(rules.text), ())


def auxiliary_bus(name: BusId, vn_kv: float | None) -> Bus:
    """Its voltage limits only keep the variables bounded."""
    return Bus(name, vn_kv=vn_kv, auxiliary=True, min_vm_pu=0.5, max_vm_pu=1.5)


def open_end_name(branch_title: str) -> str:
    return f"{branch_title} open end"


def unsupplied_note(buses: Collection[BusId]) -> str:
    return f"Bus {listed(buses)} has no supply and is left out, with all that is there, unless a study connects it."
