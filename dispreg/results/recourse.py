"""The dispatch behind the points of an inner region."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from dispreg.base.arrays import Matrix, Vector
from dispreg.base.errors import SolverError
from dispreg.optim.geometry.nearest import nearest_mix
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model
from dispreg.optim.model.violations import violations
from dispreg.physics.base import PowerFlow
from dispreg.physics.quantities import AXIS
from dispreg.results.dispatch import Dispatch

# The weights by which the sources share the imbalance of a power flow; see `PowerFlow.solve`.
_SHARES = ("spread_p_mw", "spread_q_mvar", "spread_opposite")
_MOST_STEPS = 200
_ATTAINED = 1e-9  # relative; how near an axis must come to its wanted value
CONFIRMED = 1e-7  # relative; the most by which a confirmed dispatch may miss a limit


@dataclass(frozen=True, eq=False)
class Recourse:
    """The dispatches at an inner region's certified points: for each block of controls, a row for each point.

    The restriction that certified them is convex, so any convex combination of the rows is certified too.
    """

    controls: Mapping[str, Matrix]

    @classmethod
    def of(cls, solutions: Sequence[Vector], restricted: Model, exact: Model, states: Collection[str]) -> Recourse:
        names = [name for name in exact.variables if name not in states]
        names += [name for name in _SHARES if name in restricted.variables]
        table = np.reshape(solutions, (len(solutions), restricted.size))
        return cls({name: table[:, restricted.variables[name].columns] for name in names})

    def fits(self, exact: Model) -> bool:
        """Whether the saved blocks have the sizes of this model's."""
        widths = {name: len(block) for name, block in exact.variables.items()}
        widths |= dict.fromkeys(_SHARES, widths["p_mw"])
        return all(rows.shape[1] == widths.get(name) for name, rows in self.controls.items() if name != AXIS)

    def coordinates(self, names: Sequence[str], units: Sequence[str], quantities: Sequence[str]) -> Matrix:
        """Each certified point on the named axes. For a quantity, it is the centre of its proven interval."""
        table = np.c_[self.controls["dw_mw"], self.controls[AXIS]] if quantities else self.controls["dw_mw"]
        return table[:, [[*units, *quantities].index(name) for name in names]]

    def dispatch(
        self, solver: PowerFlow, exact: Model, wanted: Mapping[str, float], quantities: Mapping[str, Affine]
    ) -> Dispatch:
        """A dispatch that attains the ``wanted`` values of the axes, confirmed by a power flow.

        It starts from the convex combination of the certified points that lies there. The power flow may give a
        quantity a slightly different value, so the weights are corrected until it agrees.
        """
        units, target = solver.feeder.units, np.array(list(wanted.values()))
        points = self.coordinates(list(wanted), units, list(quantities))
        actual = Affine.join([quantities.get(name) or exact.select("dw_mw", name) for name in wanted])
        held = {units.index(name): value for name, value in wanted.items() if name in units}
        allowed = _ATTAINED * abs(actual.matrix) @ exact.scale[: actual.matrix.shape[1]]
        weights = nearest_mix(points, target)
        for _ in range(_MOST_STEPS):
            point = self._power_flow(solver, exact, weights, held)
            if (abs(missing := target - actual.at(point)) <= allowed).all():
                break
            weights = _nearby_mix(points, weights, missing)
        else:
            raise SolverError("no dispatch was found that attains this point exactly")
        if broken := violations(exact, point, CONFIRMED):
            raise SolverError(f"the power flow for this point's dispatch breaks {broken[0]}")
        return Dispatch.at(point, exact, solver)

    def _power_flow(self, solver: PowerFlow, exact: Model, weights: Vector, held: Mapping[int, float]) -> Vector:
        mixed = {name: weights @ rows for name, rows in self.controls.items()}
        mixed["dw_mw"][list(held)] = list(held.values())
        point = np.zeros(exact.size)
        for name, block in exact.variables.items():
            point[block.columns] = np.rint(mixed[name]) if block.integer else mixed.get(name, 0.0)
        solution = solver.solve(solver.flat(point), *(mixed.get(name) for name in _SHARES))
        if solution is None:
            raise SolverError("the power flow for this point's dispatch does not converge")
        point[: len(solution)] = solution
        return point


def _nearby_mix(points: Matrix, weights: Vector, shift: Vector) -> Vector:
    """Weights whose convex combination is moved by ``shift``. They change least, so that the losses hardly do."""
    around = (points - weights @ points).T
    firm = 1e4 / (abs(around).max() or 1.0)
    system = np.r_[firm * around, np.full((1, len(points)), 1e4), np.eye(len(points))]
    found = nnls(system, np.r_[firm * shift, 1e4, weights], maxiter=100 * len(points))[0]
    return found / found.sum()
