"""The outer relaxation: planes below each constraint's polynomial, over the box of inputs that is known."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dispreg.data import rules
from dispreg.data.rules import Validated, field
from dispreg.equations.exact import changed_equations
from dispreg.equations.ports.feeder import PortFeeder
from dispreg.model.affine import Affine, Box, Vector
from dispreg.model.intervals import is_contradictory, stated_bounds
from dispreg.model.model import Model
from dispreg.relaxations.base import CONES, Context, Relaxation, contradiction
from dispreg.relaxations.ports.constraints import (
    Constraints,
    in_columns,
    planes_for,
    port_feeder,
    some_rows,
    with_planes,
)
from dispreg.relaxations.ports.expansion import Expansion, expand
from dispreg.relaxations.ports.inequalities import Inequalities, merged
from dispreg.relaxations.ports.quantities import Quantities
from dispreg.relaxations.ports.remainder import Remainder
from dispreg.relaxations.ports.sectors import Sectors
from dispreg.relaxations.ports.substitution import Substitution

MAX_ORDER = 8
_ROOM = 0.01  # of its width; the box's rows are this much wider, so that the limits behind them bind first
_ORDINARY = (
    "The flows are too large to rule out a second solution of the power flow. What is called infeasible has no "
    "dispatch with the ordinary solution, the one next to that which Newton's method finds from no load."
)
_WEAK = (
    "The power flow could not be bounded over the whole range of the units and generators, so the outer side is loose. "
    "Narrower ranges, or more cells, tighten it."
)


@dataclass(frozen=True)
class TaylorEnvelope(Validated, Relaxation):
    """Each limit as planes in the deviations and outputs, from the power flow's Taylor polynomial and its error.

    The ``order`` is lowered where the inputs are many. The model keeps its states as columns, but no row holds them.
    """

    kind = keyword = "taylor"
    guarantee = "outer"
    needs = removes = frozenset({CONES})

    order: int = field(rules.whole(1, MAX_ORDER), 5)

    def apply(self, model: Model, context: Context) -> Model:
        feeder = port_feeder(context)
        if changed_equations(model, feeder):
            return model.convexified()
        envelopes, box = Envelopes(model, feeder), known_inputs(model, feeder)
        if is_contradictory(model) or (box[0] > box[1]).any():
            return contradiction(envelopes.plain)
        expansion = expand(feeder, box, self.order)
        if found := envelopes.of_all(expansion) or envelopes.of_ordinary(expansion):
            relaxed = found[0]
        elif np.isfinite(box).all():
            relaxed = Sectors(model, feeder).rows(envelopes.plain, box).noting(_WEAK)
        else:
            relaxed = envelopes.plain.noting(_WEAK)
        room = _ROOM * (box[1] - box[0]) + 1e-6 * feeder.typical_mva
        relation = relaxed["input"].between(box[0] - room, box[1] + room)
        return relaxed.with_rows(relaxed.free_name("bounds_input"), relation, feeder.inputs, dim="input").knowing(
            "input", *box
        )


def known_inputs(model: Model, feeder: PortFeeder) -> Box:
    stated, inputs = stated_bounds(model), model["input"].range(*model.known)
    controls = Affine.columns(0, feeder.to_inputs.shape[1]).combined(feeder.to_inputs)
    low, high = controls.range(np.maximum(stated.lower, model.known[0]), np.minimum(stated.upper, model.known[1]))
    low, high = np.maximum(low, inputs[0]), np.minimum(high, inputs[1])
    # Two ends that cross by rounding alone prove nothing.
    crossed = (low > high) & (low < high + 1e-10 * feeder.typical_mva)
    return np.where(crossed, high, low), np.where(crossed, low, high)


class Envelopes:
    """``plain`` is the model with only the constraints that need no power flow."""

    def __init__(self, model: Model, feeder: PortFeeder) -> None:
        self._model, self._feeder = model, feeder
        self._constraints = found = Constraints.of(model, feeder)
        states = found.enclosed | found.other_states
        kept = [some_rows(rows, np.flatnonzero(~found.holding(rows, states))) for rows in found.rows]
        rows = {block.name: block for block in (*filter(None, [model.rows.get("input")]), *kept) if len(block)}
        cones = {block.name: block for block in found.cones if not found.holding(block, states).any()}
        self.plain = replace(model, rows=rows, cones=cones).convexified()
        self._determined = found.enclosed.copy()
        self._determined[found.supplied] = True

    def of_all(self, expansion: Expansion | None) -> tuple[Model, float] | None:
        """A model that holds every solution in the box, and the error of its port voltages; None if none is proven."""
        limits = np.sqrt(np.clip(self._model["port_v"].range(*self._model.known), 0, None))
        if expansion is None or (error := Remainder(expansion).of_all(*limits)) is None:
            return None
        return self._within(expansion, error)

    def of_ordinary(self, expansion: Expansion | None) -> tuple[Model, float] | None:
        """The same for the one solution that is near the polynomial."""
        if expansion is None or (error := Remainder(expansion).of_some()) is None:
            return None
        relaxed, sharpness = self._within(expansion, error)
        return relaxed.noting(_ORDINARY), sharpness

    def _within(self, expansion: Expansion, error: Vector) -> tuple[Model, float]:
        model, feeder = self._model, self._feeder
        substitution = Substitution(model, Quantities(expansion, error), self._determined, inside=False)
        found = Inequalities.join(
            [merged(Inequalities.join(self._limits(substitution)), False), self._supply(substitution)]
        )
        planes = planes_for(
            found, found.pure, self._constraints.walls(substitution, self._determined), expansion, False
        )
        if planes is None:
            return contradiction(self.plain), 0.0
        relaxed = with_planes(self.plain, in_columns(planes, found, expansion), found, planes.entries)
        return relaxed, float((feeder.port_gains @ error).max(initial=0))

    def _limits(self, substitution: Substitution) -> list[Inequalities]:
        constraints, (weights, targets) = self._constraints, self._feeder.held_voltages
        found = [
            substitution.both_ways("setpoint", self._model["v"].combined(weights) - targets, list(self._feeder.held))
        ]
        for rows in constraints.rows:
            usable = constraints.holding(rows, self._determined) & ~constraints.holding(rows, constraints.other_states)
            found += substitution.of_rows(rows, np.flatnonzero(usable)) if usable.any() else ()
        for discs in constraints.cones:
            if discs.kind == "disc" and constraints.holding(discs, self._determined).any():
                found += filter(None, [substitution.of_discs(discs)])
        return found

    def _supply(self, substitution: Substitution) -> Inequalities:
        """What ties the substations' own columns to the inputs."""
        outputs = Affine.columns(0, self._model.size)[self._constraints.supplied]
        found = substitution.both_ways("supply", outputs, self._constraints.supplied.tolist())
        return replace(found, rest=Affine.join([-outputs, outputs]))
