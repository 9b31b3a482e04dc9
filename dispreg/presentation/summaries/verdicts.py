"""Summaries of what the exact AC equations gave: a verdict, a dispatch, a sample, and a comparison against one."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dispreg.base.notes import assuming
from dispreg.data.power_unit import converted, reminder
from dispreg.presentation.summaries.blocks import Block, Facts, Table, cell

if TYPE_CHECKING:
    from dispreg.analyses.comparison import Comparison, Run
    from dispreg.analyses.points.conflicts import Conflict
    from dispreg.analyses.points.sampling import Sample
    from dispreg.analyses.points.verdict import Verdict
    from dispreg.results.dispatch import Dispatch


def verdict_summary(found: Verdict, unit: str = "MW") -> list[Block]:
    blocks: list[Block] = [found._headline]
    if found.conflicts:
        blocks.append(Table(["limits in conflict"], [[conflict_text(conflict, unit)] for conflict in found.conflicts]))
    if found.conflicts and all(conflict.kind == "unit" for conflict in found.conflicts):
        blocks.append("That is beyond what the unit itself can do, and says nothing of the network's limits.")
    if found.dispatch:
        return blocks + dispatch_summary(found.dispatch, unit)
    return [*blocks, *(reminder(unit) if found.conflicts else [])]


def conflict_text(conflict: Conflict, unit: str) -> str:
    measure, factor = converted(conflict.unit, unit)
    return str(replace(conflict, value=factor * conflict.value, amount=factor * conflict.amount, unit=measure))


def dispatch_summary(dispatch: Dispatch, unit: str = "MW", voltages: Facts | None = None) -> list[Block]:
    """``voltages`` stands in for the line on their range."""
    reactive, factor = converted("Mvar", unit)
    facts = {
        "load": f"{cell(factor * dispatch.load_mw)} {unit}, {cell(factor * dispatch.load_mvar)} {reactive}",
        "losses": f"{cell(factor * dispatch.loss_mw)} {unit}",
        **(voltages or {"voltages": f"from {dispatch.min_vm_pu:.5f} to {dispatch.max_vm_pu:.5f} p.u."}),
        **{f"tap of {name}": position for name, position in dispatch.tap_positions.items()},
        **{f"set point of {name}": f"{vm_pu:.5f} p.u." for name, vm_pu in dispatch.set_points_pu.items()},
    }
    outputs = [
        (name, *(factor * round(one[name], 9) for one in (dispatch.p_mw, dispatch.q_mvar))) for name in dispatch.p_mw
    ]
    return [facts, Table(("source", f"p_{unit.lower()}", f"q_{reactive.lower()}"), outputs), *reminder(unit)]


def sample_summary(sample: Sample) -> list[Block]:
    counts = ", ".join(f"{count} {verdict}" for verdict, count in sample.counts.items())
    return [f"exact volume {sample.volume}, from points: {counts}{assuming(sample.notes)}. Intervals are at 95%."]


def comparison_summary(found: Comparison) -> list[Block]:
    def line(run: Run, row: dict[str, Any]) -> list[Any]:
        measured = _with_interval(row, "effective_percentage", 1), _with_interval(row, "missed_share", 100)
        sizes = [row[key] for key in ("iterations", "variables", "rows", "cones")]
        seconds = [round(row[key], 2) for key in ("build_seconds", "solve_seconds")]
        guarantee = row["guarantee"] + assuming(run.region.notes) if run.region else None
        return [row["status"], guarantee, row["volume"], *measured, *sizes, *seconds]

    header = "run,status,guarantee,volume,effective %,missed %,iterations,variables,rows,cones,build s,solve s"
    runs = zip(found.labels, found.runs, found.rows, strict=True)
    table = Table(header.split(","), [[label, *line(run, row)] for label, run, row in runs])
    messages = [f"{label}: {run.message}" for label, run in zip(found.labels, found.runs, strict=True) if run.message]
    return [table, *messages, *(sample_summary(found.sample) if found.sample else [])]


def _with_interval(row: dict[str, Any], key: str, factor: float) -> str:
    value, low, high = (factor * row[key + end] for end in ("", "_low", "_high"))
    return f"{value:.1f} ({low:.1f} to {high:.1f})" if value == value else cell(value)
