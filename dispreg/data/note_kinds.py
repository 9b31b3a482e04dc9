"""The notes on a network or study that other code must recognise, each with its kind and facts."""

from __future__ import annotations

from dispreg.base.notes import Note
from dispreg.data.rules import BusId

DEFAULT_VOLTAGE_LIMITS = "default_voltage_limits"
PINNED_SUBSTATION = "pinned_substation"
OUTSIDE_METER = "outside_meter"
DEPARTURE = "departure"  # The study eases, replaces, switches or leaves out a part of the network or its limits.


def default_voltage_limits(min_vm_pu: float | None, max_vm_pu: float | None, buses: str, switched: bool) -> Note:
    """A limit that is None goes unmentioned. The ``buses`` are ``switched`` if only a study brings them in."""
    side = "upper " if min_vm_pu is None else "lower " if max_vm_pu is None else ""
    values = " and ".join(str(value) for value in (min_vm_pu, max_vm_pu) if value is not None)
    opening = "Once switched, missing" if switched else "Missing"
    text = f"{opening} {side}voltage limits default to {values} p.u. at bus {buses}."
    return Note(text, DEFAULT_VOLTAGE_LIMITS, min_vm_pu=min_vm_pu, max_vm_pu=max_vm_pu, buses=buses, switched=switched)


def pinned_substation(bus: BusId, vm_pu: float, solver: str, low: float | None, high: float | None) -> Note:
    """``solver`` is the optimal power flow of the file's own tool, and ``low`` and ``high`` the bus's limits there."""
    span = f" from {low:g} to {high:g} p.u" if low and high else ""
    text = (
        f"The voltage of the substation at bus {bus} is pinned at {vm_pu:g} p.u., although {solver} would let it move"
        f"{span}. In a study's [grid], vm_pu sets it, and on a radial network min_vm_pu and max_vm_pu free it."
    )
    return Note(text, PINNED_SUBSTATION, bus=bus, vm_pu=vm_pu, min_vm_pu=low, max_vm_pu=high)
