"""Linear equations with a bounded error, each of which can replace one branch's P² + Q² = v l within a box."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Box, Indices, Vector
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model
from dispreg.physics.branch_flow.feeder import RadialFeeder

_ROUNDING = 1e-12  # relative; each error bound is widened by this for floating point


@dataclass(frozen=True, eq=False)
class Linearisations:
    """For each of the ``branches``, an ``expression``, its l plus other terms, that is within ``width`` of zero.

    That holds while the columns ``arguments`` stay within the box that was linearised over.
    """

    branches: Indices
    expression: Affine
    width: Vector
    arguments: Indices

    def __add__(self, other: Linearisations) -> Linearisations:
        return Linearisations(
            np.r_[self.branches, other.branches],
            Affine.join([self.expression, other.expression]),
            np.r_[self.width, other.width],
            np.union1d(self.arguments, other.arguments),
        )


def parents(feeder: RadialFeeder) -> Indices:
    """For each branch, the one that feeds it, or -1."""
    feeding = np.full(len(feeder.buses), -1)
    feeding[feeder.down] = np.arange(len(feeder.down))
    return feeding[feeder.up]


def continuations(feeder: RadialFeeder, weights: Vector) -> Indices:
    """At each bus but a substation's, the outgoing branch of greatest weight. Paths follow these through forks."""
    order = np.argsort(-weights, kind="stable")
    chosen = np.sort(order[np.unique(feeder.up[order], return_index=True)[1]])
    return chosen[parents(feeder)[chosen] >= 0]


def drawn_between(model: Model, feeder: RadialFeeder, branches: Indices) -> Affine:
    """The power that each branch's sending bus consumes or sends down other branches: all P, and then all Q."""
    feeding, buses, parts = parents(feeder)[branches], feeder.up[branches], []
    for flow, part, balance in (("P", np.real, model.rows["balance_p"]), ("Q", np.imag, model.rows["balance_q"])):
        passed = model[flow][feeding] - model["l"][feeding] * part(feeder.z)[feeding] - model[flow][branches]
        parts.append(passed - Affine(balance.matrix[buses], -balance.lower[buses]))
    return Affine.join(parts)


class Bands:
    """Each branch's l as a tangent plane at the middle ``ray`` (P, Q)/v of the box, within ``width``.

    The plane understates l by between 0 and v |ray_radius|², so it is raised by half of that.
    """

    def __init__(self, model: Model, box: Box) -> None:
        self._cones = cones = model.cones["branch_flow"]
        u = np.array(cones.u.range(*box))
        self.ray, self.ray_radius = _ratios(np.stack([cones.x.range(*box), cones.y.range(*box)], axis=1), u)
        with np.errstate(invalid="ignore"):
            self._half = u[1] * (self.ray_radius**2).sum(axis=0) / 2
            self.width = _or_infinite(
                self._half + _ROUNDING * u[1] * ((abs(self.ray) + self.ray_radius) ** 2).sum(axis=0)
            )

    def linearised(self, branches: Indices) -> Linearisations:
        expression = -self._cones.tangents(branches, *self.ray[:, branches]) - self._half[branches]
        arguments = [part.matrix[branches].indices for part in self._cones.parts[:3]]
        return Linearisations(branches, expression, self.width[branches], np.concatenate(arguments))


class Differences:
    """The l of each of the ``branches`` as that of the branch ``before`` it, plus a linear change, within ``width``.

    If the bus between them has the squared voltage v and draws D, and M is the mean of the flows in and out, then
    l / tap² - l_before = -2 D·M / v. With D = D0 + δ, M / v = m + μ and v = v0 (1 + n), the product D·M / v is
    D0·M / v0 - n D0·m + δ·m, which is linear, and the remainder μ·(δ - n D0).
    """

    def __init__(self, model: Model, feeder: RadialFeeder, box: Box, branches: Indices) -> None:
        self.branches, self.before, self.gain = branches, parents(feeder)[branches], feeder.tap[branches] ** 2
        self._l, self._v = model["l"], model["v"][feeder.up[branches]]
        self._drawn = drawn_between(model, feeder, branches)
        self._mean = Affine.join([model["P"][branches], model["Q"][branches]]) + self._drawn / 2
        drawn, mean = (np.reshape(part.range(*box), (2, 2, -1)) for part in (self._drawn, self._mean))
        v = np.array(self._v.range(*box))
        self._ray, ray_radius = _ratios(mean, v)
        with np.errstate(invalid="ignore", divide="ignore"):
            self._v0, self._d0 = v.mean(axis=0), drawn.mean(axis=0)
            remainder = ray_radius * ((drawn[1] - self._d0) + (v[1] / self._v0 - 1) * abs(self._d0))
            size = (abs(self._ray) + ray_radius + abs(drawn).max(axis=0) / v[0]) ** 2 * v[1]
            self.width = _or_infinite((2 * remainder + _ROUNDING * size).sum(axis=0))

    def linearised(self, entries: Indices, forwards: np.ndarray) -> Linearisations:
        """Each solved for the later branch if ``forwards``, and otherwise for the earlier one."""
        d0, v0, ray, count = self._d0[:, entries], self._v0[entries], self._ray[:, entries], len(entries)
        both = np.r_[entries, entries + len(self.branches)]
        mean, drawn, v = self._mean[both], self._drawn[both], self._v[entries]
        products = mean * (d0 / v0).ravel() + drawn * ray.ravel()
        linear = products[:count] + products[count:] - v * ((d0 * ray).sum(axis=0) / v0)
        later, earlier, gain = self.branches[entries], self.before[entries], self.gain[entries]
        factor = np.where(forwards, gain, -1)
        expression = (self._l[later] / gain - self._l[earlier] + 2 * linear) * factor
        arguments = np.concatenate([part.matrix.indices for part in (mean, drawn, v)])
        return Linearisations(
            np.where(forwards, later, earlier), expression, self.width[entries] * abs(factor), arguments
        )


def _ratios(flows: Vector, v: Vector) -> tuple[Vector, Vector]:
    """The middle and half-width of flow / v, from both ends of each. The width is inf where they are not bounded."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        corners = np.concatenate([flows / v[0], flows / v[1]])
    bounded = np.isfinite(corners).all(axis=(0, 1)) & (v[0] > 0) & np.isfinite(v[1])
    low, high = (np.where(bounded, ends, 0) for ends in (corners.min(axis=0), corners.max(axis=0)))
    return (low + high) / 2, np.where(bounded, (high - low) / 2, np.inf)


def _or_infinite(widths: Vector) -> Vector:
    return np.where(np.isnan(widths), np.inf, widths)
