"""Safe boxes from the formulation's inner side, by linear programmes in the box's sides (see `fairness`)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from dispreg.analyses.analysis import Analysis, certified
from dispreg.analyses.fairness import Sharing
from dispreg.base.arrays import Vector
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model
from dispreg.optim.projection.certifier import Certifier
from dispreg.optim.solvers.mixed import with_choice
from dispreg.optim.solvers.programme import INSIDE, Programme
from dispreg.results.region import Region

# The logarithm is met by tangents at shares of a side's room from _LEAST_SHARE to 1, this many for all sides together.
_TANGENTS = 60_000
_LEAST_SHARE = 1e-5


@dataclass(frozen=True, eq=False)
class SafeBoxes:
    """Any solution's variables "#side" are a safe box. The rows are the facets of ``region``, or a restriction."""

    model: Model
    region: Region | None = None


def room_around(analysis: Analysis, point: Vector) -> Vector:
    """The sides of the capacity box."""
    return np.r_[point - analysis.lower, analysis.upper - point].clip(0)


def shared_box(analysis: Analysis, point: Vector, sharing: Sharing) -> tuple[Vector, SafeBoxes] | None:
    """The sides that the rule gives, and where they come from; None if the point is not proven safe."""
    best = None
    for choices in _safe_boxes(analysis, point, sharing.room):
        for boxes in choices:
            sides = shared_sides(analysis, boxes.model, sharing)
            if sides is not None and (best is None or sharing.is_better(sides, best[0])):
                best = sides, boxes
        if best is not None:
            break
    return best


def shared_sides(analysis: Analysis, boxes: Model, sharing: Sharing) -> Vector | None:
    """The values of the model's "#side" that the rule gives, if any are certified."""
    analysis.report("fitting the box")
    fit = {"equal": _equal, "proportional": _greatest_product, "total": _greatest_total}[sharing.rule]
    return fit(analysis, boxes, sharing)


def _greatest_product(analysis: Analysis, boxes: Model, sharing: Sharing) -> Vector | None:
    room = sharing.room
    free = np.flatnonzero(room > analysis.same)
    scale, count = _side_scale(analysis, room)[free], _TANGENTS // max(len(free), 8)
    entries = np.repeat(np.arange(len(free)), count)
    shares = np.geomspace(_LEAST_SHARE * np.minimum(scale / room[free], 1), 1, count, axis=1).ravel()
    model = boxes.with_variables("#utility", range(len(free)), upper=0)
    tangents = (model["#side"][free] / room[free])[entries] / shares + (np.log(shares) - 1)
    model = model.with_rows("#utility", model["#utility"][entries] <= tangents, lazy=True)
    values = _greatest(analysis, model, "#utility", sharing.weights[free], boxes)
    return None if values is None else _sides(analysis, boxes, values, room)


def _greatest_total(analysis: Analysis, boxes: Model, sharing: Sharing) -> Vector | None:
    values = _greatest(analysis, boxes, "#side", sharing.weights, boxes)
    return None if values is None else _sides(analysis, boxes, values, sharing.room)


def _equal(analysis: Analysis, boxes: Model, sharing: Sharing) -> Vector | None:
    sides = sharing.equal_sides(partial(_advance, analysis, boxes))
    return None if np.isnan(sides).any() else sides


def _advance(analysis: Analysis, boxes: Model, base: Vector, step: Vector) -> float | None:
    model = boxes.with_variables("#share", [0], 0, 1, scale=_share_scale(boxes, step))
    model = model.with_rows("#share", model["#side"] - model["#share"][[0] * len(step)] * step >= base)
    values = _greatest(analysis, model, "#share", np.ones(1), model)
    return None if values is None else float(values[-1])


def _share_scale(boxes: Model, step: Vector) -> float:
    """A capacity may be far more than the network can carry."""
    return float((boxes.variables["#side"].scale[step > 0] / step[step > 0]).min(initial=1))


def _greatest(analysis: Analysis, model: Model, block: str, weights: Vector, checked: Model) -> Vector | None:
    programme, cost = analysis.programme(model, INSIDE), np.zeros(model.size)
    cost[model.variables[block].columns] = -weights
    programme.set_cost(cost)
    return certified(Certifier(checked), programme.minimise)


