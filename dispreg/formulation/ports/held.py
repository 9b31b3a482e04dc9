"""The voltages that the substations hold."""

from __future__ import annotations

from typing import Any

import numpy as np

from dispreg.data.study import Study
from dispreg.formulation.ports.circuit import Complex


def held_voltages(study: Study) -> Complex:
    """In p.u. An angle that the study gives for one substation comes before one for all, and that before the file's."""
    network, angles = study.network, []
    position: Any = network.position
    given = sorted(study.grid, key=lambda grid: grid.bus is not None)  # type: ignore[arg-type]
    for grid, root in zip(network.grids, network.roots, strict=True):
        stated = (one.va_degree for one in (grid, *given) if one.bus is None or position[one.bus] == root)
        angles.append([0.0, *(angle for angle in stated if angle is not None)][-1])
    sizes = np.array([source.vm_pu for source in study.sources[: len(angles)]], dtype=float)
    return sizes * np.exp(1j * np.radians(angles))
