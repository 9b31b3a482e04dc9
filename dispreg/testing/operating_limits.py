"""Limits laid around power flows, so that each of the flows is feasible by construction."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dispreg.data.elements import Branch, Bus, Generator, Grid
from dispreg.data.limits import BranchLimits, Constraint, Limits
from dispreg.data.study import Study
from dispreg.testing.drawing import names, one_in, st
from dispreg.testing.phasors import ReferenceCircuit, ReferenceFlow
from dispreg.testing.readings import mva_per_ka, named_values, rated_ends, total

# A study takes the margin of each limit from one of these. None leaves the limit out, and 0 makes it bind.
ROOMY = ((None, 0.1), (0.3, 0.1, 0.02), (None, None, None, 0.02), (None,))
BINDING = ((None, None, 0.1, 0.0), (0.3, 0.02, 0.3, 0.0), (0.0,))
_ROUNDING = 1e-11  # relative; a limit that binds allows for the power flow's own error
_VOLTAGE_SCALE = 0.1


class OperatingLimits:
    """Draws each limit at one of the ``margins`` beyond the most that the flows reach."""

    def __init__(
        self,
        draw: st.DrawFn,
        circuit: ReferenceCircuit,
        flows: Sequence[ReferenceFlow],
        size: float,
        margins: Sequence[float | None],
    ) -> None:
        self._draw, self._circuit, self._flows, self._size = draw, circuit, flows, size
        self._margins = st.sampled_from(margins)
        self._vm = np.array([abs(flow.voltage) for flow in flows])
        rated_end = draw(st.sampled_from(("both", "sending")))
        self._limits: dict[str, Any] = {"rated_end": rated_end}
        rated = rated_ends(circuit, rated_end)
        self._factors = mva_per_ka(circuit)
        self._current = np.max([abs(flow.current) for flow in flows], axis=0) * rated
        self._power = np.max([abs(flow.power) for flow in flows], axis=0) * rated

    def study(self, held: Collection[int], pinned: Collection[int]) -> Study:
        """``held`` are the sources that keep their voltage, and ``pinned`` those that keep their output."""
        study, count = self._circuit.study, len(self._circuit.roots)
        network = study.network.replace(
            buses=[self._bus(number, bus) for number, bus in enumerate(study.network.buses)],
            branches=[self._branch(number, branch) for number, branch in enumerate(study.network.branches)],
        )
        grids = [
            Grid(bus=source.bus, **self._source(number, number in pinned))
            for number, source in enumerate(study.sources[:count])
        ]
        generators = [
            self._generator(number, source, number in held)
            for number, source in enumerate(study.sources[count:], start=count)
        ]
        return study.replace(
            network=network,
            grid=grids,
            generators=generators,
            limits=self._general_limits(),
            branches=self._branch_limits(),
            constraints=self._constraints(),
        )

    def _above(self, values: ArrayLike, scale: float) -> float | None:
        margin = self._draw(self._margins)
        return None if margin is None else float(np.max(values)) + (margin + _ROUNDING) * scale

    def _below(self, values: ArrayLike, scale: float) -> float | None:
        negated = self._above(-np.asarray(values), scale)
        return None if negated is None else -negated

    def _rating(self, readings: ArrayLike, factors: ArrayLike = 1.0) -> float | None:
        """A branch that carries nothing still gets a rating above zero."""
        values = np.maximum(readings, 1e-3 * self._size) / np.asarray(factors)
        return self._above(values, float(values.max()))

    def _voltages(self, values: ArrayLike) -> dict[str, Any]:
        return {"min_vm_pu": self._below(values, _VOLTAGE_SCALE), "max_vm_pu": self._above(values, _VOLTAGE_SCALE)}

    def _bus(self, number: int, bus: Bus) -> Bus:
        return bus if number in self._circuit.roots else bus.replace(**self._voltages(self._vm[:, number]))

    def _branch(self, number: int, branch: Branch) -> Branch:
        current, factors = self._current[number], self._factors[number]
        ratings = self._ratings(number)
        if ratings["max_i_ka"] is not None and self._draw(one_in(3)):
            from_end, to_end = map(self._rating, current, factors)
            ratings |= {"max_i_ka": from_end, "to_max_i_ka": to_end or math.inf}
        return branch.replace(**ratings)

    def _ratings(self, chosen: Any) -> dict[str, Any]:
        current = self._rating(self._current[chosen], self._factors[chosen])
        return {"max_i_ka": current, "max_s_mva": self._rating(self._power[chosen])}

    def _source(self, number: int, pinned: bool) -> dict[str, Any]:
        outputs = np.array([flow.output[number] for flow in self._flows])
        p, q, size = outputs.real, outputs.imag, self._size
        values = {"min_p_mw": self._below(p, size), "max_p_mw": self._above(p, size)}
        values |= {"min_q_mvar": self._below(q, size), "max_q_mvar": self._above(q, size)}
        ramp = 0.0 if pinned else self._above(abs(p - p[0]), size)
        values |= {} if ramp is None else {"p_mw": float(p[0]), "ramp_mw": ramp}
        return {key: value for key, value in values.items() if value is not None}

    def _generator(self, number: int, generator: Generator, held: bool) -> Generator:
        """Its capacity never grows, since the network was made to carry no more."""
        values = self._source(number, pinned=False)
        for key in values.keys() - {"p_mw", "ramp_mw"}:
            values[key] = (max if key.startswith("min") else min)(values[key], getattr(generator, key))
        setpoint = float(self._vm[0, self._circuit.source_bus[number]]) if held else None
        return generator.replace(**values, vm_pu=setpoint)

    def _general_limits(self) -> Limits:
        if not self._draw(one_in(5)):
            return Limits(**self._limits)
        voltages = self._voltages(np.delete(self._vm, self._circuit.roots, axis=1))
        return Limits(**self._limits, **voltages, **self._ratings(slice(None)))

    def _branch_limits(self) -> list[BranchLimits]:
        network = self._circuit.study.network
        if not self._draw(one_in(5)):
            return []
        link = self._draw(st.sampled_from(network.links))
        down, up = network.buses[link.down].id, network.buses[link.up].id
        return [BranchLimits(down, up, **self._ratings(list(link.branches)))]

    def _constraints(self) -> list[Constraint]:
        if not self._draw(one_in(4)):
            return []
        values = [named_values(self._circuit.study, flow) for flow in self._flows]
        chosen = self._draw(st.lists(st.sampled_from(list(values[0])), min_size=1, max_size=3))
        terms = {name: self._draw(st.sampled_from((1.0, -1.0, 0.5))) for name in chosen}
        totals = [total(terms, named) for named in values]
        sides = {"lower": self._below(totals, self._size), "upper": self._above(totals, self._size)}
        given = {side: bound for side, bound in sides.items() if bound is not None}
        return [Constraint(self._draw(names("own")), terms, **given)] if given else []
