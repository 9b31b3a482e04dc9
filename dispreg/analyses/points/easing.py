"""A local search for the dispatch that needs the least easing of the limits, by successive linear programmes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Vector
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.blocks import Cones, Limit, Rows, named_limit
from dispreg.optim.model.expansion import expansion
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.mixed import choice_at, programme_for, with_choice
from dispreg.optim.solvers.optimum import Optimum
from dispreg.optim.solvers.programme import ConeAccuracy, Infeasible
from dispreg.optim.solvers.registry import Engine
from dispreg.physics.base import LAW_PLANES, Feeder
from dispreg.physics.operating_limits import NETWORK_LIMITS
from dispreg.physics.quantities import TAP, TAP_STEP

MOVE_COST = 1e-5  # keeps a generator still unless moving it eases a limit
TAP_SIZE = 1e-4  # makes a tap changer so dear to ease that other limits give way first
_TAP_MOVE = 5.0  # a change of 1 in a tap's squared setting counts as a move of this many typical powers
_MOST_STEPS = 60
_LAST_STEP = 2e-5  # relative; the search ends at a step this small, since the linearisation's error is about its square


@dataclass(frozen=True, eq=False)
class Step:
    """A solution of the linearised equations. ``easing`` has an entry for each limit, as a share of its size."""

    point: Vector
    easing: Vector
    optimum: Optimum


class Easing:
    """The exact model with elastic limits: each may be exceeded, and the sum of the excesses is minimised.

    A network limit's excess is divided by its own value, and any other by the study's typical power. Equalities that
    name no limit, such as the power flow equations, are *firm*: they do not give way.
    """

    def __init__(self, exact: Model, feeder: Feeder, engine: Engine) -> None:
        exact = exact.without(LAW_PLANES)  # the laws' tangents take their place
        self._exact, self._feeder, self._engine = exact, feeder, engine
        self._convex = exact.cones_of("cone", "disc")
        # The rows that tie a voltage to the chosen step are no limit, although they are inequalities.
        sides = [_side(rows, upper) for rows in exact.without(TAP_STEP).rows.values() for upper in (False, True)]
        self._linear = Affine.join([Affine.of([]), *(excess for excess, _ in sides)])
        self.limits = [limit for _, limits in sides for limit in limits]
        self.limits += [named_limit(cones, cones.limits, k) for cones in self._convex for k in range(len(cones))]
        self.sizes = np.array(
            [limit.value if limit.kind in NETWORK_LIMITS and limit.value > 0 else feeder.typical_mva
             for limit in self.limits]
        )  # fmt: skip
        self.sizes[[limit.kind == "tap" for limit in self.limits]] = TAP_SIZE
        self._slopes = self.sizes * [limit.slope for limit in self.limits]
        self._controls = _controls(exact, feeder)

        # Squared quantities lose their bounds: a linearisation may go below 0, and the limits above them may give way.
        model = Model({**exact.variables, **{name: exact.variables[name].freed() for name in feeder.equations.squares}})
        model = replace(model, known=model.bounds).with_variables("#easing", range(len(self.limits)), lower=0)
        self._model = model.with_variables("#move", range(len(self._controls)), lower=0, scale=feeder.typical_mva)
        self._firm = Affine.join([Affine.of([]), *map(_equalities, exact.rows.values())])
        self._cost = np.r_[
            np.zeros(exact.size),
            np.ones(len(self.limits)),
            np.full(len(self._controls), MOVE_COST / feeder.typical_mva),
        ]
        self._trust_radius = feeder.typical_mva

    def steps(self, start: Vector, deadline: Deadline) -> Iterator[Step]:
        """Yields steps from ``start``, at its deviations, until they converge. May raise TimeUp or SolverError."""
        dw = self._exact["dw_mw"].at(start)
        model = self._model.with_bounds("dw_mw", dw, dw)
        point, before = start, np.zeros(len(self._controls))
        radius = np.full(len(self._controls), 4 * self._trust_radius)
        for _ in range(_MOST_STEPS):
            try:
                optimum = self._minimise(self._linearised(model, point, radius), deadline)
            except Infeasible:
                return
            moved, point = optimum.values[: len(point)] - point, optimum.values[: len(point)]
            yield Step(point, model["#easing"].at(optimum.values), optimum)
            if (abs(moved) <= _LAST_STEP * self._exact.scale).all() or not (abs(point) < 1e6 * self._exact.scale).all():
                return
            # A control that reverses has stepped over its optimum, so its trust region must shrink.
            move = self._controls.at(moved)
            longest = np.minimum(radius, np.maximum(abs(move), abs(before)))
            radius = np.where(move * before < 0, 0.4 * longest, np.maximum(radius, 1.3 * abs(move)))
            before = np.where(abs(move) > 1e-9 * self._trust_radius, move, before)

    def _minimise(self, model: Model, deadline: Deadline) -> Optimum:
        """Solves one step. Integers are chosen, fixed and solved again, since only an LP has shadow prices."""
        programme = programme_for(model, self._engine, deadline, ConeAccuracy())
        programme.set_cost(self._cost)
        optimum = programme.minimise()
        return (
            self._minimise(with_choice(model, choice_at(model, optimum.values)), deadline)
            if model.integers
            else optimum
        )

    def excess(self, point: Vector) -> Vector:
        """By how much a point breaks each limit, to first order and as a share of its size."""
        return self._excess_near(point).at(point) / self._slopes

    def prices(self, step: Step) -> Vector:
        """Each limit's shadow price, from 0 to 1: how much easing of the others is saved by easing it."""
        return abs(step.optimum.multipliers()[: len(self.limits)]) * self._slopes

    def equation_prices(self, step: Step, name: str) -> dict[int | str, float]:
        """For each row of one block of equations, by label, the easing that moving it by 1 would save."""
        first, multipliers = len(self.limits), step.optimum.multipliers()
        for rows in self._exact.rows.values():
            labels = [label for label, firm in zip(rows.labels, _is_firm(rows), strict=True) if firm]
            if rows.name == name:
                return dict(zip(labels, abs(multipliers[first:]).tolist(), strict=False))
            first += len(labels)
        return {}

    def same_side(self, step: Step, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The binding limits that bound the same variable, on the same side, as a chosen one. Duals name only one."""
        matrix = self._linear.matrix
        single = np.flatnonzero(np.diff(matrix.indptr) == 1)
        sides = 2 * matrix.indices[matrix.indptr[single]] + (matrix.data[matrix.indptr[single]] > 0)
        found = np.zeros(len(chosen), dtype=bool)
        found[single] = np.isin(sides, sides[chosen[single]])
        return found & (self.excess(step.point) > -1e-9)

    def _excess_near(self, point: Vector) -> Affine:
        return Affine.join([self._linear, *(_cone_excess(cones, point) for cones in self._convex)])

    def _linearised(self, model: Model, point: Vector, radius: Vector) -> Model:
        equations = [expansion(cones, point) for cones in self._exact.cones_of("equation")]
        equations.append(self._feeder.equations.law_tangents(self._exact, self._feeder, point))
        move = self._controls - self._controls.at(point)
        model = model.with_rows("limits", self._excess_near(point) <= model["#easing"] * self._slopes)
        model = model.with_rows("equations", Affine.join([self._firm, *equations]).equals(0))
        model = model.with_rows("moves", Affine.join([move - model["#move"], -move - model["#move"]]) <= 0)
        if steps := self._exact.rows.get(TAP_STEP):
            model = replace(model, rows={**model.rows, TAP_STEP: steps})
        return model.with_bounds("#move", 0, radius)


def _controls(exact: Model, feeder: Feeder) -> Affine:
    """The outputs and tap settings that a power flow takes as given, all as powers."""
    chosen = np.flatnonzero([source.vm_pu is None for source in feeder.sources])
    taps = [exact[TAP] * (_TAP_MOVE * feeder.typical_mva)] if feeder.study.taps else []
    return Affine.join([exact["p_mw"][feeder.substations :], exact["q_mvar"][chosen], *taps])


def _is_firm(rows: Rows) -> NDArray[np.bool_]:
    return (rows.lower == rows.upper) & (rows.lower_limits is None and rows.upper_limits is None)


def _equalities(rows: Rows) -> Affine:
    return Affine(rows.matrix, -rows.lower)[_is_firm(rows)]


def _side(rows: Rows, upper: bool) -> tuple[Affine, list[Limit]]:
    """The excess over one side of some rows, and the limits behind it."""
    bound, limits, sign = (rows.upper, rows.upper_limits, 1) if upper else (rows.lower, rows.lower_limits, -1)
    kept = np.flatnonzero(np.isfinite(bound) & ~_is_firm(rows))
    return Affine(rows.matrix[kept], -bound[kept]) * sign, [
        named_limit(rows, limits, k, bound[k]) for k in kept.tolist()
    ]


def _cone_excess(cones: Cones, point: Vector) -> Affine:
    """Half the excess over the norm form, to first order. For a disc, that is the distance beyond its rim."""
    *parts, radius = cones.norm_form(1.0)
    values = np.array([part.at(point) for part in parts])
    a, b, c = values / np.maximum(np.linalg.norm(values, axis=0), 1e-300)
    return (a * parts[0] + b * parts[1] + c * parts[2] - radius) / 2
