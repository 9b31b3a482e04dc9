"""How every backend sets up a SCIP model and reads its answer."""

from __future__ import annotations

import re
import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pyscipopt

from dispreg.optim.solvers.authoring import LP_TOLERANCE, Solution, SolverOptions, Status, Vector
from dispreg_common.interrupts import ctrl_c_interrupts, pass_on_ctrl_c
from dispreg_common.muting import natively_muted
from dispreg_common.options import refuse_limits, refused_option
from dispreg_common.problem import Problem
from dispreg_common.tolerances import ABSOLUTE_GAP, INTEGER_TOLERANCE, QUADRATIC_TOLERANCE, RELATIVE_GAP

_INFINITY = 1e20
# SCIP shares its signal handler and its nonlinear solver between models, so its solves take turns.
_TURN = threading.RLock()
_STATUS: dict[str, Status] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "unbounded",
    "timelimit": "limit",
}
_ALWAYS: dict[str, Any] = {
    "display/verblevel": 0,
    # Solutions kept from an earlier solve would make the answer depend on the session's past.
    "limits/maxorigsol": 0,
    "misc/transsolsorig": False,
    "misc/usesymmetry": 0,  # SCIP 10.0 can crash while it looks for symmetry
}
# Substituting one variable for another multiplies small coefficients. SCIP takes the product for zero, and then
# calls feasible equations infeasible.
_SMALL_COEFFICIENTS = {
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    "numerics/epsilon": 1e-12,
    "numerics/sumepsilon": 1e-10,
}
# SCIP's duals are those of the given rows only if nothing but the simplex method touches the problem.
_PLAIN_SIMPLEX = {
    "presolving/maxrounds": 0,
    "propagating/maxrounds": 0,
    "propagating/maxroundsroot": 0,
    "separating/maxroundsroot": 0,
    "lp/disablecutoff": 1,
    "misc/scaleobj": False,
    "numerics/feastol": LP_TOLERANCE,
    "numerics/dualfeastol": LP_TOLERANCE,
}


def scip_parameters(problem: Problem, presolve: bool) -> dict[str, Any]:
    if problem.linear:
        return _ALWAYS | _no_heuristics() | _PLAIN_SIMPLEX
    parameters = _ALWAYS | _SMALL_COEFFICIENTS if problem.cones else _ALWAYS
    if not problem.integer.any() and all(block.kind != "equation" for block in problem.cones):
        # Cuts alone solve a convex problem, many times sooner than with the search for a global optimum.
        parameters = parameters | _no_heuristics() | {"nlp/disable": True, "propagating/obbt/freq": -1}
    tolerance = QUADRATIC_TOLERANCE if problem.cones else INTEGER_TOLERANCE
    gaps = {"limits/gap": RELATIVE_GAP, "limits/absgap": max(ABSOLUTE_GAP, tolerance)}
    return parameters | gaps | {"numerics/feastol": tolerance, "presolving/maxrounds": -1 if presolve else 0}


def own_parameters(options: SolverOptions) -> dict[str, Any]:
    """The user's options, once SCIP has accepted each."""
    refuse_limits(options)
    for key, value in options.items():
        try:
            with natively_muted():
                pyscipopt.Model().setParam(key, value)
        except Exception:
            raise refused_option("SCIP", key, value) from None
    return dict(options)


def run_parameters(seconds: float, stoppable: bool) -> dict[str, Any]:
    """Python handles no signal while SCIP holds the GIL, so SCIP must catch Ctrl-C if a solve is to be stoppable."""
    return {"limits/time": min(seconds, _INFINITY), "misc/catchctrlc": stoppable and ctrl_c_interrupts()}


@cache
def _no_heuristics() -> dict[str, int]:
    return {name: -1 for name in pyscipopt.Model().getParams() if re.fullmatch(r"heuristics/.*/freq", name)}


def scip_failure(call: Callable[[], object]) -> Solution | None:
    """Make a call that runs SCIP, in silence. Returns the failure, if SCIP ends with an error."""
    try:
        with _TURN, natively_muted():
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
    if message == "userinterrupt":
        pass_on_ctrl_c()
    status = _STATUS.get(message, "failed")
    if status not in ("optimal", "limit"):
        return Solution(status, message=message)
    values = None
    if scip.getNSols():
        best = scip.getBestSol()
        values = np.array([best[variable] for variable in variables])
    if read_duals:
        return Solution(status, values, read_duals() if status == "optimal" else None, message=message)
    return Solution(status, values, bound=lower_bound(scip), message=message)


def lower_bound(scip: Any) -> float:
    bound = scip.getDualbound()
    return bound if bound > -_INFINITY else -np.inf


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
