"""One study with its options checked, from which any number of regions can be projected."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from dispreg.compute.formulate import prepare
from dispreg.data import rules
from dispreg.data.fingerprint import fingerprint
from dispreg.data.notes import study_notes
from dispreg.data.rules import Validated, field
from dispreg.data.study import Study
from dispreg.errors import Fault, InputError
from dispreg.formulation.base import Feeder
from dispreg.formulations.choice import formulation_of
from dispreg.geometry.polytope import Polytope
from dispreg.model.affine import Vector
from dispreg.model.intervals import is_contradictory
from dispreg.model.model import Model
from dispreg.projection.adcg import AdCG, Ending, Projection, Search
from dispreg.projection.inside import InsideAdCG
from dispreg.projection.milp_search import MilpSearch
from dispreg.projection.vertex_search import VertexSearch
from dispreg.relaxations.base import Context, Relaxation, checked_apply
from dispreg.relaxations.diagnosis import why_unproven
from dispreg.results.points import as_point, unit_positions
from dispreg.results.recourse import Recourse
from dispreg.results.region import Region
from dispreg.solvers.deadline import Deadline, TimeUp
from dispreg.solvers.registry import Engine

MAX_DIMENSIONS = 8
_DEFAULT_TOLERANCE = 2e-4  # of the widest range that the network may carry of a unit
_FINEST_TOLERANCE = 1e-7  # of the study's typical power; solvers cannot prove a shallower cut
SEARCHES: dict[str, Search] = {search.name: search for search in (VertexSearch(), MilpSearch())}

Progress = Callable[[str], None]


@dataclass(frozen=True)
class Options(Validated):
    kind = "options"

    search: str = field(rules.one_of(*SEARCHES), "vertex")
    tol: float | None = field(rules.POSITIVE, None)
    time_limit: float | None = field(rules.number(0, infinite=True), None)
    max_iterations: int | None = field(rules.whole(0, 10**9), None)


class Job:
    """The region's axes are the units in ``over``. Those in ``fixed`` are held, and the rest are free."""

    def __init__(
        self,
        study: Study,
        engine: Engine,
        options: Options,
        over: Iterable[str] | None = None,
        fixed: Mapping[str, float] | str | None = None,
        progress: Progress | None = None,
        prepared: tuple[Feeder, Model] | None = None,
    ) -> None:
        self.deadline = Deadline.after(options.time_limit)
        self.engine, self.options, self.progress = engine, options, progress
        self.feeder, exact = prepared or prepare(study)
        self.formulation = formulation_of(self.feeder)
        self.units, self.fixed = _choose_axes(self.feeder.units, over, fixed)
        self.axes = unit_positions(self.units, self.feeder.units)
        held = np.array([self.fixed.get(unit, np.nan) for unit in self.feeder.units])
        self.exact = exact.with_bounds("dw_mw", np.fmax(held, -np.inf), np.fmin(held, np.inf))
        self.columns = exact.variables["dw_mw"].columns[self.axes]
        lower, upper = self.feeder.dw_lower[self.axes], self.feeder.dw_upper[self.axes]
        self.box = Polytope.box(lower, upper)
        finest = _FINEST_TOLERANCE * self.feeder.typical_mva
        if options.tol is not None and options.tol < finest:
            raise InputError(options.fault("tol", "is finer than a solver can prove", f"Give at least {finest:.1e}."))
        self.tolerance = options.tol or default_tolerance(self.feeder.carried_mw[self.axes], self.feeder.typical_mva)
        self._provenance: dict[str, Any] = {
            "dispreg": version("dispreg"),
            "study": study.name,
            "fingerprint": fingerprint(study),
            "study_units": list(self.feeder.units),
            "backend": engine.backend.name,
            "solver": engine.solver,
            "search": options.search,
            "tol_mw": self.tolerance,
            "notes": list(study_notes(study)),
        }
        for key, name in (("forecast", "forecast_mw"), ("dw_lower", "min_dw_mw"), ("dw_upper", "max_dw_mw")):
            self._provenance[name] = dict(zip(self.feeder.units, getattr(self.feeder, key).tolist(), strict=True))

    def project(
        self, relaxation: Relaxation, exact: Model, start: Polytope, deadline: Deadline
    ) -> tuple[Region, Model]:
        """The region of ``exact`` within ``start``, and the relaxed model behind it."""
        relaxation = self.formulation.adapted(relaxation)
        inside, began = relaxation.guarantee == "inner", time.perf_counter()
        model, built = exact, began
        try:
            self.report(f"applying {relaxation}")
            # Half of the time stays for the projection, without which the relaxation shows nothing.
            model = checked_apply(relaxation, exact, Context(self.feeder, self.engine, deadline.share(0.5)))
            loop = (InsideAdCG if inside else AdCG)(model, self.columns, start, self.tolerance, self.engine, deadline)
            built = time.perf_counter()
            found = loop.run(SEARCHES[self.options.search], self.options.max_iterations, self._report_iteration)
        except (TimeUp, KeyboardInterrupt) as stop:
            ending: Ending = "time limit" if isinstance(stop, TimeUp) else "interrupted"
            found = Projection(Polytope.empty(len(self.units)) if inside else start, math.inf, ending)
        sizes = {"variables": model.size, "rows": len(model.flat_rows[1]), "cones": sum(map(len, model.cones.values()))}
        region = Region(
            self.units,
            found.polytope,
            relaxation.guarantee,
            found.error,
            found.ending,
            found.history,
            {**self._provenance, "relaxation": str(relaxation), **sizes},
            self.fixed,
            Recourse.of(found.solutions, model, exact, self.formulation.states) if inside else None,
            self.feeder.study,
            {"build": built - began, "solve": time.perf_counter() - built},
        )
        return region, model

    def nothing_inside(self, ending: Ending, *notes: str) -> Region:
        """The inner region of a computation that never began."""
        provenance, empty = {**self._provenance, "relaxation": "inner"}, Polytope.empty(len(self.units))
        return Region(self.units, empty, "inner", math.inf, ending, (), provenance, self.fixed).noting(*notes)

    def explained(self, inner: Region, restricted: Model | None) -> Region:
        """The inner region with a note on why it is empty, if it is and a solution is not ruled out."""
        if not (inner.is_empty and inner.finished) or restricted is None or is_contradictory(restricted):
            return inner
        why = why_unproven(restricted, Context(self.feeder, self.engine, self.deadline))
        return inner.noting(f"No point is proven safe. {why}")

    def report(self, text: str) -> None:
        if self.progress:
            self.progress(text)

    def _report_iteration(self, number: int, distance: float) -> None:
        self.report(f"iteration {number}: cut off a point {distance:.2g} MW away (tolerance {self.tolerance:.2g})")


