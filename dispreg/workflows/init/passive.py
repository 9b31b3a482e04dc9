"""A verdict from one power flow, for a study with nothing to redispatch. It is fast on any feeder, and no proof."""

from __future__ import annotations

import numpy as np

from dispreg.analyses.passive import is_passive
from dispreg.analyses.points.conflicts import Conflict
from dispreg.analyses.points.verdict import Verdict
from dispreg.base.arrays import Complex, Vector
from dispreg.data.study import Study
from dispreg.physics.ports.build import circuit_of
from dispreg.physics.ports.circuit import Circuit
from dispreg.physics.ports.limit_table import LimitTable
from dispreg.physics.ports.zbus import solve_cases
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
    table = LimitTable.of(circuit, study)
    if broken := table.broken(table.rows @ x):
        found = tuple(Conflict(one.name, one.kind, one.value, one.unit, amount) for one, amount in broken.items())
        return Verdict("infeasible", "the power flow breaks a limit", deviations, None, found, dispatch)
    return Verdict("feasible", "the power flow meets every limit", deviations, dispatch)


def _dispatch(study: Study, circuit: Circuit, x: Complex, deviations: dict[str, float]) -> Dispatch:
    """The power flow's outputs and totals. It leaves out the buses' voltages, which `init` does not need."""
    supply = dict(zip(study.network.grid_names, (circuit.supply @ x).conj(), strict=True))
    p_mw, q_mvar = {name: s.real for name, s in supply.items()}, {name: s.imag for name, s in supply.items()}
    load, vm = circuit.demand.total(x), abs(circuit.voltages.matrix @ x)
    loss = np.vdot(circuit.conductors.current @ x, circuit.conductors.voltage @ x).real
    return Dispatch(deviations, p_mw, q_mvar, {}, load.real, load.imag, float(loss), vm.min(), vm.max())
