"""Summaries of a sweep, with a row for each step. ``name`` heads the column of the steps' ``labels``."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from dispreg.base.errors import listed
from dispreg.data.power_unit import reminder, unit_named
from dispreg.presentation.summaries.blocks import Block, Table, rounded
from dispreg.presentation.summaries.ends import range_columns

if TYPE_CHECKING:
    import xarray as xr

_WAYS = ("import", "export")


def sweep_summary(steps: xr.Dataset, name: str, labels: Sequence[object]) -> list[Block]:
    unit, factor = unit_named(steps.attrs.get("shown_in"))
    header, columns = [name, "status"], [labels, steps["status"].data.tolist()]
    for position, one in enumerate(steps["unit"].data):
        header += [f"{one} lower", f"{one} upper"]
        columns += range_columns(factor * np.array([steps[end][:, position] for end in ("lower", "upper")]), True)
    if (steps["curtailed_mw"] > 0).any():
        header.append("curtailed")
        columns.append([rounded(factor * taken, up=True) for taken in steps["curtailed_mw"].data])
    table = Table(header, list(zip(*columns, strict=True)), f"Do-not-exceed limits in {unit} from the forecast:")
    return [table, *_messages(steps, labels), *reminder(unit)]


def schedule_summary(schedule: xr.Dataset, name: str, labels: Sequence[object], shown_in: str) -> list[Block]:
    unit, factor = unit_named(shown_in)
    header, columns = [name, "status"], [labels, schedule["status"].data.tolist()]
    for way in _WAYS:
        limits = schedule[f"{way}_w"].data * factor / 1e6
        header += [f"least {way}", "most"]
        columns += [[rounded(end) for end in ends] for ends in (limits.min(axis=1), limits.max(axis=1))]
    for way in _WAYS:
        header.append(f"{way} mostly set by")
        columns.append([Counter(row).most_common(1)[0][0] or None for row in schedule[f"{way}_stopped_by"].data])
    caption = f"Limits of {schedule.sizes['site']} sites in {unit}, by the {schedule.attrs['fairness']} rule."
    table = Table(header, list(zip(*columns, strict=True)), f"{caption} --schedule saves those of each site.")
    return [table, *_messages(schedule, labels), *reminder(unit)]


def _messages(steps: xr.Dataset, labels: Sequence[object]) -> list[str]:
    """Each distinct message once, with the steps that gave it."""
    said = defaultdict(list)
    for label, message in zip(labels, steps["message"].data, strict=True):
        for line in message.splitlines():
            said[line].append(str(label))
    return [f"{listed(where, 3)}: {line}" for line, where in said.items()]
