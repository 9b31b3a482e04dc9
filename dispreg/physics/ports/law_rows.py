"""The devices' laws in a model. Each device's share of its rated power is one of the variables "factor".

A power of the voltage has exact equations. Any other law has none that a model can hold, so it gets planes around its
graph, and only a power flow or `Factors.tangents` follows the law itself.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy import sparse

from dispreg.base.arrays import Vector
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.blocks import unique_labels
from dispreg.optim.model.model import Model
from dispreg.physics.base import LAW_PLANES
from dispreg.physics.ports.circuit import Ports
from dispreg.physics.ports.exponents import Chains
from dispreg.physics.ports.general_laws import Fit

_LEAST_POWER = 1e-6  # a chain of square roots that closes on itself would otherwise also hold at zero
_CHORD_ENDS = 5  # evenly spaced voltages; the chords between them give the planes' slopes


class Factors:
    """First come the powers of the squared voltages in the chains, and then the shares of the general laws."""

    def __init__(self, ports: Ports) -> None:
        self._ports, self._general, self._chains = ports, ports.general_laws, Chains.of(ports)
        self._labels = unique_labels(f"law at {ports.labels[port]}" for port in self._general.port.tolist())
        self._first = len(self._chains.powers)

    def with_variables(self, model: Model) -> Model:
        powers = [f"{self._ports.labels[port]} to the {2 * exponent}" for port, exponent in self._chains.powers]
        lower = np.r_[np.full(self._first, _LEAST_POWER), np.full(len(self._general), -np.inf)]
        return model.with_variables("factor", [*powers, *self._labels], lower=lower, dim="factor")

    def values(self, vm: Vector) -> Vector:
        """At these voltages of the ports."""
        return np.r_[self._chains.values(vm**2), self._general.share(vm[self._general.port])]

    def injected(self, model: Model) -> tuple[Affine, Affine]:
        """The devices' active and reactive power at each port."""
        groups = [*self._ports.devices.power_laws, self._general]
        port, power = (np.concatenate([getattr(group, key) for group in groups]) for key in ("port", "power"))
        shares = Affine.join([self._table(model)[self._chains.of_device], model["factor"][self._first :]])
        places, shape = (port, np.arange(len(port))), (len(self._ports), len(port))
        p, q = (shares.combined(sparse.csr_array((part, places), shape=shape)) for part in (power.real, power.imag))
        return p, q

    def with_equations(self, model: Model) -> Model:
        a, b, c = (self._table(model)[places] for places in self._chains.links.T)
        labels = model.variables["factor"].labels[: self._first]
        return model.with_cones("factor", a, a * 0, b, c, labels, kind="equation", dim="factor")

    def with_planes(self, model: Model) -> Model:
        """Planes above and below each general law, over the voltages that the model knows. They close in with those."""
        if not len(self._general):
            return model
        squares, shares = model["port_v"][self._general.port], model["factor"][self._first :]
        low, high = squares.range(*model.known)
        is_bounded = (low > 0) & np.isfinite(high)
        samples = self._general.sampled(np.where(is_bounded, low, 1), np.where(is_bounded, high, 1))
        z = (squares - samples.middle) / samples.half
        values = samples.shares[:, :: (samples.shares.shape[1] - 1) // (_CHORD_ENDS - 1)].T
        chords = combinations(zip(np.linspace(-1, 1, _CHORD_ENDS), values, strict=True), 2)
        slopes = np.array([np.zeros(len(low)), *((last - first) / (b - a) for (a, first), (b, last) in chords)])
        ends = [samples.departure(Fit(samples.middle, samples.half, np.c_[0 * slope, slope])) for slope in slopes]
        least, most = np.where(is_bounded, np.array(ends), np.nan).transpose(1, 0, 2)
        unknown = np.full(self._first, np.nan)
        model = model.knowing("factor", np.r_[unknown, least[0]], np.r_[unknown, most[0]])
        kept = np.flatnonzero(np.isfinite(least) & np.isfinite(most))
        planes = Affine.join([shares - z * np.nan_to_num(slope) for slope in slopes])[kept]
        labels = [f"{label} plane {number}" for number in range(len(slopes)) for label in self._labels]
        relation = planes.between(least.ravel()[kept], most.ravel()[kept])
        return model.without(LAW_PLANES).with_rows(LAW_PLANES, relation, [labels[k] for k in kept], implied=True)

    def tangents(self, model: Model, point: Vector) -> Affine:
        """Each general law's share less its tangent at the point."""
        squares, shares = model["port_v"][self._general.port], model["factor"][self._first :]
        vm = np.sqrt(squares.at(point).clip(1e-2))
        return shares - (squares - vm**2) * (self._general.slope(vm) / (2 * vm)) - self._general.share(vm)

    def _table(self, model: Model) -> Affine:
        return Affine.join([Affine.of(1), model["port_v"], model["factor"]])
