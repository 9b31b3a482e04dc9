"""What the experiments share, so that each sample and region is computed once.

A figure from unfinished regions would mislead, so the deadline ends an experiment by raising TimeUp.
"""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from dispreg.analyses.compare import compare
from dispreg.analyses.comparison import Comparison
from dispreg.analyses.points.sampling import Sample, sample
from dispreg.analyses.regions.options import Progress
from dispreg.base.errors import SolverError
from dispreg.base.notes import prefixed
from dispreg.data.study import Study
from dispreg.io.readers.study import read_study
from dispreg.optim.solvers.deadline import Deadline
from dispreg.results.region import Region
from dispreg_cases import STUDIES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]
# A stand-in for the paper's W^LA, its W^TCR, and this project's default.
METHODS = ("first_order", "paper", "tight")
ACCURACY = ("effective_percentage", "effective_percentage_low", "effective_percentage_high", "missed_share")
_TIME_LIMIT = 900.0  # seconds for one region


@dataclass(frozen=True, eq=False)
class Outcome:
    """A table, whose rows all have the same keys, and for a figure its picture."""

    title: str
    rows: list[Row]
    figure: Figure | None = None


class SharedRuns:
    def __init__(self, quick: bool, progress: Progress | None, deadline: Deadline) -> None:
        self.quick, self._progress, self.deadline = quick, progress, deadline
        self.study, self.exact, self._run = cache(self._study), cache(self._exact), cache(self._compared)

    def report(self, text: str) -> None:
        self.deadline.remaining()
        if self._progress:
            self._progress(text)

    def timed_sample(self, name: str, **options: Any) -> tuple[Sample, float]:
        """With the processor seconds that it took."""
        began = _processor_seconds()
        options["progress"] = lambda text: self.report(prefixed(f"sampling {name}: ", text))
        found = sample(self.study(name), time_limit=self.deadline.remaining(), **options)
        self.deadline.remaining()
        return found, _processor_seconds() - began

    def region(self, name: str, relaxation: str, search: str = "vertex") -> Region:
        run = self._run(name, relaxation, search).runs[0]
        if run.region is None:
            raise SolverError(f"{relaxation} fails on {name}: {run.message}")
        return run.region

    def row(self, name: str, relaxation: str, *keys: str, search: str = "vertex") -> Row:
        """The status of one run, and some columns of its comparison with the exact region."""
        row = Comparison(self.study(name), self._run(name, relaxation, search).runs, self.exact(name)[0]).rows[0]
        return {key: row[key] for key in (*keys, "status")}

    def _study(self, name: str) -> Study:
        return read_study(STUDIES[name])

    def _exact(self, name: str) -> tuple[Sample, float]:
        return self.timed_sample(name, points=64 if self.quick else 2048)

    def _compared(self, name: str, relaxation: str, search: str) -> Comparison:
        self.report(f"{relaxation} on {name}")
        seconds = min(_TIME_LIMIT, self.deadline.remaining() or _TIME_LIMIT)
        found = compare(self.study(name), relaxation, search=search, time_limit=seconds, points=0)
        self.deadline.remaining()
        if found.runs[0].status == "interrupted":
            raise KeyboardInterrupt
        return found


def _processor_seconds() -> float:
    """With those of the processes that an enclosure shares its work among."""
    return sum(os.times()[:4])


def finished(region: Region) -> Region:
    """Ctrl-C ends the experiments, not only the region in hand."""
    if region.status == "interrupted":
        raise KeyboardInterrupt
    return region
