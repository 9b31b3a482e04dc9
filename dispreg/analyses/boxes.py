"""Boxes around a point that are proven safe. A box is its ``sides``: how far each unit may fall, then rise, in MW."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dispreg.analyses.analysis import Analysis, certified
from dispreg.model.affine import Affine, Vector
from dispreg.model.model import Model
from dispreg.projection.certifier import Certifier
from dispreg.results.region import Region
from dispreg.solvers.mixed import with_choice
from dispreg.solvers.programme import INSIDE

# The logarithm is met by tangents at shares of a side's room from _LEAST_SHARE to 1, this many for all sides together.
_TANGENTS = 60_000
_LEAST_SHARE = 1e-5


def room_around(analysis: Analysis, point: Vector) -> Vector:
    """The sides of the capacity box."""
    return np.r_[point - analysis.lower, analysis.upper - point].clip(0)


def fairest_box(analysis: Analysis, weights: Vector) -> Vector | None:
    """The box around the forecast with the greatest weighted product of its sides; None if there is no safe one."""
    forecast = np.zeros(len(analysis.units))
    room = room_around(analysis, forecast)
    free = np.flatnonzero(room > analysis.same)
    scale, count = _side_scale(analysis, room)[free], _TANGENTS // max(len(free), 8)
    entries = np.repeat(np.arange(len(free)), count)
    shares = np.geomspace(_LEAST_SHARE * np.minimum(scale / room[free], 1), 1, count, axis=1).ravel()

    def fitted(boxes: Model) -> Vector | None:
        model = boxes.with_variables("#utility", range(len(free)), upper=0)
        tangents = (model["#side"][free] / room[free])[entries] / shares + (np.log(shares) - 1)
        model = model.with_rows("#utility", model["#utility"][entries] <= tangents, lazy=True)
        programme = analysis.programme(model, INSIDE)
        programme.set_cost(np.r_[np.zeros(boxes.size), -np.tile(weights, 2)[free]])
        analysis.report("fitting the box")
        values = certified(Certifier(boxes), programme.minimise)
        return None if values is None else _sides(analysis, boxes, values, room)

    def utility(sides: Vector) -> float:
        return float(np.tile(weights, 2)[free] @ np.log(sides[free].clip(analysis.same)))

    for models in _safe_boxes(analysis, forecast):
        if found := [sides for sides in map(fitted, models) if sides is not None]:
            return max(found, key=utility)
    return None


def safe_radius(analysis: Analysis, point: Vector) -> float | None:
    """The max-norm radius within which all that the units can do is safe; None if the point is not proven safe."""
    room = room_around(analysis, point)
    for models in _safe_boxes(analysis, point):
        if found := [radius for boxes in models if (radius := _bisected(analysis, boxes, room)) is not None]:
            return max(found)
    return None


def _bisected(analysis: Analysis, boxes: Model, room: Vector) -> float | None:
    """A side stops growing at the unit's capacity, so the radius is not the optimum of one convex programme."""
    scale = analysis.feeder.typical_mva
    model = boxes.with_variables("#wanted", range(len(room)), scale=scale).knowing("#wanted", 0, room)
    model = model.with_variables("#shortfall", [0], lower=0, scale=scale)
    model = model.with_rows("#wanted", model["#side"] + model["#shortfall"][[0] * len(room)] >= model["#wanted"])
    programme, certifier = analysis.programme(model, INSIDE), Certifier(boxes)
    programme.set_cost(np.r_[np.zeros(model.size - 1), 1.0])
    proven, low, high = -math.inf, 0.0, float(room.max())
    tried = high
    while True:
        programme.fix(model.variables["#wanted"].columns, np.minimum(room, tried))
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


def _safe_boxes(analysis: Analysis, point: Vector) -> Iterator[list[Model]]:
    """Models whose variables "#side" give a safe box, one for each choice of the integers. The roomiest come first.

    The polytope may miss a point near its boundary that the restriction itself still holds.
    """
    if analysis.has_few_units:
        regions = analysis.inner_side(analysis.inner).regions
        yield [_within(inner, analysis, point) for inner in regions if inner.contains(point[analysis.moving])]
    model = analysis.restricted(with_choice(analysis.exact, analysis.choice_near(point)), boxed=True)
    if "spread_dw_mw" in model.variables:  # it has none if the study has no feasible point
        model = _with_sides(model, analysis, point)
        offset, spread = model["dw_mw"] - point, model["spread_dw_mw"]
        yield [model.with_rows("#sides", model["#side"] <= Affine.join([spread - offset, spread + offset]))]


def _within(inner: Region, analysis: Analysis, point: Vector) -> Model:
    normals, model = analysis.widened(inner.A, inner.units), _with_sides(Model(), analysis, point)
    support = model["#side"].combined(np.c_[-normals, normals].clip(0))
    return model.with_rows("#facets", support <= (inner.b - normals @ point).clip(0))


def _with_sides(model: Model, analysis: Analysis, point: Vector) -> Model:
    room = room_around(analysis, point)
    return model.with_variables("#side", range(len(room)), 0, room, scale=_side_scale(analysis, room))


def _side_scale(analysis: Analysis, room: Vector) -> Vector:
    return np.minimum(room, np.tile(analysis.feeder.carried_mw, 2)).clip(1e-3 * analysis.feeder.typical_mva)
