"""Any power of a port's voltage, by a chain of equations of the form a² = b c."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dispreg.base.arrays import Indices, Vector
from dispreg.data.laws import PowerLaw
from dispreg.physics.ports.circuit import Ports

_DIGITS = 2**36  # an exponent's further binary digits are below rounding

Power = tuple[int, Fraction]  # a port, and the exponent of its squared voltage


@dataclass(frozen=True, eq=False)
class Chains:
    """A table has 1, the ports' squared voltages, and then the ``powers`` of those, which are further variables.

    Each row of ``links`` has the places of a, b and c. ``of_device`` is the place of each device's share.
    """

    powers: list[Power]
    links: Indices
    of_device: Indices

    @classmethod
    def of(cls, ports: Ports) -> Chains:
        places: dict[Power, int] = {}
        links: dict[Power, list[int]] = {}

        def place(port: int, exponent: Fraction) -> int:
            if exponent == 1:
                return 1 + port
            if exponent == 0:
                return 0
            if (port, exponent) not in places:
                places[port, exponent] = 1 + len(ports) + len(places)
                links[port, exponent] = [place(port, part) for part in _link(exponent)]
            return places[port, exponent]

        of_device = [
            place(port, _fraction(group.law.exponent / 2))
            for group in ports.devices
            if isinstance(group.law, PowerLaw)
            for port in group.port.tolist()
        ]
        ordered = np.array([links[power] for power in places], dtype=np.intp).reshape(-1, 3)
        return cls(list(places), ordered, np.array(of_device, dtype=np.intp))

    def values(self, squared: Vector) -> Vector:
        return np.array([squared[port] ** float(exponent) for port, exponent in self.powers])


def _fraction(exponent: float) -> Fraction:
    """A chain has a link for each binary digit, and closes on itself where the digits repeat."""
    simple = Fraction(exponent).limit_denominator(40)
    return simple if abs(simple - exponent) < 1 / _DIGITS else Fraction(round(exponent * _DIGITS), _DIGITS)


def _link(exponent: Fraction) -> Iterator[Fraction]:
    """The exponents of a, b and c."""
    if exponent < 0:
        yield from (Fraction(0), exponent, -exponent)
    elif exponent > 1:
        yield from (exponent / 2, exponent, Fraction(0))
    else:
        whole, rest = divmod(2 * exponent, 1)
        yield from (exponent, Fraction(whole), rest)
