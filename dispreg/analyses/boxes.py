"""Boxes around a point that are proven safe. A box is its ``sides``: how far each unit may fall, then rise, in MW."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dispreg.analyses.setting import Setting, certified
from dispreg.model.affine import Affine, Vector
from dispreg.model.model import Model
from dispreg.projection.certifier import Certifier
from dispreg.relaxations.inner import Inner
from dispreg.solvers.programme import INSIDE

# The logarithm is met by tangents at shares of a side's room from _LEAST_SHARE to 1, this many for all sides together.
_TANGENTS = 60_000
_LEAST_SHARE = 1e-5


def room_around(setting: Setting, point: Vector) -> Vector:
    """The sides of the capacity box."""
    return np.r_[point - setting.lower, setting.upper - point].clip(0)


def fairest_box(setting: Setting, weights: Vector) -> Vector | None:
    """The box around the forecast with the greatest weighted product of its sides; None if there is no safe one."""
    forecast = np.zeros(len(setting.units))
    room = room_around(setting, forecast)
    free = np.flatnonzero(room > setting.same)
    touching = np.geomspace(_LEAST_SHARE, 1, _TANGENTS // max(len(free), 8))
    entries, shares = np.repeat(np.arange(len(free)), len(touching)), np.tile(touching, len(free))
    for boxes in _safe_boxes(setting, forecast):
        model = boxes.with_variables("utility", range(len(free)), upper=0)
        tangents = (model["side"][free] / room[free])[entries] / shares + (np.log(shares) - 1)
        model = model.with_rows("utility", model["utility"][entries] <= tangents, lazy=True)
        programme = setting.programme(model, INSIDE)
        programme.set_cost(np.r_[np.zeros(boxes.size), -np.tile(weights, 2)[free]])
        setting.report("fitting the box")
        if (values := certified(Certifier(boxes), programme.minimise)) is not None:
            return _sides(setting, boxes, values, room)
    return None


def safe_radius(setting: Setting, point: Vector) -> float | None:
    """The max-norm radius within which all that the units can do is safe; None if the point is not proven safe."""
    room = room_around(setting, point)
    for boxes in _safe_boxes(setting, point):
        if (radius := _bisected(setting, boxes, room)) is not None:
            return radius
    return None


def _bisected(setting: Setting, boxes: Model, room: Vector) -> float | None:
    """A side stops growing at the unit's capacity, so the radius is not the optimum of one convex programme."""
    scale = setting.feeder.typical_mva
    model = boxes.with_variables("wanted", range(len(room)), scale=scale).knowing("wanted", 0, room)
    model = model.with_variables("shortfall", [0], lower=0, scale=scale)
    model = model.with_rows("wanted", model["side"] + model["shortfall"][[0] * len(room)] >= model["wanted"])
    programme, certifier = setting.programme(model, INSIDE), Certifier(boxes)
    programme.set_cost(np.r_[np.zeros(model.size - 1), 1.0])
    proven, low, high = -math.inf, 0.0, float(room.max())
    tried = high
    while True:
        programme.fix(model.variables["wanted"].columns, np.minimum(room, tried))
        if (values := certified(certifier, programme.minimise)) is None:
            break
        sides = _sides(setting, boxes, values, room)
        proven = max(proven, float(sides[sides < room].min(initial=math.inf)))
        low, high = max(low, proven), high if proven >= tried - setting.same else tried
        if high - low <= setting.tolerance:
            break
        tried = (low + high) / 2
    return proven if proven >= 0 else None


def _sides(setting: Setting, boxes: Model, values: Vector, room: Vector) -> Vector:
    sides = boxes["side"].at(values)
    return np.where(sides >= room - setting.same, room, sides)


def _safe_boxes(setting: Setting, point: Vector) -> Iterator[Model]:
    """Models whose variables "side" give a safe box, the roomiest first.

    The polytope may miss a point near its boundary that the restriction itself still holds.
    """
    if setting.has_few_units:
        inner, _ = setting.region(Inner())
        normals = setting.widened(inner.A, inner.units)
        model = _with_sides(Model(), setting, point)
        reach = model["side"].combined(np.c_[-normals, normals].clip(0))
        if inner.contains(point[setting.moving]):
            yield model.with_rows("facets", reach <= (inner.b - normals @ point).clip(0))
    model = setting.restricted(setting.exact, boxed=True)
    if "spread_dw_mw" in model.variables:  # it has none if the study has no feasible point
        model = _with_sides(model, setting, point)
        offset, spread = model["dw_mw"] - point, model["spread_dw_mw"]
        yield model.with_rows("sides", model["side"] <= Affine.join([spread - offset, spread + offset]))


def _with_sides(model: Model, setting: Setting, point: Vector) -> Model:
    room = room_around(setting, point)
    return model.with_variables("side", range(len(room)), 0, room, scale=room.clip(1e-3 * setting.feeder.typical_mva))
