"""Any solver that linopy can call."""

from __future__ import annotations

import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import linopy
import numpy as np
import xarray as xr

from dispreg.optim.solvers.authoring import Affine, Model, Solution, SolverOptions, Status, Vector
from dispreg_common.by_name import ByNameSession
from dispreg_common.interrupts import pass_on_ctrl_c
from dispreg_common.muting import muted, natively_muted
from dispreg_common.problem import Problem
from dispreg_common.profiles import FLAG
from dispreg_linopy.labelled import labelled_model
from dispreg_linopy.scip_locale import plain_numeric_locale

STATUS: dict[str, Status] = {
    "optimal": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "infeasible_or_unbounded": "unbounded",
    "time_limit": "limit",
}
# How the solvers' own words begin, where linopy has no condition for them.
_OWN_WORDS: dict[str, Status] = {
    "infeasible": "infeasible",
    "integer empty": "infeasible",
    "integer infeasible": "infeasible",
    "integer non-optimal": "limit",
    "stopped on time": "limit",
    "unbounded": "unbounded",
}


class LinopyByName(ByNameSession):
    def _call(self, problem: Problem, options: SolverOptions, seconds: float) -> Solution:
        native, row_of = _native_model(problem)
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            stack.enter_context(muted("linopy"))
            if self.solver == "scip":
                stack.enter_context(plain_numeric_locale())
                stack.enter_context(natively_muted())
            build = {"problem_fn": folder / "problem.lp", "progress": False}
            solver = linopy.solvers.Solver.from_name(self.solver, native, "lp", self._spelt(options), **build)
            stack.enter_context(closing(solver))
            files = {"solution_fn": folder / "answer.sol"}
            if self.solver == "cplex":  # which writes to standard error unless it has a log
                files["log_fn"] = folder / "log"
            result = solver.solve(**files)
        return _read(result, problem, row_of)

    def _spelt(self, options: SolverOptions) -> dict[str, Any]:
        """glpsol refuses the empty word that linopy puts after a flag, except at the end of its command."""
        flags = [key for key, value in options.items() if value == FLAG] if self.solver == "glpk" else []
        spelt = {key: value for key, value in options.items() if key not in flags}
        return spelt | {" --".join(flags): FLAG} if flags else spelt


def _native_model(problem: Problem) -> tuple[linopy.Model, np.ndarray]:
    """The model, and the row of each of its constraints. linopy has no ranged rows, so each takes two."""
    model = Model()
    for run in problem.runs_of_columns():
        bounds = problem.lower[run], problem.upper[run]
        labels = range(run.start, run.stop)
        model = model.with_variables(f"from_{run.start}", labels, *bounds, integer=bool(problem.integer[run.start]))
    row_of, (matrix, lower, upper) = problem.rows.one_sided()
    model = model.with_rows("rows", Affine(matrix, np.zeros(len(row_of))).between(lower, upper))
    # GLPK reads no file that has no row or no cost.
    model = model.with_variables("spare", [0], 0, 1)
    native = labelled_model(model.with_rows("spare", model["spare"] >= 0))
    add_cost(native, np.r_[problem.cost, 1])
    return native, row_of


def add_cost(native: linopy.Model, cost: Vector) -> None:
    terms = xr.Dataset({"coeffs": ("_term", cost.copy()), "vars": ("_term", np.arange(len(cost)))})
    native.add_objective(linopy.LinearExpression(terms, native))


def _read(result: Any, problem: Problem, row_of: np.ndarray) -> Solution:
    condition, said = result.status.termination_condition.value, str(result.status.legacy_status).strip()
    if condition == "user_interrupt":
        pass_on_ctrl_c()
    own: Status = next((status for words, status in _OWN_WORDS.items() if said.lower().startswith(words)), "failed")
    status = STATUS.get(condition, own)
    message = said if said[:1].isalpha() else condition
    if message.lower().startswith("unknown"):
        message = "linopy passes on no reason; a licence's size limit or a refused option can cause this"
    if status not in ("optimal", "limit"):
        return Solution(status, message=message)
    primal, dual = np.asarray(result.solution.primal), np.asarray(result.solution.dual)
    values = primal[: problem.size] if len(primal) >= problem.size else None
    duals = np.bincount(row_of, dual[: len(row_of)]).astype(float) if len(dual) >= len(row_of) else None
    return Solution(status, values, duals, _bound(result), message)


def _bound(result: Any) -> float | None:
    if result.solver_name == "scip":  # linopy's report leaves it out
        from dispreg_common.scip import lower_bound

        return lower_bound(result.solver_model)
    return result.report.dual_bound if result.report else None
