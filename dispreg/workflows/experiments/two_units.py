"""Case 1: two units on the 33-bus feeder. Figs. 5 to 8 and Table I."""

from __future__ import annotations

from dispreg.analyses.points.verdict import check
from dispreg.analyses.regions.region import region
from dispreg.data.study import Study
from dispreg.presentation.plots.convergence import plot_convergence
from dispreg.presentation.plots.panels import plot_curves, share_legend, side_by_side
from dispreg.presentation.plots.regions import plot_regions
from dispreg.proofs.relaxations.polyhedral import Polyhedral
from dispreg.workflows.experiments.shared_runs import ACCURACY, METHODS, Outcome, Row, SharedRuns, finished

STUDY = "bus33-w2"


def three_regions(runs: SharedRuns) -> Outcome:
    methods = ("lindistflow", *METHODS)
    rows = [{"method": method, **runs.row(STUDY, method, "volume", *ACCURACY)} for method in methods]
    grid = runs.timed_sample(STUDY, grid=8 if runs.quick else 31, enclosure=runs.exact(STUDY)[0].enclosure)[0]
    labels = [f"{row['method']}, EP {row['effective_percentage']:.1f}%" for row in rows]
    figure = grid.plot(*(runs.region(STUDY, method) for method in methods), labels=labels)
    return Outcome(f"Fig. 5: the regions of {STUDY}", rows, figure)


def _searches(runs: SharedRuns) -> list[tuple[str, str]]:
    """The paper finds the worst point by the MILP (35)."""
    searches = ("vertex",) if runs.quick else ("milp", "vertex")
    return [(method, search) for search in searches for method in METHODS]


def convergence(runs: SharedRuns) -> Outcome:
    """The case's region has few facets, so a study with curved boundaries stands beside it."""
    figure, axes = side_by_side(2)
    rows: list[Row] = []
    for ax, name in zip(axes, (STUDY, "bus33-volt"), strict=True):
        regions = {(method, search): runs.region(name, method, search) for method, search in _searches(runs)}
        plot_convergence(list(regions.values()), ax=ax, labels=[", ".join(key) for key in regions])
        rows += [
            {"study": name, "method": method, "search": search, "iteration": number, "distance_mw": step.distance_mw}
            for (method, search), found in regions.items()
            for number, step in enumerate(found.history, start=1)
        ]
    return Outcome("Fig. 6: the distance of the point cut off at each iteration", rows, share_legend(figure))


def effort(runs: SharedRuns) -> Outcome:
    """For W, as in the paper, the iterations are the points of the grid."""
    rows: list[Row] = []
    for trusted, how in ((False, "every point"), (True, "enclosure first")):
        found, seconds = runs.timed_sample(STUDY, grid=3 if runs.quick else 50, enclosure=trusted)
        status = f"{found.counts['undecided']} undecided"
        rows.append(
            {"method": "W", "search": how, "cpu_seconds": seconds, "iterations": len(found.points), "status": status}
        )
    for method, search in _searches(runs):
        rows.append({"method": method, **runs.row(STUDY, method, "search", "cpu_seconds", "iterations", search=search)})
    return Outcome(f"Table I: the effort on {STUDY}", rows)


def k_sweep(runs: SharedRuns) -> Outcome:
    rows = []
    for form, scaled in (("scaled", ""), ("as printed", ", scaled=false")):
        for k in (2, 6) if runs.quick else range(2, 9):
            chain = f"hull >> polyhedral(k={k}{scaled}) >> circle(t=4)"
            measured = runs.row(STUDY, chain, *ACCURACY, "cpu_seconds")
            rows.append({"form": form, "k": k, "epsilon": Polyhedral(k=k).error_bound, **measured})
    tight = runs.row(STUDY, "tight", *ACCURACY, "cpu_seconds")
    names = {
        "effective_percentage": "effective percentage",
        "cpu_seconds": "processor time (s)",
        "epsilon": "ε of (27)",
    }
    figure = plot_curves(rows, "k", names, by="form", levels={"tight": tight}, logarithmic=("epsilon",))
    rows.append({"form": "tight", "k": None, "epsilon": None, **tight})
    return Outcome(f"Fig. 7: accuracy and time against k on {STUDY}", rows, figure)


def scaled_impedances(runs: SharedRuns) -> Outcome:
    changes = (-50, 50) if runs.quick else (-50, -25, 0, 25, 50)
    studies = {change: _with_impedances(runs.study(STUDY), 1 + change / 100) for change in changes}
    rows: list[Row] = [{"change_percent": change, "forecast": check(own).verdict} for change, own in studies.items()]
    figure, axes = side_by_side(2)
    for ax, method in zip(axes, ("paper", "tight"), strict=True):
        runs.report(f"{method} on {STUDY} with scaled impedances")
        regions = [finished(region(own, method)) for own in studies.values()]
        plot_regions(regions, ax=ax, labels=[f"r and x {change:+d}%" for change in changes], title=method)
        for row, found in zip(rows, regions, strict=True):
            row[f"{method}_volume"] = found.volume
    return Outcome(f"Fig. 8: {STUDY} with r and x scaled alike", rows, share_legend(figure))


def _with_impedances(study: Study, factor: float) -> Study:
    branches = [line.replace(r_pu=line.r_pu * factor, x_pu=line.x_pu * factor) for line in study.network.branches]
    return study.replace(network=study.network.replace(branches=branches))
