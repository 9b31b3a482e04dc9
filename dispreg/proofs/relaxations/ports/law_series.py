"""Taylor models of the devices' laws: polynomials in the inputs, each with a bound on its error over the box."""

from __future__ import annotations

import numpy as np

from dispreg.base.arrays import Complex, Matrix, Vector
from dispreg.data.laws import PowerLaw
from dispreg.physics.ports.devices import Devices
from dispreg.physics.ports.general_laws import Fit, GeneralLaws
from dispreg.proofs.relaxations.ports.polynomials import Basis, variation


def power_law_series(basis: Basis, devices: Devices, u: Complex) -> tuple[Complex, Vector]:
    """What the devices with power laws inject at the voltages ``u``, and the error of that at each port."""
    total, error = np.zeros_like(u), np.zeros(len(u))
    for group in devices:
        if isinstance(group.law, PowerLaw):
            own = u[group.port]
            at_centre = group.power * group.law.share(group.per_rated * abs(own[:, 0]))
            series, missed = _binomial_series(basis, own / own[:, :1], group.law.exponent / 2)
            total[group.port] += at_centre[:, None] * series
            error[group.port] += abs(at_centre) * missed
    return total, error


def _binomial_series(basis: Basis, relative: Complex, b: float) -> tuple[Matrix, Vector]:
    """y = (1 + h)^b for 1 + h = |relative|², by J. C. P. Miller's recurrence (Knuth, Seminumerical Algorithms).

    y meets (1 + h) Dy = b y Dh, where D multiplies each term by its degree. That gives its terms, and its error from
    the terms that the two sides lose.
    """
    h, h_error = basis.product(relative, relative.conj()).real, basis.tail(relative, relative)
    h[:, 0] = 0
    y, degree = np.zeros_like(h), basis.degree
    y[:, 0] = 1
    for order in range(1, basis.order + 1):
        terms = b * basis.product(y, h * degree) - basis.product(h, y * degree)
        y[:, degree == order] = terms[:, degree == order] / order
    ends = 1 + np.outer([-1, 1], variation(h) + h_error)
    is_positive = ends[0] > 0
    ends[0, ~is_positive] = 1

    def largest(exponent: float) -> Vector:
        return (ends**exponent).max(axis=0)

    lost = (basis.tail(h, y * degree) + abs(b) * basis.tail(y, h * degree)) / (basis.order + 1)
    return y, np.where(is_positive, lost * largest(b) * largest(-b - 1) + abs(b) * largest(b - 1) * h_error, np.inf)


def squared_range(basis: Basis, u: Complex) -> tuple[Vector, Vector]:
    """Bounds on |u|² over the box."""
    (least, most), error = basis.range(basis.product(u, u.conj()).real), basis.tail(u, u)
    return (least - error).clip(0), most + error


def fitted_series(basis: Basis, fit: Fit, u: Complex) -> tuple[Matrix, Vector]:
    """The fitted polynomials of |u|², by Horner's rule, and their errors. ``u`` has a row for each device."""
    z, z_error = basis.product(u, u.conj()).real, basis.tail(u, u) / fit.half
    z[:, 0] -= fit.middle
    z /= fit.half[:, None]
    largest_z = np.abs(basis.range(z)).max(axis=0) + z_error
    y, error = np.zeros_like(z), np.zeros(len(z))
    for coefficient in fit.coefficients.T[::-1]:
        error = error * largest_z + abs(y).sum(axis=1) * z_error + basis.tail(y, z)
        y = basis.product(y, z)
        y[:, 0] += coefficient
    return y, error


def general_law_series(basis: Basis, laws: GeneralLaws, fit: Fit, u: Complex) -> tuple[Matrix, Vector]:
    """The same polynomials, and how far each true law's share at |u| can be from them."""
    shares, error = fitted_series(basis, fit, u)
    least, most = laws.sampled(*squared_range(basis, u)).departure(fit)
    return shares, error + np.maximum(-least, most)
