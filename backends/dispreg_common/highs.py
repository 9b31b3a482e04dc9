"""How every backend sets up and runs HiGHS."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import FrameType
from typing import Any

from dispreg.optim.solvers.authoring import LP_TOLERANCE, SolverOptions
from dispreg_common.options import refuse_limits, refused_option
from dispreg_common.tolerances import ABSOLUTE_GAP, INTEGER_TOLERANCE, RELATIVE_GAP

FEASIBLE_POINT = 2  # HiGHS's kSolutionStatusFeasible
_PRIMAL_IF_FEASIBLE = 0  # its kSimplexStrategyChoose: the primal method after new costs, and the dual after new bounds
_DEVEX = 1  # steepest-edge weights are computed anew whenever rows are added, which costs more than they save


def highs_options(linear: bool, presolve: bool) -> dict[str, bool | int | float | str]:
    """The options, with the one that silences HiGHS first."""
    options: dict[str, bool | int | float | str] = {
        "output_flag": False,
        "parallel": "off",
        "threads": 1,
        "presolve": "choose" if presolve else "off",
        "small_matrix_value": 1e-12,
    }
    if linear:
        tolerances = {"primal_feasibility_tolerance": LP_TOLERANCE, "dual_feasibility_tolerance": LP_TOLERANCE}
        simplex = {"simplex_strategy": _PRIMAL_IF_FEASIBLE, "simplex_dual_edge_weight_strategy": _DEVEX}
        return options | tolerances | simplex
    gaps = {"mip_rel_gap": RELATIVE_GAP, "mip_abs_gap": ABSOLUTE_GAP}
    return options | gaps | {"mip_feasibility_tolerance": INTEGER_TOLERANCE}


def set_own_options(highs: Any, options: SolverOptions) -> None:
    refuse_limits(options)
    for key, value in options.items():
        # As text, a value is read as whatever type the option has.
        if highs.setOptionValue(key, str(value).lower() if isinstance(value, bool) else str(value)).name == "kError":
            raise refused_option("HiGHS", key, value)


def limit_time(highs: Any, seconds: float, linear: bool) -> None:
    # The simplex method's clock runs on from one solve to the next; branch and bound starts its own.
    highs.setOptionValue("time_limit", seconds + highs.getRunTime() if linear else seconds)
    if linear:
        # A degenerate programme can stall for good. It then counts as failed, and is tried another way.
        highs.setOptionValue("simplex_iteration_limit", 1000 + 5 * (highs.getNumRow() + highs.getNumCol()))


def run_highs(highs: Any, linear: bool) -> None:
    """Solve without the GIL. Branch and bound may take long, so it gets a thread while this one waits for Ctrl-C."""
    if linear and not _within_callback():
        with own_scheduler():
            highs.run()
        return
    highs.HandleUserInterrupt = True
    with ThreadPoolExecutor(1) as worker:
        try:
            worker.submit(highs.run).result()
        except BaseException:
            highs.cancelSolve()
            raise


@contextmanager
def own_scheduler() -> Iterator[None]:
    """HiGHS keeps a scheduler for each thread, and refuses a later solve that asks for another number of workers."""
    import highspy

    highspy.Highs.resetGlobalScheduler(False)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(False)


def _within_callback() -> bool:
    """Whether the calling program has its own HiGHS solve running on this thread, which needs the scheduler."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__package__") != "highspy":
        frame = frame.f_back
    return frame is not None
