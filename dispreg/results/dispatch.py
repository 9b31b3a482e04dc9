"""An AC operating point, in the user's ids."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.formulation.branch_flow.feeder import Feeder
from dispreg.model.affine import Vector
from dispreg.model.model import Model

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Dispatch:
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
    def at(cls, point: Vector, model: Model, feeder: Feeder) -> Dispatch:
        """From the values of the formulation's variables."""

        def labelled(name: str) -> dict[Any, float]:
            return dict(zip(model.variables[name].labels, model[name].at(point).tolist(), strict=True))

        network, v = feeder.study.network, model["v"].at(point)
        vm = {name: float(np.sqrt(v[bus])) for name, bus in network.position.items()}
        real = np.sqrt(v[[not bus.auxiliary for bus in network.buses]])
        load = _load(feeder, model["dw_mw"].at(point))
        loss = float(feeder.z.real @ model["l"].at(point) + feeder.charging.real @ v)
        outputs = labelled("dw_mw"), labelled("p_mw"), labelled("q_mvar")
        return cls(*outputs, vm, load.real, load.imag, loss, float(real.min()), float(real.max()), tuple(network.notes))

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


def _load(feeder: Feeder, dw: Vector) -> complex:
    study = feeder.study
    uncertain = {id(member) for axis in study.axes for member in axis.members}
    fixed = sum(complex(load.p_mw, load.q_mvar) for load in study.network.loads if id(load) not in uncertain)
    first = len(study.renewables)
    return complex(fixed - feeder.unit_power[:, first:].sum(axis=0) @ (feeder.forecast + dw)[first:])
