"""Summaries of the analyses that decisions rest on."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from dispreg.analyses.causes import first_few
from dispreg.errors import listed
from dispreg.plots.capacity import capacity_of
from dispreg.plots.summaries.blocks import Block, Table, cell, rounded
from dispreg.plots.summaries.ends import at_capacity, range_columns, with_causes

if TYPE_CHECKING:
    from dispreg.analyses.explain import Explanation
    from dispreg.analyses.margin import Margin
    from dispreg.analyses.ranges import Ranges
    from dispreg.analyses.risk import Risk

_SIDES = ("lower", "upper")
_ENDLESS_MARGINS = {
    (np.inf, np.inf): "unlimited: all that the units can do is safe",
    (-np.inf, -np.inf): "none: no deviation can be dispatched",
}


def margin_summary(found: Margin) -> list[Block]:
    box = np.outer([-np.inf, np.inf], np.ones(len(found.units))) if found.capacity is None else found.capacity
    outside = ((found.dw_mw < box[0]) | (found.dw_mw > box[1])) & ~at_capacity(found.dw_mw, box).any(axis=0)
    beyond = [unit for unit, is_outside in zip(found.units, outside, strict=True) if is_outside]
    interval = f"from {cell(rounded(found.lower_mw))} to {cell(rounded(found.upper_mw, up=True))} MW, in the max-norm"
    facts = {
        "point": f"beyond the capacity of {listed(beyond)}, whatever the network" if beyond else found.zone,
        "margin": _ENDLESS_MARGINS.get((found.lower_mw, found.upper_mw), interval),
    }
    if np.isnan(found.direction).any():
        return [facts]
    worst = found.dw_mw + found.upper_mw * found.direction
    columns = {"unit": found.units, "direction": found.direction.tolist(), "deviation": worst.tolist()}
    if (stopped := np.logical_or(*at_capacity(worst, box))).any():
        columns["stopped by"] = ["its capacity" if is_stopped else None for is_stopped in stopped]
    return [facts, Table.of_columns(columns, "The nearest trouble that was found, in MW from the forecast:")]


def ranges_summary(found: Ranges) -> list[Block]:
    inner, outer = np.array([found.inner_lower, found.inner_upper]), np.array([found.outer_lower, found.outer_upper])
    (inner_lower, inner_upper), (outer_lower, outer_upper) = range_columns(inner, True), range_columns(outer, False)
    table = Table(
        ("unit", "outer lower", "inner lower", "inner upper", "outer upper"),
        list(zip(found.units, outer_lower, inner_lower, inner_upper, outer_upper, strict=True)),
        "Each unit alone, in MW from the forecast: safe within the inner range, infeasible beyond the outer one.",
    )
    blocks = with_causes(table, _SIDES, inner, outer, found.capacity)
    return [*blocks, "A dash marks an empty range."] if np.isnan(inner).any() else blocks


def risk_summary(found: Risk) -> list[Block]:
    share = f"from {cell(rounded(100 * found.lower))}% to {cell(rounded(100 * found.upper, up=True))}%"
    saved = found.to_dict()
    counts = {key: saved[key] for key in ("rows", "safe", "undecided", "impossible")}
    facts = {"cannot be dispatched": share, **counts, "clipped to capacity": found.clipped}
    hits = [(count, facet.label or None) for facet, count in found.hits.items()]
    return [facts, Table(("rows", "stopped by"), hits)] if hits else [facts]


def explanation_summary(found: Explanation) -> list[Block]:
    if not found.facets:
        return ["The region is empty, so it has no facet to explain."]
    counts = Counter(label or None for label in found.labels)
    facets = Table(("facets", "main limits"), [(count, label) for label, count in counts.most_common()])
    if not found.gains:
        return [facets, "No limit was found whose easing would widen the region."]
    blocks: list[Block] = [facets, _gains(found)]
    if followed := [(cause.name, first_few(names, ", ", 4)) for cause, names in found.followers.items() if names]:
        caption = "For the whole gain, these must be eased too, since they would bind within the step:"
        blocks.append(Table(("with", "also ease"), followed, caption))
    return blocks


def _gains(found: Explanation) -> Table:
    volume, (lower, upper) = found.region.volume, capacity_of([found.region])
    rows = [
        (cause.name, cause.value, cause.step, cause.unit, gain, round(100 * gain / volume, 2) if volume else None)
        for cause, gain in found.gains.items()
    ]
    room = float(np.prod(upper - lower)) - volume
    held = f", and the capacity box holds {cell(room)} more" if np.isfinite(room) else ""
    header = ("limit", "value", "eased by", "unit", "volume gained", "%")
    return Table(header, rows, f"To first order. The region's volume is {cell(volume)}{held}.")
