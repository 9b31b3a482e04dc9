"""The outer relaxation: planes below each constraint's Taylor polynomial, over the proven bounds of the inputs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dispreg.base.arrays import Box, Vector
from dispreg.data import rules
from dispreg.data.rules import Validated, field
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.intervals import is_contradictory, stated_bounds
from dispreg.optim.model.model import Model
from dispreg.physics.exact import changed_equations
from dispreg.physics.ports.feeder import PortFeeder
from dispreg.physics.ports.implied import largest_currents, weighted_sum, with_port_bounds
from dispreg.proofs.relaxations.base import CONES, Context, Relaxation, contradiction
from dispreg.proofs.relaxations.envelope import LossEnvelope
from dispreg.proofs.relaxations.ports.assumptions import ORDINARY, Assumptions
from dispreg.proofs.relaxations.ports.branch_flows import BranchFlows
from dispreg.proofs.relaxations.ports.constraints import (
    Constraints,
    in_columns,
    planes_for,
    port_feeder,
    some_rows,
    with_planes,
)
from dispreg.proofs.relaxations.ports.expansion import Expansion, expand
from dispreg.proofs.relaxations.ports.inequalities import Inequalities, merged
from dispreg.proofs.relaxations.ports.phasor_bounds import PhasorBounds
from dispreg.proofs.relaxations.ports.polynomials import variation
from dispreg.proofs.relaxations.ports.quantities import Quantities
from dispreg.proofs.relaxations.ports.remainder import Remainder
from dispreg.proofs.relaxations.ports.sectors import Sectors
from dispreg.proofs.relaxations.ports.substitution import Substitution
from dispreg.proofs.relaxations.tangents import TangentPlanes

OuterModel = tuple[
    Model, float
]  # a relaxation, and the largest error of its polynomials for the port voltages, in p.u.

MAX_ORDER = 8
_BOX_MARGIN = 0.01  # of the box's width; its rows are this much wider, so that the limits that imply them bind first
_LOOSE_NOTE = (
    "The power flow could not be bounded over the whole range of the units and generators, so the outer side is loose. "
    "Narrower ranges, or more cells, tighten it."
)


@dataclass(frozen=True)
class TaylorEnvelope(Validated, Relaxation):
    """Each limit as planes in the deviations and outputs, from the power flow's Taylor polynomial and its error.

    The ``order`` is lowered where the inputs are many. The states remain as columns, but appear in no row.
    """

    kind = keyword = "taylor"
    guarantee = "outer"
    needs = removes = frozenset({CONES})

    order: int = field(rules.whole(1, MAX_ORDER), 5)

    def apply(self, model: Model, context: Context) -> Model:
        feeder = port_feeder(context)
        if changed_equations(model, feeder):
            return model.convexified()
        outer_models, box = OuterModels(model, feeder, Assumptions.allowed(feeder)), input_bounds(model, feeder)
        if is_contradictory(model) or (box[0] > box[1]).any():
            return contradiction(outer_models.plain)
        expansion = expand(feeder, box, self.order)
        if found := outer_models.proven(expansion, box) or outer_models.assumed(expansion, box):
            relaxed = found[0]
        else:
            relaxed = outer_models.with_assumed_sectors(outer_models.at_any_angle(box, context), box).noting(
                _LOOSE_NOTE
            )
        room = _BOX_MARGIN * (box[1] - box[0]) + 1e-6 * feeder.typical_mva
        relation = relaxed["input"].between(box[0] - room, box[1] + room)
        relaxed = relaxed.with_rows(relaxed.free_name("bounds_input"), relation, feeder.inputs, dim="input")
        return relaxed.knowing("input", *box)


def input_bounds(model: Model, feeder: PortFeeder) -> Box:
    """The tightest bounds on the inputs that follow from the model's stated bounds and its proven ones."""
    stated, inputs = stated_bounds(model), model["input"].range(*model.known)
    controls = Affine.columns(0, feeder.to_inputs.shape[1]).combined(feeder.to_inputs)
    low, high = controls.range(np.maximum(stated.lower, model.known[0]), np.minimum(stated.upper, model.known[1]))
    low, high = np.maximum(low, inputs[0]), np.minimum(high, inputs[1])
    # Two ends that cross by rounding alone prove nothing.
    crossed = (low > high) & (low < high + 1e-10 * feeder.typical_mva)
    return np.where(crossed, high, low), np.where(crossed, low, high)


