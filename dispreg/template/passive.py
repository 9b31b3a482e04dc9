"""A verdict from one power flow, for a study with nothing to redispatch. It is fast on any feeder, and no proof."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from dispreg.ac.conflicts import Conflict
from dispreg.ac.verdict import Verdict
from dispreg.analyses.passive import is_passive
from dispreg.data.study import Study
from dispreg.equations.ports.build import circuit_of
from dispreg.equations.ports.circuit import Circuit, Complex
from dispreg.equations.ports.zbus import solve_cases
from dispreg.model.affine import Vector
from dispreg.results.dispatch import Dispatch


def flow_verdict(study: Study, dw: Vector) -> Verdict | None:
    """The verdict at the deviation ``dw``. None if the study can redispatch, or if `check` is as fast on it."""
    study = study.operated
    ranges = [(one.min_p_mw, one.max_p_mw, one.min_q_mvar, one.max_q_mvar) for one in study.sources]
    only_grids = len(ranges) == len(study.network.grids) and np.isinf(ranges).all()
    if study.network.suits_branch_flows or not (only_grids and is_passive(study)):
        return None
    circuit, deviations = circuit_of(study), dict(zip(study.units, dw.tolist(), strict=True))
    x = solve_cases(circuit, (circuit.ports.fixed + circuit.ports.unit_power @ dw)[:, None])[:, 0]
    if np.isnan(x).any():
        return Verdict("undecided", "no power flow was found", deviations)
    dispatch = _dispatch(study, circuit, x, deviations)
    worst_first = sorted(_conflicts(circuit, x), key=lambda conflict: -conflict.amount / conflict.value)
    if conflicts := {conflict.name: conflict for conflict in reversed(worst_first)}:
        found = tuple(conflict for conflict in worst_first if conflicts[conflict.name] is conflict)
        return Verdict("infeasible", "the power flow breaks a limit", deviations, None, found, dispatch)
    return Verdict("feasible", "the power flow meets every limit", deviations, dispatch)


def _conflicts(circuit: Circuit, x: Complex) -> Iterator[Conflict]:
    def beyond(
        words: str, kind: str, unit: str, titles: Sequence[str], limit: Vector, excess: Vector
    ) -> list[Conflict]:
        broken = np.flatnonzero(excess > 0).tolist()
        return [Conflict(f"{words} {titles[k]}", kind, float(limit[k]), unit, float(excess[k])) for k in broken]

    buses, wires = circuit.voltages, circuit.conductors
    vm, current = abs(buses.matrix @ x), abs(wires.current @ x)
    yield from beyond("lower voltage at", "voltage", "p.u.", buses.titles, buses.lower, buses.lower - vm)
    yield from beyond("upper voltage at", "voltage", "p.u.", buses.titles, buses.upper, vm - buses.upper)
    excess = wires.max_ka * (current / wires.max_current - 1)
    yield from beyond("current on", "current", "kA", wires.titles, wires.max_ka, excess)
    excess = current * abs(wires.voltage @ x) - wires.max_mva
    yield from beyond("rating of", "rating", "MVA", wires.titles, wires.max_mva, excess)


def _dispatch(study: Study, circuit: Circuit, x: Complex, deviations: dict[str, float]) -> Dispatch:
    """The power flow's outputs and totals. It leaves out the buses' voltages, which `init` does not need."""
    supply = dict(zip(study.network.grid_names, (circuit.supply @ x).conj(), strict=True))
    p_mw, q_mvar = {name: s.real for name, s in supply.items()}, {name: s.imag for name, s in supply.items()}
    load, vm = circuit.demand.total(x), abs(circuit.voltages.matrix @ x)
    loss = np.vdot(circuit.conductors.current @ x, circuit.conductors.voltage @ x).real
    return Dispatch(deviations, p_mw, q_mvar, {}, load.real, load.imag, float(loss), vm.min(), vm.max())
