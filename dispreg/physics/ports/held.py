"""The voltages that the substations hold."""

from __future__ import annotations

import numpy as np

from dispreg.base.arrays import Complex
from dispreg.data.study import Study


def held_voltages(study: Study) -> Complex:
    """The phasor that each substation holds, in p.u."""
    sizes = np.array([source.vm_pu for source in study.sources[: len(study.substations)]], dtype=float)
    return sizes * np.exp(1j * np.radians([grid.va_degree or 0.0 for grid in study.substations]))
