"""The two guarantees as assertions on a study with loops or phases, with the nodal power flow as the judge."""

from __future__ import annotations

import numpy as np

from dispreg.compute.formulate import formulate
from dispreg.compute.region import region
from dispreg.data.study import Study
from dispreg.errors import SolverError
from dispreg.relaxations.base import Relaxation
from dispreg.results.shape import Shape
from dispreg.solvers.interface import Backend
from dispreg.testing.exclusion import why_excluded
from dispreg.testing.guarantees import LOST, assert_region_keeps
from dispreg.testing.nodal import Nodal
from dispreg.testing.nodal_readings import broken_limits
from dispreg.testing.points import OperatingPoints

_MOST_VERTICES = 8


def assert_outer_on_ports(
    relaxation: Relaxation, points: OperatingPoints, backend: str | Backend = "direct", solver: str = "highs"
) -> None:
    """The relaxed model keeps each point with its outputs, and the region keeps it at every iteration."""
    model = formulate(points.study, relaxation, backend=backend, solver=solver).model
    for dw, p, q in zip(points.dw_mw, points.p_mw, points.q_mvar, strict=True):
        if reason := why_excluded(model, np.r_[dw, p, q], LOST):
            raise AssertionError(f"the model loses the feasible point {dw.tolist()}: {reason}")
    assert_region_keeps(region(points.study, relaxation, backend=backend, solver=solver), points)


def assert_nodal_dispatchable(found: Shape, study: Study) -> int:
    """Vertices and mixes of them each have a dispatch within every limit. Returns how many points were tried."""
    nodal, random, count = Nodal(study), np.random.default_rng(0), 0
    for part in (part for part in found.parts if len(part.vertices)):
        chosen = random.permutation(part.vertices)[:_MOST_VERTICES]
        for dw in np.unique(np.r_[chosen, random.dirichlet(np.full(len(chosen), 0.3), 3) @ chosen], axis=0):
            try:
                dispatch = part.dispatch(dw)
            except SolverError as error:
                raise AssertionError(f"the point {dw.tolist()} has no dispatch: {error}") from error
            asked = {**dispatch.dw_mw, **part.fixed, **dict(zip(part.units, dw, strict=True))}
            outputs = [complex(dispatch.p_mw[one.name], dispatch.q_mvar[one.name]) for one in nodal.study.sources]
            flow = nodal.solve(np.array([asked[unit] for unit in study.units]), np.array(outputs))
            if broken := broken_limits(nodal, flow):
                raise AssertionError(f"with the dispatch for the point {dw.tolist()}, {broken[0]}")
            count += 1
    return count
