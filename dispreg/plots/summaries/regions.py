"""Summaries of a region, union or enclosure."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from dispreg.errors import listed
from dispreg.geometry.enumeration import Matrix
from dispreg.plots.capacity import capacity_of, held_beyond_capacity
from dispreg.plots.summaries.blocks import Block, Table, cell
from dispreg.plots.summaries.ends import range_columns, with_causes
from dispreg.results.enclosure import Enclosure
from dispreg.results.shape import Shape

_GUARANTEES = {
    "outer": "outer: no point outside it can be dispatched",
    "inner": "inner: every point in it can be dispatched",
    "none": "none: it may hold infeasible points and miss feasible ones",
}


def shape_summary(shape: Shape) -> list[Block]:
    return [_origin(shape) | _shape_facts(shape), *_reach({"": shape})]


def enclosure_summary(enclosure: Enclosure) -> list[Block]:
    sides = {"inner ": enclosure.inner, "outer ": enclosure.outer}
    return [_origin(enclosure.outer) | _enclosure_facts(enclosure), *_reach(sides)]


def _origin(shape: Shape) -> dict[str, object]:
    part = shape.parts[0]
    free = [unit for unit in part.provenance.get("forecast_mw", ()) if unit not in (*shape.units, *part.fixed)]
    held = sorted(part.fixed.items(), key=lambda item: not item[1])
    facts = {
        "study": part.provenance.get("study"),
        "held": listed([f"{unit} = {cell(value)} MW" for unit, value in held]),
        "held beyond capacity": listed(held_beyond_capacity(shape)),
        "projected out": listed(free),
    }
    return {name: value for name, value in facts.items() if value}


def _shape_facts(shape: Shape) -> dict[str, object]:
    parts = shape.parts
    status = next((part.status for part in parts if not part.finished), None)
    error = max(part.error_mw for part in parts)
    size = f"{len(parts[0].b)} facets, {len(parts[0].vertices)} vertices" if len(parts) == 1 else f"{len(parts)} cells"
    return {
        "relaxation": parts[0].provenance.get("relaxation"),
        "guarantee": _GUARANTEES[shape.guarantee],
        "status": f"unfinished ({status})" if status else "converged",
        "iterations": sum(len(part.history) for part in parts),
        "error": f"{error:.2g} MW" if math.isfinite(error) else "not known",
        "size": "empty" if shape.is_empty else size,
        "volume": _volume(shape),
        "forecast": "inside" if shape.contains() else "outside",
    } | _without_forecast(shape)


def _enclosure_facts(enclosure: Enclosure) -> dict[str, object]:
    # Rounded down, so that the printed figure is proven too.
    bound = math.floor(10 * enclosure.min_effective_percentage) / 10
    return {
        "status": "converged" if enclosure.finished else f"unfinished ({enclosure.status})",
        "cells": len(enclosure.outer.parts),
        "inner volume": _volume(enclosure.inner),
        "outer volume": _volume(enclosure.outer),
        "effective percentage": f"at least {bound:.1f}",
        "forecast": enclosure.zone(),
    } | _without_forecast(enclosure.outer)


def _without_forecast(shape: Shape) -> dict[str, object]:
    """A region's origin is the forecast only if every unit that is not an axis is held there."""
    part = shape.parts[0]
    if any(part.fixed.values()):
        return {"forecast": "not in this slice"}
    projected = len(part.provenance.get("forecast_mw", ())) > len(shape.units) + len(part.fixed)
    return {"forecast": "not decided by a projection"} if projected and shape.contains() else {}


def _volume(shape: Shape) -> str:
    power = f"^{len(shape.units)}" if len(shape.units) > 1 else ""
    remark = " (empty)" if shape.is_empty else "" if shape.volume else " (flat)"
    return f"{cell(float(shape.volume))} MW{power}{remark}"


def _reach(sides: Mapping[str, Shape]) -> list[Block]:
    """``sides`` has one shape, or an inner and then an outer one, under the prefixes of their columns."""
    shapes = list(sides.values())
    first, last = shapes[0], shapes[-1]
    if last.is_empty:
        return []
    columns: dict[str, Sequence[object]] = {"unit": last.units}
    for side, shape in sides.items():
        if not shape.is_empty:
            columns[f"{side}min"], columns[f"{side}max"] = range_columns(_ends(shape), shape.guarantee == "inner")
    caption = "Reach of each unit in MW from the forecast, for some deviations of the others:"
    capacity = capacity_of([last])
    # An inner region that ends short of the capacity does not prove that the network does.
    possible = capacity if last.guarantee == "inner" else _ends(last)
    return with_causes(Table.of_columns(columns, caption), ("min", "max"), _ends(first), possible, capacity)


def _ends(shape: Shape) -> Matrix:
    axes = np.eye(len(shape.units))
    return np.full((2, len(axes)), np.nan) if shape.is_empty else np.array([-shape.support(-axes), shape.support(axes)])
