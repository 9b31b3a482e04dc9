"""The constraint families (6) and (8)-(11), and the user's linear constraints. Each row names the limit behind it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from dispreg.data.limits import Constraint
from dispreg.formulation.branch_flow.feeder import Feeder
from dispreg.formulation.branch_flow.physics import ConstraintFamily
from dispreg.model.affine import Affine, Relation
from dispreg.model.blocks import Limit
from dispreg.model.model import Model


def _with_limits(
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
    """(6)."""

    name = "capacity"

    def add_to(self, model: Model, feeder: Feeder) -> Model:
        model = self._one(model, feeder, "capacity_p", "p_mw", "output", "MW")
        return self._one(model, feeder, "capacity_q", "q_mvar", "reactive output", "Mvar")

    def _one(self, model: Model, feeder: Feeder, name: str, block: str, what: str, unit: str) -> Model:
        sides = feeder.of_sources(f"min_{block}"), feeder.of_sources(f"max_{block}")

        def describe(entry: int, upper: bool) -> Limit:
            side = "maximum" if upper else "minimum"
            return Limit(f"{feeder.sources[entry].name} {side} {what}", self.name, unit, float(sides[upper][entry]))

        labels = model.variables[block].labels
        return _with_limits(model, name, model[block].between(*sides), labels, "generator", describe)


class Ramping(ConstraintFamily):
    """(8), for each generator that has a ramp and a predispatch."""

    name = "ramping"

    def add_to(self, model: Model, feeder: Feeder) -> Model:
        start, ramp = feeder.of_sources("p_mw"), feeder.of_sources("ramp_mw")
        relation = model["p_mw"].between(np.fmax(start - ramp, -np.inf), np.fmin(start + ramp, np.inf))

        def describe(entry: int, upper: bool) -> Limit:
            name = f"{feeder.sources[entry].name} ramping {'up' if upper else 'down'}"
            return Limit(name, self.name, "MW", float(ramp[entry]))

        return _with_limits(model, self.name, relation, model.variables["p_mw"].labels, "generator", describe)


def _at_terminals(model: Model, feeder: Feeder) -> tuple[Affine, Affine, Affine]:
    return feeder.terminals.quantities(feeder.z, model["P"], model["Q"], model["l"], model["v"])


class Current(ConstraintFamily):
    """(9), at each rated end."""

    name = "current"

    def add_to(self, model: Model, feeder: Feeder) -> Model:
        ends = feeder.terminals

        def describe(entry: int, _: bool) -> Limit:
            ka = float(ends.max_ka[entry])
            slope = float(2 * ends.max_current[entry] ** 2 / ka)
            scale = float(ka * feeder.typical_mva / ends.max_current[entry])
            return Limit(f"current on {ends.titles[entry]}", self.name, "kA", ka, slope, scale)

        relation = _at_terminals(model, feeder)[2] <= ends.max_current**2
        return _with_limits(model, self.name, relation, ends.labels, "terminal", describe)


class Voltage(ConstraintFamily):
    """(10)."""

    name = "voltage"

    def add_to(self, model: Model, feeder: Feeder) -> Model:
        sides = feeder.voltage_limits

        def describe(bus: int, upper: bool) -> Limit:
            vm = float(sides[upper][bus])
            name = f"{'upper' if upper else 'lower'} voltage at bus {feeder.buses[bus]}"
            return Limit(name, self.name, "p.u.", vm, 2 * vm)

        relation = model["v"].between(np.where(sides[0] > 0, sides[0] ** 2, -np.inf), sides[1] ** 2)
        return _with_limits(model, self.name, relation, feeder.buses, "bus", describe)


class Rating(ConstraintFamily):
    """(11), at each rated end."""

    name = "rating"

    def add_to(self, model: Model, feeder: Feeder) -> Model:
        ends = feeder.terminals
        rated = np.flatnonzero(np.isfinite(ends.max_mva))
        p, q, _ = _at_terminals(model, feeder)
        radius = Affine.of(ends.max_mva[rated])
        labels = [ends.labels[end] for end in rated]
        limits = [Limit(f"rating of {ends.titles[end]}", self.name, "MVA", float(ends.max_mva[end])) for end in rated]
        return model.with_cones(
            self.name, p[rated], q[rated], radius, radius, labels, kind="disc", dim="terminal", limits=limits
        )


class Linear(ConstraintFamily):
    """A user's `Constraint`."""

    def __init__(self, constraint: Constraint) -> None:
        self.name = constraint.name
        self.constraint = constraint

    def add_to(self, model: Model, feeder: Feeder) -> Model:
        total = Affine.of(0)
        for variable, factor in cast(Sequence[tuple[str, float]], self.constraint.terms):
            element, _, quantity = variable.rpartition(".")
            if element in feeder.units:
                offset = feeder.forecast[feeder.units.index(element)] if quantity == "p_mw" else 0
                total += (model.select("dw_mw", element) + offset) * factor
            else:
                total += model.select(quantity, element) * factor
        sides = self.constraint.lower, self.constraint.upper

        def describe(_: int, upper: bool) -> Limit:
            return Limit(f"{'upper' if upper else 'lower'} bound of {self.name}", "constraint", "MW", sides[upper])

        # The prefix keeps users' names apart from those of the blocks that relaxations add.
        name = model.free_name(f"constraint_{self.name}")
        return _with_limits(model, name, total.between(*sides), [self.name], "constraint", describe)


OPERATING_LIMITS: tuple[ConstraintFamily, ...] = (Capacity(), Ramping(), Current(), Voltage(), Rating())
NETWORK_LIMITS = (Voltage.name, Current.name, Rating.name)
