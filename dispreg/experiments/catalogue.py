"""The experiments by the paper's numbers, and one that it does not have."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from dispreg.compute.job import Progress
from dispreg.errors import Fault, raise_faults, suggest
from dispreg.experiments import exactness, headroom, larger_systems, two_units
from dispreg.experiments.bench import Bench, Outcome

EXPERIMENTS: dict[str, Callable[[Bench], Outcome]] = {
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
    only: str | Iterable[str] | None = None, *, quick: bool = False, progress: Progress | None = None
) -> Iterator[tuple[str, Outcome]]:
    """Each experiment's name and outcome, as it ends. ``quick`` keeps to small samples and the smaller cases."""
    names = list(EXPERIMENTS if only is None else dict.fromkeys([only] if isinstance(only, str) else only))
    raise_faults(
        Fault(f"{name!r} is not an experiment", suggest(name, EXPERIMENTS)) for name in names if name not in EXPERIMENTS
    )
    bench = Bench(quick, progress)
    return ((name, EXPERIMENTS[name](bench)) for name in names)