def with_voltage_band(model: Model, feeder: PortFeeder) -> Model:
    """The model with bounds on each port's voltage: proven from limits and ratings, or assumed if that is allowed."""
    magnitudes = PhasorBounds(model, feeder).magnitudes(input_bounds(model, feeder))
    if allowed := Assumptions.allowed(feeder):
        magnitudes, assumed = allowed.voltage_band(magnitudes)
        model = model.noting(*assumed)
    return with_port_bounds(model.knowing("port_v", *np.square(magnitudes)), feeder)


class OuterModels:
    """The outer relaxations of one model, each over a box of inputs.

    ``plain`` is the model with only the constraints that need no power flow.
    """

    def __init__(self, model: Model, feeder: PortFeeder, assumptions: Assumptions | None) -> None:
        self._assumptions = assumptions
        self._model, self._feeder, self._bounds = model, feeder, PhasorBounds(model, feeder)
        self._sectors: tuple[Sectors, tuple[str, ...]] | None = None
        self._constraints = found = Constraints.of(model, feeder)
        states = found.enclosed | found.other_states
        kept = [some_rows(rows, np.flatnonzero(~found.holding(rows, states))) for rows in found.rows]
        rows = {block.name: block for block in (*filter(None, [model.rows.get("input")]), *kept) if len(block)}
        cones = {block.name: block for block in found.cones if not found.holding(block, states).any()}
        self.plain = replace(model, rows=rows, cones=cones).convexified()
        self._determined = found.enclosed.copy()
        self._determined[found.supplied] = True

    def proven(self, expansion: Expansion | None, box: Box) -> OuterModel | None:
        """A relaxation that contains every solution in the box. None if the polynomial's error cannot be bounded."""
        error = self.proven_error(expansion, box)
        return None if expansion is None or error is None else self._from_polynomials(expansion, error)

    def proven_error(self, expansion: Expansion | None, box: Box) -> Vector | None:
        magnitudes = self._bounds.magnitudes(box)
        return Remainder(expansion).of_all(*magnitudes) if expansion and _is_bounded(magnitudes) else None

    def assumed(self, expansion: Expansion | None, box: Box) -> OuterModel | None:
        """A relaxation without second solutions, if that may be assumed. The weaker assumption is tried first."""
        if expansion is None or (allowed := self._assumptions) is None:
            return None
        return self._in_voltage_band(expansion, box, allowed) or self._for_ordinary_solution(expansion, allowed)

    def _in_voltage_band(self, expansion: Expansion, box: Box, allowed: Assumptions) -> OuterModel | None:
        """A relaxation that assumes a band of voltages at the ports that have no proven bound."""
        known = self._bounds.magnitudes(box)
        if _is_bounded(known):
            return None
        lowest, highest = expansion.lowest, abs(expansion.u).sum(axis=1)
        (low, high), assumed = allowed.voltage_band(known, (lowest, highest))
        error = Remainder(expansion).of_all(low, high)
        if error is None:
            return None
        away = self._feeder.port_gains @ error
        if (((lowest - away < low) & (low > known[0])) | ((highest + away > high) & (high < known[1]))).any():
            return None  # the band might cut off the solution that the polynomial stands for
        relaxed, voltage_error = self._from_polynomials(expansion, error)
        return relaxed.noting(*assumed), voltage_error

    def _for_ordinary_solution(self, expansion: Expansion, allowed: Assumptions) -> OuterModel | None:
        """A relaxation of only the power flow solution that continues from the forecast's."""
        error = Remainder(expansion).of_some()
        if error is None or not allowed.is_ordinary(expansion):
            return None
        relaxed, voltage_error = self._from_polynomials(expansion, error)
        return relaxed.noting(ORDINARY), voltage_error

    def at_any_angle(self, box: Box, context: Context) -> Model:
        """A relaxation that needs no polynomial and assumes nothing. The box may be infinite.

        It has the bounds that ratings and voltage limits prove, and on a balanced network the branch flow cones.
        """
        feeder, magnitudes = self._feeder, self._bounds.magnitudes(box)
        if feeder.study.network.is_balanced:
            relaxed = self._with_cones(box, magnitudes, context)
        else:
            relaxed = self._bounds.with_transfer_limits(self.plain, box)
        relaxed = self._bounds.with_power_rows(relaxed, box)
        if np.isfinite(box).all() and _is_bounded(magnitudes):
            middle, width = self._bounds.angles(box)
            if width.min(initial=np.inf) < np.pi / 2:  # a current that may point either way bounds nothing
                return Sectors(self._model, feeder, magnitudes, middle, width).rows(relaxed, box)
        return relaxed

    def _with_cones(self, box: Box, magnitudes: Box, context: Context) -> Model:
        """The branch flow relaxation. Its currents are bounded, or it could absorb power in fictitious losses."""
        feeder, circuit = self._feeder, self._feeder.circuit
        model = BranchFlows().apply(self._model.knowing("input", *box), context)
        series = sparse.eye_array(len(circuit.labels), format="csr")[len(feeder.study.network.buses) :]
        series, currents = series[: len(model["series_l"])], largest_currents(feeder, box, magnitudes)
        most = abs(series @ circuit.unloaded) + weighted_sum(feeder.gains(series), currents)
        model = model.knowing("series_l", 0, (1.001 * most) ** 2)
        return (LossEnvelope() >> TangentPlanes()).apply(model, context)

    def with_assumed_sectors(self, relaxed: Model, box: Box) -> Model:
        """The relaxation with the rows from a bound on the angles, if one may be assumed and it cuts the box."""
        if self._assumptions is None or not np.isfinite(box).all():
            return relaxed
        if self._sectors is None:
            known = self._bounds.magnitudes(input_bounds(self._model, self._feeder))
            magnitudes, band = self._assumptions.voltage_band(known)
            middle, width, angles = self._assumptions.sectors()
            self._sectors = Sectors(self._model, self._feeder, magnitudes, middle, width), (*band, angles)
        sectors, assumed = self._sectors
        return sectors.rows(relaxed, box).noting(*assumed) if sectors.cuts(box) else relaxed

    def _from_polynomials(self, expansion: Expansion, error: Vector) -> OuterModel:
        """Replaces each limit by planes below its polynomial. ``error`` bounds the error of the ports' currents."""
        model, feeder = self._model, self._feeder
        substitution = Substitution(model, Quantities(expansion, error), self._determined, inside=False)
        supply = self._supply(substitution)
        found = Inequalities.join([merged(Inequalities.join(self._limits(substitution)), False), supply])
        input_limits = self._constraints.input_limits(substitution, self._determined)
        planes = planes_for(found, found.inputs_only, input_limits, expansion, inside=False)
        if planes is None:
            return contradiction(self.plain), 0.0
        relaxed = with_planes(self.plain, in_columns(planes, found, expansion), found, planes.entries)
        # A certificate needs a bound on each column in use, and the exact model may know none for the substations.
        least, negated_most = np.split(supply.polynomials[:, 0] - variation(supply.polynomials), 2)
        (low, high), supplied = np.array(relaxed.known), self._constraints.supplied
        room = self._feeder.typical_mva - negated_most - least
        low[supplied], high[supplied] = least - room, room - negated_most
        relaxed = relaxed.knowing(None, *np.where(np.isinf(relaxed.known), [low, high], relaxed.known))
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
        """The inequalities that tie the substations' active and reactive outputs to the inputs."""
        outputs = Affine.columns(0, self._model.size)[self._constraints.supplied]
        found = substitution.both_ways("supply", outputs, self._constraints.supplied.tolist())
        return replace(found, rest=Affine.join([-outputs, outputs]))


def _is_bounded(magnitudes: Box) -> bool:
    return bool((magnitudes[0] > 0).all() and np.isfinite(magnitudes[1]).all())
