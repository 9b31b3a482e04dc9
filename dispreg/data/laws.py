"""How a device's power depends on the voltage across it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

# Every network element imports this file, and the command line's help must not wait for NumPy.
if TYPE_CHECKING:
    from dispreg.base.arrays import Vector

Values: TypeAlias = "Vector"
Range: TypeAlias = "tuple[Vector, Vector]"

_STEP = 1e-6  # p.u., of a difference quotient


class VoltageLaw(ABC):
    """The share of its stated power that a load or generator has at a voltage, which is in p.u. of its rated voltage.

    A law must be continuous, and may have kinks. Both methods take arrays and work on each entry. Every proof rests on
    `slopes`, so that must never be too narrow.
    """

    @abstractmethod
    def share(self, vm: Values) -> Values:
        """The share at these voltages."""

    @abstractmethod
    def slopes(self, low: Values, high: Values) -> Range:
        """The least and the greatest slope of the share, at any voltage from ``low`` to ``high``."""

    def slope(self, vm: Values) -> Values:
        """Nearly the slope at these voltages. It steers Newton's method, and no proof needs it to be exact."""
        return (self.share(vm + _STEP) - self.share(vm - _STEP)) / (2 * _STEP)

    def shares(self, low: Values, high: Values) -> Range:
        """Bounds on the share at any voltage from ``low`` to ``high``."""
        import numpy as np

        least, most = self.slopes(low, high)
        first, last, width = self.share(low), self.share(high), high - low
        # Where the slope keeps its sign, one of the two bounds is the value at an end.
        falls, rises = np.minimum(least, 0) * width, np.maximum(most, 0) * width
        return np.maximum(first + falls, last - rises), np.minimum(first + rises, last - falls)

    def current_slopes(self, low: Values, high: Values) -> tuple[Range, Range]:
        """Bounds on ``p`` and ``q`` in ``d(share / u) = p (|u| / u)² du + q conj(du)``, for a complex voltage ``u``.

        They are ``q = slope / (2 |u|)`` and ``p = q - share / |u|²``.
        """
        least_q, most_q = _divided(self.slopes(low, high), 2 * low, 2 * high)
        least, most = _divided(self.shares(low, high), low**2, high**2)
        return (least_q - most, most_q - least), (least_q, most_q)


@dataclass(frozen=True)
class PowerLaw(VoltageLaw):
    """``vm ** exponent``: 0 is constant power, 1 constant current and 2 constant impedance."""

    exponent: float

    def share(self, vm: Values) -> Values:
        return vm**self.exponent

    def slopes(self, low: Values, high: Values) -> Range:
        return _times(self.exponent, _powers(low, high, self.exponent - 1))

    def slope(self, vm: Values) -> Values:
        return self.exponent * vm ** (self.exponent - 1)

    def shares(self, low: Values, high: Values) -> Range:
        return _powers(low, high, self.exponent)

    def current_slopes(self, low: Values, high: Values) -> tuple[Range, Range]:
        common = _powers(low, high, self.exponent - 2)
        return _times(self.exponent / 2 - 1, common), _times(self.exponent / 2, common)


def _powers(low: Values, high: Values, exponent: float) -> Range:
    return (low**exponent, high**exponent) if exponent >= 0 else (high**exponent, low**exponent)


def _times(factor: float, ends: Range) -> Range:
    least, most = ends if factor >= 0 else ends[::-1]
    return factor * least, factor * most


def _divided(ends: Range, low: Values, high: Values) -> Range:
    """By any positive number from ``low`` to ``high``."""
    import numpy as np

    least, most = ends
    return np.minimum(least / low, least / high), np.maximum(most / low, most / high)
