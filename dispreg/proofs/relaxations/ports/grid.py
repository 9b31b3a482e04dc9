"""Linear bounds on polynomials in a few inputs, proven tile by tile on a grid. Infeasible tiles are left out.

On a tile, a polynomial is within a small pad of its multilinear interpolation between the corners. So the difference
between the polynomial and any plane has its extremes, to within that pad, at the corners.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Indices, Mask, Matrix, Vector
from dispreg.proofs.relaxations.ports.planes import Planes
from dispreg.proofs.relaxations.ports.polynomials import Basis

TILES = {1: 256, 2: 48, 3: 16, 4: 8, 5: 5, 6: 4}  # tiles per input, by the number of inputs: under 16,000 nodes
_MOST_HALVINGS = 3  # so a polynomial's tiles form at most 8 groups, with a plane for each
_STRAIGHT = 4e-3  # of a polynomial's range; a group of tiles over which it bends less is not halved
_ROUNDING = 1e-14  # relative; without it, a limit that only touches the box could seem to miss it


class InputGrid:
    def __init__(self, basis: Basis) -> None:
        self._count, tiles = basis.count, TILES[basis.count]
        ticks = np.linspace(-1, 1, tiles + 1)
        self._shape = (tiles + 1,) * basis.count
        self.nodes = np.array(list(product(ticks, repeat=basis.count)))
        self._centres = np.array(list(product((ticks[1:] + ticks[:-1]) / 2, repeat=basis.count)))
        self._half, self._values = 1 / tiles, basis.at(self.nodes)
        self._gradients = np.array([basis.at(self._centres, axis) for axis in range(basis.count)], dtype=np.float32)
        self._pads = (basis.exponents * (basis.exponents - 1)).sum(axis=1) / (2 * tiles**2) + _ROUNDING

    def planes_below(self, polynomials: Matrix, inputs_only: Mask, input_limits: Matrix) -> Planes | None:
        """For a relaxation: planes that hold at every feasible point of the box. None if there is no such point.

        A point is feasible if ``input_limits`` and the ``inputs_only`` polynomials are at most 0. There, the planes of
        those polynomials are at most 0 too, and the planes of any other polynomial lie below it.
        """
        values = self._padded_at_nodes(polynomials, -1)
        live, found = self._may_be_feasible(np.r_[values[inputs_only], self._padded_at_nodes(input_limits, -1)]), []
        if not live.any():
            return None
        for entry, own in enumerate(values):
            tiles = np.flatnonzero(live & (self._greatest_corner(own) > 0) if inputs_only[entry] else live)
            if len(tiles):
                groupings = list(self._groupings(polynomials[entry], tiles))
                slopes = np.concatenate([slopes for slopes, _ in groupings[:: max(len(groupings) - 1, 1)]])
                offsets = self._least_corner(own - slopes @ self.nodes.T)
                if inputs_only[entry]:
                    rounding = _ROUNDING * abs(slopes).sum(axis=1)[:, None]
                    offsets = np.maximum(offsets, self._least_of_planes(-slopes) - rounding)
                found.append(Planes(np.full(len(slopes), entry), slopes, offsets[:, live].min(axis=1)))
        return Planes.join(found, self._count)

    def planes_above(self, polynomials: Matrix, inputs_only: Mask, input_limits: Matrix) -> Planes | None:
        """For a restriction: planes that prove the constraints. None if no point of the box is left.

        Where ``input_limits`` and the planes of the ``inputs_only`` polynomials are at most 0, those polynomials are at
        most 0 too, and the greatest plane of any other polynomial lies above it.
        """
        values = self._padded_at_nodes(polynomials, 1)
        live = self._may_be_feasible(self._padded_at_nodes(input_limits, -1))
        possible, broken = live & self._may_be_feasible(values[inputs_only]), self._greatest_corner(values) > 0
        if not possible.any():
            return None
        fitted: dict[int, tuple[Matrix, Vector]] = {}
        # Fit planes where each limit begins to break, then raise them to cover each broken tile that they still admit.
        for entry in np.flatnonzero(inputs_only & (broken & possible).any(axis=1)).tolist():
            tiles = np.flatnonzero(broken[entry] & possible)
            fitted[entry] = slopes, offsets = self._fitted(polynomials[entry], values[entry], tiles, possible, True)
            live &= (self._least_of_planes(slopes) + offsets[:, None] <= 0).all(axis=0)
        for entry in range(len(values)):
            tiles = np.flatnonzero(broken[entry] & live if inputs_only[entry] else live)
            if not len(tiles):
                continue
            if entry not in fitted:
                fitted[entry] = self._fitted(polynomials[entry], values[entry], tiles, live, bool(inputs_only[entry]))
            slopes, offsets = fitted[entry]
            needed = self._greatest_corner(values[entry] - slopes @ self.nodes.T)[:, tiles]
            nearest = (needed - offsets[:, None]).argmin(axis=0)
            np.maximum.at(offsets, nearest, needed[nearest, np.arange(len(tiles))])
        found = [Planes(np.full(len(offsets), entry), slopes, offsets) for entry, (slopes, offsets) in fitted.items()]
        return Planes.join(found, self._count) if live.any() else None

    def _fitted(
        self, polynomial: Vector, values: Vector, tiles: Indices, admitted: Mask, inputs_only: bool
    ) -> tuple[Matrix, Vector]:
        """Planes above the polynomial on ``tiles``, one per group. The grouping lowest over ``admitted`` is taken."""
        centres, candidates = self._centres[admitted], []
        for slopes, groups in self._groupings(polynomial, tiles):
            needed = self._greatest_corner(values - slopes @ self.nodes.T)
            offsets = np.array([own[group].max() for own, group in zip(needed, groups, strict=True)])
            heights = (slopes @ centres.T + offsets[:, None]).max(axis=0)
            width = self._half * abs(slopes).sum(axis=1).mean() + 1e-300
            score = (heights / width).clip(-1, 1).mean() if inputs_only else heights.mean()
            candidates.append((score, slopes, offsets))
        return min(candidates, key=lambda candidate: candidate[0])[1:]

    def _groupings(self, polynomial: Vector, tiles: Indices) -> Iterator[tuple[Matrix, list[Indices]]]:
        """Yields ever finer groupings of the tiles by the polynomial's gradient, with each group's mean gradient."""
        gradients, groups = (polynomial.astype(np.float32) @ self._gradients).T.astype(float), [tiles]
        for _ in range(_MOST_HALVINGS + 1):
            slopes = np.array([gradients[group].mean(axis=0) for group in groups])
            yield slopes, groups
            finer = []
            for group, slope in zip(groups, slopes, strict=True):
                apart, places = gradients[group] - slope, self._centres[group]
                if abs((apart * (places - places.mean(axis=0))).sum(axis=1)).max() <= 2 * _STRAIGHT * abs(slope).sum():
                    finer.append(group)
                else:
                    side = apart @ np.linalg.eigh(apart.T @ apart)[1][:, -1] > 0
                    finer += [part for part in (group[side], group[~side]) if len(part)]
            if len(finer) == len(groups):
                return
            groups = finer

    def _padded_at_nodes(self, polynomials: Matrix, side: int) -> Matrix:
        return polynomials @ self._values + side * (abs(polynomials) @ self._pads)[:, None]

    def _may_be_feasible(self, values: Matrix) -> Mask:
        return np.asarray((self._least_corner(values) <= 0).all(axis=0))

    def _least_of_planes(self, slopes: Matrix) -> Matrix:
        """The least of ``slopes @ t`` on each tile."""
        return slopes @ self._centres.T - self._half * abs(slopes).sum(axis=1, keepdims=True)

    def _least_corner(self, values: NDArray) -> NDArray:
        return self._over_corners(values, np.minimum)

    def _greatest_corner(self, values: NDArray) -> NDArray:
        return self._over_corners(values, np.maximum)

    def _over_corners(self, values: NDArray, pick: Callable[[NDArray, NDArray], NDArray]) -> NDArray:
        table = values.reshape(*values.shape[:-1], *self._shape)
        for axis in range(self._count):
            along = table.swapaxes(0, -1 - axis)
            table = pick(along[1:], along[:-1]).swapaxes(0, -1 - axis)
        return table.reshape(*values.shape[:-1], len(self._centres))


grid_of = lru_cache(maxsize=3)(InputGrid)
