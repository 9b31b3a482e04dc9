"""A session on any solver that a library can call by name: each solve is built anew, and its answer is checked."""

from __future__ import annotations

import math
import time
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from dispreg.optim.solvers.authoring import Indices, Model, Solution, SolverOptions
from dispreg_common.problem import Problem, RowBatch
from dispreg_common.profiles import default_options, family, profile
from dispreg_common.refinement import refined
from dispreg_common.session import TrackedSession
from dispreg_common.tolerances import RELATIVE_GAP


class ByNameSession(TrackedSession):
    def __init__(self, model: Model, solver: str, options: SolverOptions) -> None:
        super().__init__(model, options)
        self.solver = solver

    @abstractmethod
    def _call(self, problem: Problem, options: SolverOptions, seconds: float) -> Solution:
        """One solve through the library's public interface, with whatever duals and bound it reports."""

    def _load(self, presolve: bool) -> None:
        self._presolve = presolve

    def _update_cost(self, columns: Indices) -> None:
        """Nothing is kept between solves."""

    def _update_bounds(self, columns: Indices) -> None:
        """Nothing is kept between solves."""

    def _append(self, rows: RowBatch) -> None:
        """Nothing is kept between solves."""

    def _presolves(self) -> bool:
        return True

    def _run(self, seconds: float) -> Solution:
        deadline = time.monotonic() + seconds
        found = self._solve_once(self.problem, deadline)
        return refined(self.problem, found, lambda problem: self._solve_once(problem, deadline))

    def _solve_once(self, problem: Problem, deadline: float) -> Solution:
        seconds = max(deadline - time.monotonic(), 1e-3)
        allowed = min(seconds, _patience(problem)) if profile(self.solver).may_cycle else seconds
        options = {**default_options(self.solver, problem, self._presolve, allowed), **self.options}
        try:
            found = self._call(problem, options, allowed)
        except Exception as error:  # each solver has its own, for a licence, a size limit or an option
            found = Solution("failed", message=" ".join(f"{type(error).__name__}: {error}".split())[:400])
        if found.status == "limit" and allowed < seconds:
            return Solution("failed", message="its simplex method stalled")
        # Libraries report a search that was stopped before its first point as failed, or even as infeasible.
        if found.status not in ("optimal", "limit") and time.monotonic() >= deadline - 0.1 * min(seconds, 10):
            return Solution("limit", message=found.message)
        if found.values is not None:
            # Libraries pass on only the columns that a row or the cost mentions.
            idle = np.isnan(found.values) & (problem.cost == 0)
            idle[problem.rows.matrix.indices] = False
            found = replace(found, values=np.where(idle, np.clip(0, problem.lower, problem.upper), found.values))
        if not problem.linear:
            return replace(found, duals=None, bound=self._bound(problem, found))
        if found.status == "unbounded" and not problem.cost.any():
            return Solution("infeasible", message=found.message)
        duals = found.duals if found.duals is not None and np.isfinite(found.duals).all() else None
        if duals is not None and family(self.solver) == "scip":
            from dispreg_common.scip import with_bound_row_duals

            duals = with_bound_row_duals(problem, duals)
        return replace(found, duals=duals, bound=None)

    def _bound(self, problem: Problem, found: Solution) -> float | None:
        """A lower bound that can be trusted. Pyomo's may be only the incumbent, or be read from a rounded log."""
        kind = profile(self.solver).bound
        if kind == "reported" and found.bound is not None and not math.isnan(found.bound):
            return found.bound
        # Any of the user's options might widen the gap.
        if kind == "implied" and found.status == "optimal" and found.values is not None and not self.options:
            # The margin covers the gap, and values that were printed to six digits.
            digits = 5 * RELATIVE_GAP * abs(problem.cost * found.values)[found.values != found.values.round()].sum()
            objective = float(problem.cost @ found.values)
            return objective - digits - RELATIVE_GAP * max(1, abs(objective))
        return None


def _patience(problem: Problem) -> float:
    """The seconds after which a linear programme counts as stalled, and is tried another way."""
    return 10 + problem.rows.matrix.nnz / 1000 if problem.linear else math.inf
