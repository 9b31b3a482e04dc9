"""Every limit of a study on its circuit, as one table."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from dispreg.base.arrays import Complex, Indices, Matrix, Sparse, Vector
from dispreg.data.study import Study
from dispreg.optim.model.blocks import Limit
from dispreg.physics.named_limits import output_limit, ramp_limit
from dispreg.physics.ports.circuit import Circuit

ROUNDING = 1e-9  # of a limit; it pays for floating point
AT_MOST, AT_LEAST, PRODUCT, REAL_PART = range(4)


@dataclass(frozen=True, eq=False)
class LimitTable:
    """One entry for each limit, sorted by form. The *readings* ``rows @ x`` are the limited phasors and powers.

    An entry bounds its ``first`` reading ``y``:

    ========= ================================= ========================
    AT_MOST   ``|y| <= bound``                  upper voltage, current
    AT_LEAST  ``|y| >= bound``                  lower voltage
    PRODUCT   ``|y * second reading| <= bound`` apparent power
    REAL_PART ``real(y) <= bound``              a substation's MW, Mvar
    ========= ================================= ========================

    A *margin* is the room that is left, as a share of ``scale``. It is negative where the limit is broken.
    """

    rows: Sparse
    form: Indices
    first: Indices
    second: Indices
    bound: Vector
    scale: Vector
    number: Indices
    describe: Callable[[int], Limit]

    @classmethod
    def of(cls, circuit: Circuit, study: Study) -> LimitTable:
        blocks = list(_blocks(circuit, study))
        rows = sparse.vstack(_readings(circuit, study), format="csr")
        counts = [len(block.first) for block in blocks]
        starts = np.cumsum([0, *counts])

        def describe(number: int) -> Limit:
            place = int(np.searchsorted(starts, number, side="right")) - 1
            return blocks[place].describe(int(number - starts[place]))

        form, bound = np.repeat([one.form for one in blocks], counts), np.concatenate([one.bound for one in blocks])
        first, second = np.concatenate([one.first for one in blocks]), np.concatenate([one.second for one in blocks])
        scale = np.where(form == REAL_PART, max(float(abs(circuit.ports.fixed).sum()), 1e-3), bound)
        return cls(rows, form, first, second, bound, scale, np.arange(len(form)), describe).only(slice(None))[0]

    def __len__(self) -> int:
        return len(self.form)

    def limit(self, entry: int) -> Limit:
        """As the user knows it. Several entries may share one, such as the two ends of a line."""
        stated = self.describe(int(self.number[entry]))
        if self.form[entry] == REAL_PART or self.bound[entry] == self.scale[entry]:
            return stated
        return replace(stated, value=float(stated.value * self.bound[entry] / self.scale[entry]))

    def only(self, entries: Indices | slice) -> tuple[LimitTable, Indices]:
        """The table of these entries, in rising order, and which of this table's readings it keeps."""
        kept, places = np.unique([self.first[entries], self.second[entries]], return_inverse=True)
        columns = {name: getattr(self, name)[entries] for name in ("form", "bound", "scale", "number")}
        first, second = places.reshape(2, -1)
        return replace(self, rows=self.rows[kept], first=first, second=second, **columns), kept

    @cached_property
    def forms(self) -> tuple[slice, ...]:
        """The entries of each form."""
        starts = np.searchsorted(self.form, range(REAL_PART + 2)).tolist()
        return tuple(map(slice, starts[:-1], starts[1:]))

    def values(self, readings: Complex) -> Matrix:
        """What each entry bounds, with a column for each case."""
        sizes = np.abs(readings)
        values = sizes[self.first]
        values[self.forms[PRODUCT]] *= sizes[self.second[self.forms[PRODUCT]]]
        values[self.forms[REAL_PART]] = readings[self.first[self.forms[REAL_PART]]].real
        return values

    def margins(self, readings: Complex) -> Matrix:
        """Each gains `ROUNDING`, since a limit that is met exactly, as by a set point, must count as met."""
        slope = np.where(self.form == AT_LEAST, 1, -1) / self.scale
        margins = self.values(readings)
        margins *= slope[:, None]
        margins += (ROUNDING - slope * self.bound)[:, None]
        return margins

    def broken(self, readings: Complex) -> dict[Limit, float]:
        """For one case, by how much each broken limit is missed, in its own unit, the worst first."""
        margins = self.margins(readings[:, None])[:, 0]
        found: dict[Limit, float] = {}
        for entry in np.argsort(margins, kind="stable")[: np.count_nonzero(margins < 0)].tolist():
            size = self.scale[entry] if self.form[entry] == REAL_PART else self.describe(self.number[entry]).value
            found.setdefault(self.limit(entry), float((ROUNDING - margins[entry]) * size))
        return found

    def eased(self, readings: Complex, share: float) -> LimitTable:
        """Each limit of a bus or branch that this one case breaks is put ``share`` of its value beyond the reading."""
        values, sign = self.values(readings[:, None])[:, 0], np.where(self.form == AT_LEAST, -1, 1)
        is_broken = (sign * values > sign * self.bound) & (self.form != REAL_PART)
        return replace(self, bound=np.where(is_broken, values + sign * share * self.bound, self.bound))


