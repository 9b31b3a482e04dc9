"""A study's limits as margins on a circuit's readings. A margin is a share of its limit, and is negative if broken."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from dispreg.analyses.passive import ROUNDING, supply_limits
from dispreg.data.study import Study
from dispreg.equations.ports.circuit import Circuit, Complex
from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Vector
from dispreg.model.blocks import Limit


class Margins:
    """The readings are ``rows @ x``, with a column for each case. There is a margin for each of ``limits``.

    Each gains `ROUNDING`, since a limit that is met exactly, as by a set point, must count as met.
    """

    def __init__(self, circuit: Circuit, study: Study) -> None:
        voltages, conductors, without = circuit.voltages, circuit.conductors, study.without
        on = {family: family not in without for family in ("voltage", "current", "rating")}
        high = np.flatnonzero(np.isfinite(voltages.upper) & on["voltage"])
        low = np.flatnonzero((voltages.lower > 0) & on["voltage"])
        carrying = np.flatnonzero(np.isfinite(conductors.max_current) & on["current"])
        rated = np.flatnonzero(np.isfinite(conductors.max_mva) & on["rating"])
        supplied = supply_limits(study)
        stations = np.array([one.substation for one in supplied], dtype=np.intp)
        self.limits = [
            *(Limit(f"upper voltage at {voltages.titles[k]}", "voltage", "p.u.", voltages.upper[k]) for k in high),
            *(Limit(f"current on {conductors.titles[k]}", "current", "kA", conductors.max_ka[k]) for k in carrying),
            *(Limit(f"lower voltage at {voltages.titles[k]}", "voltage", "p.u.", voltages.lower[k]) for k in low),
            *(Limit(f"rating of {conductors.titles[k]}", "rating", "MVA", conductors.max_mva[k]) for k in rated),
            *(one.limit for one in supplied),
        ]
        # Each row is divided by its limit.
        size = max(float(abs(circuit.ports.fixed).sum()), 1e-3)
        turns = np.array([one.turn for one in supplied], dtype=complex)
        blocks = [
            (voltages.matrix[high], 1 / voltages.upper[high]),
            (conductors.current[carrying], 1 / conductors.max_current[carrying]),
            (voltages.matrix[low], 1 / voltages.lower[low]),
            (conductors.current[rated], 1 / conductors.max_mva[rated]),
            (conductors.voltage[rated], np.ones(len(rated))),
            (circuit.supply[stations], turns / size),
        ]
        self.rows = sparse.vstack([rows.multiply(factors[:, None]) for rows, factors in blocks], format="csr")
        ends = np.cumsum([len(factors) for _, factors in blocks])
        self._upper, self._lower, self._currents, self._voltages, self.supply = map(
            slice, np.r_[0, ends[1:-1]], ends[1:]
        )
        bounds = np.array([one.bound for one in supplied])
        self._supply_room = bounds[:, None] / size
        self._sizes = np.r_[[limit.value for limit in self.limits[: ends[3]]], np.full(len(supplied), size)]

    def at(self, readings: Complex) -> Matrix:
        return self.at_most(readings, np.zeros((len(readings), 1)))

    def at_most(self, readings: Complex, error: Matrix) -> Matrix:
        """For any readings within ``error`` of these."""
        size = abs(readings)
        least = np.maximum(size - error, 0)
        return ROUNDING + np.concatenate(
            [
                1 - least[self._upper],
                size[self._lower] + error[self._lower] - 1,
                1 - least[self._currents] * least[self._voltages],
                self._supply_room - readings[self.supply].real + error[self.supply],
            ]
        )

    def at_least(self, start: Complex, end: Complex, error: Matrix) -> Matrix:
        """For any readings within ``error`` of the straight line from ``start`` to ``end``."""
        most = np.maximum(abs(start), abs(end))
        i, v = self._currents, self._voltages
        # A product of two straight lines leaves its chord by at most a quarter of the product of their changes.
        power = np.maximum(abs(start[i] * start[v]), abs(end[i] * end[v]))
        power += abs((end[i] - start[i]) * (end[v] - start[v])) / 4
        power += error[i] * most[v] + error[v] * most[i] + error[i] * error[v]
        return ROUNDING + np.concatenate(
            [
                1 - most[self._upper] - error[self._upper],
                least_size(start[self._lower], end[self._lower]) - error[self._lower] - 1,
                1 - power,
                self._supply_room - np.maximum(start[self.supply].real, end[self.supply].real) - error[self.supply],
            ]
        )

    def excesses(self, margins: Vector) -> dict[Limit, float]:
        """By how much each broken limit is missed, in its own unit, the worst first."""
        found: dict[Limit, float] = {}
        for entry in np.argsort(margins)[: np.count_nonzero(margins < 0)]:
            found.setdefault(self.limits[entry], float(-margins[entry] * self._sizes[entry]))
        return found


def least_size(start: Complex, end: Complex) -> Matrix:
    """The distance from zero to the straight line between each pair."""
    change = end - start
    share = -(start * change.conj()).real / np.maximum(abs(change) ** 2, 1e-300)
    return abs(start + share.clip(0, 1) * change)
