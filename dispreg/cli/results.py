"""Printing, saving and drawing a region, union or enclosure."""

from __future__ import annotations

import math
from argparse import Namespace
from typing import TYPE_CHECKING, Any

from dispreg.cli.output import cell, note, print_facts, print_json, print_table, say
from dispreg.errors import DispregError

if TYPE_CHECKING:
    from dispreg import Enclosure, Region, RegionUnion, Study

_GUARANTEES = {
    "outer": "outer: no point outside it can be dispatched",
    "inner": "inner: every point in it can be dispatched",
    "none": "none: it may hold infeasible points and miss feasible ones",
}
_MOST_CONFLICTS = 10


def present(result: Region | RegionUnion | Enclosure, args: Namespace) -> None:
    """Follows --json and --plot. The text is printed even if the plot fails, and a closed pipe costs no plot."""
    try:
        if args.plot:
            result.plot(path=args.plot)
    finally:
        if args.json:
            print_json(_saved_form(result))
        else:
            _print_text(result)


def warn_if_unfinished(result: Region | Enclosure) -> None:
    if not result.finished:
        note(f"warning: unfinished ({result.status}). Any guarantee still holds, but the result is coarser.")


def warn_about_forecast(shape: Region | RegionUnion, study: Study) -> None:
    """Says if the region is empty or misses the forecast, and for an outer one which limits are to blame."""
    if shape.contains():
        return
    on_forecast = not any(shape.parts[0].fixed.values())
    if shape.is_empty:
        meaning = {"outer": ": no deviation can be dispatched", "inner": ": no point is proven safe"}
        note(f"warning: the region is empty{meaning.get(shape.guarantee, '')}")
    elif on_forecast:
        note("warning: the forecast lies outside the region")
    if shape.guarantee == "outer" and on_forecast and all(part.status != "interrupted" for part in shape.parts):
        _print_conflicts(study)


def _print_conflicts(study: Study) -> None:
    from dispreg.ac.verdict import check

    try:
        conflicts = check(study).conflicts
    except DispregError as error:
        note(f"warning: the limits that conflict were not found: {error}")
        return
    if conflicts:
        note("These limits conflict at the forecast:")
    for conflict in conflicts[:_MOST_CONFLICTS]:
        note(f"  {conflict}")
    if len(conflicts) > _MOST_CONFLICTS:
        note(f"  and {len(conflicts) - _MOST_CONFLICTS} more, which `dispreg check` lists")


def _saved_form(result: Region | RegionUnion | Enclosure) -> dict[str, Any]:
    from dispreg.results.enclosure import Enclosure

    if not isinstance(result, Enclosure):
        return result.to_dict()
    volumes = {"inner_volume": result.inner.volume, "outer_volume": result.outer.volume}
    return result.to_dict() | volumes | {"min_effective_percentage": result.min_effective_percentage}


def _print_text(result: Region | RegionUnion | Enclosure) -> None:
    from dispreg.results.enclosure import Enclosure

    if isinstance(result, Enclosure):
        print_facts(_origin(result.outer) | _enclosure_facts(result))
        _print_reach({"inner ": result.inner, "outer ": result.outer})
    else:
        print_facts(_origin(result) | _shape_facts(result))
        _print_reach({"": result})


def _origin(shape: Region | RegionUnion) -> dict[str, object]:
    part = shape.parts[0]
    free = [unit for unit in part.provenance.get("forecast_mw", ()) if unit not in (*shape.units, *part.fixed)]
    facts = {
        "study": part.provenance.get("study"),
        "held": ", ".join(f"{unit} = {cell(value)} MW" for unit, value in part.fixed.items()),
        "projected out": ", ".join(free),
    }
    return {name: value for name, value in facts.items() if value}


def _shape_facts(shape: Region | RegionUnion) -> dict[str, object]:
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


def _without_forecast(shape: Region | RegionUnion) -> dict[str, object]:
    """A region's origin is the forecast only if every unit that is not an axis is held there."""
    part = shape.parts[0]
    if any(part.fixed.values()):
        return {"forecast": "not in this slice"}
    projected = len(part.provenance.get("forecast_mw", ())) > len(shape.units) + len(part.fixed)
    return {"forecast": "not decided by a projection"} if projected and shape.contains() else {}


def _volume(shape: Region | RegionUnion) -> str:
    power = f"^{len(shape.units)}" if len(shape.units) > 1 else ""
    remark = " (empty)" if shape.is_empty else "" if shape.volume else " (flat)"
    return f"{cell(float(shape.volume))} MW{power}{remark}"


def _print_reach(shapes: dict[str, Region | RegionUnion]) -> None:
    import numpy as np

    columns: dict[str, Any] = {}
    for side, shape in shapes.items():
        if not shape.is_empty:
            axes = np.eye(len(shape.units))
            columns |= {f"{side}min": -shape.support(-axes).round(12), f"{side}max": shape.support(axes).round(12)}
    if columns:
        say()
        say("Reach of each unit in MW from the forecast, for some deviations of the others:")
        print_table(["unit", *columns], zip(shape.units, *columns.values(), strict=True))
