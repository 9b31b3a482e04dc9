"""A study as arrays. Impedances are in p.u. on 1 MVA, so powers are in MW and nothing depends on the network's base."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dispreg.data.elements import Load
from dispreg.data.study import Study
from dispreg.formulation.base import Equations, Feeder
from dispreg.formulation.branch_flow.terminals import Terminals, merge_links
from dispreg.formulation.network_limits import voltage_limits
from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Indices, Sparse, Vector
from dispreg.model.blocks import unique_labels


def incidence(places: Indices, count: int) -> Sparse:
    """The matrix that adds entry k of a vector to row ``places[k]``."""
    return sparse.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), shape=(count, len(places)))


class Tree(Feeder):
    """Branch ``b`` runs from bus ``up[b]``, through an ideal ``tap`` and the impedance ``z``, to bus ``down[b]``.

    Branches come in an order in which each follows the one that feeds it. Parallel ones are merged, and their charging
    is part of the buses' ``shunt``. ``demand`` is the net fixed consumption at the forecast.
    """

    def __init__(self, study: Study, equations: Equations) -> None:
        super().__init__(study, equations)
        study, network = self.study, self.study.network
        self.buses = tuple(bus.id for bus in network.buses)
        self.roots = np.array(network.roots, dtype=np.intp)
        self.up = np.array([link.up for link in network.links], dtype=np.intp)
        self.down = np.array([link.down for link in network.links], dtype=np.intp)
        self.branches = unique_labels(f"{self.buses[link.up]}-{self.buses[link.down]}" for link in network.links)
        self.terminals: Terminals
        self.z, self.tap, self.terminals = merge_links(study)

        self.charging = np.zeros(len(self.buses), dtype=complex)
        np.add.at(self.charging, self.terminals.bus, self.terminals.shunt.conj() / self.terminals.tap**2)
        self.shunt = self.charging + [complex(bus.shunt_mw, bus.shunt_mvar) for bus in network.buses]

        self.source_bus = np.array([network.position[source.bus] for source in self.sources], dtype=np.intp)
        self.demand, self.unit_power = self._injections()

    def _injections(self) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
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
        """For each branch, the sum over the buses that it feeds; a branch passes on ``factors`` times its own sum."""
        totals = at_buses.copy()
        for branch in range(len(self.up) - 1, -1, -1):
            passed = totals[self.down[branch]]
            totals[self.up[branch]] += passed if factors is None else passed * factors[branch]
        return totals[self.down]

    @cached_property
    def tree(self) -> Indices:
        """For each bus, the number of the substation that feeds it."""
        tree = np.zeros(len(self.buses), dtype=np.intp)
        tree[self.roots] = np.arange(len(self.roots))
        for up, down in zip(self.up, self.down, strict=True):
            tree[down] = tree[up]
        return tree

    @cached_property
    def held_voltage(self) -> dict[int, float]:
        """The setpoint in p.u. of each bus whose voltage is held, the substations' first."""
        pairs = zip(self.source_bus.tolist(), self.sources, strict=True)
        return {bus: source.vm_pu for bus, source in pairs if source.vm_pu is not None}

    @cached_property
    def voltage_limits(self) -> tuple[Vector, Vector]:
        return voltage_limits(self.study)
