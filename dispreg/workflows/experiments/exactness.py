"""Fig. 10: where on its boundary a relaxation is exact."""

from __future__ import annotations

from bisect import bisect_left

import numpy as np

from dispreg.analyses.points.judge import Judge
from dispreg.analyses.points.verdict import TIME_LIMIT
from dispreg.base.arrays import Matrix, Vector
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.registry import Engine
from dispreg.presentation.plots.panels import share_legend, side_by_side
from dispreg.presentation.plots.regions import plot_regions
from dispreg.results.region import Region
from dispreg.workflows.experiments.shared_runs import METHODS, Outcome, Row, SharedRuns

_INWARD = 0.02  # a boundary point counts as exact if it is feasible once moved this share of the way to the forecast
_WORDS = {"feasible": "exact", "infeasible": "loose", "undecided": "undecided"}
_KINDS = ("capacity", "loose", "undecided", "exact")


def exact_boundary(runs: SharedRuns) -> Outcome:
    """Along rays from the forecast, counted apart for those on which the total output rises and falls."""
    names = ("bus33-w2",) if runs.quick else ("bus33-w2", "bus141-w2")
    figure, axes = side_by_side(2, rows=len(names))
    rows: list[Row] = []
    for name in names:
        judge = Judge(runs.study(name), Engine.choose())
        for method in METHODS[1:]:
            runs.report(f"the boundary of {method} on {name}")
            found = runs.region(name, method)
            points = _boundary(found, 8 if runs.quick else 72)
            words = np.array([_WORDS[_verdict(judge, point * (1 - _INWARD))] for point in points], dtype=object)
            # On the faces of the capacity box, any relaxation that is exact is so for free.
            on_box = (np.isclose(points, judge.feeder.dw_lower) | np.isclose(points, judge.feeder.dw_upper)).any(axis=1)
            words[on_box & (words == "exact")] = "capacity"
            for direction, rays in (("rising", points.sum(axis=1) > 0), ("falling", points.sum(axis=1) <= 0)):
                counts = {word: int((words[rays] == word).sum()) for word in _KINDS}
                counts["worst_percent"] = _deepest(judge, points[rays & (words == "loose")])
                rows.append({"study": name, "method": method, "output": direction, **counts})
            clouds = {word: points[words == word] for word in _KINDS}
            plot_regions([found], ax=axes.pop(0), labels=["region"], points=clouds, title=f"{name}: {method}")
    title = f"Fig. 10: rays on which the boundary is within {_INWARD:.0%} of the exact one"
    return Outcome(title, rows, share_legend(figure))


def _verdict(judge: Judge, point: Vector) -> str:
    return judge.decide(point, Deadline.after(TIME_LIMIT)).verdict


def _deepest(judge: Judge, loose: Matrix) -> int:
    """The largest share of a ray, in percent and rounded up, that is not shown to be feasible; 0 if none is loose."""
    percent = 0
    for point in sorted(loose, key=lambda point: -abs(point.sum())):

        def is_feasible(inward: int, point: Vector = point) -> bool:
            return _verdict(judge, point * (1 - inward / 100)) == "feasible"

        if not is_feasible(percent):
            percent = bisect_left(range(100), True, lo=percent + 1, key=is_feasible)
    return percent


def _boundary(region: Region, count: int) -> Matrix:
    """Where evenly spread rays from the forecast leave a region of two units."""
    angles = 2 * np.pi * (np.arange(count) + 0.25) / count
    rays = np.c_[np.cos(angles), np.sin(angles)]
    return rays / (rays @ region.A.T / region.b).max(axis=1, keepdims=True)
