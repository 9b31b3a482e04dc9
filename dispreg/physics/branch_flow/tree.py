"""A study as arrays. Impedances are in p.u. on 1 MVA, so powers are in MW and nothing depends on the network's base."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dispreg.base.arrays import Indices, Matrix, Sparse, Vector
from dispreg.data.elements import Load
from dispreg.data.study import Study
from dispreg.optim.model.blocks import unique_labels
from dispreg.physics.base import Equations, Feeder
from dispreg.physics.branch_flow.terminals import Terminals, merge_links
from dispreg.physics.network_limits import voltage_limits


def incidence(places: Indices, count: int) -> Sparse:
    """The matrix that adds entry k of a vector to row ``places[k]``."""
    return sparse.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), shape=(count, len(places)))


class Tree(Feeder):
    """Branch ``b`` runs from bus ``up[b]``, through an ideal ``tap`` and the impedance ``z``, to bus ``down[b]``.

    Branches come in an order in which each follows the one that feeds it. Parallel ones are merged, and their charging
    is part of the buses' ``shunt``. ``demand`` is the net fixed consumption at the forecast.

    A transformer's tap changer is a further branch ``tap_link`` with no impedance, between its ``tap_bus`` and a new
    bus, ``tap_winding``. The transformer itself, with its shunts and terminals, is then the same at every step.
    """

    def __init__(self, study: Study, equations: Equations) -> None:
        super().__init__(study, equations)
        study, network = self.study, self.study.network
        self.buses = tuple(bus.id for bus in network.buses)
        self.roots = np.array(network.roots, dtype=np.intp)
        self.up = np.array([link.up for link in network.links], dtype=np.intp)
        self.down = np.array([link.down for link in network.links], dtype=np.intp)
        self.terminals: Terminals
        self.z, self.tap, self.terminals = merge_links(study)
        self.taps = study.taps
        self.tap_bus = np.array([network.position[changer.tap_bus] for changer in study.tap_changers], dtype=np.intp)
        self.tap_winding = len(self.buses) + np.arange(len(self.tap_bus))
        self._add_windings()
        self.branches = unique_labels(
            f"{self.buses[a]}-{self.buses[b]}" for a, b in zip(self.up, self.down, strict=True)
        )

        self.charging = np.zeros(len(self.buses), dtype=complex)
        np.add.at(self.charging, self.terminals.bus, self.terminals.shunt.conj() / self.terminals.tap**2)
        self.shunt = self.charging.copy()
        self.shunt[: len(network.buses)] += [complex(bus.shunt_mw, bus.shunt_mvar) for bus in network.buses]

        self.source_bus = np.array([network.position[source.bus] for source in self.sources], dtype=np.intp)
        self.demand, self.unit_power = self._injections()

    def _add_windings(self) -> None:
        changers, position = self.study.tap_changers, self.study.network.position
        self.buses += tuple(f"{changer.name} winding" for changer in changers)
        for changer, bus, winding in zip(changers, self.tap_bus, self.tap_winding, strict=True):
            other, ends = position[changer.other_bus], self.terminals
            branch = int(np.flatnonzero(np.isin(self.up, (bus, other)) & np.isin(self.down, (bus, other)))[0])
            upstream = self.up[branch] == bus
            (self.up if upstream else self.down)[branch] = winding
            place, link = (branch, (bus, winding)) if upstream else (branch + 1, (winding, bus))
            self.up, self.down = np.insert(self.up, place, link[0]), np.insert(self.down, place, link[1])
            self.z, self.tap = np.insert(self.z, place, 0), np.insert(self.tap, place, 1)
            moved = np.where((ends.branch == branch) & (ends.bus == bus), winding, ends.bus)
            self.terminals = replace(ends, bus=moved, branch=ends.branch + (ends.branch >= place))
        pairs = zip(self.tap_bus, self.tap_winding, strict=True)
        links = [np.flatnonzero(np.isin(self.up, pair) & np.isin(self.down, pair))[0] for pair in pairs]
        self.tap_link = np.array(links, dtype=np.intp)

    def at_settings(self, squares: Vector) -> Self:
        """The feeder whose ``tap`` has the ratios for these squared settings of the transformers."""
        held = copy(self)
        held.tap = self.tap.copy()
        held.tap[self.tap_link] = squares ** np.where(self.up[self.tap_link] == self.tap_bus, 0.5, -0.5)
        return held

    @cached_property
    def least_tap(self) -> Vector:
        """Each branch's lowest ratio at any step."""
        own = self.taps[: len(self.tap_link)]
        ends = np.square([tap.lowest for tap in own]), np.square([tap.highest for tap in own])
        return np.minimum(*(self.at_settings(end).tap for end in ends))

    def _injections(self) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        """Each bus's net demand at the forecast, and by bus and unit the injection for a deviation of 1 MW."""
        network = self.study.network
        uncertain = {id(member) for axis in self.study.axes for member in axis.members}
        demand = np.zeros(len(self.buses), dtype=complex)
        for fixed in (*network.loads, *network.static_generators):
            if id(fixed) not in uncertain:
                sign = 1 if isinstance(fixed, Load) else -1
                demand[network.position[fixed.bus]] += sign * complex(fixed.p_mw, fixed.q_mvar)
        per_mw = np.zeros((len(self.buses), len(self.units)), dtype=complex)
        for unit, axis in enumerate(self.study.axes):
            for share in axis.shares:
                per_mw[network.position[share.bus], unit] += complex(share.p, share.q)
                demand[network.position[share.bus]] -= 1j * share.fixed_q_mvar
        return demand - per_mw @ self.forecast, per_mw

    def load(self, dw: Vector) -> complex:
        """What the network's loads and the uncertain ones consume."""
        study = self.study
        uncertain = {id(member) for axis in study.axes for member in axis.members}
        fixed = sum(complex(load.p_mw, load.q_mvar) for load in study.network.loads if id(load) not in uncertain)
        first = len(study.renewables)
        fixed -= 1j * sum(share.fixed_q_mvar for axis in study.axes[first:] for share in axis.shares)
        return complex(fixed - self.unit_power[:, first:].sum(axis=0) @ (self.forecast + dw)[first:])

    def flow_factors(self) -> tuple[Matrix, Vector]:
        factors, group = np.unique(self.below(self.unit_power.real).round(12), axis=0, return_inverse=True)
        return factors, np.bincount(group.ravel(), abs(self.z), len(factors)).astype(float)

    def below(self, at_buses: NDArray, factors: Vector | None = None) -> NDArray:
        """For each branch, the sum over all buses downstream. Each branch's sum passes up times its ``factors``."""
        totals = at_buses.copy()
        for branch in range(len(self.up) - 1, -1, -1):
            passed = totals[self.down[branch]]
            totals[self.up[branch]] += passed if factors is None else passed * factors[branch]
        return totals[self.down]

    def along_paths(self, steps: NDArray, ratios: Vector | None = None, at_roots: Vector | float = 0.0) -> NDArray:
        """For each bus, the sum of the branches' ``steps`` from its substation: x[down] = x[up] / ratio + step."""
        totals = np.zeros((len(self.buses), *steps.shape[1:]))
        totals[self.roots] = at_roots
        for branch, (up, down) in enumerate(zip(self.up.tolist(), self.down.tolist(), strict=True)):
            totals[down] = (totals[up] if ratios is None else totals[up] / ratios[branch]) + steps[branch]
        return totals

    @cached_property
    def tree(self) -> Indices:
        """For each bus, the number of the substation that feeds it."""
        return self.along_paths(np.zeros(len(self.up)), None, np.arange(len(self.roots), dtype=float)).astype(np.intp)

    @cached_property
    def held_voltage(self) -> dict[int, float]:
        """The setpoint in p.u. of each bus whose voltage is held, the substations' first. A tap changer may move it."""
        pairs = zip(self.source_bus.tolist(), self.sources, strict=True)
        return {bus: source.vm_pu for bus, source in pairs if source.vm_pu is not None}

    @cached_property
    def voltage_limits(self) -> tuple[Vector, Vector]:
        (low, high), windings = voltage_limits(self.study), len(self.tap_winding)
        return np.r_[low, np.zeros(windings)], np.r_[high, np.full(windings, np.inf)]