@dataclass(frozen=True)
class SupplyLimit:
    """``real(turn * conj(power)) <= bound`` at a substation."""

    substation: int
    turn: complex
    bound: float
    limit: Limit


def supply_limits(study: Study) -> list[SupplyLimit]:
    found = []
    for number, grid in enumerate(study.sources[: len(study.network.grids)]):
        for sign, end in ((1, "max"), (-1, "min")):
            for turn, key in ((1, "p_mw"), (1j, "q_mvar")) if "capacity" not in study.without else ():
                limit = output_limit(grid.name, getattr(grid, f"{end}_{key}"), sign > 0, is_reactive=key == "q_mvar")
                found.append(SupplyLimit(number, sign * turn, sign * limit.value, limit))
            if "ramping" not in study.without and grid.ramp_mw is not None and grid.p_mw is not None:
                limit = ramp_limit(grid.name, grid.ramp_mw, is_upwards=sign > 0)
                found.append(SupplyLimit(number, sign, sign * grid.p_mw + grid.ramp_mw, limit))
    return [one for one in found if np.isfinite(one.bound)]


@dataclass(frozen=True, eq=False)
class _Block:
    """The entries of one kind of limit. Names are made on demand, since a large feeder has tens of thousands."""

    form: int
    first: Indices
    second: Indices
    bound: Vector
    describe: Callable[[int], Limit]


def _readings(circuit: Circuit, study: Study) -> list[Sparse]:
    supplied = supply_limits(study)
    stations = circuit.supply[np.array([one.substation for one in supplied], dtype=np.intp)]
    turned = stations.multiply(np.array([one.turn for one in supplied], dtype=complex)[:, None])
    return [circuit.voltages.matrix, circuit.conductors.current, circuit.conductors.voltage, turned]


def _blocks(circuit: Circuit, study: Study) -> Iterator[_Block]:
    buses, wires = circuit.voltages, circuit.conductors
    currents, terminals, supplies = np.cumsum([len(buses.titles), len(wires.titles), len(wires.titles)])

    def block(form: int, kind: str, bounds: Vector, rows: tuple[int, int], describe: Callable[[int], Limit]) -> _Block:
        applies = bounds > 0 if form == AT_LEAST else np.isfinite(bounds)
        kept = np.flatnonzero(applies & (kind not in study.without))
        return _Block(form, rows[0] + kept, rows[1] + kept, bounds[kept], lambda entry: describe(kept[entry]))

    yield block(AT_MOST, "voltage", buses.upper, (0, 0), buses.upper_limit)
    yield block(AT_MOST, "current", wires.max_current, (currents, currents), wires.current_limit)
    yield block(AT_LEAST, "voltage", buses.lower, (0, 0), buses.lower_limit)
    yield block(PRODUCT, "rating", wires.max_mva, (currents, terminals), wires.rating)
    supplied = supply_limits(study)
    places = supplies + np.arange(len(supplied))
    yield _Block(REAL_PART, places, places, np.array([one.bound for one in supplied]), lambda k: supplied[k].limit)
