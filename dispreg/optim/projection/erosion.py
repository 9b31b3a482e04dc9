"""An inner region on axes that a restriction holds only within intervals, such as the substation's power.

A certified solution then tells only that some point of a small box, its centre plus or minus its spread, is attained.
Take the hull of the centres, and move each face inwards until the boxes at its corners lie wholly outside it. The true
points on the faces then surround what is left, so by Brouwer's degree every point that is left is attained exactly.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from dispreg.base.arrays import Indices, Matrix, Vector
from dispreg.base.errors import SolverError, warn
from dispreg.optim.geometry.enumeration import hull
from dispreg.optim.geometry.polytope import Polytope
from dispreg.optim.model.affine import Affine, widen
from dispreg.optim.model.convexity import require_convex
from dispreg.optim.model.model import Model
from dispreg.optim.projection.adcg import Ending, Progress, Projection
from dispreg.optim.projection.certifier import Certifier
from dispreg.optim.solvers.deadline import Deadline, TimeUp
from dispreg.optim.solvers.programme import INSIDE, Infeasible, Programme
from dispreg.optim.solvers.registry import Engine

_IDLE_SPREAD = 0.02  # the cost of a spread across the direction sought, which keeps it narrow
_SAME_DIRECTION = 1e-3  # unit normals this close would find the same solution again


class Erosion:
    """Grows the hull from inside: along each face's normal, it seeks the solution whose intervals lie farthest out."""

    def __init__(
        self, model: Model, columns: Indices, spreads: Affine, tolerance: float, engine: Engine, deadline: Deadline
    ) -> None:
        require_convex(model)
        self._model, self._columns, self._spreads, self._tolerance = model, columns, spreads, tolerance
        self._programme, self._certified = Programme(model, engine, deadline, INSIDE), Certifier(model)
        self._solutions: list[Vector] = []
        self._tried = np.empty((0, len(columns)))

    def run(self, within: Polytope, most_iterations: int | None, progress: Progress | None) -> Projection:
        ending: Ending = "converged"
        try:
            ending = self._grow(most_iterations, progress)
        except Infeasible:
            self._solutions = []
        except TimeUp:
            ending = "time limit"
        except KeyboardInterrupt:
            ending = "interrupted"
        except SolverError as error:
            warn(f"the inner region is safe but unfinished: {error}", stacklevel=2)
            ending = "solver failure"
        centres, spreads = self._intervals()
        polytope = eroded_hull(centres, spreads).cut(within.A, within.b)
        return Projection(polytope, math.inf, ending, (), tuple(self._solutions))

    def _grow(self, most_iterations: int | None, progress: Progress | None) -> Ending:
        count = len(self._columns)
        corners = np.array(list(itertools.product((1.0, -1.0), repeat=count))) / math.sqrt(count)
        normals = np.r_[np.eye(count), -np.eye(count), corners if 1 < count <= 3 else corners[:0]]
        while True:
            before = len(self._solutions)
            for normal in normals:
                if most_iterations is not None and len(self._solutions) >= most_iterations:
                    return "iteration limit"
                if (gain := self._seek(normal)) > 0 and progress:
                    progress(len(self._solutions), gain)
            if len(self._solutions) == before:
                return "converged"
            normals = Polytope.around(self._intervals()[0]).A

    def _seek(self, normal: Vector) -> float:
        """Finds the solution that is farthest along the normal. Returns its gain, or 0 if it is not kept."""
        if (abs(self._tried - normal).max(axis=1) < _SAME_DIRECTION).any():
            return 0.0
        self._tried = np.r_[self._tried, [normal]]
        cost = (abs(normal) + _IDLE_SPREAD) @ widen(self._spreads.matrix, self._model.size)
        cost[self._columns] -= normal
        self._programme.set_cost(cost)
        if (values := self._certified(self._programme.minimise())) is None:
            self._programme.restart()
            if (values := self._certified(self._programme.minimise())) is None:
                return 0.0
        centres, spreads = self._intervals()
        proven = (centres @ normal - spreads @ abs(normal)).max(initial=-np.inf)
        gain = float(values[self._columns] @ normal - self._spreads.at(values) @ abs(normal) - proven)
        if gain <= self._tolerance:
            return 0.0
        self._solutions.append(values)
        return gain

    def _intervals(self) -> tuple[Matrix, Matrix]:
        shape = len(self._solutions), len(self._columns)
        centres = np.reshape([values[self._columns] for values in self._solutions], shape)
        spreads = np.reshape([self._spreads.at(values) for values in self._solutions], shape)
        # A certified row may be missed by a solver's rounding.
        rounding = 1e-7 * abs(self._spreads.matrix) @ self._model.scale[: self._spreads.matrix.shape[1]]
        return centres, spreads + rounding


def eroded_hull(centres: Matrix, spreads: Matrix) -> Polytope:
    whole, count = Polytope.around(centres), centres.shape[1]
    if not whole.is_solid:
        return Polytope.empty(count)
    if count == 1:
        faces, normals = np.array([[centres.argmax()], [centres.argmin()]]), np.array([[1.0], [-1.0]])
    else:
        found = hull(centres)
        faces, normals = found.simplices, found.equations[:, :-1]
    planes = [
        _plane_behind(centres[face], spreads[face], normal, whole) for face, normal in zip(faces, normals, strict=True)
    ]
    return whole.cut([normal for normal, _ in planes], [offset for _, offset in planes])


def _plane_behind(centres: Matrix, spreads: Matrix, normal: Vector, whole: Polytope) -> tuple[Vector, float]:
    """The face's own plane moved in, or the plane through its intervals' inmost corners, whichever cuts less deep."""
    corners = centres - np.sign(normal) * spreads
    tilted = np.linalg.svd(corners - corners.mean(axis=0))[2][-1]
    planes = [
        (one, float((centres @ one - spreads @ abs(one)).min()))
        for one in (normal, tilted if tilted @ normal > 0 else -tilted)
    ]
    return min(planes, key=lambda plane: float((whole.vertices @ plane[0] - plane[1]).clip(0).sum()))
