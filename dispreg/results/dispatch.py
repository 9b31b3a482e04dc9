"""An AC operating point, in the user's ids."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.base.display import Displayed
from dispreg.optim.model.model import Model
from dispreg.physics.base import PowerFlow
from dispreg.physics.quantities import TAP

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Dispatch(Displayed):
    """A solution of the AC power flow. ``p_mw`` and ``q_mvar`` are the outputs of substations and generators.

    ``loss_mw`` is lost in the branches, their shunt conductance included. The load is what the network's loads and the
    uncertain ones consume. ``tap_positions`` has the step of each tap changer, and ``set_points_pu`` the voltage of
    each substation that controls it. The outputs of an inverter, or of a flexible load of the network's own, are the
    change that it makes.
    """

    dw_mw: Mapping[str, float]
    p_mw: Mapping[str, float]
    q_mvar: Mapping[str, float]
    vm_pu: Mapping[int | str, float] = dataclasses.field(repr=False)
    load_mw: float
    load_mvar: float
    loss_mw: float
    min_vm_pu: float
    max_vm_pu: float
    notes: tuple[str, ...] = dataclasses.field(default=(), repr=False)
    tap_positions: Mapping[str, int] = dataclasses.field(default_factory=dict)
    set_points_pu: Mapping[str, float] = dataclasses.field(default_factory=dict)

    @classmethod
    def at(cls, point: Vector, model: Model, solver: PowerFlow) -> Dispatch:
        """From the values of the formulation's variables."""

        def labelled(name: str) -> dict[Any, float]:
            return dict(zip(model.variables[name].labels, model[name].at(point).tolist(), strict=True))

        read, outputs = solver.readings(point), (labelled("dw_mw"), labelled("p_mw"), labelled("q_mvar"))
        totals = read.load.real, read.load.imag, read.loss_mw, read.min_vm_pu, read.max_vm_pu
        study = solver.feeder.study
        settings = list(zip(study.taps, np.sqrt(model[TAP].at(point)).tolist(), strict=True)) if study.taps else []
        positions = {tap.name: step for tap, setting in settings if (step := tap.position(setting)) is not None}
        set_points = {tap.name: setting for tap, setting in settings if tap.other_bus is None}
        return cls(*outputs, read.vm_pu, *totals, tuple(study.network.notes), positions, set_points)

    def to_dict(self) -> dict[str, Any]:
        return {**dataclasses.asdict(self), "notes": list(self.notes)}

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        dims = {"dw_mw": "unit", "p_mw": "generator", "q_mvar": "generator", "vm_pu": "bus"}
        data = self.to_dict()
        taps = {"tap_positions": "tap_changer", "set_points_pu": "substation"}
        dims |= {name: dim for name, dim in taps.items() if data[name]}
        data = {name: value for name, value in data.items() if name in dims or name not in taps}
        coords = {dim: np.array(list(data[name]), dtype=object) for name, dim in dims.items()}
        data |= {name: (dim, list(data[name].values())) for name, dim in dims.items()}
        notes = data.pop("notes")
        return xr.Dataset(data, coords, {"notes": "\n".join(notes)})
