"""Making a solver's answer exact to rounding, or refusing it.

Some solvers print six digits, and some have loose tolerances. Iterative refinement (Gleixner, Steffy and Wolter) mends
both: the same solver is given the problem again, centred on its answer and magnified.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from dispreg.optim.solvers.authoring import LP_TOLERANCE, Solution, Status, Vector
from dispreg_common.problem import Problem, RowBatch

Solve = Callable[[Problem], Solution]

_ROUNDS = 5
_ACCEPTED = 4 * LP_TOLERANCE
_GREATEST_MAGNIFICATION = 1e5
# The largest correction, in multiples of the error. Jumping to another optimum far away would gain no accuracy.
_TRUST_RADIUS = 300.0


def refined(problem: Problem, found: Solution, solve: Solve) -> Solution:
    """The answer with a point that meets the rows and bounds, or with none."""
    if found.values is None or not np.isfinite(found.values).all():
        return replace(found, values=None)
    if found.status != "optimal":
        return checked(problem, replace(found, duals=None))
    if problem.linear:
        return _refined_linear(problem, found, solve)
    return found if problem.cones else _refined_integer(problem, found, found.values, solve)


def checked(problem: Problem, found: Solution) -> Solution:
    """The answer with its integers rounded. A point that breaks a row or a bound is dropped, and is no optimum."""
    if found.values is None:
        return found
    values = _whole(problem, found.values)
    if (outside := _violation(problem, values)) <= _ACCEPTED:
        return replace(found, values=values)
    if found.status != "optimal":
        return replace(found, values=None)
    return Solution("failed", message=f"its point breaks a constraint by {outside:.1e}; tighten its tolerances")


def _violation(problem: Problem, values: Vector) -> float:
    """How far a point lies outside the rows and bounds, less what rounding explains."""
    matrix, lower, upper = problem.rows
    levels, sizes = np.r_[matrix @ values, values], np.r_[abs(matrix) @ abs(values), abs(values)]
    excess = np.maximum(np.r_[lower, problem.lower] - levels, levels - np.r_[upper, problem.upper])
    return float((excess - 1e-13 * sizes).max(initial=0))


def _whole(problem: Problem, values: Vector) -> Vector:
    return np.where(problem.integer, values.round(), values)


def _refined_integer(problem: Problem, found: Solution, values: Vector, solve: Solve) -> Solution:
    """The integers are rounded, and the rest is solved again if it no longer fits them."""
    values = _whole(problem, values)
    if _violation(problem, values) <= _ACCEPTED:
        return replace(found, values=values)
    lower = np.where(problem.integer, np.maximum(values, problem.lower), problem.lower)
    upper = np.where(problem.integer, np.minimum(values, problem.upper), problem.upper)
    fixed = Problem.of(problem.cost, lower, upper, problem.rows)
    rest = Solution("infeasible") if fixed.contradictory else refined(fixed, solve(fixed), solve)
    if rest.status == "optimal" and rest.values is not None:
        return replace(found, values=_whole(problem, rest.values))
    status: Status = "limit" if rest.status == "limit" else "failed"
    return Solution(status, bound=found.bound, message="its point holds only with integers that are not whole")


def _refined_linear(problem: Problem, found: Solution, solve: Solve) -> Solution:
    values, duals = np.asarray(found.values), found.duals
    before, near = np.inf, False
    for _ in range(_ROUNDS):
        error = max(_violation(problem, values), 0.0 if duals is None else _dual_error(problem, values, duals))
        if error <= _ACCEPTED:
            break
        near = not near or error < before / 2  # if staying near did not help, the optimum lies further off
        before, by = error, min(1 / error, _GREATEST_MAGNIFICATION)
        step = solve(_correction(problem, values, duals, by, _TRUST_RADIUS * error * by if near else np.inf))
        if step.status == "optimal" and step.values is not None and np.isfinite(step.values).all():
            values = values + step.values[: problem.size] / by
            duals = None if duals is None or step.duals is None else duals + step.duals / by
        elif step.status == "limit":
            return Solution("limit", message=step.message)
        elif step.status == "infeasible" and not near:
            return Solution("infeasible", message="it is feasible only within the solver's tolerance")
    return checked(problem, replace(found, values=values, duals=duals))


def _dual_error(problem: Problem, values: Vector, duals: Vector) -> float:
    """The violation of complementary slackness: a multiplier must be 0 unless its side of the row is binding."""
    matrix, lower, upper = problem.rows
    multipliers = np.r_[duals, problem.cost - matrix.T @ duals]
    sides = np.where(multipliers > 0, np.r_[lower, problem.lower], np.r_[upper, problem.upper])
    return float(np.minimum(abs(multipliers), abs(np.r_[matrix @ values, values] - sides)).max(initial=0))


def _correction(problem: Problem, values: Vector, duals: Vector | None, by: float, radius: float) -> Problem:
    """The programme whose solution and duals are the changes still needed, times ``by``. It keeps the rows' order."""
    matrix, lower, upper = problem.rows
    activity = matrix @ values
    lower, upper = by * (lower - activity), by * (upper - activity)
    least = np.maximum(by * (problem.lower - values), -radius)
    most = np.minimum(by * (problem.upper - values), radius)
    if duals is None:
        return Problem.of(problem.cost, least, most, RowBatch(matrix, lower, upper))
    # A row with a multiplier gets a column for its level, which carries that multiplier as its cost.
    priced = (duals != 0) & (lower < upper)
    levels = -sparse.eye_array(len(duals), format="csc")[:, np.flatnonzero(priced)]
    cost = np.clip(by * np.r_[problem.cost - matrix.T @ duals, duals[priced]], -radius, radius)
    rows = RowBatch(sparse.hstack([matrix, levels], "csr"), np.where(priced, 0, lower), np.where(priced, 0, upper))
    return Problem.of(cost, np.r_[least, lower[priced]], np.r_[most, upper[priced]], rows)
