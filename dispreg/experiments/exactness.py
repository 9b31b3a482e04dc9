"""Fig. 10: where on its boundary a relaxation is exact."""

from __future__ import annotations

import numpy as np

from dispreg.ac.judge import Judge
from dispreg.ac.verdict import TIME_LIMIT
from dispreg.experiments.bench import METHODS, Bench, Outcome, Row
from dispreg.geometry.enumeration import Matrix
from dispreg.plots.panels import side_by_side
from dispreg.plots.regions import plot_regions
from dispreg.results.region import Region
from dispreg.solvers.deadline import Deadline
from dispreg.solvers.registry import Engine

_INWARD = 0.02  # a boundary point counts as exact if it is feasible once moved this share of the way to the forecast
_WORDS = {"feasible": "exact", "infeasible": "loose", "undecided": "undecided"}
_KINDS = ("capacity", "loose", "undecided", "exact")


def exact_boundary(bench: Bench) -> Outcome:
    """Along rays from the forecast, counted apart for those on which the total output rises and falls."""
    names = ("bus33-w2",) if bench.quick else ("bus33-w2", "bus141-w2")
    figure, axes = side_by_side(2, rows=len(names))
    rows: list[Row] = []
    for name in names:
        judge = Judge(bench.study(name), Engine.choose())
        for method in METHODS[1:]:
            bench.report(f"the boundary of {method} on {name}")
            found = bench.region(name, method)
            points = _boundary(found, 12 if bench.quick else 72)
            judged = (judge.decide(point * (1 - _INWARD), Deadline.after(TIME_LIMIT)) for point in points)
            words = np.array([_WORDS[finding.verdict] for finding in judged], dtype=object)
            # On the faces of the capacity box, any relaxation that is exact is so for free.
            on_box = (np.isclose(points, judge.feeder.dw_lower) | np.isclose(points, judge.feeder.dw_upper)).any(axis=1)
            words[on_box & (words == "exact")] = "capacity"
            for direction, rays in (("rising", points.sum(axis=1) > 0), ("falling", points.sum(axis=1) <= 0)):
                counts = {word: int((words[rays] == word).sum()) for word in _KINDS}
                rows.append({"study": name, "method": method, "output": direction, **counts})
            clouds = {word: points[words == word] for word in _KINDS}
            plot_regions([found], ax=axes.pop(0), labels=[method], points=clouds, title=f"{name}: {method}")
    return Outcome(f"Fig. 10: rays on which the boundary is within {_INWARD:.0%} of the exact one", rows, figure)


def _boundary(region: Region, count: int) -> Matrix:
    """Where evenly spread rays from the forecast leave a region of two units."""
    angles = 2 * np.pi * (np.arange(count) + 0.25) / count
    rays = np.c_[np.cos(angles), np.sin(angles)]
    return rays / (rays @ region.A.T / region.b).max(axis=1, keepdims=True)