def require_units(units: tuple[str, ...]) -> None:
    if not units:
        raise InputError(Fault("the study has no uncertain unit", "Add a renewable or an uncertain load."))


def default_tolerance(widths: Vector, typical_mva: float) -> float:
    return max(_DEFAULT_TOLERANCE * float(widths.max()), _FINEST_TOLERANCE * typical_mva)


def _choose_axes(
    units: tuple[str, ...], over: Iterable[str] | None, fixed: Mapping[str, float] | str | None
) -> tuple[tuple[str, ...], dict[str, float]]:
    require_units(units)
    named = None if over is None else tuple(units[k] for k in unit_positions(over, units))
    if isinstance(fixed, str) and fixed == "forecast":
        fixed = {unit: 0.0 for unit in units if named is not None and unit not in named}
    if not isinstance(fixed, Mapping | None):
        raise InputError(
            Fault("is not understood", 'Give deviations by name, or "forecast".', field="fixed", value=fixed)
        )
    values = as_point(fixed or {}, units)
    held = {unit: float(value) for unit, value in zip(units, values, strict=True) if unit in (fixed or {})}
    axes = tuple(unit for unit in units if unit not in held) if named is None else named
    if not axes or held.keys() & set(axes):
        raise InputError(
            Fault("a region needs axes that are not fixed", "Name each unit in over or in fixed, not both.")
        )
    if len(axes) > MAX_DIMENSIONS:
        problem = f"a region of {len(axes)} units has too many vertices to list; the limit is {MAX_DIMENSIONS}"
        remedy = (
            "Choose a slice or projection with over and fixed (--over, --fix), group the units, "
            "or use check, margin, ranges, limits or risk, which need no full region."
        )
        raise InputError(Fault(problem, remedy))
    return axes, held
