"""Hosting capacity as a table."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from dispreg.plots.power_unit import power_unit
from dispreg.plots.summaries.blocks import Block, Table, rounded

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
    caption = f"Hosting capacity for {unit_text(found)}, at one bus at a time. Both ends are proven."
    return [Table.of_columns(columns, caption)]


def unit_text(found: Hosting) -> str:
    unit = found.unit
    way = "" if unit.power_factor == 1 else " absorbing" if unit.absorbs or unit.direction == "load" else " injecting"
    phases = f" on phase {', '.join(map(str, unit.phases))}" if unit.phases else ""
    return f"{unit.direction}{phases} at power factor {unit.power_factor:g}{way}"
