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
from dispreg.proofs.relaxations.ports.envelope import OuterModels, input_bounds
from dispreg.proofs.relaxations.ports.expansion import expand
from dispreg.proofs.relaxations.ports.grid import TILES

_ORDER = 4  # lower than the final relaxation's, since every round of every part needs a new polynomial
_STEP = 0.002137  # of a range; bounds move in whole steps, of an odd size so that no exact bound falls on one
_PROGRESS = 0.85  # another round follows if a range has shrunk to this share
_SMALL_ERROR = 0.01  # p.u.; a part with a larger voltage error is halved, since that error may keep it from shrinking
_WIDE = 0.5  # p.u.; if the inputs can move a voltage by more, the box is first shrunk without a polynomial
# The number of parts tried is the effort over the circuit's size, kept within this range.
_EFFORT, _PARTS = 100_000, (15, 200)
_NARROW_DEGREES = 45  # one line collapses at 60° or more, if its voltage is then still 1 p.u.
_MOST_UNBOUNDED = 32  # parts with no error bound; near a collapse or a second solution, halving never gives one


@dataclass(frozen=True)
class InputTightening(Validated, Relaxation):
    """Bound tightening on the inputs, in at most ``rounds`` of linear programmes. The equations do not change."""

    kind = keyword = "narrow"
    guarantee = "outer"
    needs = frozenset({CONES})
    error_bound = 0.0

    rounds: int = field(rules.whole(0, 50), 12)

    def apply(self, model: Model, context: Context) -> Model:
        return self._narrowed(model, context, Assumptions.allowed(port_feeder(context)))

    def proposed(self, model: Model, context: Context) -> Model:
        """A box for the inner side. A restriction is valid over any box, so second solutions may be ignored here."""
        assumptions = Assumptions(port_feeder(context), traced=False)
        return replace(self._narrowed(model, context, assumptions), notes=model.notes)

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
    """Shrinks a box of inputs, and raises Infeasible if it has no solution. ``notes`` has the assumptions it used."""

    def __init__(self, model: Model, context: Context, rounds: int, assumptions: Assumptions | None) -> None:
        self._model, self._context, self._rounds, self._feeder = model, context, rounds, port_feeder(context)
        self._outer_models, self._assumptions = OuterModels(model, self._feeder, assumptions), assumptions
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
        """The bounds that need no polynomial. They are finite if that can be proven, or may be assumed."""
        box, plain = input_bounds(self._model, self._feeder), self._outer_models.plain
        if (box[0] > box[1]).any():
            raise Infeasible
        if plain.cones or any(
            (np.diff(rows.matrix.indptr) > 1).any() for name, rows in plain.rows.items() if name != "input"
        ):
            box = self._tightened_over(plain, box)
        if (box[1] - box[0]) @ self._feeder.input_impedance.clip(1e-300) > _WIDE:
            box = self._tightened_over(self._outer_models.at_any_angle(box, self._context), box)
        if np.isfinite(box).all() or self._assumptions is None:
            return box
        self.notes.append(BOUNDED_OUTPUT)
        return self._assumptions.bounded_outputs(box)

    def _by_halving(self, whole: Box) -> Box:
        """Halves the box, tightens each part, and spans those left. One far corner can spoil a whole box's proof."""
        feeder, waiting, kept, unbounded = self._feeder, [whole], list[Box](), 0
        fewest, most = _PARTS
        for _ in range(np.clip(_EFFORT // len(feeder.circuit.labels), fewest, most)):
            if (
                not waiting
                or self._context.deadline.passed
                or (unbounded >= _MOST_UNBOUNDED and not self._has_narrow_sectors)
            ):
                break
            box = waiting.pop(0)
            if kept and np.array_equal(_spanning([*kept, box]), _spanning(kept)):
                continue
            with suppress(Infeasible):
                box, voltage_error = self._in_rounds(box)
                unbounded += voltage_error == np.inf
                if voltage_error <= _SMALL_ERROR or not self._may_halve(box):
                    kept.append(box)
                else:
                    widths = (box[1] - box[0]) * feeder.input_impedance
                    middle = np.where(np.arange(len(widths)) == widths.argmax(), (box[0] + box[1]) / 2, np.nan)
                    waiting += [(box[0], np.fmin(box[1], middle)), (np.fmax(box[0], middle), box[1])]
        left = kept + waiting
        if not left:
            raise Infeasible
        return _spanning(left)

    @property
    def _has_narrow_sectors(self) -> bool:
        """Whether the assumed bounds on angles exclude voltage collapse, so that more halving can still succeed."""
        return any(one.facts.get("degrees", np.inf) <= _NARROW_DEGREES for one in assumptions_in(self.notes))

    def _may_halve(self, box: Box) -> bool:
        """Whether so few inputs move the voltage noticeably that a grid of tiles can serve them."""
        return np.count_nonzero((box[1] - box[0]) * self._feeder.input_impedance > _SMALL_ERROR) in TILES

    def _in_rounds(self, box: Box) -> tuple[Box, float]:
        """The box once it stops shrinking, and its last voltage error, which is 0 if time or rounds run out."""
        for _ in range(self._rounds):
            if self._context.deadline.passed:
                break
            before = box
            box, voltage_error = self._one_round(box)
            if not _shrunk(box, before):
                return box, voltage_error
        return box, 0.0

    def _one_round(self, box: Box) -> tuple[Box, float]:
        """A smaller box, and the error of the polynomial that gave it, or inf. Proofs come before assumptions."""
        outer_models, expansion = self._outer_models, expand(self._feeder, box, _ORDER)
        if found := outer_models.proven(expansion, box):
            return self._tightened_over(found[0], box), found[1]
        if self._assumptions is None:
            return self._tightened_over(outer_models.at_any_angle(box, self._context), box), np.inf
        if self._assumptions.traced:
            if expansion and self._halving_may_prove(box):
                return box, np.inf
            if expansion is None:
                smaller = self._tightened_over(outer_models.at_any_angle(box, self._context), box)
                if _shrunk(smaller, box):
                    return smaller, np.inf
        if found := outer_models.assumed(expansion, box):
            return self._tightened_over(found[0], box), found[1]
        return self._tightened_over(outer_models.with_assumed_sectors(outer_models.plain, box), box), np.inf

    def _halving_may_prove(self, box: Box) -> bool:
        """Whether the proof that assumes nothing holds at the two corners with the most and the least power."""
        corners = [(corner, corner) for corner in box]
        return self._may_halve(box) and all(
            self._outer_models.proven_error(expand(self._feeder, corner, 1), corner) is not None for corner in corners
        )

    def _tightened_over(self, relaxed: Model, box: Box) -> Box:
        """Minimises and maximises each input over a relaxation, whose assumptions are noted if a bound moves."""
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
