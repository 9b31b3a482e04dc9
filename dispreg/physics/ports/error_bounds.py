"""How far an exact power flow can be from an approximate one.

Let the approximate currents miss the ports' equations by a *defect*, and let each port's current change by at most
*steepness* times the change of its voltage. If the exact voltages have *moved* from the approximate ones, then

    moved <= |Z| (defect + steepness * moved).

Arrays have a row for each port, and a column for each case. docs/method/hosting.md has the proofs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from dispreg.base.arrays import Complex, Indices, Matrix, Sparse
from dispreg.physics.ports.areas import Areas
from dispreg.physics.ports.brouwer import invariant_radii

_OVERSHOOT = 1.1  # errors are small beside the margins, so few rounds matter more than tight radii


@dataclass(frozen=True, eq=False)
class Tangent:
    """Each port's ``conj(di) = along du + across conj(du)`` in one case, as columns.

    The true change of current departs from that by at most ``drift * |du|``.
    """

    along: Complex
    across: Complex
    drift: Matrix


class ErrorBounds:
    def __init__(self, areas: Areas) -> None:
        self._areas = areas
        self.impedance = areas.impedance.sizes()

    def moved(self, defect: Matrix, steepness: Matrix) -> Matrix:
        """A bound for each case, or NaN where ``|Z| * steepness`` is no contraction."""
        first = self.impedance @ defect
        return invariant_radii(lambda moved: first + self.impedance @ (steepness * moved), first, _OVERSHOOT)

    def moved_about(self, tangent: Tangent, strong_ports: Indices, defect: Matrix, steepness: Matrix) -> Matrix:
        """The same with the tangent built into the network, so that only its drift must contract.

        That keeps what cancels between the phases and between the loads. The tangent acts exactly between the areas,
        and among the ``strong_ports``. Within an area, where impedances are small, only its size is used.
        """
        areas, local, count = self._areas, self.impedance.local, len(defect)
        among = areas.impedance.local[strong_ports][:, strong_ports].toarray()
        chosen = sparse.eye_array(count, format="csr")[strong_ports]
        out, into = (
            sparse.hstack([areas.out, chosen.T], format="csr"),
            sparse.vstack([areas.into, chosen], format="csr"),
        )
        try:
            loaded = _loaded_sizes(linalg.block_diag(areas.coupling, among), out, into, tangent)
        except np.linalg.LinAlgError:
            return np.full(defect.shape, np.nan)
        out, into, among, slope = abs(out), abs(into), abs(among), abs(tangent.along) + abs(tangent.across)

        def image(moved: Matrix) -> Matrix:
            currents = defect + steepness * moved
            within = local @ currents
            within[strong_ports] = np.maximum(within[strong_ports] - among @ currents[strong_ports], 0)
            return within + out @ (loaded @ (into @ (defect + tangent.drift * moved + slope * within)))

        return invariant_radii(image, image(np.zeros(defect.shape)), _OVERSHOOT)


def _loaded_sizes(coupling: Complex, out: Sparse, into: Sparse, tangent: Tangent) -> Matrix:
    """The most that a current of size 1 does to the boundary's voltages, if the ports answer by their tangents."""
    direct = coupling @ (into @ out.multiply(tangent.across.conj()))
    mirrored = coupling @ (into @ out.multiply(tangent.along).conj())
    # v = coupling f + direct v + mirrored conj(v), in real and imaginary parts
    plus, minus = direct + mirrored, direct - mirrored
    feedback = np.block([[plus.real, -minus.imag], [plus.imag, minus.real]])
    fed = np.block([[coupling.real, -coupling.imag], [coupling.imag, coupling.real]])
    solved = np.linalg.solve(np.eye(len(fed)) - feedback, fed)
    (a, b), (c, d) = (np.hsplit(half, 2) for half in np.vsplit(solved, 2))
    # The largest singular value of each 2 by 2 block
    return (np.sqrt((a + d) ** 2 + (c - b) ** 2) + np.sqrt((a - d) ** 2 + (c + b) ** 2)) / 2
