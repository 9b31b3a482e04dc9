"""Bound tightening on the inputs: the smaller their box, the smaller the Taylor polynomial's error over it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dispreg.data import rules
from dispreg.data.rules import Validated, field
from dispreg.equations.exact import changed_equations
from dispreg.model.affine import Affine, Box
from dispreg.model.intervals import is_contradictory
from dispreg.model.model import Model
from dispreg.relaxations.base import CONES, Context, Relaxation
from dispreg.relaxations.obbt import tightened_lower_bounds
from dispreg.relaxations.ports.branch_flows import BranchFlows
from dispreg.relaxations.ports.constraints import port_feeder
from dispreg.relaxations.ports.envelope import Envelopes, known_inputs
from dispreg.relaxations.ports.expansion import expand
from dispreg.relaxations.ports.grid import TILES
from dispreg.relaxations.ports.sectors import ANGLES, Sectors
from dispreg.solvers.programme import Infeasible

_ORDER = 4
_STEP = 0.002137  # of a range; bounds move in such steps, which are uneven so that no exact bound ties with one
_PROGRESS = 0.85  # another round follows if a range has shrunk to this share
_SHARP = 0.01  # p.u.; with a larger error, the polynomial may be what keeps a box from shrinking
_WIDE = 0.5  # p.u.; inputs that can move the voltage by more are beyond a polynomial
_EFFORT, _PARTS = 100_000, (15, 200)  # the parts that are tried: the effort over the circuit's size, within this range
_UNLIMITED = (
    "A generator has an unlimited range. What is called infeasible has no dispatch at which it stays below the "
    "short-circuit power of its bus."
)


@dataclass(frozen=True)
class InputTightening(Validated, Relaxation):
    """The same equations, knowing a smaller box of inputs. It takes at most ``rounds`` of linear programmes."""

    kind = keyword = "narrow"
    guarantee = "outer"
    needs = frozenset({CONES})
    error_bound = 0.0

    rounds: int = field(rules.whole(0, 50), 12)

    def apply(self, model: Model, context: Context) -> Model:
        if is_contradictory(model) or changed_equations(model, port_feeder(context)):
            return model
        search = _Search(model, context, self.rounds)
        try:
            box = search.narrowed(search.first_box())
        except Infeasible:
            return model.knowing(None, 1, -1).noting(*search.notes)
        return model.knowing("input", *box).noting(*search.notes)


class _Search:
    """Its methods raise Infeasible for a box with no solution. ``notes`` has what was assumed on the way."""

    def __init__(self, model: Model, context: Context, rounds: int) -> None:
        self._model, self._context, self._rounds, self._feeder = model, context, rounds, port_feeder(context)
        self._envelopes, self.notes = Envelopes(model, self._feeder), list[str]()

    @cached_property
    def _sectors(self) -> Sectors:
        return Sectors(self._model, self._feeder)

    def first_box(self) -> Box:
        box, plain = known_inputs(self._model, self._feeder), self._envelopes.plain
        if (box[0] > box[1]).any():
            raise Infeasible
        if plain.cones or any(
            (np.diff(rows.matrix.indptr) > 1).any() for name, rows in plain.rows.items() if name != "input"
        ):
            box = self._within(plain, box)
        if self._feeder.study.network.is_balanced and not self._is_small(box):
            # The cones need no box, and assume nothing.
            box = self._within(
                self._context.settled(BranchFlows().apply(self._model, self._context).convexified()), box
            )
        if np.isfinite(box).all():
            return box
        self.notes.append(_UNLIMITED)
        most = 1 / self._feeder.input_impedance.clip(1e-6 / self._feeder.typical_mva)
        low, high = (
            np.where(np.isfinite(end), end, np.clip(sign * most, *box)) for sign, end in zip((-1, 1), box, strict=True)
        )
        return low, high

    def _is_small(self, box: Box) -> bool:
        return bool((box[1] - box[0]) @ self._feeder.input_impedance.clip(1e-300) <= _WIDE)

    def narrowed(self, whole: Box) -> Box:
        """Far corners can spoil the proof for a whole box. So it is halved, and the result spans the parts left."""
        feeder, waiting, kept = self._feeder, [whole], list[Box]()
        fewest, most = _PARTS
        for _ in range(np.clip(_EFFORT // len(feeder.circuit.labels), fewest, most)):
            if not waiting or self._context.deadline.passed:
                break
            box = waiting.pop(0)
            if kept and (np.array(_spanning([*kept, box])) == _spanning(kept)).all():
                continue
            with suppress(Infeasible):
                box, sharp = self._in_rounds(box)
                widths = (box[1] - box[0]) * feeder.input_impedance
                if sharp or np.count_nonzero(widths > _SHARP) not in TILES:
                    kept.append(box)
                else:
                    middle = np.where(np.arange(len(widths)) == widths.argmax(), (box[0] + box[1]) / 2, np.nan)
                    waiting += [(box[0], np.fmin(box[1], middle)), (np.fmax(box[0], middle), box[1])]
        if not (left := kept + waiting):
            raise Infeasible
        return _spanning(left)

    def _in_rounds(self, box: Box) -> tuple[Box, bool]:
        """The box, and whether halving it would gain little."""
        for _ in range(self._rounds):
            if self._context.deadline.passed:
                break
            before, expansion = box, expand(self._feeder, box, _ORDER)
            if not (found := self._envelopes.of_all(expansion)):
                if by_angles := self._by_angles(box):
                    box = by_angles
                    continue
                found = self._envelopes.of_ordinary(expansion)
            if found:
                self.notes += found[0].notes
                box = self._within(found[0], box)
            if not _shrunk(box, before):
                return box, found is not None and found[1] <= _SHARP
        return box, True

    def _by_angles(self, box: Box) -> Box | None:
        """None if the assumption gains too little to be worth making."""
        try:
            smaller = self._within(self._sectors.rows(self._envelopes.plain, box), box)
        except Infeasible:
            self.notes.append(ANGLES)
            raise
        if not _shrunk(smaller, box):
            return None
        self.notes.append(ANGLES)
        return smaller

    def _within(self, relaxed: Model, box: Box) -> Box:
        if is_contradictory(relaxed):
            raise Infeasible
        width, least = box[1] - box[0], 1e-7 * self._feeder.typical_mva
        relaxed, inputs = relaxed.with_bounds("input", box[0] - least, box[1] + least), relaxed["input"]
        steps = np.tile(_STEP * np.where(np.isfinite(width), width, 0) + least, 2)
        low, high = np.split(
            tightened_lower_bounds(
                relaxed, Affine.join([inputs, -inputs]), np.r_[box[0], -box[1]], steps, self._context
            ),
            2,
        )
        return np.minimum(low, -high), np.maximum(low, -high)


def _shrunk(box: Box, before: Box) -> bool:
    return bool((box[1] - box[0] < _PROGRESS * (before[1] - before[0])).any())


def _spanning(boxes: list[Box]) -> Box:
    return np.min([low for low, _ in boxes], axis=0), np.max([high for _, high in boxes], axis=0)
