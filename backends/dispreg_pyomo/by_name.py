"""Any solver that Pyomo's SolverFactory can call."""

from __future__ import annotations

import math
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.tempfiles import TempfileManager

from dispreg.optim.solvers.authoring import Solution, SolverOptions, Status
from dispreg_common.by_name import ByNameSession
from dispreg_common.highs import own_scheduler
from dispreg_common.interrupts import pass_on_ctrl_c
from dispreg_common.muting import muted, natively_muted
from dispreg_common.problem import Problem
from dispreg_common.profiles import family, profile
from dispreg_pyomo.flat import FlatModel
from dispreg_pyomo.turns import turn_to_solve

_STATUS: dict[str, Status] = {
    "optimal": "optimal",
    "globallyOptimal": "optimal",
    "locallyOptimal": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "infeasibleOrUnbounded": "unbounded",
    "maxTimeLimit": "limit",
    "feasible": "limit",
}


@cache
def _interface(solver: str) -> str | None:
    """Pyomo's name for the solver. Its Python package comes before its executable, which may be missing."""
    with turn_to_solve(), muted("pyomo"):
        for name in (f"{solver}_direct", solver) if f"{solver}_direct" in pyo.SolverFactory else (solver,):
            try:
                if pyo.SolverFactory(name).available(exception_flag=False):
                    return name
            except Exception:  # each interface has its own way to say that it is not there
                continue
    return None


def takes_integers(solver: str) -> bool | None:
    """None if Pyomo does not find the solver."""
    if (name := _interface(solver)) is None:
        return None
    with turn_to_solve(), muted("pyomo"):
        asks = getattr(pyo.SolverFactory(name), "has_capability", None)
        return profile(solver).integers and (asks is None or bool(asks("integer")))


class PyomoByName(ByNameSession):
    def _call(self, problem: Problem, options: SolverOptions, seconds: float) -> Solution:
        kind = family(self.solver)
        with turn_to_solve(), muted("pyomo"), _no_files_left():
            flat = FlatModel(problem)
            native = flat.native
            # Some interfaces refuse a model with no row or no variable in its objective.
            native.spare = pyo.Var(bounds=(0, 1))
            native.spare_row = pyo.Constraint(expr=native.spare >= 0)
            native.objective = pyo.Objective(expr=flat.cost() + native.spare)
            if problem.linear and kind != "scip":  # Pyomo reads no duals from SCIP
                native.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
            solver = pyo.SolverFactory(_interface(self.solver))
            for key, value in options.items():
                solver.options[key.replace(".", "_") if kind == "cplex" else key] = value
            if hasattr(solver, "set_instance") and not hasattr(solver, "config"):  # the older persistent interfaces
                solver.set_instance(native)
            limit = {} if profile(kind).time_limit or math.isinf(seconds) else {"timelimit": math.ceil(seconds)}
            try:
                with {"highs": _quiet_highs, "scip": natively_muted}.get(kind, nullcontext)():
                    results = solver.solve(native, load_solutions=False, **limit)
            except subprocess.TimeoutExpired:
                return Solution("limit", message="time limit")
            return _read(results, flat)


@contextmanager
def _quiet_highs() -> Iterator[None]:
    with natively_muted(), own_scheduler():
        yield


@contextmanager
def _no_files_left() -> Iterator[None]:
    """A solve that ends in an error leaves its files on Pyomo's stack."""
    ours = TempfileManager.push()
    try:
        yield
    finally:
        while TempfileManager.pop() is not ours:
            pass


def _read(results: Any, flat: FlatModel) -> Solution:
    condition = str(results.solver.termination_condition)
    if condition == "userInterrupt":
        pass_on_ctrl_c()
    status = _STATUS.get(condition, "failed")
    said = results.solver.message
    message = f"{condition}: {said}" if status == "failed" and isinstance(said, str) else condition
    if status not in ("optimal", "limit"):
        return Solution(status, message=message)
    bound = results.problem.lower_bound
    bound = bound if isinstance(bound, int | float) else None
    if not len(results.solution):
        return Solution(status, bound=bound, message=message)
    flat.native.solutions.load_from(results)
    values = np.array([variable.value for variable in flat.variables], float)
    dual = getattr(flat.native, "dual", None)
    duals = np.array([dual.get(row, 0.0) for row in flat.constraints], float) if dual else None
    return Solution(status, values, duals, bound, message)
