"""Tap changers. "tap" is each one's squared setting, and "tap_step" has a binary for each of its steps.

A transformer's changer is an ideal link between its bus and its winding. The winding's squared voltage is split over
the steps in "tap_v", with all of it at the chosen one. That big-M form makes the product of ratio and voltage linear.
"""

from __future__ import annotations

import numpy as np

from dispreg.base.arrays import Indices, Vector
from dispreg.data.taps import Tap
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.blocks import Limit
from dispreg.optim.model.model import Model
from dispreg.physics.base import ConstraintFamily
from dispreg.physics.branch_flow.feeder import RadialFeeder
from dispreg.physics.branch_flow.tree import incidence
from dispreg.physics.operating_limits import with_limits
from dispreg.physics.quantities import TAP, TAP_STEP

TAP_V = "tap_v"
TAP_EQUATIONS = ("tap_parts", "tap_ratio")
_HIGHEST_V = 4.0  # the big M: a tapped winding is taken to stay below 2 p.u.


def _steps(feeder: RadialFeeder) -> tuple[list[str], Indices, Vector]:
    """For each step, its label, its tap changer and its squared setting. The transformers' come first."""
    steps = [(k, tap, n, step) for k, tap in enumerate(feeder.taps) for n, step in enumerate(tap.steps, tap.first)]
    owners = np.array([k for k, *_ in steps], dtype=np.intp)
    return [f"{tap.name} at {n}" for _, tap, n, _ in steps], owners, np.square([step for *_, step in steps])


def with_tap_variables(model: Model, feeder: RadialFeeder) -> Model:
    labels, owners, _ = _steps(feeder)
    if feeder.taps:
        model = model.with_variables(TAP, [tap.name for tap in feeder.taps], lower=0, dim="tap_changer")
    if labels:
        model = model.with_variables(TAP_STEP, labels, 0, 1, dim=TAP_STEP, integer=True)
    count = int((owners < len(feeder.tap_link)).sum())
    if count:
        model = model.with_variables(TAP_V, labels[:count], lower=0, dim="winding_step")
    return model


def split_over_steps(at_windings: Affine, feeder: RadialFeeder, choice: Vector) -> Affine:
    """What "tap_v" is for these squared voltages of the windings and these values of "tap_step"."""
    owners = _steps(feeder)[1]
    own = owners < len(feeder.tap_link)
    return at_windings[owners[own]] * choice[own]


def chosen_settings(feeder: RadialFeeder, choice: Vector) -> Vector:
    """Each transformer's squared setting for these values of "tap_step"; 1 where they choose none."""
    _, owners, squares = _steps(feeder)
    found = np.bincount(owners, squares * choice, len(feeder.taps))[: len(feeder.tap_link)]
    return np.where(found > 0, found, 1.0)


class TapChangers(ConstraintFamily):
    name = "tap_changers"

    def add_to(self, model: Model, feeder: RadialFeeder) -> Model:
        if not feeder.taps:
            return model
        ends = np.square([[tap.lowest for tap in feeder.taps], [tap.highest for tap in feeder.taps]])
        model = model.knowing(TAP, *ends)
        free = [k for k, tap in enumerate(feeder.taps) if not tap.steps]
        model = _with_tap_limits(
            model, "tap_range", model[TAP][free], ends[0, free], ends[1, free], [feeder.taps[k] for k in free]
        )
        if TAP_STEP in model.variables:
            model = self._with_steps(model, feeder)
        return self._with_ratios(model, feeder, ends) if len(feeder.tap_link) else model

    def _with_steps(self, model: Model, feeder: RadialFeeder) -> Model:
        _, owners, squares = _steps(feeder)
        stepped, total = np.unique(owners), incidence(owners, len(feeder.taps))
        names = [feeder.taps[k].name for k in stepped]
        model = model.with_rows("tap_choice", model[TAP_STEP].combined(total)[stepped].equals(1), names)
        offset = model[TAP] - (model[TAP_STEP] * squares).combined(total)
        links = len(feeder.tap_link)
        model = model.with_rows("tap_setting", offset[np.arange(links)].equals(0), names[:links])
        return _with_tap_limits(
            model, "tap_voltage", offset[stepped[links:]], 0, 0, [feeder.taps[k] for k in stepped[links:]]
        )

    def _with_ratios(self, model: Model, feeder: RadialFeeder, ends: Vector) -> Model:
        (labels, owners, squares), links = _steps(feeder), len(feeder.tap_link)
        own, taps = np.flatnonzero(owners < links), list(feeder.taps[:links])
        parts, total = model[TAP_V], incidence(owners[own], links)
        bus, winding = model["v"][feeder.tap_bus], model["v"][feeder.tap_winding]
        model = model.with_rows("tap_parts", parts.combined(total).equals(winding), [tap.name for tap in taps])
        relation = parts <= _HIGHEST_V * model[TAP_STEP][own]
        model = model.with_rows(TAP_STEP, relation, labels[: len(own)], dim="winding_step")
        model = _with_tap_limits(model, "tap_ratio", bus - (parts * squares[own]).combined(total), 0, 0, taps)
        # Interval arithmetic learns nothing from the split voltage, so the ratio's range is stated as well.
        names, limits = [tap.name for tap in taps], model.rows["tap_ratio"]
        above, below = bus >= winding * ends[0, :links], bus <= winding * ends[1, :links]
        model = model.with_rows("tap_lowest", above, names, lower_limits=limits.lower_limits, implied=True)
        return model.with_rows("tap_highest", below, names, upper_limits=limits.upper_limits, implied=True)


def _with_tap_limits(
    model: Model, name: str, value: Affine, low: Vector | float, high: Vector | float, taps: list[Tap]
) -> Model:
    """``low <= value <= high`` as rows that report "tap up" or "tap down" as their limit."""

    def describe(entry: int, upper: bool) -> Limit:
        tap = taps[entry]
        end, unit = tap.highest if upper else tap.lowest, "p.u." if tap.other_bus is None else "of present turns"
        return Limit(f"{tap.name} tap {'up' if upper else 'down'}", "tap", unit, end, 2 * end)

    return with_limits(model, name, value.between(low, high), [tap.name for tap in taps], "tap_changer", describe)
