"""What `init` tells its user: what it found, each choice that it made, and the limits that are broken."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dispreg.analyses.points.verdict import Verdict
from dispreg.base.errors import listed
from dispreg.data.elements import Generator
from dispreg.data.network import Network
from dispreg.data.study import Study
from dispreg.data.units import Axis, RenewableGroup
from dispreg.optim.solvers.deadline import TimeUp
from dispreg.workflows.init.draft import Draft
from dispreg.workflows.init.examples import Placement
from dispreg.workflows.init.kinds import UNTYPED, uncertain_kind
from dispreg.workflows.init.probing import capacities, first_feasible, is_time_up

_MOST_CONFLICTS = 6


def report(draft: Draft) -> Iterator[str]:
    study = draft.study
    yield from _found(draft.network, study)
    yield from _loops(draft.network)
    yield from _phases(draft.network)
    for axis in study.axes:
        yield from _own_axis(axis, study) if axis.members else _example_axis(axis, draft)
    yield from _left_fixed(study)
    yield from _notes(draft.network, study)
    yield from _feasibility(draft)
    if is_time_up():
        yield "Warning: The time limit was reached, so the units and the easing may be less well chosen than usual."


def _found(network: Network, study: Study) -> Iterator[str]:
    real = sum(1 + len(bus.aliases) for bus in network.buses if not bus.auxiliary)
    loads = f"{len(network.loads)} ({sum(load.p_mw for load in network.loads):.4g} MW)"
    static = f"{len(network.static_generators)} ({sum(unit.p_mw for unit in network.static_generators):.4g} MW)"
    sizes = f"buses {real}, branches {len(network.branches)}, loads {loads}, static generators {static}"
    yield f"Found in {network.name}: {sizes}."
    movable = [unit for unit in study.sources if unit.min_p_mw < unit.max_p_mw or unit.min_q_mvar < unit.max_q_mvar]
    yield f"Dispatchable: {listed([_ranges(unit) for unit in movable]) or 'nothing'}."


def _loops(network: Network) -> Iterator[str]:
    if openings := network.branches_to_open():
        yield f"Loops: {len(openings)}, which stay closed. To open them, uncomment the tables under LOOPS."


def _phases(network: Network) -> Iterator[str]:
    if not network.is_balanced:
        yield "The network is unbalanced, so limits hold in each phase. A unit's phases say where it is connected."


def _ranges(unit: Generator) -> str:
    p, q = f"{unit.min_p_mw:g} to {unit.max_p_mw:g} MW", f"{unit.min_q_mvar:g} to {unit.max_q_mvar:g} Mvar"
    return f"{unit.name} at bus {unit.bus} ({p}, {q})"


def _span(axis: Axis) -> str:
    return f"0 to {axis.max_mw:.4g} MW, forecast {axis.forecast_mw:.4g} MW"


def _output(axis: Axis) -> float:
    return math.fsum(member.p_mw for member in axis.members)


def _own_axis(axis: Axis, study: Study) -> Iterator[str]:
    yield f"Uncertain: {axis.name} (static generators: {len(axis.members)}), {_span(axis)}."
    output, rounding = _output(axis), 1e-6 * axis.max_mw
    if abs(output - axis.forecast_mw) > rounding:
        moved = f"The forecast is not the file's {output:.4g} MW, which leaves too little room on one side."
        yield f"  {moved} That output is the deviation {output - axis.forecast_mw:+.4g} MW."
    if any(abs(one.p_mw - share.p * output) > rounding for one, share in zip(axis.members, axis.shares, strict=True)):
        yield "  Its members share the power by capacity, which they do not in the file."
    chosen = set(map(id, axis.members))
    if any(uncertain_kind(one) == UNTYPED for one in study.network.static_generators if id(one) in chosen):
        yield "  The file does not say what they run on. Take out those that do not follow the weather."


def _example_axis(axis: Axis, draft: Draft) -> Iterator[str]:
    yield f"Uncertain: {axis.name}, {_span(axis)}."
    limits = "eased limits" if draft.failed_placement or draft.is_eased else "limits"
    size = f"sized to reach past the network's {limits}" if draft.is_sized else "only roughly sized"
    yield f"  It is an example that the file does not have, {size}. Replace it with your own."


def _left_fixed(study: Study) -> Iterator[str]:
    chosen = {id(member) for axis in study.axes for member in axis.members}
    counts: Counter[tuple[str, bool]] = Counter()
    outputs: dict[tuple[str, bool], float] = {}
    for unit in study.network.static_generators:
        if id(unit) not in chosen:
            kind = uncertain_kind(unit)
            key = (kind or unit.type or unit.name, kind is not None)
            counts[key] += 1
            outputs[key] = outputs.get(key, 0.0) + unit.p_mw
    for uncertain, why in ((False, "not known to follow the weather"), (True, "to keep the plot to two axes")):
        if kinds := [f"{key[0]} ({counts[key]}, {outputs[key]:.4g} MW)" for key in counts if key[1] == uncertain]:
            yield f"Fixed at the file's output, {why}: {listed(kinds)}."


def _notes(network: Network, study: Study) -> Iterator[str]:
    yield from (f"Note: {note}" for note in network.notes)
    if not any(branch.max_i_ka or branch.max_s_mva for branch in network.branches):
        yield "Note: No branch has a rating. Give max_i_ka or max_s_mva under [limits]."
    for grid in study.sources[: len(network.grids)]:
        if grid.min_p_mw >= 0:
            yield f"Note: {grid.name} cannot export (min_p_mw = {grid.min_p_mw:g}). To let it, give -inf in [[grid]]."


def _feasibility(draft: Draft) -> Iterator[str]:
    if not draft.as_read:
        yield from _conflicts("the file's own state", draft.as_read)
    if draft.is_eased:
        yield "The tables under EASING ease the broken limits. Every result holds for the eased limits, and says so."
        return
    if draft.failed_placement and not is_time_up():
        yield _no_remedy(draft.failed_placement)
    elif not draft.as_read:
        with suppress(TimeUp):
            yield from _remedies(draft.study)
    if draft.at_forecast:
        yield "The study keeps the network's limits, and its forecast meets them."
    elif draft.as_read:
        yield from _conflicts("the study's forecast", draft.at_forecast)
    else:
        yield f"The study keeps the network's limits, and its forecast is {draft.at_forecast.verdict} too."
    if draft.easing:
        yield (
            "To ease the limits instead, uncomment the tables under EASING, or run init with --ease-broken 1%. "
            "Results then hold for the eased limits."
        )
    elif not (draft.as_read and draft.at_forecast):
        yield "No easing of the limits was found that helps."


def _conflicts(what: str, verdict: Verdict) -> Iterator[str]:
    if verdict.verdict == "infeasible":
        yield f"Warning: No redispatch keeps {what} within the limits."
    else:
        yield f"Warning: It is undecided whether {what} meets the limits: {verdict.reason}."
    if verdict.eased_dispatch is None:
        yield "  The power flow does not converge. Check the units of the loads and impedances."
        return
    yield from (f"  {conflict}" for conflict in verdict.conflicts[:_MOST_CONFLICTS])
    if len(verdict.conflicts) > _MOST_CONFLICTS:
        yield f"  and {len(verdict.conflicts) - _MOST_CONFLICTS} more limits"


def _remedies(study: Study) -> Iterator[str]:
    """How far the file's own units must move from their output, alone or together, with the examples off."""
    own = study.replace(renewables=[unit for unit in study.renewables if isinstance(unit, RenewableGroup)])
    outputs = np.clip([_output(axis) for axis in own.axes], 0, capacities(own))
    ways = [(name, np.array(own.units) == name) for name in own.units]
    if len(ways) > 1:
        ways.append(("both in proportion", np.full(len(ways), True)))
    for end, verb in ((0 * outputs, "curtail"), (capacities(own), "raise")):
        found = [
            f"{name} by about {abs(reached - outputs).sum():.3g} MW"
            for name, moving in ways
            if (reached := first_feasible(own, outputs, np.where(moving, end, outputs))) is not None
        ]
        if found:
            yield f"To meet the limits from the file's state, {verb} {', or '.join(found)}."
            break
    yield "The plot shows which outputs of the uncertain units meet the limits."


def _no_remedy(attempt: Placement) -> str:
    examples, verdict = attempt
    tried = f"power fed in at bus {' and '.join(str(unit.bus) for unit in examples)}"
    if verdict:
        return f"The region is probably thin or empty: the limits leave next to no range for {tried}."
    if verdict.eased_dispatch and verdict.conflicts:
        return f"The region is probably empty: even with {tried} as it helps most, {verdict.conflicts[0]}"
    return f"The region is probably empty: no output was found that meets the limits, with {tried}."
