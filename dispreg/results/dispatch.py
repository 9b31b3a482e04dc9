"""An AC operating point, in the user's ids."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.display import Displayed
from dispreg.formulation.base import PowerFlow
from dispreg.model.affine import Vector
from dispreg.model.model import Model

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Dispatch(Displayed):
    """A solution of the AC power flow. ``p_mw`` and ``q_mvar`` are the outputs of substations and generators.

    ``loss_mw`` is lost in the branches, their shunt conductance included. The load is what the network's loads and the
    uncertain ones consume.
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

    @classmethod
    def at(cls, point: Vector, model: Model, solver: PowerFlow) -> Dispatch:
        """From the values of the formulation's variables."""

        def labelled(name: str) -> dict[Any, float]:
            return dict(zip(model.variables[name].labels, model[name].at(point).tolist(), strict=True))

        read, outputs = solver.readings(point), (labelled("dw_mw"), labelled("p_mw"), labelled("q_mvar"))
        totals = read.load.real, read.load.imag, read.loss_mw, read.min_vm_pu, read.max_vm_pu
        return cls(*outputs, read.vm_pu, *totals, tuple(solver.feeder.study.network.notes))

    def to_dict(self) -> dict[str, Any]:
        return {**dataclasses.asdict(self), "notes": list(self.notes)}

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        dims = {"dw_mw": "unit", "p_mw": "generator", "q_mvar": "generator", "vm_pu": "bus"}
        data = self.to_dict()
        coords = {dim: np.array(list(data[name]), dtype=object) for name, dim in dims.items()}
        data |= {name: (dim, list(data[name].values())) for name, dim in dims.items()}
        notes = data.pop("notes")
        return xr.Dataset(data, coords, {"notes": "\n".join(notes)})
