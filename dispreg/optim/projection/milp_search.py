"""The paper's search: the mixed-integer programme (35)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.base.errors import SolverError
from dispreg.optim.model.model import Model
from dispreg.optim.projection.adcg import AdCG, Search
from dispreg.optim.projection.vertex_search import VertexSearch
from dispreg.optim.solvers.duality import DualizedRows


class MilpSearch(Search):
    """Maximises the distance over the polytope, through the dual of the model and the polytope's KKT conditions.

    The multipliers are normalised so that the optimum is the max-norm distance, whatever the rows' scaling. The MILP
    sees cones only as their planes so far, and its solver's bound has no certificate, so the vertices confirm the end.
    """

    name = "milp"

    def suspects(self, run: AdCG) -> Iterator[Vector]:
        if run.polytope.is_solid:
            if not run.history:
                run.distance.measure(run.polytope.centre)  # raises if the set is empty, which (35) cannot tell
            yield from _worst_point(run)
        if not run.fresh:
            yield from VertexSearch().suspects(run)


def _worst_point(run: AdCG) -> Iterator[Vector]:
    """Yields nothing if the dual is unbounded, as it may seem to be for a set with no interior."""
    programme = run.distance.programme
    unit = float(programme.problem.scale[run.distance.columns].max())
    model, gain = _formulate(run, unit)
    session = programme.engine.open(model)
    session.set_cost(-gain)
    solution = programme.deadline.solve(session)
    if solution.status == "unbounded":
        return
    if solution.status != "optimal" or solution.values is None:
        raise SolverError(f"{programme.engine} did not solve the MILP (status {solution.status} {solution.message})")
    yield model["point"].at(solution.values) * unit


def _formulate(run: AdCG, unit: float) -> tuple[Model, Vector]:
    """(35), with lengths in multiples of ``unit``, and the gain that it maximises."""
    programme, columns, polytope = run.distance.programme, run.distance.columns, run.polytope
    size, own_rows = run.distance.model.size, len(run.distance.model.flat_rows[1])
    rows = programme.all_rows
    rows = rows[np.flatnonzero((rows.origin < own_rows) | programme.problem.is_plane(rows))]
    system = DualizedRows.of(programme.problem, rows, size)
    normals, offsets, centre = polytope.A, polytope.b / unit, polytope.centre / unit
    lower, upper = (ends[columns] / unit for ends in run.distance.model.bounds)

    facets, axes = range(len(offsets)), range(len(columns))
    model = system.multipliers().with_variables("point", axes, lower, upper).with_variables("size", axes, 0, 1)
    model = model.with_variables("facet_multiplier", facets, 0).with_variables("active", facets, 0, 1, integer=True)
    combined = model["multiplier"].combined(system.matrix.T)
    direction = -combined[columns] * (unit / programme.problem.scale[columns])
    # A facet's multiplier is at most the objective's range over the polytope, divided by its slack at the centre.
    big_multiplier = np.maximum(upper - centre, centre - lower).max() / (offsets - normals @ centre)
    big_slack = offsets - np.minimum(normals * lower, normals * upper).sum(axis=1)
    slack = offsets - model["point"].combined(normals)
    relations = {
        "dual": combined[np.setdiff1d(np.arange(size), columns)].equals(0),
        "size_above": model["size"] >= direction,
        "size_below": model["size"] >= -direction,
        "normalised": model["size"].sum() <= 1,
        "stationarity": model["facet_multiplier"].combined(normals.T).equals(direction),
        "inside": slack >= 0,
        "slack_if_idle": slack <= big_slack * (1 - model["active"]),
        "multiplier_if_active": model["facet_multiplier"] <= big_multiplier * model["active"],
    }
    for name, relation in relations.items():
        model = model.with_rows(name, relation)
    gain = np.zeros(model.size)
    gain[model.variables["multiplier"].columns] = system.sides
    gain[model.variables["facet_multiplier"].columns] = offsets
    return model, gain
