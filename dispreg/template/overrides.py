"""The limits that a study's own power flow breaks, and the overrides that make room for it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dispreg.data.study import Study
from dispreg.errors import listed
from dispreg.formulation.branch_flow.feeder import Feeder
from dispreg.formulation.branch_flow.power_flow import PowerFlow
from dispreg.model.affine import Vector
from dispreg.readers.builder import DEFAULT_MAX_VM_PU, DEFAULT_MIN_VM_PU, Table

_VOLTAGE_ROOM_PU = 0.01
_RATING_ROOM = 1.2
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Override:
    """The ``values`` of one ``table`` of a study file."""

    table: str
    values: Table
    reason: str


def base_case_overrides(study: Study) -> list[Override] | None:
    """Overrides under which the flow at the forecast breaks no limit; None if that flow does not converge."""
    solver = PowerFlow(Feeder(study))
    start = solver.scheduled()
    for name in ("p_mw", "q_mvar"):
        columns = solver.model.variables[name].columns
        start[columns] = np.clip(start[columns], *(solver.feeder.of_sources(side + name) for side in ("min_", "max_")))
    if (point := solver.solve(start)) is None:
        return None
    return [*_voltages(solver, point), *_sources(solver, point), *_ratings(solver, point)]


def _voltages(solver: PowerFlow, point: Vector) -> Iterator[Override]:
    feeder, buses = solver.feeder, solver.feeder.study.network.buses
    places = [place for place, bus in enumerate(buses) if not bus.auxiliary and place not in feeder.roots]
    vm = np.sqrt(solver.model["v"].at(point))[places]
    low, high = (side[places] for side in feeder.voltage_limits)
    pinned = (low == high) & ~np.isin(places, list(feeder.held_voltage))
    values, reasons = {}, []
    if pinned.any():
        names = listed([buses[place].id for place in np.array(places)[pinned]])
        reasons.append(f"Bus {names} has equal lower and upper voltage limits.")
        free = ~pinned
        values["min_vm_pu"] = float(low[free].min()) if free.any() else DEFAULT_MIN_VM_PU
        values["max_vm_pu"] = float(high[free].max()) if free.any() else DEFAULT_MAX_VM_PU
        low, high = np.full_like(low, values["min_vm_pu"]), np.full_like(high, values["max_vm_pu"])
    for key, sign, limit in (("min_vm_pu", -1, low), ("max_vm_pu", 1, high)):
        if (excess := sign * (vm - limit)).max(initial=0) > _ROUNDING:
            worst = int(excess.argmax())
            reasons.append(
                f"Bus {buses[places[worst]].id} is at {vm[worst]:.4f} p.u., past its limit of {limit[worst]:g}."
            )
            needed = math.ceil(((sign * vm).max() + _VOLTAGE_ROOM_PU) * 100) / 100
            values[key] = sign * max(needed, float((sign * limit).max()))
    if values:
        yield Override("limits", values, " ".join([*reasons, "The new limits hold for every bus."]))


def _sources(solver: PowerFlow, point: Vector) -> Iterator[Override]:
    outputs = {key: solver.model[key].at(point) for key in ("p_mw", "q_mvar")}
    for number, source in enumerate(solver.feeder.sources):
        is_grid = number < len(solver.feeder.roots)
        values: Table = {}
        reasons = []
        for key, unit in (("p_mw", "MW"), ("q_mvar", "Mvar")):
            output, low, high = outputs[key][number], getattr(source, f"min_{key}"), getattr(source, f"max_{key}")
            if not low - _ROUNDING <= output <= high + _ROUNDING:
                reasons.append(f"{source.name} gives {output:.4g} {unit}, outside its range of {low:g} to {high:g}.")
                values |= {f"min_{key}": -math.inf} if output < low or low == high else {}
                values |= {f"max_{key}": math.inf} if output > high or low == high else {}
        ramp = source.ramp_mw
        if source.p_mw is not None and ramp is not None and abs(outputs["p_mw"][number] - source.p_mw) > ramp:
            reasons.append(f"{source.name} gives {outputs['p_mw'][number]:.4g} MW, out of its ramp's reach.")
            values["ramp_mw"] = math.inf
        if values and is_grid:
            yield Override("grid", {"bus": source.bus} | values, " ".join(reasons))
        elif values:
            yield Override("generator", dataclasses.asdict(source) | values, " ".join(reasons))


def _ratings(solver: PowerFlow, point: Vector) -> Iterator[Override]:
    feeder, model, ends = solver.feeder, solver.model, solver.feeder.terminals
    parts = ends.quantities(feeder.z, model["P"], model["Q"], model["l"], model["v"])
    p, q, squared_current = (part.at(point) for part in parts)
    vn_kv = np.array([bus.vn_kv or math.inf for bus in feeder.study.network.buses])
    kinds = (
        ("max_i_ka", "kA", np.sqrt(abs(squared_current) / 3) / vn_kv[ends.bus], ends.max_ka),
        ("max_s_mva", "MVA", np.hypot(p, q), ends.max_mva),
    )
    broken = np.any([carried > limit for _, _, carried, limit in kinds], axis=0)
    for link in np.unique(ends.branch[broken]):
        own = np.flatnonzero(ends.branch == link)
        values: Table = {"from_bus": feeder.buses[feeder.up[link]], "to_bus": feeder.buses[feeder.down[link]]}
        reasons = []
        for key, unit, carried, limit in kinds:
            worst = own[(carried[own] / limit[own]).argmax()]
            if carried[worst] > limit[worst]:
                said = f"{ends.titles[worst]} carries {carried[worst]:.4g} {unit}"
                reasons.append(f"{said}, above its limit of {limit[worst]:.4g}.")
                values[key] = float(f"{carried[own].max() * _RATING_ROOM:.3g}")
        yield Override("branch", values, " ".join(reasons))