def safe_radius(analysis: Analysis, point: Vector) -> float | None:
    """The max-norm radius within which all that the units can do is safe; None if the point is not proven safe."""
    room = room_around(analysis, point)
    for choices in _safe_boxes(analysis, point, room):
        if found := [radius for boxes in choices if (radius := _bisected(analysis, boxes.model, room)) is not None]:
            return max(found)
    return None


def shortfall(analysis: Analysis, boxes: Model) -> Programme:
    """Finds the least by which the sides fall short of the variables "#wanted", once those are fixed."""
    scale, sides = analysis.feeder.typical_mva, boxes.variables["#side"]
    model = boxes.with_variables("#wanted", sides.labels, scale=scale).knowing("#wanted", 0, sides.upper)
    model = model.with_variables("#shortfall", [0], lower=0, scale=scale)
    model = model.with_rows("#wanted", model["#side"] + model["#shortfall"][[0] * len(sides)] >= model["#wanted"])
    programme = analysis.programme(model, INSIDE)
    programme.set_cost(np.r_[np.zeros(model.size - 1), 1.0])
    return programme


def _bisected(analysis: Analysis, boxes: Model, room: Vector) -> float | None:
    """A side stops growing at the unit's capacity, so the radius is not the optimum of one convex programme."""
    programme, certifier = shortfall(analysis, boxes), Certifier(boxes)
    proven, low, high = -math.inf, 0.0, float(room.max())
    tried = high
    while True:
        programme.fix(programme.problem.model.variables["#wanted"].columns, np.minimum(room, tried))
        if (values := certified(certifier, programme.minimise)) is None:
            break
        sides = _sides(analysis, boxes, values, room)
        proven = max(proven, float(sides[sides < room].min(initial=math.inf)))
        low, high = max(low, proven), high if proven >= tried - analysis.same else tried
        if high - low <= analysis.tolerance:
            break
        tried = (low + high) / 2
    return proven if proven >= 0 else None


def _sides(analysis: Analysis, boxes: Model, values: Vector, room: Vector) -> Vector:
    sides = boxes["#side"].at(values)
    return np.where(sides >= room - analysis.same, room, sides)


def _safe_boxes(analysis: Analysis, point: Vector, room: Vector) -> Iterator[list[SafeBoxes]]:
    """Models of safe boxes: first the inner polytopes, one for each choice of the integers, and then the restriction.

    The polytope may miss a point near its boundary that the restriction itself still holds. The restriction also
    serves where the polytope takes too long.
    """
    if analysis.polytopes_are_quick:
        regions: list[Region] = []
        with analysis.part_of_time(0.5):
            regions = analysis.inner_side(analysis.inner).regions
        regions = [inner for inner in regions if inner.status != "time limit"]
        yield [_within(inner, analysis, point, room) for inner in regions if inner.contains(point[analysis.moving])]
    model = analysis.restricted(with_choice(analysis.exact, analysis.choice_near(point)), boxed=True)
    if "spread_dw_mw" in model.variables:  # it has none if the study has no feasible point
        model = with_sides(model, analysis, room)
        offset, spread = model["dw_mw"] - point, model["spread_dw_mw"]
        yield [SafeBoxes(model.with_rows("#sides", model["#side"] <= Affine.join([spread - offset, spread + offset])))]


def _within(inner: Region, analysis: Analysis, point: Vector, room: Vector) -> SafeBoxes:
    normals, model = analysis.widened(inner.A, inner.units), with_sides(Model(), analysis, room)
    support = model["#side"].combined(np.c_[-normals, normals].clip(0))
    return SafeBoxes(model.with_rows("#facets", support <= (inner.b - normals @ point).clip(0)), inner)


def with_sides(model: Model, analysis: Analysis, room: Vector) -> Model:
    return model.with_variables("#side", range(len(room)), 0, room, scale=_side_scale(analysis, room))


def _side_scale(analysis: Analysis, room: Vector) -> Vector:
    return np.minimum(room, np.tile(analysis.feeder.carried_mw, 2)).clip(1e-3 * analysis.feeder.typical_mva)
