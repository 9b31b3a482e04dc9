"""Every limit of a circuit in one form, as a function of the currents at the ports."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dispreg.analyses.passive import supply_limits, with_allowance
from dispreg.data.study import Study
from dispreg.equations.ports.circuit import Circuit, Complex
from dispreg.model.affine import Indices

AT_MOST, AT_LEAST, ALONG = 1, -1, 0
_MOST_STORED = 8_000_000  # entries of the transfer matrix
BATCH = 150_000  # entries of an array with a row for each port and a column for each case


class Monitored:
    """Each limit is on ``y = first * conj(second)``, two factors that are linear in the ports' currents.

    By its ``kind``, ``|y|``, ``-|y|`` or the part of ``y`` along its ``angle`` is at most its ``bound``. The second
    factor is 1, but for an apparent power.
    """

    def __init__(self, circuit: Circuit, study: Study) -> None:
        self._circuit = circuit
        voltages, conductors = circuit.voltages, circuit.conductors
        blocks = voltages.matrix, conductors.current, conductors.voltage, circuit.supply
        self._rows = sparse.vstack([*blocks, sparse.csr_array((1, len(circuit.unloaded)))], format="csr")
        starts = np.cumsum([0, *(block.shape[0] for block in blocks)])
        bus, current, terminal, supply = map(np.arange, starts[:-1], starts[1:])
        self._unloaded = self._rows @ circuit.unloaded
        self._unloaded[one := starts[-1]] = 1
        self.names: list[str] = []
        columns = [np.empty((5, 0))]  # a study may have no limit at all

        def add(
            names: list[str], bound: ArrayLike, kind: int, first: ArrayLike, second: ArrayLike, angle: float
        ) -> None:
            kept = np.isfinite(bound)
            self.names += [name for name, is_kept in zip(names, kept, strict=True) if is_kept]
            columns.append(np.array(np.broadcast_arrays(bound, kind, first, second, angle), dtype=float)[:, kept])

        lowest = np.where(voltages.lower > 0, -voltages.lower, np.inf)
        for family, words, titles, bound, kind, first, second in (
            ("voltage", "upper voltage at", voltages.titles, voltages.upper, AT_MOST, bus, one),
            ("voltage", "lower voltage at", voltages.titles, lowest, AT_LEAST, bus, one),
            ("current", "current on", conductors.titles, conductors.max_current, AT_MOST, current, one),
            ("rating", "rating of", conductors.titles, conductors.max_mva, AT_MOST, current, terminal),
        ):
            if family not in study.without:
                add([f"{words} {title}" for title in titles], bound, kind, first, second, 0)
        for supplied in supply_limits(study):
            add(
                [supplied.limit.name],
                [supplied.bound],
                ALONG,
                supply[supplied.substation],
                one,
                -np.angle(supplied.turn),
            )
        table = np.hstack(columns)
        self.bound, self.angle = with_allowance(table[0]), table[4]
        self.kind, self._first, self._second = table[1:4].astype(np.intp)
        self.is_flow = np.isin(self._first, current)
        self._used = np.unique(np.r_[self._first, self._second])
        self._stored = None
        if len(self._used) * (count := len(circuit.ports)) <= _MOST_STORED:
            rows, width = self._rows[self._used], max(8 * BATCH // len(circuit.unloaded), 1)
            unit_currents = (
                np.eye(count, min(width, count - start), -start, complex) for start in range(0, count, width)
            )
            self._stored = np.hstack([rows @ circuit.response(currents) for currents in unit_currents])

    def __len__(self) -> int:
        return len(self.names)

    def factors(self, limits: Indices) -> list[tuple[Complex, Complex]]:
        """For the first and the second: its value with no current, and a column of its change with each port's."""
        return [(self._unloaded[rows[limits]], self._transfer(rows[limits]).T) for rows in (self._first, self._second)]

    def values(self, currents: Complex) -> Complex:
        """Every limit's ``y`` for one vector of currents."""
        rows = self._unloaded + self._rows @ self._circuit.response(currents)
        return rows[self._first] * rows[self._second].conj()

    def _transfer(self, rows: Indices) -> Complex:
        if self._stored is not None:
            return self._stored[np.searchsorted(self._used, rows)]
        distinct, places = np.unique(rows, return_inverse=True)
        return self._circuit.transfer(self._rows[distinct])[places]
