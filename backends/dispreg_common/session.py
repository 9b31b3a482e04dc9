"""The part of a session that is the same for every library: when to load, when to retry, and what to believe."""

from __future__ import annotations

import math
import time
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from dispreg.optim.solvers.authoring import Indices, Model, Session, Solution, SolverOptions, Sparse, Vector
from dispreg_common.problem import Problem, RowBatch
from dispreg_common.refinement import checked


class TrackedSession(Session):
    """Keeps its problem beside the solver's copy, and so can start afresh after a failure or an interrupt."""

    def __init__(self, model: Model, options: SolverOptions | None = None) -> None:
        self.options = options or {}
        self.problem = Problem(model)
        self._size = model.size
        self._loaded = False

    @abstractmethod
    def _load(self, presolve: bool) -> None:
        """Give ``self.problem`` to a new solver."""

    @abstractmethod
    def _update_cost(self, columns: Indices) -> None:
        """Pass on the problem's cost of these columns."""

    @abstractmethod
    def _update_bounds(self, columns: Indices) -> None:
        """Pass on the problem's bounds of these columns, which are sorted and distinct."""

    @abstractmethod
    def _append(self, rows: RowBatch) -> None:
        """Pass on rows that the problem has just gained."""

    @abstractmethod
    def _run(self, seconds: float) -> Solution:
        """Call the solver. Here "unbounded" also stands for "infeasible or unbounded"."""

    def set_cost(self, cost: Vector) -> None:
        changed = self.problem.set_cost(cost)
        if self._loaded and len(changed):
            self._update_cost(changed)

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        self.problem.set_bounds(columns, lower, upper)
        if self._loaded and len(columns):
            self._update_bounds(np.unique(columns))

    def add_rows(self, matrix: Sparse, lower: Vector, upper: Vector) -> None:
        rows = self.problem.add_rows(matrix, lower, upper)
        if self._loaded and len(rows.lower):
            self._append(rows)

    def solve(self, time_limit: float | None = None) -> Solution:
        problem = self.problem
        if problem.contradictory:
            return Solution("infeasible", message="a single row or bound cannot hold")
        if not problem.size:
            return Solution("optimal", np.empty(0), problem.all_duals(np.empty(0)))
        deadline = math.inf if time_limit is None else time.monotonic() + time_limit
        found = self._run_with_retry(deadline)
        if found.status == "unbounded":
            return self._settle_unbounded(deadline)
        values = None if found.values is None else found.values[: self._size]
        duals = None if found.duals is None else problem.all_duals(found.duals)
        return Solution(found.status, values, duals, found.bound, found.message)

    def _presolves(self) -> bool:
        """Whether the next solve starts with presolve. A warm simplex does not."""
        return not (self._loaded and self.problem.linear)

    def _run_with_retry(self, deadline: float) -> Solution:
        presolved = self._presolves()
        found = self._attempt(deadline, presolve=True)
        # At tight tolerances, presolve can call a barely feasible problem infeasible.
        if found.status == "failed" or (found.status == "infeasible" and presolved):
            self._loaded = False
            found = self._attempt(deadline, presolve=False)
        return found

    def _attempt(self, deadline: float, presolve: bool) -> Solution:
        if time.monotonic() >= deadline:
            return Solution("limit", message="no time left")
        loaded, self._loaded = self._loaded, False  # a solver that fails or is interrupted is never used again
        if not loaded:
            self._load(presolve)
        found = self._run(max(deadline - time.monotonic(), 1e-6))
        if found.status == "optimal" and (found.values is None or not np.isfinite(found.values).all()):
            found = Solution("failed", message="the solver reported an optimum without finite values")
        elif self.options and not self.problem.cones:  # they may have loosened the tolerances
            found = checked(self.problem, found)
        self._loaded = found.status != "failed"
        return found

    def _settle_unbounded(self, deadline: float) -> Solution:
        """A ray proves a problem unbounded only if it also has a point."""
        cost = self.problem.cost.copy()
        self.set_cost(np.zeros_like(cost))
        try:
            found = self._run_with_retry(deadline)
        finally:
            self.set_cost(cost)
        if found.status == "optimal" and found.values is not None and cost.any():
            return Solution("unbounded", found.values[: self._size])
        unsettled = Solution("failed", message=f"infeasible or unbounded; with no cost: {found.message}")
        return replace(unsettled, status=found.status) if found.status in ("infeasible", "limit") else unsettled
