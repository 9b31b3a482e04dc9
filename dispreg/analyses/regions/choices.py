"""Which values of the integers, such as tap positions, to prove inner regions for: a greedy cover of the outer one."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dispreg.base.arrays import Indices, Matrix, Vector
from dispreg.base.errors import SolverError
from dispreg.optim.geometry.polytope import Polytope
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.elimination import LAZY_PART
from dispreg.optim.model.model import Model
from dispreg.optim.projection.adcg import Ending
from dispreg.optim.projection.distance import Distance
from dispreg.optim.solvers.deadline import TimeUp
from dispreg.optim.solvers.mixed import Choice, choice_at, programme_for
from dispreg.optim.solvers.programme import ConeAccuracy, Infeasible
from dispreg.physics.quantities import TAP_STEP
from dispreg.proofs.relaxations.base import Context
from dispreg.results.region import Region

_ROOM = "#room"
_MOST_CHOICES = 48  # each costs a restriction and its projection
_PATIENCE = 8  # the search stops after this many targets in a row bring too little
_TARGETS = 2000  # sample points of the outer region, on which the cover is measured
_WORTH_IT = 1e-3  # the share of the targets that a choice must newly cover


class IntegerChooser:
    """Finds the choice of ``owner``'s integers that comes nearest to a point, in a relaxation of ``owner``."""

    def __init__(self, owner: Model, relaxed: Model, columns: Indices, context: Context) -> None:
        self._owner = owner
        accuracy = ConeAccuracy(relative=1e-3)
        self._distance = Distance(relaxed, columns, context.engine, context.deadline, accuracy, integers=True)
        self._columns, self._context, self._accuracy = columns, context, accuracy
        self._with_room = _with_voltage_room(relaxed) if TAP_STEP in owner.variables else None

    def nearest(self, point: Vector, centred: bool = True) -> tuple[Choice, float]:
        """The choice that comes nearest to the point, and its distance. Raises Infeasible."""
        optimum = self._distance.measure(point)
        return choice_at(self._owner, self._centred(optimum.values) if centred else optimum.values), optimum.objective

    def _centred(self, values: Vector) -> Vector:
        """Of the tap positions that reach the point, those with the widest voltage margin, which prove most."""
        if (model := self._with_room) is None:
            return values
        at, near = values[self._columns], 1e-6 * model.scale[self._columns]
        model = model.with_rows("#at", Affine.columns(0, model.size)[self._columns].between(at - near, at + near))
        cost = np.zeros(model.size)
        cost[model.variables[_ROOM].columns] = -1
        with suppress(Infeasible, SolverError):
            programme = programme_for(model, self._context.engine, self._context.deadline, self._accuracy)
            programme.set_cost(cost)
            return programme.minimise().values
        return values


def _with_voltage_room(model: Model) -> Model | None:
    blocks = [model.rows[name] for name in ("voltage", LAZY_PART + "voltage") if name in model.rows]
    if not blocks:
        return None
    model = model.with_variables(_ROOM, [0], 0, 1)
    for number, rows in enumerate(blocks):
        voltage, room = Affine(rows.matrix, np.zeros(len(rows))), model[_ROOM][np.zeros(len(rows), dtype=np.intp)]
        model = model.with_rows(f"#room_above_{number}", voltage + room <= rows.upper, lazy=rows.lazy)
        model = model.with_rows(f"#room_below_{number}", voltage - room >= rows.lower, lazy=rows.lazy)
    return model


def covering_regions(
    chooser: IntegerChooser, outer: Polytope, first: Vector, tolerance: float, project: Callable[[Choice], list[Region]]
) -> tuple[list[Region], Ending]:
    """Inner regions by ``project``: for the choice nearest to ``first``, then to the target least covered."""
    regions: list[Region] = []
    if outer.is_empty:
        return regions, "converged"
    targets = np.r_[[first], outer.vertices, points_within(outer, _TARGETS)]
    apart, open_ = np.full(len(targets), np.inf), np.ones(len(targets), dtype=bool)
    tried, idle = set[Choice](), 0
    try:
        while idle < _PATIENCE and apart[open_].max(initial=0) > tolerance:
            if len(tried) >= _MOST_CHOICES:
                return regions, "iteration limit"
            aim = int(np.where(open_, apart, 0).argmax())
            # Only the first choice centres the voltages. Later targets lie near the edge, where no margin is left.
            choice, distance = chooser.nearest(targets[aim], centred=not tried)
            covered = (apart <= tolerance).sum()
            for region in [] if choice in tried else project(choice):
                regions.append(region)
                apart = np.minimum(apart, region.polytope.excess(targets))
                if region.status in ("time limit", "interrupted"):
                    return regions, region.status
            tried.add(choice)
            # Drop the targets around this one: no choice reaches them, or they would give the same choice again.
            radius = max(distance, apart[aim] / 2 if np.isfinite(apart[aim]) else 0)
            open_ &= abs(targets - targets[aim]).max(axis=1) > radius
            idle = 0 if (apart <= tolerance).sum() - covered > _WORTH_IT * len(targets) else idle + 1
    except Infeasible:
        pass
    except TimeUp:
        return regions, "time limit"
    return regions, "converged"


def ended(regions: list[Region], ending: Ending) -> list[Region]:
    return regions if ending == "converged" else [replace(region, status=ending) for region in regions]


def points_within(polytope: Polytope, count: int) -> Matrix:
    """Random convex combinations of the polytope's vertices, with a fixed seed."""
    random, size = np.random.default_rng(0), polytope.vertices.shape[1] + 1
    corners = polytope.vertices[random.integers(len(polytope.vertices), size=(count, size))]
    return np.einsum("ij,ijk->ik", random.dirichlet(np.ones(size), count), corners)
