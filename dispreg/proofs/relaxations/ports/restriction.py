"""A convex restriction over one box of inputs: every deviation that it admits has an AC-feasible dispatch.

For convex restrictions of the power flow, see Lee, Nguyen, Dvijotham and Turitsyn (2019). Here a power flow exists at
every point of the box, and planes above the Taylor model hold it within the limits. An output that must meet an
equation, as for a pinned substation or a held voltage, gets an interval, whose half width is the variable "spread_...".
The equation's two sides change order from one end of that interval to the other, so by the Poincaré-Miranda theorem it
holds somewhere between.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from dispreg.base.arrays import Box, Indices, Matrix, Vector
from dispreg.base.errors import listed
from dispreg.optim.model.affine import Affine, widen
from dispreg.optim.model.blocks import Cones, Rows
from dispreg.optim.model.convexity import Unprovable
from dispreg.optim.model.model import Model
from dispreg.physics.ports.feeder import PortFeeder
from dispreg.physics.ports.physics import STATES, power_flow_equations
from dispreg.proofs.relaxations.ports.constraints import Constraints, in_columns, planes_for, some_rows, with_planes
from dispreg.proofs.relaxations.ports.expansion import expand
from dispreg.proofs.relaxations.ports.inequalities import Inequalities, merged
from dispreg.proofs.relaxations.ports.quantities import Quantities
from dispreg.proofs.relaxations.ports.remainder import Remainder
from dispreg.proofs.relaxations.ports.substitution import Substitution
from dispreg.proofs.relaxations.ports.worst_ends import with_worst_corners, with_worst_ends

_PAD = 4e-8  # of a row's typical size; it pays for the rounding in a solver's answer
_NARROW = 10  # a substation is pinned if its range is less than this many times the error of its planes


class Restrictions:
    """With ``boxed``, the deviations have intervals too, and a solution certifies their whole box."""

    def __init__(self, exact: Model, feeder: PortFeeder, boxed: bool) -> None:
        self._exact, self._feeder, self._boxed = exact, feeder, boxed
        self._constraints = found = Constraints.of(_with_bounds_as_rows(exact, feeder), feeder)
        self._rows = [rows for rows in found.rows if not rows.implied]
        blocks: list[Rows | Cones] = [*self._rows, *found.cones]
        refused = [block.name for block in blocks if found.holding(block, found.other_states).any()]
        if refused := refused + [cones.name for cones in found.cones if cones.kind == "equation"]:
            raise Unprovable(f"inner cannot hold the constraints {listed(refused)} on this network")

    def over(self, box: Box, order: int) -> tuple[Model, float] | None:
        """The restriction, and the error of its port voltages; None if the proof fails over this box."""
        feeder, constraints = self._feeder, self._constraints
        if (expansion := expand(feeder, box, order)) is None or (error := Remainder(expansion).of_some()) is None:
            return None
        quantities = Quantities(expansion, error)
        pinned = self._pinned(quantities)
        determined = constraints.enclosed.copy()
        determined[np.setdiff1d(constraints.supplied, pinned)] = True
        substitution = Substitution(self._exact, quantities, determined, inside=True)
        limits = merged(self._limits(substitution, determined), inside=True)
        equations, movers = self._equations(quantities, pinned)
        found = Inequalities.join([limits, equations])
        inputs_only = np.r_[limits.inputs_only, np.zeros(len(equations), dtype=bool)]
        input_limits = replace(constraints, rows=self._rows).input_limits(substitution, determined)
        planes = planes_for(found, inputs_only, input_limits, expansion, True) or planes_for(
            found, inputs_only & False, input_limits[:0], expansion, True
        )
        assert planes is not None
        model, half_width = self._with_half_widths(abs(movers).sum(axis=0) > 0)
        excess = in_columns(planes, found, expansion)
        matrix = widen(excess.matrix, self._exact.size)
        # An equation's own outputs stand at one end of their intervals, and all else is anywhere in its own.
        ends = widen(
            sparse.csr_array(np.r_[np.zeros((len(limits), movers.shape[1])), movers][planes.entries]), matrix.shape[1]
        )
        worst = abs(matrix) - abs(matrix).multiply(abs(ends)) + matrix.multiply(ends)
        model = with_planes(
            model, excess + half_width.combined(worst) + _PAD * (abs(matrix) @ self._exact.scale), found, planes.entries
        )
        inputs, labels = Affine.columns(0, feeder.to_inputs.shape[1]).combined(feeder.to_inputs), feeder.inputs
        own = [Rows(model.free_name("bounds_input"), "input", labels, inputs.matrix, *box)]
        own += [some_rows(rows, np.flatnonzero(~constraints.holding(rows, determined))) for rows in self._rows]
        for rows in own:
            model = with_worst_ends(model, rows, half_width)
        for cones in constraints.cones:
            if not constraints.holding(cones, determined).any():
                model = with_worst_corners(model, cones, half_width)
        far = 1e3 * model.scale
        model = model.knowing(None, np.minimum(-far, model.bounds[1]), np.maximum(far, model.bounds[0]))
        return model, float((feeder.port_gains @ error).max(initial=0))

    def _limits(self, substitution: Substitution, determined: np.ndarray) -> Inequalities:
        constraints, found = self._constraints, [substitution.both_ways("", Affine.of([]), ())]
        for rows in self._rows:
            if len(entries := np.flatnonzero(constraints.holding(rows, determined))):
                found += substitution.of_rows(rows, entries)
        for cones in constraints.cones:
            if constraints.holding(cones, determined).any():
                if cones.kind != "disc" or (sides := substitution.of_discs(cones)) is None:
                    raise Unprovable(f"inner cannot hold the cones {cones.name} on this network")
                found.append(sides)
        return Inequalities.join(found)

    def _pinned(self, quantities: Quantities) -> Indices:
        """The substations' columns whose range is so narrow that the generators must hold them, as an equation."""
        constraints, exact = self._constraints, self._exact
        polynomials, errors = quantities.of(exact, constraints.supplied)
        unknown = errors + abs(polynomials[:, quantities.expansion.basis.degree > 1]).sum(axis=1)
        matrix, lower, upper = Model(
            exact.variables, {rows.name: rows for rows in self._rows}, known=exact.known
        ).flat_rows
        pinned = []
        for column, own in zip(constraints.supplied.tolist(), unknown, strict=True):
            factors = abs(matrix[:, [column]].toarray().ravel())
            room = ((upper - lower)[factors > 0] / factors[factors > 0]).min(initial=np.inf)
            room = min(room, exact.known[1][column] - exact.known[0][column])
            helpers = np.setdiff1d(self._group(column), [column])
            if (
                room < _NARROW * (own + _PAD * self._feeder.typical_mva)
                and (exact.known[1] > exact.known[0])[helpers].any()
            ):
                pinned.append(column)
        return np.array(pinned, dtype=np.intp)

    def _group(self, column: int) -> Indices:
        """The outputs that share the imbalance of a substation's column, as in the power flow."""
        feeder = self._feeder
        reactive, substation = divmod(column - len(feeder.units), len(feeder.sources))
        return (
            column
            - substation
            + np.flatnonzero((feeder.relieves == substation) & ~(feeder.holds_voltage & bool(reactive)))
        )

    def _equations(self, quantities: Quantities, pinned: Indices) -> tuple[Inequalities, Matrix]:
        """Each equation at the upper end of its outputs' intervals and at the lower, and those outputs' signs."""
        feeder, exact, determined = self._feeder, self._exact, self._constraints.enclosed.copy()
        determined[pinned] = True
        outputs, (weights, targets) = Affine.columns(0, exact.size)[pinned], feeder.held_voltages
        both = Affine.join([outputs, targets - exact["v"].combined(weights)])
        found = Substitution(exact, quantities, determined, inside=True).both_ways("equations", both, range(len(both)))
        given = Affine.join([outputs, Affine.of(np.zeros(len(targets)))])
        groups = [
            *map(self._group, pinned.tolist()),
            *(exact.variables["q_mvar"].columns[own] for own in feeder.held.values()),
        ]
        movers = np.zeros((len(groups), feeder.to_inputs.shape[1]))
        for own, group in zip(movers, groups, strict=True):
            own[group] = 1
        return replace(found, rest=Affine.join([-given, given])), np.r_[movers, -movers]

    def _with_half_widths(self, moves: np.ndarray) -> tuple[Model, Affine]:
        """The exact model's variables with the intervals' half widths, and each column's half width."""
        exact, feeder = self._exact, self._feeder
        model = Model(exact.variables, known=exact.bounds)
        moves[: len(feeder.units)] = self._boxed
        half_widths = []
        for block in exact.variables.values():
            if block.start < len(moves) and (own := moves[block.columns]).any():
                name = f"spread_{block.name}"
                model = model.with_variables(
                    name, block.labels, 0, np.where(own, np.inf, 0), dim=block.dim, scale=block.scale
                )
                half_widths.append(model[name] * own)
            else:
                half_widths.append(Affine.of(np.zeros(len(block))))
        for first, *others in feeder.held.values():
            if others:
                equal = model["spread_q_mvar"][others].equals(model["spread_q_mvar"][[first] * len(others)])
                model = model.with_rows(model.free_name("equal_shares"), equal)
        return model, Affine.join(half_widths)


def _with_bounds_as_rows(exact: Model, feeder: PortFeeder) -> Model:
    """Bounds on the controls must hold over their intervals, and those that a user puts on a state over its error."""
    built_in = power_flow_equations(feeder).variables
    for name in ("dw_mw", "p_mw", "q_mvar", *STATES):
        block = exact.variables[name]
        lower: Vector = np.where((block.lower > built_in[name].lower) | (name == "dw_mw"), block.lower, -np.inf)
        if len(kept := np.flatnonzero(np.isfinite(lower) | np.isfinite(block.upper))):
            relation, labels = (
                exact[name][kept].between(lower[kept], block.upper[kept]),
                [block.labels[k] for k in kept],
            )
            exact = exact.with_rows(exact.free_name(f"bounds_{name}"), relation, labels, dim=block.dim)
    return exact
