"""The predispatch that ramps start from, where a study does not give it."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.base.errors import Fault, InputError, warn
from dispreg.data.notes import without_predispatch
from dispreg.data.study import Study
from dispreg.optim.model.model import Model
from dispreg.optim.model.violations import violations
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.mixed import programme_for
from dispreg.optim.solvers.programme import ConeAccuracy, Infeasible
from dispreg.optim.solvers.registry import Engine
from dispreg.physics.base import Feeder
from dispreg.physics.exact import changed_equations, exact_model
from dispreg.physics.operating_limits import NETWORK_LIMITS
from dispreg.proofs.formulations.choice import feeder_of, formulation_of
from dispreg.proofs.relaxations.base import Context, Relaxation

_MET = 1e-5  # relative; a limit that the power flow misses by less counts as met
_SHRINK = 0.55  # each refinement keeps the outputs within a trust region this much smaller, around the last solution


def predispatch(study: Study) -> Study:
    """The study with ``p_mw`` filled in for each generator or substation that has a ramp but no ``p_mw``.

    The outputs are those of least loss at the forecast, with the stated ``p_mw`` held. They are part of the study, so
    they are always computed the same way, whichever backend and built-in formulation then project.
    """
    missing = without_predispatch(study)
    if not missing:
        return study
    outputs = _least_loss_outputs(study.replace(formulation=None) if isinstance(study.formulation, str) else study)
    substations = len(study.network.grids)
    filled = {k: study.sources[k].replace(p_mw=float(outputs[k])) for k in missing}
    sources = [filled.get(k, source) for k, source in enumerate(study.sources)]
    grids = [grid.replace(p_mw=source.p_mw) for grid, source in zip(study.substations, sources, strict=False)]
    own = {generator.name for generator in study.generators} | {source.name for source in filled.values()}
    return study.replace(grid=grids, generators=[source for source in sources[substations:] if source.name in own])


def _least_loss_outputs(study: Study) -> Vector:
    for dropped in ((), NETWORK_LIMITS):
        feeder = feeder_of(study.replace(without=(*study.without, "ramping", *dropped)))
        stated = feeder.of_sources("p_mw")
        model = exact_model(feeder).with_bounds("dw_mw", 0, 0)
        model = model.with_bounds("p_mw", np.fmax(stated, -np.inf), np.fmin(stated, np.inf))
        with suppress(Infeasible):
            for relaxation in formulation_of(feeder).least_loss:
                outputs, feasible = _solve(model, feeder, relaxation)
                if feasible:
                    break
            if dropped or not feasible:
                warn("the computed predispatch breaks a limit at the forecast", stacklevel=2)
            return outputs
    problem = "no predispatch balances the forecast within the generators' capacities and stated p_mw"
    raise InputError(Fault(problem, "Give p_mw for everything that has a ramp, or more capacity.", study.title))


def _solve(model: Model, feeder: Feeder, relaxation: Relaxation) -> tuple[Vector, bool]:
    """The outputs of least loss in the relaxation, and whether a power flow at them meets every limit."""
    context, columns = Context(feeder, Engine.choose(), Deadline()), model.variables["p_mw"].columns
    point, radius = _least_output(model, relaxation, context), feeder.typical_mva
    with suppress(Infeasible):
        for _ in range(formulation_of(feeder).refinements):
            near, radius = model, radius * _SHRINK
            for name in ("p_mw", "q_mvar"):
                room = np.where(np.arange(len(feeder.sources)) < feeder.substations, np.inf, radius)
                near = near.with_bounds(name, model[name].at(point) - room, model[name].at(point) + room)
            point = _least_output(near, formulation_of(feeder).convex, context)
    if changed_equations(model, feeder):
        return point[columns], True
    headroom = np.minimum(point[columns] - model.known[0][columns], model.known[1][columns] - point[columns])
    solution = feeder.equations.power_flow(feeder).solve(point, np.clip(headroom, 0, feeder.typical_mva))
    if solution is None:
        return point[columns], False
    point[: len(solution)] = solution
    return point[columns], not violations(model, point, _MET)


def _least_output(model: Model, relaxation: Relaxation, context: Context) -> Vector:
    relaxed = relaxation.apply(model, context)
    programme, cost = programme_for(relaxed, context.engine, context.deadline, ConeAccuracy()), np.zeros(relaxed.size)
    cost[model.variables["p_mw"].columns] = 1
    programme.set_cost(cost)
    return programme.minimise().values[: model.size]
