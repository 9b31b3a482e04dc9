"""A dispatch written phase by phase into a pandapower net."""

from __future__ import annotations

from typing import Any

import numpy as np

from dispreg.data.phases import EARTH
from dispreg.data.study import Study
from dispreg.io.writers.phase_powers import phase_powers
from dispreg.physics.ports.held import held_voltages
from dispreg.results.dispatch import Dispatch

_REPLACED = ("load", "sgen", "gen", "storage", "motor", "asymmetric_load", "asymmetric_sgen")


def write_phases(net: Any, study: Study, dispatch: Dispatch) -> None:
    """Every power becomes an asymmetric element under its own name, since runpp_3ph passes over some other kinds."""
    import pandapower

    for table in _REPLACED:
        net[table]["in_service"] = False
    net.ward[["ps_mw", "qs_mvar"]] = 0.0
    for one in phase_powers(study, dispatch):
        columns: dict[str, float] = {}
        for (phase, _), injected in one.injected.items():
            power, letter = -injected if one.is_load else injected, "abc"[phase - 1]
            columns |= {f"p_{letter}_mw": power.real, f"q_{letter}_mvar": power.imag}
        create = pandapower.create_asymmetric_load if one.is_load else pandapower.create_asymmetric_sgen
        is_wye = all(other == EARTH for _, other in one.injected)
        create(net, one.bus.id, name=one.name, type="wye" if is_wye else "delta", **columns)
    for grid, voltage in zip(study.network.grids, held_voltages(study), strict=True):
        net.ext_grid.loc[net.ext_grid.bus == grid.bus, ["vm_pu", "va_degree"]] = abs(voltage), np.angle(voltage, True)
