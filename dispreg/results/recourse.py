"""The dispatch behind the points of an inner region."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from dispreg.errors import SolverError
from dispreg.formulation.base import PowerFlow
from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Vector
from dispreg.model.model import Model
from dispreg.model.violations import violations
from dispreg.results.dispatch import Dispatch

_SHARES = ("spread_p_mw", "spread_q_mvar", "spread_opposite")
CONFIRMED = 1e-7  # relative; the most by which a confirmed dispatch may miss a limit


@dataclass(frozen=True, eq=False)
class Recourse:
    """The controls at each certified point: for each block of variables, a row per point.

    The certified set is convex, so a mix of these rows is certified too.
    """

    controls: Mapping[str, Matrix]

    @classmethod
    def of(cls, solutions: Sequence[Vector], restricted: Model, exact: Model, states: Collection[str]) -> Recourse:
        names = [name for name in exact.variables if name not in states]
        names += [name for name in _SHARES if name in restricted.variables]
        table = np.reshape(solutions, (len(solutions), restricted.size))
        return cls({name: table[:, restricted.variables[name].columns] for name in names})

    def fits(self, exact: Model) -> bool:
        widths = {name: len(block) for name, block in exact.variables.items()}
        widths |= dict.fromkeys(_SHARES, widths["p_mw"])
        return all(rows.shape[1] == widths.get(name) for name, rows in self.controls.items())

    def dispatch(self, solver: PowerFlow, exact: Model, wanted: Mapping[str, float]) -> Dispatch:
        """For deviations of some or all units, within the hull of the points. A power flow confirms it."""
        columns, target = [solver.feeder.units.index(unit) for unit in wanted], np.array(list(wanted.values()))
        points = self.controls["dw_mw"][:, columns]
        size = float(abs(points).max()) or 1.0
        weights = nnls(np.r_[points.T / size, np.ones((1, len(points)))], np.r_[target / size, 1], maxiter=10_000)[0]
        mixed = {name: weights @ rows / weights.sum() for name, rows in self.controls.items()}
        mixed["dw_mw"][columns] = target

        point = np.zeros(exact.size)
        for name, block in exact.variables.items():
            point[block.columns] = mixed.get(name, 0.0)
        solution = solver.solve(solver.flat(point), *(mixed.get(name) for name in _SHARES))
        if solution is None:
            raise SolverError("the power flow for this point's dispatch does not converge")
        point[: len(solution)] = solution
        if broken := violations(exact, point, CONFIRMED):
            raise SolverError(f"the power flow for this point's dispatch breaks {broken[0]}")
        return Dispatch.at(point, exact, solver)
