"""Summaries of the analyses that decisions rest on."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from dispreg.analyses.causes import first_few
from dispreg.base.errors import listed
from dispreg.base.notes import assuming
from dispreg.data.power_unit import converted, reminder, unit_named
from dispreg.presentation.plots.capacity import capacity_of
from dispreg.presentation.plots.coordinates import Coordinates
from dispreg.presentation.summaries.blocks import Block, Table, cell, rounded
from dispreg.presentation.summaries.ends import at_capacity, range_columns, with_causes
from dispreg.presentation.summaries.regions import volume_text, zone_text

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


def margin_summary(found: Margin, shown_in: str = "MW") -> list[Block]:
    factor = unit_named(shown_in)[1]
    box = np.outer([-np.inf, np.inf], np.ones(len(found.units))) if found.capacity is None else found.capacity
    outside = ((found.dw_mw < box[0]) | (found.dw_mw > box[1])) & ~at_capacity(found.dw_mw, box).any(axis=0)
    beyond = [unit for unit, is_outside in zip(found.units, outside, strict=True) if is_outside]
    least, most = rounded(factor * found.lower_mw), rounded(factor * found.upper_mw, up=True)
    interval = f"from {cell(least)} to {cell(most)} {shown_in}, in the max-norm"
    zone = zone_text(found.zone, found.notes)
    premise = assuming(found.notes) if found.upper_mw < np.inf else ""
    facts = {
        "point": f"beyond the capacity of {listed(beyond)}, whatever the network" if beyond else zone,
        "margin": _ENDLESS_MARGINS.get((found.lower_mw, found.upper_mw), interval) + premise,
    }
    if found.limit:
        facts["set by"] = found.limit
    if np.isnan(found.direction).any():
        return [facts, *reminder(shown_in)]
    worst = found.dw_mw + found.upper_mw * found.direction
    columns = {"unit": found.units, "direction": found.direction.tolist(), "deviation": (factor * worst).tolist()}
    if (stopped := np.logical_or(*at_capacity(worst, box))).any():
        columns["stopped by"] = ["its capacity" if is_stopped else None for is_stopped in stopped]
    caption = f"The nearest trouble that was found, in {shown_in} from the forecast:"
    return [facts, Table.of_columns(columns, caption), *reminder(shown_in)]


def ranges_summary(found: Ranges) -> list[Block]:
    shown_in, factor = unit_named(found.shown_in)
    inner, outer = np.array([found.inner_lower, found.inner_upper]), np.array([found.outer_lower, found.outer_upper])
    inner_lower, inner_upper = range_columns(factor * inner, True)
    outer_lower, outer_upper = range_columns(factor * outer, False)
    table = Table(
        ("unit", "outer lower", "inner lower", "inner upper", "outer upper"),
        list(zip(found.units, outer_lower, inner_lower, inner_upper, outer_upper, strict=True)),
        f"Each unit alone, in {shown_in} from the forecast: "
        f"safe within the inner range, infeasible beyond the outer one{assuming(found.notes)}.",
    )
    blocks = with_causes(table, _SIDES, inner, outer, found.capacity, found.stopped_by)
    return [*blocks, *(["A dash marks an empty range."] if np.isnan(inner).any() else []), *reminder(shown_in)]


def risk_summary(found: Risk) -> list[Block]:
    share = f"from {cell(rounded(100 * found.lower))}% to {cell(rounded(100 * found.upper, up=True))}%"
    saved = found.to_dict()
    counts = {key: saved[key] for key in ("rows", "safe", "undecided", "impossible")}
    facts = {"cannot be dispatched": share + assuming(found.notes), **counts, "clipped to capacity": found.clipped}
    hits = [(count, facet.label or None) for facet, count in found.hits.items()]
    return [facts, Table(("rows", "stopped by"), hits)] if hits else [facts]


def explanation_summary(found: Explanation) -> list[Block]:
    premise = assuming(found.notes)
    if found.region.is_empty and found.region.finished:
        return [f"The region is empty{premise}, so it has no facet to explain."]
    if not found.facets:
        return ["The time limit came before the region had a facet to explain."]
    counts = Counter(label or None for label in found.labels)
    caption = premise and f"Beyond these facets nothing can be dispatched{premise}."
    facets = Table(("facets", "main limits"), [(count, label) for label, count in counts.most_common()], caption)
    if not found.gains:
        return [facets, "No limit was found whose easing would widen the region."]
    blocks: list[Block] = [facets, _gains(found)]
    if followed := [(cause.name, first_few(names, ", ", 4)) for cause, names in found.followers.items() if names]:
        caption = "For the whole gain, these must be eased too, since they would bind within the step:"
        blocks.append(Table(("with", "also ease"), followed, caption))
    return [*blocks, *reminder(Coordinates(found.region).unit)]


def _gains(found: Explanation) -> Table:
    volume, (lower, upper) = found.region.volume, capacity_of([found.region])
    axes, rows = Coordinates(found.region), []
    scale = axes.factor ** len(found.region.units)
    for cause, gain in found.gains.items():
        measure, factor = converted(cause.unit, axes.unit)
        share = round(100 * gain / volume, 2) if volume else None
        rows.append((cause.name, factor * cause.value, factor * cause.step, measure, scale * gain, share))
    room = float(np.prod(upper - lower)) - volume
    held = f", and the capacity box holds {cell(scale * room)} more" if np.isfinite(room) else ""
    header = ("limit", "value", "eased by", "unit", "volume gained", "%")
    return Table(header, rows, f"To first order. The region's volume is {volume_text(found.region)}{held}.")
