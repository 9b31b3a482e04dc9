"""How every backend sets up a SCIP model and reads its answer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pyscipopt

from dispreg.model.affine import Vector
from dispreg.solvers.interface import LP_TOLERANCE, Solution, Status
from dispreg_common.muting import muted
from dispreg_common.problem import Problem
from dispreg_common.tolerances import ABSOLUTE_GAP, INTEGER_TOLERANCE, QUADRATIC_TOLERANCE, RELATIVE_GAP

_INFINITY = 1e20
_STATUS: dict[str, Status] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "unbounded",
    "timelimit": "limit",
}


def scip_parameters(problem: Problem, presolve: bool) -> dict[str, Any]:
    # Solutions kept from an earlier solve would make the answer depend on the session's past.
    parameters = {"display/verblevel": 0, "limits/maxorigsol": 0, "misc/transsolsorig": False}
    if problem.linear:
        return parameters | _plain_simplex()
    tolerance = QUADRATIC_TOLERANCE if problem.cones else INTEGER_TOLERANCE
    gaps = {"limits/gap": RELATIVE_GAP, "limits/absgap": max(ABSOLUTE_GAP, tolerance)}
    return parameters | gaps | {"numerics/feastol": tolerance, "presolving/maxrounds": -1 if presolve else 0}


def time_parameter(seconds: float) -> dict[str, float]:
    return {"limits/time": min(seconds, _INFINITY)}


@cache
def _plain_simplex() -> dict[str, Any]:
    """SCIP's duals are those of the user's rows only if nothing but the simplex method touches the problem."""
    heuristics = [
        name for name in pyscipopt.Model().getParams() if name.startswith("heuristics/") and name.endswith("/freq")
    ]
    rounds = ["presolving/maxrounds", "propagating/maxrounds", "propagating/maxroundsroot", "separating/maxroundsroot"]
    return {
        **dict.fromkeys(heuristics, -1),
        **dict.fromkeys(rounds, 0),
        "lp/disablecutoff": 1,
        "misc/scaleobj": False,
        "misc/usesymmetry": 0,
        "numerics/feastol": LP_TOLERANCE,
        "numerics/dualfeastol": LP_TOLERANCE,
    }


def scip_failure(call: Callable[[], object]) -> Solution | None:
    """Make a call that runs SCIP, in silence. Returns the failure, if SCIP ends with an error."""
    try:
        with muted():
            call()
    except Exception as error:
        # PySCIPOpt raises plain exceptions, which only their text tells from a fault in the calling code.
        if not str(error).startswith("SCIP"):
            raise
        return Solution("failed", message=str(error))
    return None


def read_scip(scip: Any, variables: Sequence[Any], read_duals: Callable[[], Vector] | None = None) -> Solution:
    """The outcome of a solved ``pyscipopt.Model``. A linear programme comes with a way to read its duals."""
    message = scip.getStatus()
    if message == "userinterrupt":  # SCIP catches the signal itself
        raise KeyboardInterrupt
    status = _STATUS.get(message, "failed")
    if status not in ("optimal", "limit"):
        return Solution(status, message=message)
    values = None
    if scip.getNSols():
        best = scip.getBestSol()
        values = np.array([best[variable] for variable in variables])
    if read_duals:
        return Solution(status, values, read_duals() if status == "optimal" else None, message=message)
    bound = scip.getDualbound()
    return Solution(status, values, bound=bound if bound > -_INFINITY else -np.inf, message=message)


def with_bound_row_duals(problem: Problem, duals: Vector) -> Vector:
    """SCIP turns a row with one term into a bound, and gives it no dual. The tightest gets the reduced cost."""
    matrix, lower, upper = problem.rows
    single = np.diff(matrix.indptr) == 1
    duals = np.where(single, 0.0, duals)
    reduced = problem.cost - matrix.T @ duals
    direction = np.sign(reduced)
    tightest = direction * np.where(reduced > 0, problem.lower, np.where(reduced < 0, problem.upper, 0.0))
    holders: dict[int, tuple[int, float]] = {}
    for row in np.flatnonzero(single).tolist():
        column, coefficient = matrix.indices[matrix.indptr[row]], matrix.data[matrix.indptr[row]]
        if reduced[column]:
            dual = reduced[column] / coefficient
            bound = direction[column] * (lower[row] if dual > 0 else upper[row]) / coefficient
            if bound > tightest[column]:
                tightest[column], holders[column] = bound, (row, dual)
    for row, dual in holders.values():
        duals[row] = dual
    return duals
