"""In a town, a limit's linear row takes the units of the other streets in pools, such as one for each phase."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from dispreg.analyses.box_proofs.street_search import UPSTREAM
from dispreg.analyses.box_proofs.streets import Town, parallel_groups
from dispreg.base.arrays import Complex, Indices, Matrix, Sparse

_MOST_IN_FULL = 1000  # up to so many units, a limit upstream has a slope in each of them


class Pools:
    """The units of one street that act alike upstream are a pool. Like the rows, pools only propose boxes.

    ``weights`` has a row of length 1 for each pool. A unit with ports in several streets is in no pool.
    """

    def __init__(self, town: Town, per_mw: Sparse, u: Complex) -> None:
        count = per_mw.shape[1]
        currents = [per_mw[street.ports].multiply(1 / u[street.ports]).conj().tocsc() for street in town.streets]
        is_in = np.array([np.diff(current.indptr) > 0 for current in currents])
        self._street = np.where(is_in.sum(axis=0) == 1, is_in.argmax(axis=0), UPSTREAM)
        leader, size = np.arange(count), np.zeros(count)
        for number, (street, current) in enumerate(zip(town.streets, currents, strict=True)):
            units = np.flatnonzero(self._street == number)
            effect = current[:, units].T @ street.injection.T
            effect = np.c_[effect.real, effect.imag]
            first = parallel_groups(effect)
            along = (effect * effect[first]).sum(axis=1)
            leader[units], size[units] = 2 * units[first] + (along < 0), abs(along)
        pooled = np.flatnonzero(size)
        pool = np.unique(leader[pooled], return_inverse=True)[1]
        shares = size[pooled] / np.sqrt(np.bincount(pool, size[pooled] ** 2))[pool]
        self.weights = sparse.csr_array((shares, (pool, pooled)), shape=(pool.max(initial=-1) + 1, count))

    def compressed(self, slope: Matrix, street: Indices) -> Matrix:
        """From a column of slopes for a limit in each ``street``: the slopes in its own units, then in the pools."""
        own = (self._street[:, None] == street) | (self._street == UPSTREAM)[:, None]
        own[:, street == UPSTREAM] |= len(slope) <= _MOST_IN_FULL
        return np.r_[slope * own, self.weights @ (slope * ~own)]
