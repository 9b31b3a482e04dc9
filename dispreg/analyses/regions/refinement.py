"""Spatial branching: splits cells until the undecided share is small enough.

A round plans several splits at once, and encloses only the cells that result.
"""

from __future__ import annotations

from contextlib import closing
from typing import NamedTuple

from dispreg.analyses.regions.cells import Cell, Cells, Wall
from dispreg.analyses.regions.job import Job
from dispreg.analyses.regions.splitting import best_wall, wall_before_the_gap
from dispreg.optim.projection.adcg import Ending

_AIM = 0.9  # of the gap that was asked for, since one more round costs more than one more cell
_FIRST_ROUND = 8  # a round may add this many cells, or double their number if that is more


class _Planned(NamedTuple):
    """A cell, with the undecided volume that it should have after this round."""

    cell: Cell
    expected: float
    is_new: bool


class Refinement:
    """The ``cells`` are a valid enclosure at every moment, so the refinement may be interrupted."""

    def __init__(self, job: Job, solver: Cells) -> None:
        self._job, self._solver = job, solver
        self.cells = [solver.whole()]

    def run(self, gap: float, max_cells: int) -> Ending:
        while (undecided := self._undecided()) > gap:
            if len(self.cells) >= max_cells:
                return "iteration limit"
            self._job.report(f"{len(self.cells)} cells: {undecided:.1%} undecided")
            most = min(max_cells, len(self.cells) + max(len(self.cells), _FIRST_ROUND))
            status = self._carried_out(self._plan(gap, most))
            if status != "converged":
                return status
        return "converged"

    def _undecided(self) -> float:
        total = sum(cell.outer.volume for cell in self.cells)
        return sum(cell.gap for cell in self.cells) / total if total else 0.0

    def _plan(self, gap: float, most: int) -> list[_Planned]:
        job, plan = self._job, [_Planned(cell, cell.gap, False) for cell in self.cells]
        allowed = _AIM * gap * sum(cell.outer.volume for cell in self.cells)
        factors, impedance = job.feeder.flow_factors()
        factors = job.axes.deviation_factors(factors)
        # The gap falls with the square of a cell's width, and a wall halves one dimension of the region's surface.
        shrink = 0.25 ** (1 / max(len(job.units) - 1, 1))
        while len(plan) < most and sum(one.expected for one in plan) > allowed:
            cell, expected, _ = plan.pop(max(range(len(plan)), key=lambda k: plan[k].expected))
            share = expected / cell.gap
            wall = self._before_the_gap(cell) if len(plan) + 3 <= most else None
            if wall:
                decided, cell = cell.behind(wall), cell.behind(wall.opposite)
                plan.append(_Planned(decided, decided.gap, False))
            inner = [part.polytope for part in cell.inner.parts]
            wall = Wall(*best_wall(factors, impedance, inner, cell.outer.polytope))
            halves = cell.behind(wall), cell.behind(wall.opposite)
            # One wall through the hole that integers leave may close it.
            plan += [_Planned(half, half.gap * share * shrink * (not job.exact.integers), True) for half in halves]
        return plan

    def _before_the_gap(self, cell: Cell) -> Wall | None:
        """A wall that cuts off the decided part. Not if the axes are quantities: the slab left would be too thin."""
        if self._job.axes.quantities or len(cell.inner.parts) > 1:
            return None
        found = wall_before_the_gap(cell.inner.parts[0].polytope, cell.outer.polytope)
        return found and Wall(*found)

    def _carried_out(self, plan: list[_Planned]) -> Ending:
        """Encloses the new cells, largest gap first. One that time does not reach keeps its parent's regions."""
        cells = [one.cell for one in plan]
        new = sorted((k for k, one in enumerate(plan) if one.is_new), key=lambda k: -cells[k].gap)
        with closing(self._solver.enclose_each([cells[k] for k in new])) as results:
            for place, found in zip(new, results, strict=True):
                if found.status != "converged":
                    return found.status
                cells[place], self.cells = found, cells
        return "converged"
