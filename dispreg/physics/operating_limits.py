"""The constraint families (6) and (8), and the user's linear constraints. Each row names the limit behind it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from dispreg.data.controls import Control
from dispreg.data.limits import Constraint
from dispreg.optim.model.affine import Relation
from dispreg.optim.model.blocks import Limit
from dispreg.optim.model.model import Model
from dispreg.physics.base import ConstraintFamily, Feeder
from dispreg.physics.named_limits import output_limit, ramp_limit
from dispreg.physics.quantities import Terms, weighted_sum

NETWORK_LIMITS = ("voltage", "current", "rating")


def with_limits(
    model: Model,
    name: str,
    relation: Relation,
    labels: Sequence[int | str],
    dim: str,
    describe: Callable[[int, bool], Limit],
) -> Model:
    """Adds the rows that have a finite side. ``describe(entry, is_upper)`` names the limit on one side."""
    kept = np.flatnonzero(np.isfinite(relation.lower) | np.isfinite(relation.upper)).tolist()
    lower, upper = (
        [describe(entry, is_upper) if np.isfinite(side[entry]) else None for entry in kept]
        for is_upper, side in ((False, relation.lower), (True, relation.upper))
    )
    relation = relation.expression[kept].between(relation.lower[kept], relation.upper[kept])
    return model.with_rows(name, relation, [labels[k] for k in kept], dim=dim, lower_limits=lower, upper_limits=upper)


class Capacity(ConstraintFamily):
    """Each generator's range of output: the paper's (6)."""

    name = "capacity"

    def add_to(self, model: Model, feeder: Feeder) -> Model:
        model = self._one(model, feeder, "capacity_p", "p_mw")
        return self._one(model, feeder, "capacity_q", "q_mvar")

    def _one(self, model: Model, feeder: Feeder, name: str, block: str) -> Model:
        # A control's ranges follow from its own limits, which have their own names.
        plain = [not isinstance(source, Control) for source in feeder.sources]
        sides = [
            np.where(plain, feeder.of_sources(f"{end}_{block}"), free)
            for end, free in (("min", -np.inf), ("max", np.inf))
        ]

        def describe(entry: int, upper: bool) -> Limit:
            return output_limit(feeder.sources[entry].name, sides[upper][entry], upper, is_reactive=block == "q_mvar")

        labels = model.variables[block].labels
        return with_limits(model, name, model[block].between(*sides), labels, "generator", describe)


class Ramping(ConstraintFamily):
    """How far a generator may move from its predispatch, if it has a ramp: the paper's (8)."""

    name = "ramping"

    def add_to(self, model: Model, feeder: Feeder) -> Model:
        start, ramp = feeder.of_sources("p_mw"), feeder.of_sources("ramp_mw")
        relation = model["p_mw"].between(np.fmax(start - ramp, -np.inf), np.fmin(start + ramp, np.inf))

        def describe(entry: int, upper: bool) -> Limit:
            return ramp_limit(feeder.sources[entry].name, ramp[entry], is_upwards=upper)

        return with_limits(model, self.name, relation, model.variables["p_mw"].labels, "generator", describe)


class Linear(ConstraintFamily):
    """A user's `Constraint`."""

    def __init__(self, constraint: Constraint) -> None:
        self.name = constraint.name
        self.constraint = constraint

    def add_to(self, model: Model, feeder: Feeder) -> Model:
        total = weighted_sum(cast(Terms, self.constraint.terms), model, feeder)
        sides = self.constraint.lower, self.constraint.upper

        def describe(_: int, upper: bool) -> Limit:
            return Limit(f"{'upper' if upper else 'lower'} bound of {self.name}", "constraint", "MW", sides[upper])

        # The prefix keeps users' names apart from those of the blocks that relaxations add.
        name = model.free_name(f"constraint_{self.name}")
        return with_limits(model, name, total.between(*sides), [self.name], "constraint", describe)
