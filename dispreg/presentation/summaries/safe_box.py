"""The summary of do-not-exceed limits."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from dispreg.analyses.safe_box import CAPACITY
from dispreg.base.notes import assuming
from dispreg.data.power_unit import unit_named
from dispreg.presentation.summaries.blocks import Block, Table, cell, rounded
from dispreg.presentation.summaries.ends import range_columns

if TYPE_CHECKING:
    from dispreg.analyses.safe_box import SafeBox

_PROMISE = "Every combination within these limits can be dispatched."
_MEANING = '"capacity" is the least or the most that the unit can do, and no limit of the network.'


def limits_summary(box: SafeBox) -> list[Block]:
    if not box.exists:
        return ["The forecast is not proven safe, so there are no do-not-exceed limits.", *curtailment_summary(box)]
    unit, factor = unit_named(box.shown_in)
    ends = np.array([box.lower, box.upper])
    lower, upper = range_columns(factor * ends, True)
    columns: dict[str, list[float] | tuple[str, ...]]
    if is_two_way(box):
        names, caption = ("import", "export"), f"{_PROMISE} The rule is {box.fairness}."
        columns = {"customer": box.units, f"import {unit}": [-end for end in lower], f"export {unit}": upper}
    else:
        names, caption = ("lower", "upper"), f"{_PROMISE} Lower and upper are in {unit} from the forecast."
        least, most = range_columns(factor * (box.forecast_mw + ends), True)
        columns = {"unit": box.units, "lower": lower, "upper": upper, f"min {unit}": least, f"max {unit}": most}
    columns |= {f"{name} set by": causes for name, causes in zip(names, box.stopped_by or (), strict=False)}
    own = any(CAPACITY in causes for causes in box.stopped_by or ())
    return [*curtailment_summary(box), Table.of_columns(columns, caption), *([_MEANING] if own else [])]


def is_two_way(box: SafeBox) -> bool:
    """Whether the ends are those of customers: an import limit and an export limit."""
    return box.customers and box.forecast_safe


def curtailment_summary(box: SafeBox) -> list[Block]:
    if box.least_curtailment_mw is None:
        return []
    unit, factor = unit_named(box.shown_in)
    least, most = (factor * end for end in box.least_curtailment_mw)
    if math.isinf(least):
        return [{"least curtailment": f"no curtailment of the units is enough{assuming(box.notes)}"}]
    interval = f"at least {cell(rounded(least))}"
    if math.isfinite(most):
        interval = f"from {cell(rounded(least))} to {cell(rounded(most, up=True))}"
    facts = {"least curtailment": f"{interval} {unit}{assuming(box.notes)}"}
    if box.exists:
        facts["these caps curtail"] = f"{cell(rounded(factor * box.curtailed_mw, up=True))} {unit}"
    return [facts]
