"""What is known of solvers that linopy and Pyomo reach by name. Any other runs with its own defaults."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal

from dispreg.optim.solvers.authoring import LP_TOLERANCE, SolverOptions
from dispreg_common.highs import highs_options
from dispreg_common.problem import Problem
from dispreg_common.tolerances import ABSOLUTE_GAP, INTEGER_TOLERANCE, RELATIVE_GAP

FLAG = ""  # the value of an option that takes none


@dataclass(frozen=True)
class Profile:
    """``first`` is for the first try at a linear programme, and ``second`` for the try after any failure.

    A search's lower ``bound`` is "reported" in full, or "implied" by an optimum under these options, or unknown.
    """

    always: SolverOptions = field(default_factory=dict)
    search: SolverOptions = field(default_factory=dict)
    second: SolverOptions = field(default_factory=dict)
    time_limit: str = ""
    whole_seconds: bool = False
    bound: Literal["reported", "implied", "unknown"] = "unknown"
    integers: bool = True
    first: SolverOptions = field(default_factory=dict)
    may_cycle: bool = False


_PROFILES = {
    "cbc": Profile(
        {"primalTolerance": LP_TOLERANCE, "dualTolerance": LP_TOLERANCE, "timeMode": "elapsed"},
        {"integerTolerance": INTEGER_TOLERANCE, "increment": ABSOLUTE_GAP, "preprocess": "off"},
        {"presolve": "off"},
        "seconds",
        bound="implied",
    ),
    "cplex": Profile(
        {"threads": 1, "simplex.tolerances.feasibility": LP_TOLERANCE, "simplex.tolerances.optimality": LP_TOLERANCE},
        {
            "mip.tolerances.integrality": INTEGER_TOLERANCE,
            "mip.tolerances.mipgap": 0,
            "mip.tolerances.absmipgap": ABSOLUTE_GAP,
        },
        {"preprocessing.presolve": 0},
        "timelimit",
        bound="implied",
    ),
    # GLPK's presolve drops bounds that are nearly met, and its primal simplex cycles on rescaled rows.
    "glpk": Profile(
        first={"nopresol": FLAG, "noscale": FLAG, "dual": FLAG},
        second={"nopresol": FLAG, "noscale": FLAG},
        time_limit="tmlim",
        whole_seconds=True,
        bound="implied",
        may_cycle=True,
    ),
    "gurobi": Profile(
        {"OutputFlag": 0, "Threads": 1, "FeasibilityTol": LP_TOLERANCE, "OptimalityTol": LP_TOLERANCE},
        {"IntFeasTol": INTEGER_TOLERANCE, "MIPGap": RELATIVE_GAP, "MIPGapAbs": ABSOLUTE_GAP},
        {"Presolve": 0},
        "TimeLimit",
        bound="reported",
    ),
    "highs": Profile(time_limit="time_limit", bound="reported"),
    "ipopt": Profile(integers=False),
    "scip": Profile(time_limit="limits/time", bound="reported"),
}


def family(solver: str) -> str:
    """The solver behind a name such as ``appsi_highs`` or ``gurobi_direct``."""
    return next((word for word in solver.split("_") if word in _PROFILES), solver)


def profile(solver: str) -> Profile:
    return _PROFILES.get(family(solver), Profile())


def default_options(solver: str, problem: Problem, presolve: bool, seconds: float) -> SolverOptions:
    known = profile(solver)
    this_try = known.second if not presolve else known.first if problem.linear else {}
    options = {**known.always, **({} if problem.linear else known.search), **this_try}
    if family(solver) == "highs":
        options |= highs_options(problem.linear, presolve)
    elif family(solver) == "scip":
        from dispreg_common.scip import run_parameters, scip_parameters

        options |= scip_parameters(problem, presolve) | run_parameters(seconds, stoppable=not problem.linear)
    if known.time_limit and math.isfinite(seconds):
        options[known.time_limit] = math.ceil(seconds) if known.whole_seconds else seconds
    return options
