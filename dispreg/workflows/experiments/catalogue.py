"""The experiments by the paper's numbers, and one that it does not have."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from dispreg.analyses.regions.options import Options, Progress
from dispreg.base.errors import Fault, raise_faults, suggest, warn
from dispreg.optim.solvers.deadline import Deadline, TimeUp
from dispreg.workflows.experiments import exactness, headroom, larger_systems, two_units
from dispreg.workflows.experiments.shared_runs import Outcome, SharedRuns

EXPERIMENTS: dict[str, Callable[[SharedRuns], Outcome]] = {
    "fig5": two_units.three_regions,
    "fig6": two_units.convergence,
    "table1": two_units.effort,
    "fig7": two_units.k_sweep,
    "fig8": two_units.scaled_impedances,
    "table2": larger_systems.feeder_sizes,
    "fig9": larger_systems.three_dimensions,
    "table3": larger_systems.unit_counts,
    "fig10": exactness.exact_boundary,
    "headroom": headroom.against_headroom,
}


def run_experiments(
    only: str | Iterable[str] | None = None,
    *,
    quick: bool = False,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Iterator[tuple[str, Outcome]]:
    """Each experiment's name and outcome, as it ends. ``quick`` keeps to small samples and the smaller cases.

    Those that do not end within ``time_limit`` seconds are left out, with a warning.
    """
    names = list(EXPERIMENTS if only is None else dict.fromkeys([only] if isinstance(only, str) else only))
    raise_faults(
        Fault(f"{name!r} is not an experiment", suggest(name, EXPERIMENTS)) for name in names if name not in EXPERIMENTS
    )
    return _outcomes(names, SharedRuns(quick, progress, Deadline.after(Options(time_limit=time_limit).time_limit)))


def _outcomes(names: list[str], runs: SharedRuns) -> Iterator[tuple[str, Outcome]]:
    for done, name in enumerate(names):
        try:
            yield name, EXPERIMENTS[name](runs)
        except TimeUp:
            warn(f"the time limit came before the end of {', '.join(names[done:])}")
            return
