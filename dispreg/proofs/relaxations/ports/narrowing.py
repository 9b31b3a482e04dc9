"""Bound tightening on the inputs: the smaller their box, the smaller the Taylor polynomial's error over it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dispreg.base.arrays import Box
from dispreg.base.notes import assumptions_in
from dispreg.data import rules
from dispreg.data.rules import Validated, field
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.intervals import is_contradictory
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.programme import Infeasible
from dispreg.physics.exact import changed_equations
from dispreg.proofs.relaxations.base import CONES, Context, Relaxation
from dispreg.proofs.relaxations.obbt import tightened_lower_bounds
from dispreg.proofs.relaxations.ports.assumptions import BOUNDED_OUTPUT, Assumptions
from dispreg.proofs.relaxations.ports.constraints import port_feeder
from dispreg.proofs.relaxations.ports.envelope import Envelopes, known_inputs
from dispreg.proofs.relaxations.ports.expansion import expand
from dispreg.proofs.relaxations.ports.grid import TILES

_ORDER = 4
_STEP = 0.002137  # of a range; bounds move in such steps, which are uneven so that no exact bound ties with one
_PROGRESS = 0.85  # another round follows if a range has shrunk to this share
_SHARP = 0.01  # p.u.; with a larger error, the polynomial may be what keeps a box from shrinking
_WIDE = 0.5  # p.u.; inputs that can move the voltage by more are beyond a polynomial
_EFFORT, _PARTS = 100_000, (15, 200)  # the parts that are tried: the effort over the circuit's size, within this range
_NARROW_DEGREES = 45  # one line collapses at 60° or more, if its voltage is then still 1 p.u.
_MOST_STUCK = 32  # parts with no polynomial; those near a collapse or a second solution stay so, however often halved


@dataclass(frozen=True)
class InputTightening(Validated, Relaxation):
    """The same equations, knowing a smaller box of inputs. It takes at most ``rounds`` of linear programmes."""

    kind = keyword = "narrow"
    guarantee = "outer"
    needs = frozenset({CONES})
    error_bound = 0.0

    rounds: int = field(rules.whole(0, 50), 12)

    def apply(self, model: Model, context: Context) -> Model:
        return self._narrowed(model, context, Assumptions.allowed(port_feeder(context)))

    def proposed(self, model: Model, context: Context) -> Model:
        """A box for the inner side. That is true over any box, so this one may always leave out second solutions."""
        return replace(
            self._narrowed(model, context, Assumptions(port_feeder(context), traced=False)), notes=model.notes
        )

    def _narrowed(self, model: Model, context: Context, assumptions: Assumptions | None) -> Model:
        if is_contradictory(model) or changed_equations(model, port_feeder(context)):
            return model
        search = _Search(model, context, self.rounds, assumptions)
        try:
            box = search.smallest_box()
        except Infeasible:
            return model.knowing(None, 1, -1).noting(*search.notes)
        return model.knowing("input", *box).noting(*search.notes)


class _Search:
    """Its methods raise Infeasible for a box with no solution. ``notes`` has the assumptions that narrowed a box."""

    def __init__(self, model: Model, context: Context, rounds: int, assumptions: Assumptions | None) -> None:
        self._model, self._context, self._rounds, self._feeder = model, context, rounds, port_feeder(context)
        self._envelopes, self._assumptions = Envelopes(model, self._feeder, assumptions), assumptions
        self.notes: list[str] = []

    def smallest_box(self) -> Box:
        whole = self._first_box()
        if not np.isfinite(whole).all():
            return whole
        before, box = list(self.notes), self._by_halving(whole)
        if np.array_equal(box, whole):
            self.notes = before
        return box

    def _first_box(self) -> Box:
        """From all that needs no polynomial. It is finite, if that can be proven or may be assumed."""
        box, plain = known_inputs(self._model, self._feeder), self._envelopes.plain
        if (box[0] > box[1]).any():
            raise Infeasible
        if plain.cones or any(
            (np.diff(rows.matrix.indptr) > 1).any() for name, rows in plain.rows.items() if name != "input"
        ):
            box = self._within(plain, box)
        if (box[1] - box[0]) @ self._feeder.input_impedance.clip(1e-300) > _WIDE:
            box = self._within(self._envelopes.at_any_angle(box, self._context), box)
        if np.isfinite(box).all() or self._assumptions is None:
            return box
        self.notes.append(BOUNDED_OUTPUT)
        return self._assumptions.bounded_outputs(box)

    def _by_halving(self, whole: Box) -> Box:
        """Far corners can spoil the proof for a whole box. So it is halved, and the result spans the parts left."""
        feeder, waiting, kept, stuck = self._feeder, [whole], list[Box](), 0
        fewest, most = _PARTS
        for _ in range(np.clip(_EFFORT // len(feeder.circuit.labels), fewest, most)):
            if not waiting or self._context.deadline.passed or (stuck >= _MOST_STUCK and not self._has_narrow_sectors):
                break
            box = waiting.pop(0)
            if kept and np.array_equal(_spanning([*kept, box]), _spanning(kept)):
                continue
            with suppress(Infeasible):
                box, voltage_error = self._in_rounds(box)
                stuck += voltage_error == np.inf
                if voltage_error <= _SHARP or not self._may_halve(box):
                    kept.append(box)
                else:
                    widths = (box[1] - box[0]) * feeder.input_impedance
                    middle = np.where(np.arange(len(widths)) == widths.argmax(), (box[0] + box[1]) / 2, np.nan)
                    waiting += [(box[0], np.fmin(box[1], middle)), (np.fmax(box[0], middle), box[1])]
        if not (left := kept + waiting):
            raise Infeasible
        return _spanning(left)

    @property
    def _has_narrow_sectors(self) -> bool:
        """Such sectors rule out the parts near a collapse, so that halving gets somewhere."""
        return any(one.facts.get("degrees", np.inf) <= _NARROW_DEGREES for one in assumptions_in(self.notes))

    def _may_halve(self, box: Box) -> bool:
        """Only with as few wide inputs as a grid of tiles can serve."""
        return np.count_nonzero((box[1] - box[0]) * self._feeder.input_impedance > _SHARP) in TILES

    def _in_rounds(self, box: Box) -> tuple[Box, float]:
        """The box once it stops shrinking, and the last polynomial's error. That is 0 if time or rounds run out."""
        for _ in range(self._rounds):
            if self._context.deadline.passed:
                break
            before, (box, voltage_error) = box, self._one_round(box)
            if not _shrunk(box, before):
                return box, voltage_error
        return box, 0.0

    def _one_round(self, box: Box) -> tuple[Box, float]:
        """A smaller box, and the error of the polynomial that gave it, or inf. Proofs come before assumptions."""
        envelopes, expansion = self._envelopes, expand(self._feeder, box, _ORDER)
        if found := envelopes.proven(expansion, box):
            return self._within(found[0], box), found[1]
        if self._assumptions is None:
            return self._within(envelopes.at_any_angle(box, self._context), box), np.inf
        if self._assumptions.traced:
            if expansion and self._halving_may_prove(box):
                return box, np.inf
            if expansion is None and _shrunk(
                smaller := self._within(envelopes.at_any_angle(box, self._context), box), box
            ):
                return smaller, np.inf
        if found := envelopes.assumed(expansion, box):
            return self._within(found[0], box), found[1]
        return self._within(envelopes.with_assumed_sectors(envelopes.plain, box), box), np.inf

    def _halving_may_prove(self, box: Box) -> bool:
        """Whether the proof that assumes nothing holds at the two corners with the most and the least power."""
        corners = [(corner, corner) for corner in box]
        return self._may_halve(box) and all(
            self._envelopes.proven_error(expand(self._feeder, corner, 1), corner) is not None for corner in corners
        )

    def _within(self, relaxed: Model, box: Box) -> Box:
        """The bounds of the inputs over a relaxation. Its assumptions are noted if they have moved one."""
        before = list(self.notes)
        self.notes += relaxed.notes
        if is_contradictory(relaxed):
            raise Infeasible
        width, least = box[1] - box[0], 1e-7 * self._feeder.typical_mva
        relaxed, inputs = relaxed.with_bounds("input", box[0] - least, box[1] + least), relaxed["input"]
        steps = np.tile(_STEP * np.where(np.isfinite(width), width, 0) + least, 2)
        ends = tightened_lower_bounds(
            relaxed, Affine.join([inputs, -inputs]), np.r_[box[0], -box[1]], steps, self._context
        )
        low, high = ends[: len(width)], -ends[len(width) :]
        if np.array_equal((low, high), box):
            self.notes = before
        return np.minimum(low, high), np.maximum(low, high)


def _shrunk(box: Box, before: Box) -> bool:
    return bool((box[1] - box[0] < _PROGRESS * (before[1] - before[0])).any())


def _spanning(boxes: list[Box]) -> Box:
    return np.min([low for low, _ in boxes], axis=0), np.max([high for _, high in boxes], axis=0)
