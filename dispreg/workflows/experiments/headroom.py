"""Whether tighter ratings bring the paper's relaxation near its published effective percentages."""

from __future__ import annotations

import math

import numpy as np

from dispreg.analyses.compare import compare
from dispreg.analyses.regions.formulate import prepare
from dispreg.base.errors import SolverError
from dispreg.data.study import Study
from dispreg.physics.branch_flow.feeder import RadialFeeder
from dispreg.presentation.plots.panels import plot_curves
from dispreg.workflows.experiments.shared_runs import ACCURACY, Outcome, Row, SharedRuns

_LEAST_FLOW = 0.05  # of the greatest; a branch that is idle at the forecast would otherwise have no rating to speak of


def against_headroom(runs: SharedRuns) -> Outcome:
    """Each branch is rated at its own flow at the forecast, plus the headroom."""
    rows: list[Row] = []
    for name in ("bus33-w2",) if runs.quick else ("bus33-w2", "bus33-w3", "bus141-w3"):
        for percent in (10, 100) if runs.quick else (10, 25, 50, 100, 200):
            runs.report(f"{name} with {percent}% of headroom")
            study = with_headroom(runs.study(name), percent / 100)
            found = compare(study, ("paper", "tight"), points=32 if runs.quick else 256)
            if any(run.status == "interrupted" for run in found.runs):
                raise KeyboardInterrupt
            paper, tight = found.rows
            rows.append(
                {
                    "study": name,
                    "headroom_percent": percent,
                    "exact_volume": found.to_dict()["exact_volume"],
                    **{key: paper[key] for key in (*ACCURACY, "status")},
                    "tight_effective_percentage": tight["effective_percentage"],
                }
            )
    names = {"effective_percentage": "EP of paper", "tight_effective_percentage": "EP of tight"}
    figure = plot_curves(rows, "headroom_percent", names, by="study", levels={})
    for ax in figure.axes:
        ax.set_xlabel("headroom of the ratings (%)")
    figure.axes[1].set_ylim(figure.axes[0].set_ylim(top=100))
    return Outcome("The paper's relaxation against the headroom of the ratings", rows, figure)


def with_headroom(study: Study, share: float) -> Study:
    """With each branch's current and power limited to ``1 + share`` times the forecast's, or as before if less."""
    feeder = prepare(study)[0]
    flow = feeder.equations.power_flow(feeder)
    if not isinstance(feeder, RadialFeeder) or (point := flow.solve(flow.scheduled())) is None:
        raise SolverError(f"{study.title} has no radial power flow at its forecast")
    sizes = np.hypot(flow.model["P"].at(point), flow.model["Q"].at(point)), np.sqrt(flow.model["l"].at(point))
    mva, current = ((1 + share) * size.clip(_LEAST_FLOW * size.max()) for size in sizes)
    branches = list(study.rated_branches)
    for number, link in enumerate(study.network.links):
        [index], kv = link.branches, study.network.buses[link.up].vn_kv or math.nan
        own = {"max_s_mva": mva[number], "max_i_ka": current[number] / math.sqrt(3) / kv}
        lesser = {key: min(float(value), getattr(branches[index], key) or math.inf) for key, value in own.items()}
        branches[index] = branches[index].replace(**lesser)
    limits = study.limits.replace(max_i_ka=None, max_s_mva=None)
    return study.replace(network=study.network.replace(branches=branches), limits=limits, branches=())
