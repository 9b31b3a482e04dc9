"""What a hosting result tells its user beside the figures."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dispreg.analyses.hosting.new_unit import COLLAPSE, Bracket
from dispreg.base.errors import listed
from dispreg.base.notes import Assumption, Note
from dispreg.data.note_kinds import DEPARTURE
from dispreg.data.rules import BusId
from dispreg.data.study import Study
from dispreg.optim.model.blocks import Limit
from dispreg.physics.operating_limits import NETWORK_LIMITS
from dispreg.physics.ports.limit_table import supply_limits
from dispreg.physics.ports.port_limits import ASSUMED_BAND

VOLTAGE_BAND = Assumption(
    "Some loads or units have no voltage limit of their own, as between two phases. The upper ends leave out any "
    f"second power flow in which such a voltage is below {ASSUMED_BAND[0]:g} or above {ASSUMED_BAND[1]:g} times its "
    "value at no load.",
    "voltage_band",
    brief=f"voltages with no limit stay within {ASSUMED_BAND[0]:g} to {ASSUMED_BAND[1]:g} times those at no load",
    least=ASSUMED_BAND[0],
    most=ASSUMED_BAND[1],
)
CONTINUATION = Assumption(
    "The feeder is so heavily loaded that a second power flow cannot be ruled out. Some upper ends are for the one "
    "that the feeder reaches as the new unit's power rises from 0.",
    "ordinary_solution",
    brief="the power flow continues from the one with no new unit",
)
NO_BASE_FLOW = "No power flow is found even with no new unit. Check the loads' units with `dispreg flow`."
TIME_UP, OUT_OF_TIME = "The time limit was reached.", "the time limit was reached"
_MOST_LIMITS = 4


def base_case_note(excesses: Mapping[Limit, float], on_circuit: bool = True) -> str:
    """``excesses`` has the amount by which each limit is missed, the worst first."""
    texts: dict[str, str] = {}
    for limit, amount in excesses.items():
        texts.setdefault(limit.name, f"{limit.name} ({limit.value:.4g} {limit.unit}) by {amount:.3g} {limit.unit}")
    broken = f"With no new unit, these limits are already broken: {listed(texts.values(), _MOST_LIMITS)}."
    can_ease = on_circuit and any(limit.kind in NETWORK_LIMITS for limit in excesses)
    easing = ", or judge a unit by what it adds with --ease-broken 0.01" if can_ease else ""
    return f"{broken} So no bus has a capacity. Give other limits or another load case{easing}."


def eased_note(limits: Sequence[Limit]) -> str:
    texts = [f"{limit.name} to {limit.value:.4g} {limit.unit}" for limit in limits]
    text = f"Safe means within eased limits, since these are broken with no new unit: {listed(texts, _MOST_LIMITS)}."
    return Note(text, DEPARTURE)


def limit_notes(study: Study) -> Iterator[str]:
    buses = [bus for place, bus in enumerate(study.network.buses) if place not in study.network.roots]
    for key, side, flag in (("max_vm_pu", "an upper", "--max-vm-pu"), ("min_vm_pu", "a lower", "--min-vm-pu")):
        if getattr(study.limits, key) is None and all(getattr(bus, key) is None for bus in buses):
            yield f"No bus has {side} voltage limit, so none is enforced. Give one with {flag}."
    if study.units:
        yield f"The study's own units stay at their forecast: {listed(study.units)}."


def skipped_note(study: Study, buses: Sequence[BusId]) -> Iterator[str]:
    tried = set(buses)
    if skipped := [bus.id for bus in study.network.buses if not bus.auxiliary and bus.id not in tried]:
        yield f"Bus {listed(skipped)} is left out, since the new unit's phases cannot be connected there."


def outcome_notes(study: Study, buses: Sequence[BusId], found: Sequence[Bracket]) -> Iterator[str]:
    pairs = list(zip(buses, found, strict=True))
    if free := [bus for bus, one in pairs if np.isinf(one.lower)]:
        yield f"Nothing limits bus {listed(free)}: it is at a substation with no limit on its power in that direction."
    network = study.network
    if not network.is_balanced and (stiff := [bus for bus in buses if network.position[bus] in network.roots]):
        yield f"Bus {listed(stiff)} is the source's own. Its figure tells little more than the source's impedance."
    of_substations = {one.limit.name for one in supply_limits(study) if one.limit.kind == "capacity"}
    if held := [bus for bus, one in pairs if one.limit in of_substations]:
        yield f"A substation's own limit on its power binds at bus {listed(held)}. A study's [grid] can lift it."
    if weak := [bus for bus, one in pairs if one.limit == COLLAPSE and one.lower >= 0]:
        yield f"At bus {listed(weak)} the voltage nears collapse before any limit is met. Keep well below that figure."
    if unproven := [bus for bus, one in pairs if not one.is_closed and np.isnan(one.lower)]:
        yield f"Nothing is proven safe at bus {listed(unproven)}."
    if open_ := [bus for bus, one in pairs if not one.is_closed and not np.isnan(one.lower)]:
        yield f"The interval is wider than 1% at bus {listed(open_)}. Both of its ends still hold."
