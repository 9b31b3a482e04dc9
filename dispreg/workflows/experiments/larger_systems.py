"""Case 2: larger feeders and more units. Fig. 9 and Tables II and III."""

from __future__ import annotations

from dispreg.presentation.plots.panels import side_by_side
from dispreg.presentation.plots.regions import plot_regions
from dispreg.workflows.experiments.shared_runs import ACCURACY, METHODS, Outcome, Row, SharedRuns


def feeder_sizes(runs: SharedRuns) -> Outcome:
    names = ("bus33-w3",) if runs.quick else ("bus33-w3", "bus69-w3", "bus141-w3")
    keys = ("cpu_seconds", "iterations", *ACCURACY, "variables", "rows")
    rows = [
        {"study": name, "method": method, **runs.row(name, method, *keys)} for name in names for method in METHODS[1:]
    ]
    return Outcome("Table II: three units on feeders of each size", rows)


def three_dimensions(runs: SharedRuns) -> Outcome:
    name = "bus33-w3" if runs.quick else "bus141-w3"
    exact, rows = runs.exact(name)[0], []
    figure, axes = side_by_side(2, projection="3d")
    for ax, method in zip(axes, METHODS[1:], strict=True):
        rows.append({"study": name, "method": method, **runs.row(name, method, "volume", *ACCURACY)})
        feasible = {"feasible points": exact.points[exact.verdicts == "feasible"]}
        title = f"{name}: {method}, EP {rows[-1]['effective_percentage']:.1f}%"
        plot_regions([runs.region(name, method)], ax=ax, labels=[method], points=feasible, title=title)
    return Outcome(f"Fig. 9: the regions of {name}", rows, figure)


def unit_counts(runs: SharedRuns) -> Outcome:
    """For W, the iterations are the points that the enclosure left to be judged."""
    rows: list[Row] = []
    for count in (1,) if runs.quick else range(1, 6):
        name = f"bus141-w{count}"
        exact, seconds = runs.exact(name)
        effort = {"cpu_seconds": seconds, "iterations": int(exact.solved.sum()), "volume": exact.volume.value}
        status = f"{exact.counts['undecided']} undecided"
        rows.append({"units": count, "method": "W", **effort, **dict.fromkeys(ACCURACY), "status": status})
        rows += [{"units": count, "method": method, **runs.row(name, method, *effort, *ACCURACY)} for method in METHODS]
    return Outcome("Table III: more and more units on the 141-bus feeder", rows)
