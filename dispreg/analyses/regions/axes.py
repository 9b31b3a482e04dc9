"""The axes of a region: units' deviations, and named linear quantities."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np

from dispreg.base.arrays import Indices, Matrix
from dispreg.base.errors import Fault, InputError
from dispreg.data.limits import Constraint
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.intervals import is_contradictory, settle
from dispreg.optim.model.model import Model
from dispreg.physics.base import Feeder
from dispreg.physics.quantities import AXIS, SPREAD, Terms, measured_in, weighted_sum
from dispreg.proofs.formulations.choice import formulation_of
from dispreg.results.points import as_point

MAX_DIMENSIONS = 8  # a region is kept as its vertices, whose number grows exponentially

Over = Iterable[str] | Mapping[str, Mapping[str, float]] | None
Fixed = Mapping[str, float] | str | None


class Axes:
    """A region's axes, with their ``names``, model ``columns`` and ranges. The units in ``fixed`` are held still.

    ``exact`` has a variable for each of the ``quantities``, which are the axes that are no unit's deviation.
    """

    def __init__(self, feeder: Feeder, exact: Model, over: Over, fixed: Fixed) -> None:
        self._feeder = feeder
        named = None if over is None else [over] if isinstance(over, str) else list(over)
        self.quantities = {name: _terms(name, over, feeder) for name in named or () if name not in feeder.units}
        if not self.quantities:
            require_units(feeder.units)
        self._sums = Affine.join([Affine.of([]), *(weighted_sum(t, exact, feeder) for t in self.quantities.values())])
        self.fixed = self._held(named, fixed, exact)
        self.names = tuple(unit for unit in feeder.units if unit not in self.fixed) if named is None else tuple(named)
        self._check()
        held = np.array([self.fixed.get(unit, np.nan) for unit in feeder.units])
        self.exact = exact.with_bounds("dw_mw", np.fmax(held, -np.inf), np.fmin(held, np.inf))
        lower, upper, sizes = feeder.dw_lower, feeder.dw_upper, feeder.carried_mw
        columns: Indices = exact.variables["dw_mw"].columns
        if self.quantities:
            self.exact = self._with_quantities(self.exact)
            block = self.exact.variables[AXIS]
            lower, upper, columns = np.r_[lower, block.lower], np.r_[upper, block.upper], np.r_[columns, block.columns]
            sizes = np.r_[sizes, np.minimum(block.upper - block.lower, 2 * block.scale)]
        places = [[*feeder.units, *self.quantities].index(name) for name in self.names]
        self.columns: Indices = columns[places]
        self.lower, self.upper, self.sizes = (part[places] for part in (lower, upper, sizes))

    def _held(self, named: list[str] | None, fixed: Fixed, exact: Model) -> dict[str, float]:
        units = self._feeder.units
        if isinstance(fixed, str) and fixed == "forecast":
            summed = np.isin(exact.variables["dw_mw"].columns, self._sums.matrix.indices)
            others = [unit for unit, used in zip(units, summed, strict=True) if not used]
            fixed = {unit: 0.0 for unit in others if named is not None and unit not in named}
        if not isinstance(fixed, Mapping | None):
            remedy = 'Give deviations by name, or "forecast".'
            raise InputError(Fault("is not understood", remedy, field="fixed", value=fixed))
        values = as_point(fixed or {}, units)
        return {unit: float(value) for unit, value in zip(units, values, strict=True) if unit in (fixed or {})}

    def _check(self) -> None:
        if len(set(self.names)) < len(self.names):
            raise InputError(Fault(f"a unit is named twice in {list(self.names)}", "Name each once."))
        if not self.names or self.fixed.keys() & set(self.names):
            remedy = "Name each unit in over or in fixed, not both."
            raise InputError(Fault("a region needs axes that are not fixed", remedy))
        if len(self.names) > MAX_DIMENSIONS:
            problem = (
                f"a region of {len(self.names)} units has too many vertices to list; the limit is {MAX_DIMENSIONS}"
            )
            remedy = (
                "Choose a slice or projection with over and fixed (--over, --fix), group the units, "
                "or use check, margin, ranges, limits or risk, which need no full region."
            )
            raise InputError(Fault(problem, remedy))

    def _with_quantities(self, exact: Model) -> Model:
        """Adds a variable for each quantity. Its range, which the projection starts from, is by interval arithmetic."""
        settled = settle(exact)
        if not np.isfinite(self._sums.range(*settled.known)).all():
            exact = formulation_of(self._feeder).with_assumed_bounds(exact, self._feeder)
            settled = settle(exact)
        scale = (abs(self._sums.matrix) @ exact.scale[: self._sums.matrix.shape[1]]).clip(1e-12)
        lower, upper = (-scale, scale) if is_contradictory(settled) else self._sums.range(*settled.known)
        for name, width in zip(self.quantities, upper - lower, strict=True):
            if not np.isfinite(width):
                remedy = "Give the buses voltage limits, and the generators finite ranges."
                raise InputError(Fault(f"nothing bounds the axis {name!r}", remedy))
        # The room keeps these bounds from binding, so that they never cost an inner region anything.
        room = 0.05 * (upper - lower)
        model = exact.with_variables(AXIS, self.quantities, lower - room, upper + room, dim="axis", scale=scale)
        return model.with_rows(AXIS, model[AXIS].equals(self._sums), self.quantities, dim="axis")

    def within_intervals(self, exact: Model) -> Model:
        """The model with each quantity only within an interval around its axis, whose half-width is a variable.

        A restriction cannot fix a quantity such as the substation's power exactly, since it only bounds the losses.
        """
        block = exact.variables[AXIS]
        model = exact.without(AXIS).with_variables(
            SPREAD, block.labels, 0, block.upper - block.lower, scale=block.scale
        )
        offset = self._sums - model[AXIS]
        return model.with_rows(SPREAD, Affine.join([offset - model[SPREAD], -offset - model[SPREAD]]) <= 0)

    def spreads(self, model: Model) -> Affine:
        """For each axis, the half-width of its interval in a model that came from `within_intervals`."""
        return Affine.join(
            [model.select(SPREAD, name) if name in self.quantities else Affine.of(0) for name in self.names]
        )

    def deviation_factors(self, factors: Matrix) -> Matrix:
        """The factors with a column for each axis in place of each unit. A quantity's column is zero."""
        units = self._feeder.units
        return factors @ np.array([unit == name for unit in units for name in self.names]).reshape(-1, len(self.names))

    def provenance(self) -> dict[str, Any]:
        if not self.quantities:
            return {}
        facts: dict[str, Any] = {
            "quantities": {name: measured_in(terms) for name, terms in self.quantities.items()},
            "quantity_terms": {name: dict(terms) for name, terms in self.quantities.items()},
        }
        solver = self._feeder.equations.power_flow(self._feeder)
        point = solver.solve(solver.scheduled())
        if point is not None and self._sums.matrix.shape[1] <= len(point):  # a power flow leaves users' variables open
            facts["quantities_at_forecast"] = dict(zip(self.quantities, self._sums.at(point).tolist(), strict=True))
        return facts


def require_units(units: tuple[str, ...]) -> None:
    if not units:
        raise InputError(Fault("the study has no uncertain unit", "Add a renewable or an uncertain load."))


def _terms(name: str, over: Over, feeder: Feeder) -> tuple[tuple[str, float], ...]:
    """The terms that an axis sums: as ``over`` gives them, or those of the constraint so named, or just that name."""
    if not isinstance(name, str):
        raise InputError(Fault(f"{name!r} is not a unit or a quantity", "Give names as text."))
    sums = {own.name: own.terms for own in feeder.study.constraints if isinstance(own, Constraint)}
    given = over[name] if isinstance(over, Mapping) else sums.get(name, {name: 1.0})
    total: dict[str, float] = {}
    for variable, factor in cast(Terms, Constraint(name, given, lower=0).terms):
        total[variable] = total.get(variable, 0.0) + factor
    return tuple(total.items())
