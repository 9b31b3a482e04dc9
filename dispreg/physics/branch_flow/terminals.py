"""Merging parallel branches, and the power and current at each end of each original branch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Complex, Indices, Vector
from dispreg.data.elements import Branch
from dispreg.data.study import Study
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.blocks import Labels, unique_labels
from dispreg.physics.network_limits import end_limits


@dataclass(frozen=True, eq=False)
class Terminals:
    """The two ends of every branch of the network, as arrays.

    An end carries ``share`` of the series current of the merged ``branch`` plus the current of its own ``shunt``, which
    lies behind ``tap``. ``max_current`` is in MVA at 1 p.u.; an end that is not rated has inf.
    """

    titles: tuple[str, ...]
    labels: Labels
    branch: Indices
    bus: Indices
    sending: NDArray[np.bool_]
    share: Complex
    shunt: Complex
    tap: Vector
    max_ka: Vector
    max_current: Vector
    max_mva: Vector

    def quantities(self, z: Complex, p: Affine, q: Affine, l: Affine, v: Affine) -> tuple[Affine, Affine, Affine]:
        """Active power, reactive power and squared current into each end. All are linear in (P, Q, l, v)."""
        sign = np.where(self.sending, 1.0, -1.0)
        loss = np.where(self.sending, 0, z[self.branch])
        l = l[self.branch]
        p, q = sign * (p[self.branch] - loss.real * l), sign * (q[self.branch] - loss.imag * l)
        v = v[self.bus] / self.tap**2
        share, shunt, cross = self.share, self.shunt, self.share.conj() * self.shunt
        current = abs(share) ** 2 * l + abs(shunt) ** 2 * v + 2 * cross.real * p - 2 * cross.imag * q
        active = share.real * p + share.imag * q + shunt.real * v
        reactive = share.real * q - share.imag * p - shunt.imag * v
        return active, reactive, current / self.tap**2


def _oriented(branch: Branch, forwards: bool, sn_mva: float) -> tuple[float, complex, complex, complex]:
    """Tap, impedance, and the sending and receiving shunts, with the tap moved to the sending end."""
    z = complex(branch.r_pu, branch.x_pu) / sn_mva
    at_from = complex(branch.g_pu, branch.b_pu) / 2 * sn_mva
    at_to = at_from + complex(branch.g_asym_pu, branch.b_asym_pu) * sn_mva
    if forwards:
        return branch.tap, z, at_from, at_to
    square = branch.tap**2
    return 1 / branch.tap, z * square, at_to / square, at_from / square


def merge_links(study: Study) -> tuple[Complex, Vector, Terminals]:
    """The impedance and tap of each link (a set of parallel branches), and the ends of the original branches."""
    network = study.network
    impedances, taps, ends = [], [], []
    names, max_ka, max_current, max_mva = end_limits(study)
    for number, link in enumerate(network.links):
        members = [study.rated_branches[index] for index in link.branches]
        forwards = [network.position[member.from_bus] == link.up for member in members]
        parts = [_oriented(member, way, network.sn_mva) for member, way in zip(members, forwards, strict=True)]
        merged = 1 / sum(1 / part[1] for part in parts) if all(part[1] for part in parts) else 0j
        impedances.append(merged)
        taps.append(parts[0][0])
        for index, way, (tap, z, *shunts) in zip(link.branches, forwards, parts, strict=True):
            for sending, bus, shunt in zip((True, False), (link.up, link.down), shunts, strict=True):
                end = index + (sending != way) * len(study.rated_branches)
                share = merged / z if z and len(members) > 1 else 1
                rated = max_ka[end], max_current[end], max_mva[end]
                ends.append((names[end], number, bus, sending, share, shunt, tap if sending else 1, *rated))
    titles = tuple(end[0] for end in ends)
    labels = unique_labels(f"{end[0]} at {network.buses[end[2]].id}" for end in ends)
    kinds = (np.intp, np.intp, bool, complex, complex, float, float, float, float)
    arrays: list[NDArray] = [
        np.array([end[column] for end in ends], dtype=kind) for column, kind in enumerate(kinds, start=1)
    ]
    return np.array(impedances, dtype=complex), np.array(taps, dtype=float), Terminals(titles, labels, *arrays)
