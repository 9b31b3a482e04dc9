"""The two guarantees as assertions on one study, with an independent power flow as the judge."""

from __future__ import annotations

import numpy as np

from dispreg.analyses.regions.formulate import prepare
from dispreg.analyses.regions.region import region
from dispreg.base.arrays import Matrix
from dispreg.base.errors import SolverError
from dispreg.data.study import Study
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.interface import Backend
from dispreg.optim.solvers.registry import Engine
from dispreg.proofs.formulations.choice import formulation_of
from dispreg.proofs.relaxations.base import Context, Relaxation
from dispreg.results.region import Region
from dispreg.results.shape import Shape
from dispreg.testing.blame import Steps
from dispreg.testing.control_readings import with_taps_held
from dispreg.testing.exclusion import why_excluded
from dispreg.testing.phasors import ReferenceCircuit
from dispreg.testing.points import OperatingPoints
from dispreg.testing.readings import broken_limits, size_mva
from dispreg.testing.solutions import judge_of, solutions_of

# Both are relative to the size of the study.
LOST = 1e-7  # a feasible point this far outside counts as lost
BROKEN = 1e-6  # a limit missed by this much counts as broken
_MOST_VERTICES = 6


def assert_outer(
    relaxation: Relaxation, points: OperatingPoints, backend: str | Backend = "direct", solver: str = "highs"
) -> None:
    """The relaxed model keeps each point with its power flow, and the region keeps it at every iteration."""
    feeder, exact = prepare(points.study)
    context = Context(feeder, Engine.choose(backend, solver), Deadline())
    steps = Steps(formulation_of(feeder).adapted(relaxation), exact, context)
    for dw, solution in zip(points.dw_mw, solutions_of(points, steps.models[-1]), strict=True):
        if lost := steps.why_lost(solution, LOST):
            raise AssertionError(f"{lost[0]} loses the feasible point {dw.tolist()}: {lost[1]}")
    assert_region_keeps(region(points.study, relaxation, backend=backend, solver=solver), points)


def assert_model_keeps(model: Model, points: OperatingPoints) -> None:
    for dw, solution in zip(points.dw_mw, solutions_of(points, model), strict=True):
        if reason := why_excluded(model, solution, LOST):
            raise AssertionError(f"the model loses the feasible point {dw.tolist()}: {reason}")


def assert_region_keeps(found: Shape, points: OperatingPoints) -> None:
    allowed = LOST * size_mva(points.study)
    for dw in points.dw_mw:
        for number, cut in enumerate(found.history if isinstance(found, Region) else (), start=1):
            if (depth := dw @ cut.normal - cut.offset) > allowed:
                raise AssertionError(f"iteration {number} cuts off the feasible point {dw.tolist()} by {depth:.3g} MW")
        if not found.contains(dw, tol=allowed):
            raise AssertionError(f"{found} loses the feasible point {dw.tolist()}")


def assert_dispatchable(found: Shape, study: Study) -> int:
    """Vertices and mixes of them each have a dispatch within every limit. Returns how many points were tried."""
    circuit, count = judge_of(study), 0
    study = circuit.study
    for part in found.parts:
        for dw in _probes(part.vertices):
            try:
                dispatch = part.dispatch(dw)
            except SolverError as error:
                raise AssertionError(f"the point {dw.tolist()} has no dispatch: {error}") from error
            asked = {**dispatch.dw_mw, **part.fixed, **dict(zip(part.units, dw, strict=True))}
            outputs = [complex(dispatch.p_mw[source.name], dispatch.q_mvar[source.name]) for source in study.sources]
            if study.has_tap_controls:
                circuit = ReferenceCircuit(with_taps_held(study, dispatch.tap_positions, dispatch.set_points_pu))
            flow = circuit.solve(np.array([asked[unit] for unit in study.units]), np.array(outputs))
            if broken := broken_limits(circuit, flow, BROKEN):
                raise AssertionError(f"with the dispatch for the point {dw.tolist()}, {broken[0]}")
            count += 1
    return count


def _probes(vertices: Matrix) -> Matrix:
    """The exact region is not convex, so points between the vertices can fail where the vertices pass."""
    if len(vertices) < 2:
        return vertices
    random = np.random.default_rng(0)
    chosen = random.permutation(vertices)[:_MOST_VERTICES]
    return np.r_[chosen, [chosen[:2].mean(axis=0)], random.dirichlet(np.full(len(vertices), 0.3), 1) @ vertices]
