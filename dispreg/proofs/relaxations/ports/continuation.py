"""The power flow that continues from the forecast's, followed in steps (Ajjarapu and Christy, 1992).

It tells what an assumption must leave in. No claim that a point is safe rests on it.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from dispreg.base.arrays import Complex, Matrix, Vector
from dispreg.physics.ports.feeder import PortFeeder
from dispreg.physics.ports.jacobian import Jacobian, mismatch, solution

State = tuple[Vector, Complex]  # the inputs, and the conjugates of the ports' currents

_LONGEST_STEP = 0.2  # of a voltage at no load, which is about 11°; a far longer step might land on another solution
_HALVINGS = 4  # of the step, which bring a path to within a few degrees of the point of collapse
_NEWTON_STEPS = 6
_ACCURACY = 1e-3  # of a voltage at no load, for Newton's last step; the error that is left is about its square
_MOST_DENSE = 150  # ports; up to here a dense solve takes less time than building the sparse Jacobian does
_REACH = 3.0  # short-circuit powers; by then a path has collapsed, or its voltage has far more than doubled
_LOST = 0.7, 1.35  # of a voltage limit; on one line, a voltage that returns to its limit has passed it by under 25%
_OVERLOAD = 2.0  # of a rating, or of the forecast's current if that is higher
_EFFORT, _PATHS = 10_000, (12, 24)  # the number of paths is the effort over the circuit's size, within this range


class Continuation:
    def __init__(self, feeder: PortFeeder) -> None:
        self._feeder, flow = feeder, feeder.equations.power_flow(feeder)
        self._forecast: State | None = None
        if (point := flow.solve(flow.scheduled())) is not None:
            inputs, real, imag = (flow.model[name].at(point) for name in ("input", "i_re", "i_im"))
            self._forecast = inputs, real - 1j * imag

    @property
    def forecast_voltages(self) -> Complex:
        """The ports' voltages at the forecast, or at no load if the forecast has no power flow."""
        circuit = self._feeder.circuit
        return circuit.ports.across @ (solution(circuit, self._forecast[1]) if self._forecast else circuit.unloaded)

    def arrives_at(self, inputs: Vector, u: Complex) -> bool:
        """Whether the path to these inputs ends at these port voltages. True if the forecast has no power flow."""
        if self._forecast is None:
            return True
        *_, (share, reached) = self._path(self._forecast, inputs, holding=False)
        return share == 1 and bool((abs(reached - u) <= _ACCURACY * abs(u)).all())

    def voltages(self) -> Complex:
        """The ports' voltages along paths across the study's ranges, with a row for each step.

        A path ends at the end of the ranges, at voltage collapse, or far beyond a limit.
        """
        found = [np.empty((0, len(self._feeder.unloaded)), dtype=complex)]
        if self._forecast is not None:
            for end in self._ends(self._forecast[0]):
                found += [u[None] for _, u in self._path(self._forecast, end, holding=True)]
        return np.concatenate(found)

    def _ends(self, start: Vector) -> Matrix:
        """All inputs up, all down, each by itself, and then mixtures."""
        feeder, count = self._feeder, len(start)
        ranges = [
            np.r_[dw, feeder.of_sources(f"{end}_p_mw"), feeder.of_sources(f"{end}_q_mvar")]
            for end, dw in (("min", feeder.dw_lower), ("max", feeder.dw_upper))
        ]
        low, high = np.nan_to_num(ranges, nan=0, posinf=1e12, neginf=-1e12)
        ends = feeder.to_inputs[None] * np.array([low, high])[:, None]
        reach = _REACH / feeder.input_impedance.clip(1e-6 / feeder.typical_mva)
        down, up = (np.clip(end.sum(axis=1) - start, -reach, reach) for end in np.sort(ends, axis=0))
        paths = int(np.clip(_EFFORT // len(feeder.circuit.labels), *_PATHS))
        alone = np.eye(count)[np.argsort(-(up - down) * feeder.input_impedance)[: paths // 4]]
        fixed = np.r_[np.ones((1, count)), -np.ones((1, count)), alone, -alone]
        mixed = np.random.default_rng(0).uniform(-1, 1, (paths - len(fixed), count))
        mixed[::2] = abs(mixed[::2])  # most ranges lie mainly above the forecast
        shares = np.r_[fixed, mixed / abs(mixed).max(axis=1, keepdims=True, initial=1e-9)]
        return np.unique(start + abs(shares) * np.where(shares < 0, down, up), axis=0)

    def _path(self, state: State, end: Vector, holding: bool) -> Iterator[tuple[float, Complex]]:
        """The share of the straight way that is done, and the ports' voltages. ``holding`` keeps voltage set points."""
        circuit, way = self._feeder.circuit, end - state[0]
        step = min(1.0, _LONGEST_STEP / max(float(abs(way) @ self._feeder.input_impedance), 1e-9))
        done, shortest = 0.0, step / 2**_HALVINGS
        start = solution(circuit, state[1])
        yield done, circuit.ports.across @ start
        while done < 1 and step >= shortest:
            share = min(done + step, 1.0)
            if (solved := self._solved((state[0] + (share - done) * way, state[1]), holding)) is None:
                step /= 2
                continue
            done, state, x = share, solved, solution(circuit, solved[1])
            yield done, circuit.ports.across @ x
            if holding and self._is_lost(x, start):
                return

    def _is_lost(self, x: Complex, start: Complex) -> bool:
        """Whether a limit is broken by so much that the rest of the path cannot keep it."""
        voltages, conductors = self._feeder.circuit.voltages, self._feeder.circuit.conductors
        vm, first_vm = abs(voltages.matrix @ x), abs(voltages.matrix @ start)
        low, high = np.minimum(voltages.lower, first_vm), np.maximum(voltages.upper, first_vm)
        most = _OVERLOAD * np.maximum(conductors.max_current, abs(conductors.current @ start))
        return bool(
            (abs(conductors.current @ x) > most).any() or ((vm < _LOST[0] * low) | (vm > _LOST[1] * high)).any()
        )

    @np.errstate(all="ignore")  # an iteration that diverges may overflow
    def _solved(self, state: State, holding: bool) -> State | None:
        """Newton's method from a nearby power flow. None unless it converges at once, and to a solution nearby."""
        feeder, circuit, (inputs, j) = self._feeder, self._feeder.circuit, state
        (weights, targets), free = feeder.held_voltages, self._holding_inputs
        if not holding:
            weights, targets, free = weights[:0], targets[:0], free[:, :0]
        before = 3 * _LONGEST_STEP
        for _ in range(_NEWTON_STEPS):
            x = solution(circuit, j)
            u, v = circuit.ports.across @ x, circuit.voltages.matrix @ x
            power = circuit.ports.fixed + feeder.input_power @ inputs
            missing = np.c_[mismatch(circuit, power, u, j), feeder.input_power @ free] / u[:, None]
            try:
                steps = self._newton_steps(power, u, missing)
                changes = circuit.response(steps.conj())
                slopes = 2 * weights @ (v.conj()[:, None] * (circuit.voltages.matrix @ changes)).real
                amounts = np.linalg.solve(slopes[:, 1:], targets - weights @ abs(v) ** 2 - slopes[:, 0])
            except (RuntimeError, np.linalg.LinAlgError):
                return None
            inputs, j = inputs + free @ amounts, j + steps @ np.r_[1, amounts]
            moved = abs(circuit.ports.across @ changes @ np.r_[1, amounts] / feeder.unloaded).max(initial=0)
            if moved <= _ACCURACY:
                return inputs, j
            if not moved < before:
                return None
            before = moved / 2
        return None

    def _newton_steps(self, power: Complex, u: Complex, missing: Complex) -> Complex:
        """``dj`` in ``dj = along du + across conj(du) + missing``, where ``du = Z conj(dj)``."""
        along, across = self._feeder.circuit.ports.derivative(power[:, None], u[:, None])
        if len(u) > _MOST_DENSE:
            return Jacobian(self._feeder.circuit, -along[:, 0], -across[:, 0]).currents(missing)
        direct, mirrored = np.eye(len(u)) - across * self._impedance.conj(), -along * self._impedance
        plus, minus = direct + mirrored, direct - mirrored
        matrix = np.block([[plus.real, -minus.imag], [plus.imag, minus.real]])
        real, imag = np.split(np.linalg.solve(matrix, np.r_[missing.real, missing.imag]), 2)
        return real + 1j * imag

    @cached_property
    def _impedance(self) -> Complex:
        return self._feeder.circuit.transfer(self._feeder.circuit.ports.across)

    @cached_property
    def _holding_inputs(self) -> Matrix:
        """For each bus whose voltage is held, the change of the inputs for the reactive power that holds it."""
        feeder = self._feeder
        reactive = feeder.to_inputs[:, len(feeder.units) + len(feeder.sources) :]
        columns = [reactive[:, members].sum(axis=1) for members in feeder.held.values()]
        return np.reshape(columns, (len(columns), len(feeder.inputs))).T


_TRACED: WeakKeyDictionary[PortFeeder, Complex] = WeakKeyDictionary()


def traced_voltages(feeder: PortFeeder) -> Complex:
    """`Continuation.voltages`, worked out once for all the cells and points of a study."""
    if feeder not in _TRACED:
        _TRACED[feeder] = Continuation(feeder).voltages()
    return _TRACED[feeder]
