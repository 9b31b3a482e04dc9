"""Newton's method on the ports' currents, and on the outputs that balance the network or hold a voltage."""

from __future__ import annotations

import numpy as np

from dispreg.base.arrays import Complex, Matrix, Vector
from dispreg.physics.base import PowerFlow, Readings
from dispreg.physics.ports.feeder import PortFeeder
from dispreg.physics.ports.jacobian import Jacobian, damping, mismatch, solution
from dispreg.physics.ports.physics import power_flow_equations

_MOST_STEPS = 40
_LAST_STEP = 1e-7  # convergence is quadratic, so this leaves an error of about its square


class PortPowerFlow(PowerFlow):
    """It always starts from no load. A generator shares the imbalance of the substation that it relieves most."""

    feeder: PortFeeder

    def __init__(self, feeder: PortFeeder) -> None:
        self.feeder, self.model = feeder, power_flow_equations(feeder)
        self._controls = len(feeder.units) + 2 * len(feeder.sources)

    def flat(self, point: Vector) -> Vector:
        unloaded = self._completed(point[: self._controls], np.zeros(len(self.feeder.circuit.ports), dtype=complex))
        return np.r_[unloaded, point[len(unloaded) :]]

    @np.errstate(all="ignore")  # an iteration that diverges may overflow
    def solve(
        self,
        start: Vector,
        p_weights: Vector | None = None,
        q_weights: Vector | None = None,
        control_weights: Vector | None = None,
    ) -> Vector | None:
        feeder, circuit = self.feeder, self.feeder.circuit
        free, controls = self._directions(p_weights, q_weights), np.array(start[: self._controls], dtype=float)
        j, moved = np.zeros(len(circuit.ports), dtype=complex), feeder.input_power @ (feeder.to_inputs @ free)
        for _ in range(_MOST_STEPS):
            x = solution(circuit, j)
            u, power = (
                circuit.ports.across @ x,
                circuit.ports.fixed + feeder.input_power @ (feeder.to_inputs @ controls),
            )
            try:
                steps = Jacobian.at(circuit, u, j).currents(np.c_[mismatch(circuit, power, u, j), moved] / u[:, None])
                missing, slopes = self._conditions(x, controls, circuit.response(steps.conj()), free)
                amounts = np.linalg.solve(slopes[:, 1:], -missing - slopes[:, 0])
            except (RuntimeError, np.linalg.LinAlgError):
                return None
            step = steps[:, 0] + steps[:, 1:] @ amounts
            taken = damping(circuit, u, step)
            j, controls = j + taken * step, controls + taken * free @ amounts
            if not (largest := abs(step).max(initial=0) / feeder.typical_mva) < 1e9:
                return None
            if largest <= _LAST_STEP:
                return self._completed(controls, j)
        return None

    def _conditions(self, x: Complex, controls: Vector, changes: Complex, free: Matrix) -> tuple[Vector, Matrix]:
        """By how much the substations' powers and the held voltages miss, and how each change of x moves that."""
        feeder, circuit = self.feeder, self.feeder.circuit
        p = len(feeder.units) + np.arange(feeder.substations)
        own = np.r_[p, p + len(feeder.sources)]
        (weights, targets), voltages = feeder.held_voltages, circuit.voltages.matrix @ x
        drawn, moved = circuit.supply @ x, circuit.supply @ changes
        squares = 2 * (voltages.conj()[:, None] * (circuit.voltages.matrix @ changes)).real
        slopes = np.r_[moved.real, -moved.imag, weights @ squares]
        slopes[: len(own), 1:] -= free[own]
        return np.r_[np.r_[drawn.real, -drawn.imag] - controls[own], weights @ abs(voltages) ** 2 - targets], slopes

    def _directions(self, p_weights: Vector | None, q_weights: Vector | None) -> Matrix:
        """The columns along which (dw, p, q) may move: two for each substation, and one for each held voltage."""
        feeder, count, substations = self.feeder, len(self.feeder.sources), self.feeder.substations
        free = np.zeros((self._controls, 2 * substations + len(feeder.held)))
        for part, given in enumerate((p_weights, q_weights)):
            weights = np.zeros(count) if given is None else np.maximum(given, 0) * ~(feeder.holds_voltage & (part == 1))
            weights[:substations] += np.bincount(feeder.relieves, weights, substations) == 0
            shares = weights / np.bincount(feeder.relieves, weights, substations)[feeder.relieves]
            free[len(feeder.units) + part * count + np.arange(count), part * substations + feeder.relieves] = shares
        for column, members in enumerate(feeder.held.values(), 2 * substations):
            free[len(feeder.units) + count + np.array(members), column] = 1 / len(members)
        return free

    def _completed(self, controls: Vector, j: Complex) -> Vector:
        """The values of all variables, in their order."""
        feeder, circuit = self.feeder, self.feeder.circuit
        x, conductors = solution(circuit, j), circuit.conductors
        u, currents = circuit.ports.across @ x, conductors.current @ x
        at_ends = (conductors.voltage @ x)[feeder.power_rated]
        power, carried = u * j, at_ends * currents[feeder.power_rated].conj()
        at_ports = j.real, -j.imag, power.real, power.imag, abs(u) ** 2, abs(j) ** 2, feeder.factors.values(abs(u))
        squares = abs(circuit.voltages.matrix @ x) ** 2, abs(currents[feeder.rated]) ** 2
        rated = carried.real, carried.imag, abs(at_ends) ** 2
        return np.concatenate([controls, feeder.to_inputs @ controls, x.real, x.imag, *at_ports, *squares, *rated])

    def readings(self, point: Vector) -> Readings:
        """With several phases, a bus has one voltage for each, such as "7 phase 2"."""
        circuit, network, model = self.feeder.circuit, self.feeder.study.network, self.model
        x, vm = model["x_re"].at(point) + 1j * model["x_im"].at(point), np.sqrt(model["v"].at(point).clip(0))
        voltages: dict[int | str, float] = dict(zip(model.variables["v"].labels, vm.tolist(), strict=True))
        if network.is_balanced:
            voltages = {name: float(vm[bus]) for name, bus in network.position.items()}
        real = vm[~np.array([bus.auxiliary for bus in network.buses])[circuit.voltages.bus]]
        loss = float(np.vdot(circuit.conductors.current @ x, circuit.conductors.voltage @ x).real)
        first, dw = len(self.feeder.study.renewables), model["dw_mw"].at(point)
        uncertain = (circuit.ports.unit_power[:, first:] @ (self.feeder.forecast + dw)[first:]).sum()
        uncertain += 1j * sum(share.fixed_q_mvar for axis in self.feeder.study.axes[first:] for share in axis.shares)
        load = complex(circuit.demand.total(x) - uncertain)
        return Readings(voltages, load, loss, float(real.min()), float(real.max()))
