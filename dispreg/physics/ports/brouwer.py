"""The search that every existence proof on a circuit shares.

Each proof bounds what one step of a fixed-point iteration does to discs of given radii around an approximate power
flow. If the step maps the discs into themselves, they hold an exact power flow, by Brouwer's fixed-point theorem. If
the bound is also linear, its spectral radius is below 1, so every power flow to which it applies lies in the discs.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dispreg.base.arrays import Matrix

_MOST_ROUNDS = 200
_TRIAL_ROUNDS = 8  # after these, radii that grow faster and faster are given up
_LEAST_RADIUS = 1e-15  # a radius of 0 cannot hold its image strictly inside


@np.errstate(all="ignore")  # radii that diverge may overflow
def invariant_radii(image: Callable[[Matrix], Matrix], start: Matrix, overshoot: float = 1.01) -> Matrix:
    """Radii with ``image(radii) < radii``, a column for each case. A column is NaN where none are found.

    ``image`` must not fall as a radius grows, and gives inf or NaN where it has no bound. The search rises from
    ``start``, and enlarges each image by the factor ``overshoot``. A larger one ends sooner, with looser radii.
    """
    radii, last_growth = overshoot * start + _LEAST_RADIUS, np.inf
    hopeless = np.zeros(start.shape[1:], dtype=bool)
    for rounds in range(_MOST_ROUNDS):
        mapped = image(radii)
        holds = (mapped < radii).all(axis=0)
        enlarged = overshoot * mapped + _LEAST_RADIUS
        growth = (enlarged - radii).sum(axis=0)
        hopeless |= ~np.isfinite(growth) | ((rounds > _TRIAL_ROUNDS) & (growth > last_growth) & (growth > 0))
        if (holds | hopeless).all():
            break
        radii, last_growth = np.where(holds, radii, enlarged), growth
    return np.where(holds, radii, np.nan)
