"""Hosting capacity as a table."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from dispreg.base.notes import assuming
from dispreg.data.power_unit import power_unit
from dispreg.presentation.summaries.blocks import Block, Table, rounded

if TYPE_CHECKING:
    from dispreg.analyses.hosting.result import Hosting


def hosting_summary(found: Hosting) -> list[Block]:
    unit, factor = power_unit(found.network, found.buses)

    def shown(mw: float, up: bool) -> float:
        return rounded(mw * factor, up) if math.isfinite(mw) else mw

    columns = {
        "bus": found.buses,
        f"safe up to ({unit})": [shown(mw, up=False) for mw in found.lower_mw.tolist()],
        f"unsafe above ({unit})": [shown(mw, up=True) for mw in found.upper_mw.tolist()],
        "limit": [limit or None for limit in found.limits],
    }
    if len(found.cases) > 1:
        columns["case"] = [
            case if limit else None for case, limit in zip(found.binding_cases, found.limits, strict=True)
        ]
    if not found.finished:
        columns["unfinished"] = [failure or None for failure in found.failures]
    premise = assuming(found.notes)
    proven = f"The lower end is proven, and so is the upper{premise}." if premise else "Both ends are proven."
    caption = f"Hosting capacity for {unit_text(found)}, at one bus at a time. {proven}"
    left = sum(map(bool, found.failures))
    remarks = [f"Unfinished: {left} of {len(found.buses)} buses. The figures that are shown hold."] if left else []
    return [Table.of_columns(columns, caption), *remarks]


def unit_text(found: Hosting) -> str:
    unit = found.unit
    way = "" if unit.power_factor == 1 else " absorbing" if unit.absorbs or unit.direction == "load" else " injecting"
    phases = f" on phase {', '.join(map(str, unit.phases))}" if unit.phases else ""
    return f"{unit.direction}{phases} at power factor {unit.power_factor:g}{way}"
