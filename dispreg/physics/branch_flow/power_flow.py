"""A Newton-Raphson power flow on the DistFlow equations, with a distributed slack."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dispreg.base.arrays import Sparse, Vector
from dispreg.optim.model.affine import Affine, scale_rows, stack, widen
from dispreg.physics.base import PowerFlow, Readings
from dispreg.physics.branch_flow.feeder import RadialFeeder
from dispreg.physics.branch_flow.physics import PHYSICS, STATES, variables
from dispreg.physics.branch_flow.tap_changers import TAP_V, split_over_steps
from dispreg.physics.quantities import TAP, TAP_STEP

_MOST_STEPS = 40  # far more than Newton's method needs if it converges at all
_LAST_STEP = 1e-7  # relative; convergence is quadratic, so a step this small leaves an error of about its square


class NewtonPowerFlow(PowerFlow):
    """Each substation feeds its own tree, whose imbalance only that tree's sources make up."""

    feeder: RadialFeeder

    def __init__(self, feeder: RadialFeeder) -> None:
        model = variables(feeder)
        for family in PHYSICS:
            model = family.add_to(model, feeder)
        self.feeder, self.model = feeder, model
        parts = [part for block in model.surfaces for part in block.parts] or [Affine.of([])] * 4
        self._parts = [widen(part.matrix, model.size) for part in parts]
        self._states = np.concatenate([model.variables[name].columns for name in STATES])

    def flat(self, point: Vector) -> Vector:
        point = point.copy()
        point[self._states] = 0
        point[self.model.variables["v"].columns] = 1
        return point

    def scheduled(self, dw: Vector | float = 0.0) -> Vector:
        point = super().scheduled(dw)
        if self.feeder.taps:
            point[self.model.variables[TAP].columns] = [tap.setting**2 for tap in self.feeder.taps]
        return point

    def readings(self, point: Vector) -> Readings:
        feeder, network, v = self.feeder, self.feeder.study.network, self.model["v"].at(point).clip(0)
        vm = {name: float(np.sqrt(v[bus])) for name, bus in network.position.items()}
        real = np.sqrt(v[np.flatnonzero([not bus.auxiliary for bus in network.buses])])
        loss = float(feeder.z.real @ self.model["l"].at(point) + feeder.charging.real @ v)
        return Readings(vm, feeder.load(self.model["dw_mw"].at(point)), loss, float(real.min()), float(real.max()))

    def solve(
        self,
        start: Vector,
        p_weights: Vector | None = None,
        q_weights: Vector | None = None,
        control_weights: Vector | None = None,
    ) -> Vector | None:
        linear, target, _ = self.model.flat_rows
        free = self._directions(p_weights, q_weights, control_weights)
        point = np.array(start[: self.model.size], dtype=float)
        links = len(self.feeder.tap_link)
        if links:  # the taps stay at the settings that ``start`` has
            v, settings = self.model["v"], self.model[TAP].at(point)[:links]
            ratios = v[self.feeder.tap_bus] - v[self.feeder.tap_winding] * settings
            linear, target = stack([linear, ratios.matrix], self.model.size), np.r_[target, np.zeros(links)]
        for _ in range(_MOST_STEPS):
            x, y, u, w = (part @ point for part in self._parts)
            mismatch = np.concatenate([linear @ point - target, x * x + y * y - u * w])
            slopes = [scale_rows(part, by) for part, by in zip(self._parts, (2 * x, 2 * y, -w, -u), strict=True)]
            jacobian = stack([linear, slopes[0] + slopes[1] + slopes[2] + slopes[3]], self.model.size) @ free
            try:
                step = free @ splu(jacobian.tocsc()).solve(mismatch)
            except RuntimeError:
                return None
            point -= step
            if not (abs(point) < 1e12 * self.model.scale).all():
                return None
            if (abs(step) <= _LAST_STEP * (abs(point) + self.model.scale)).all():
                voltages = point[self.model.variables["v"].columns]
                return self._with_split_voltages(point) if (voltages > 0).all() else None
        return None

    def _with_split_voltages(self, point: Vector) -> Vector:
        model, feeder = self.model, self.feeder
        if TAP_V in model.variables:
            parts = split_over_steps(model["v"][feeder.tap_winding], feeder, model[TAP_STEP].at(point))
            point[model.variables[TAP_V].columns] = parts.at(point)
        return point

    def _shares(self, given: Vector | None) -> Vector:
        tree, substations = self.feeder.tree[self.feeder.source_bus], len(self.feeder.roots)
        weights = np.zeros(len(tree)) if given is None else np.maximum(given, 0)
        weights[:substations] += np.bincount(tree, weights, substations) == 0
        return weights / np.bincount(tree, weights, substations)[tree]

    def _directions(self, p_weights: Vector | None, q_weights: Vector | None, control_weights: Vector | None) -> Sparse:
        """Newton's unknowns as directions in the model: states, each tree's P and Q slack, and each PV bus's Q."""
        feeder = self.feeder
        p, q = self.model.variables["p_mw"].columns, self.model.variables["q_mvar"].columns
        tree, substations = feeder.tree[feeder.source_bus], len(feeder.roots)
        moves = [(self._states, np.arange(len(self._states)), np.ones(len(self._states)))]
        first = len(self._states)
        for columns, given in ((p, p_weights), (q, q_weights)):
            moves.append((columns, first + tree, self._shares(given)))
            first += substations
        for bus, sources in voltage_controllers(feeder).items():
            moves.append((q, np.full(len(q), first), -self._shares(control_weights) * (tree == feeder.tree[bus])))
            moves.append((q[sources], np.full(len(sources), first), np.full(len(sources), 1 / len(sources))))
            first += 1
        rows, columns, weights = (np.concatenate(part) for part in zip(*moves, strict=True))
        return sparse.csr_array((weights, (rows, columns)), shape=(self.model.size, first))


def voltage_controllers(feeder: RadialFeeder) -> dict[int, list[int]]:
    """For each PV bus, the generators that hold its voltage. They share the reactive power equally."""
    found: dict[int, list[int]] = {}
    for number, (bus, source) in enumerate(zip(feeder.source_bus.tolist(), feeder.sources, strict=True)):
        if source.vm_pu is not None and bus not in feeder.roots:
            found.setdefault(bus, []).append(number)
    return found
