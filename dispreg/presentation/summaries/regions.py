"""Summaries of a region, union or enclosure."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dispreg.base.arrays import Matrix, Vector
from dispreg.base.errors import listed
from dispreg.base.notes import assuming
from dispreg.data.power_unit import reminder
from dispreg.presentation.plots.capacity import capacity_of, held_beyond_capacity
from dispreg.presentation.plots.coordinates import Coordinates
from dispreg.presentation.plots.shapes import ending, unfinished
from dispreg.presentation.summaries.blocks import Block, Table, cell
from dispreg.presentation.summaries.ends import range_columns, with_causes
from dispreg.results.enclosure import Enclosure
from dispreg.results.shape import Shape

_GUARANTEES = {
    "outer": "outer: no point outside it can be dispatched",
    "inner": "inner: every point in it can be dispatched",
    "none": "none: it may hold infeasible points and miss feasible ones",
}


def shape_summary(shape: Shape) -> list[Block]:
    return [_origin(shape) | _shape_facts(shape), *_extent({"": shape}), *reminder(Coordinates(shape).unit)]


def enclosure_summary(enclosure: Enclosure) -> list[Block]:
    sides = {"inner ": enclosure.inner, "outer ": enclosure.outer}
    facts = _origin(enclosure.outer) | _enclosure_facts(enclosure)
    return [facts, *_extent(sides), *reminder(Coordinates(enclosure.outer).unit)]


def _origin(shape: Shape) -> dict[str, object]:
    axes = Coordinates(shape)
    facts = {
        "study": shape.parts[0].provenance.get("study"),
        "held": listed(axes.held),
        "held beyond capacity": listed(held_beyond_capacity(shape)),
        "projected out": listed(shape.projected_out),
    }
    return {name: value for name, value in facts.items() if value}


def _shape_facts(shape: Shape) -> dict[str, object]:
    parts = shape.parts
    error = Coordinates(shape).factor * max(part.error_mw for part in parts)
    size = f"{len(parts[0].b)} facets, {len(parts[0].vertices)} vertices" if len(parts) == 1 else f"{len(parts)} cells"
    return {
        "relaxation": parts[0].provenance.get("relaxation"),
        "guarantee": _GUARANTEES[shape.guarantee] + (assuming(shape.notes) if shape.guarantee == "outer" else ""),
        "status": unfinished(parts) or "converged",
        "iterations": sum(len(part.history) for part in parts),
        "error": f"{float(f'{error:.2g}'):g} {' or '.join(Coordinates(shape).measures)}".strip()
        if math.isfinite(error)
        else "not known",
        "size": "empty" if shape.is_empty else size,
        "volume": volume_text(shape),
    } | _forecast(shape, lambda point: "inside" if shape.contains(point) else "outside")


def _enclosure_facts(enclosure: Enclosure) -> dict[str, object]:
    # Rounded down, so that the printed figure is proven too.
    bound = math.floor(10 * enclosure.min_effective_percentage) / 10
    share = {"effective percentage": f"at least {bound:.1f}, the share of the outer volume that is proven safe"}
    return {
        "status": ending(enclosure.status),
        "cells": len(enclosure.outer.parts),
        "inner volume": volume_text(enclosure.inner),
        "outer volume": volume_text(enclosure.outer) + assuming(enclosure.outer.notes),
        **({} if enclosure.outer.is_empty else share),
    } | _forecast(enclosure.outer, lambda point: zone_text(enclosure.zone(point), enclosure.notes))


def _forecast(shape: Shape, judge: Callable[[Vector], str]) -> dict[str, object]:
    """A point of the region is the forecast only if every unit that is not an axis is held there."""
    axes = Coordinates(shape)
    if axes.point is None:
        return {}
    if not axes.holds_the_forecast:
        found = "not in this slice"
    elif shape.projected_out and shape.contains(axes.point):
        found = "not decided by a projection"
    else:
        found = judge(axes.point)
    if axes.has_quantities:
        found += f", at ({', '.join(cell(round(value, 9)) for value in (axes.factor * axes.point).tolist())})"
    return {axes.point_name: found}


def zone_text(zone: str, notes: Sequence[str]) -> str:
    return zone + assuming(notes) if zone == "impossible" else zone


def volume_text(shape: Shape) -> str:
    powers = [measure if count == 1 else f"{measure}^{count}" for measure, count in Coordinates(shape).measures.items()]
    remark = ["(empty)"] if shape.is_empty else [] if shape.volume else ["(flat)"]
    return " ".join([cell(float(shape.volume * Coordinates(shape).factor ** len(shape.units))), *powers, *remark])


def _extent(sides: Mapping[str, Shape]) -> list[Block]:
    """``sides`` has one shape, or an inner and then an outer one, under the prefixes of their columns."""
    shapes = list(sides.values())
    first, last = shapes[0], shapes[-1]
    if last.is_empty:
        return []
    axes = Coordinates(last)
    columns: dict[str, Sequence[object]] = {"unit": last.units}
    caption = f"Each unit's least and greatest deviation in {axes.unit}, for some deviations of the others:"
    if axes.has_quantities:
        columns = {"axis": last.units, "in": [axes.described(name) for name in last.units]}
        caption = "The least and greatest value on each axis, for some values of the others:"
    for side, shape in sides.items():
        if not shape.is_empty:
            ends = axes.factor * _ends(shape)
            columns[f"{side}min"], columns[f"{side}max"] = range_columns(ends, shape.guarantee == "inner")
    capacity = capacity_of([last])
    # An inner region that ends short of the capacity does not prove that the network does.
    possible = capacity if last.guarantee == "inner" else _ends(last)
    return with_causes(Table.of_columns(columns, caption), ("min", "max"), _ends(first), possible, capacity)


def _ends(shape: Shape) -> Matrix:
    axes = np.eye(len(shape.units))
    return np.full((2, len(axes)), np.nan) if shape.is_empty else np.array([-shape.support(-axes), shape.support(axes)])
