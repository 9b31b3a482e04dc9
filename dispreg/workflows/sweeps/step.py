"""One step of a sweep: what it is given, what it computes, and how it reports a failure."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dispreg.analyses.analysis import Analysis
from dispreg.analyses.limits import SafeBox, safe_box
from dispreg.analyses.ranges import nearest_stretch, ranges_of
from dispreg.analyses.routes import Routes
from dispreg.base.arrays import Matrix
from dispreg.base.errors import DispregError, collected_warnings
from dispreg.base.notes import Note, assumptions_in
from dispreg.data.study import Study
from dispreg.optim.solvers.deadline import TIME_LIMIT, TimeUp
from dispreg.optim.solvers.interface import Backend
from dispreg.proofs.relaxations import presets
from dispreg.proofs.relaxations.base import Relaxation
from dispreg.results.region import Region
from dispreg.results.shape import Shape

CONVERGED, OUT_OF_TIME, FAILED, NOT_RUN = "converged", "time limit", "failed", "not run"
_OF_BOX: tuple[str, ...] = ("forecast_mw", "lower", "upper", "lower_stopped_by", "upper_stopped_by")
_OF_BOX += ("forecast_safe", "curtailed_mw", "notes")


@dataclass(frozen=True)
class Method:
    """The options that all steps share."""

    relaxation: Relaxation
    weights: tuple[float, ...]
    backend: str | Backend
    solver: str
    tol: float | None
    time_limit: float | None
    fairness: str
    curtail: bool
    ranges: bool
    backend_class: type[Backend]  # whose code is part of a step's key, also where the backend is given by name
    strict: bool = False


@dataclass(frozen=True)
class Task:
    """One step for a worker. If it is to be stored, ``code`` is the caller's `code_key`, which the worker checks."""

    study: Study
    method: Method
    code: str | None = None


@dataclass(frozen=True)
class StepOutcome:
    """``values`` are by the name of the result's variables. ``same_code`` is false if the worker's code was another."""

    values: Mapping[str, Any]
    same_code: bool = True


def failure(message: str) -> StepOutcome:
    return StepOutcome({"status": FAILED, "message": message})


def run_task(task: Task) -> StepOutcome:
    began = time.perf_counter()
    with collected_warnings() as said:
        try:
            values = _compute(task.study, task.method)
        except TimeUp:
            return failure(f"the time limit of {task.method.time_limit:g} s was reached")
        except DispregError as error:
            return failure(str(error))
        except (Exception, SystemExit) as error:
            return failure(f"{type(error).__name__}: {error}")
    return StepOutcome(values | {"message": "\n".join(dict.fromkeys(said)), "seconds": time.perf_counter() - began})


def _compute(study: Study, method: Method) -> dict[str, Any]:
    axes = study.axes
    values: dict[str, Any] = {"status": CONVERGED, "min_mw": [axis.min_mw for axis in axes]}
    values["max_mw"] = [axis.max_mw for axis in axes]
    values["injection"] = [math.copysign(1, sum(share.p for share in axis.shares)) for axis in axes]
    # A relaxation with a guarantee stands for its side in the limits and ranges too. The default needs no naming,
    # and without it the limits may need no model of the study at all.
    is_default = not method.ranges and method.relaxation == presets.relaxation("tight")
    own_side = None if is_default or method.relaxation.guarantee == "none" else method.relaxation
    routes = Routes.lazy(study, method.backend, method.solver, method.tol, None, own_side, method.time_limit)
    values |= _of_box(safe_box(routes, method.fairness, method.weights, method.curtail))
    if method.ranges:
        found = _ranges_and_regions(routes.analysis, method)
        values |= found | {"notes": list(dict.fromkeys([*values["notes"], *found["notes"]]))}
    if TIME_LIMIT in values["notes"]:  # What it has is proven, but a run with more time must not reuse it.
        values["status"] = OUT_OF_TIME
    values["note_kinds"] = {str(note): note.kind for note in values["notes"] if isinstance(note, Note)}
    return values | {"assumptions": [assumption.to_dict() for assumption in assumptions_in(values["notes"])]}


def _of_box(box: SafeBox) -> dict[str, Any]:
    saved = box.to_dict()
    values = {name: saved[name] for name in _OF_BOX}
    if box.least_curtailment_mw is not None:
        values["least_curtailment_lower_mw"], values["least_curtailment_upper_mw"] = box.least_curtailment_mw
    return values


def _ranges_and_regions(analysis: Analysis, method: Method) -> dict[str, Any]:
    values: dict[str, Any] = {}
    if not analysis.has_few_units:
        own = ranges_of(analysis).to_dict()
        values["notes"] = own["notes"]
        return values | {name: ends for name, ends in own.items() if name.startswith(("inner", "outer"))}
    # Only an outer region narrows this.
    values |= {"outer_lower": analysis.lower.tolist(), "outer_upper": analysis.upper.tolist()}
    for prefix, relaxation in (("inner_", analysis.inner), ("", method.relaxation)):
        region = analysis.region(relaxation)[0]
        values[f"{prefix}region"] = json.dumps(region.to_dict(), separators=(",", ":"), allow_nan=False)
        values[f"{prefix}volume"] = region.volume if region.units == analysis.units else 0.0
        if prefix or region.guarantee == "outer":
            values[f"{region.guarantee}_lower"], values[f"{region.guarantee}_upper"] = _along_axes(region, analysis)
        if not region.finished:
            values["status"] = region.status
    return values | {"guarantee": region.guarantee, "notes": list(dict.fromkeys([*analysis.notes, *region.notes]))}


def _along_axes(shape: Shape, analysis: Analysis) -> list[list[float]]:
    """Each unit's own range, read off a region that is at hand; `ranges` would take as long as the rest of the step."""
    ends = np.array([_crossings(part, analysis) for part in shape.parts])
    return np.array([nearest_stretch(ends[:, :, unit], analysis.same) for unit in range(ends.shape[2])]).T.tolist()


def _crossings(region: Region, analysis: Analysis) -> Matrix:
    normals, offsets = analysis.widened(region.A, region.units), region.b[:, None]
    # A facet may run along an axis, as it does where another unit's forecast is zero.
    crossing = abs(normals) * (analysis.upper - analysis.lower) > analysis.same
    ends = offsets / np.where(crossing, normals, 1.0)
    lower = np.where(crossing & (normals < 0), ends, analysis.lower).max(axis=0).clip(min=analysis.lower)
    upper = np.where(crossing & (normals > 0), ends, analysis.upper).min(axis=0).clip(max=analysis.upper)
    missed = (
        (~crossing & (offsets < -2 * analysis.same)).any(axis=0) | (lower > upper + analysis.same) | region.is_empty
    )
    return np.where(missed, np.nan, [np.minimum(lower, upper) + 0.0, upper + 0.0])
