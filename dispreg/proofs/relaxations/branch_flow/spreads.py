"""The restriction's *spreads*: the half-widths of flows, voltages and outputs, given those of l and v.

They obey the DistFlow recursions with every coefficient in absolute value, as in interval arithmetic.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from dispreg.base.arrays import Indices, Vector
from dispreg.optim.model.affine import Affine, widen
from dispreg.optim.model.convexity import Unprovable
from dispreg.optim.model.model import Model
from dispreg.physics.branch_flow.feeder import RadialFeeder
from dispreg.physics.branch_flow.physics import STATES
from dispreg.physics.branch_flow.power_flow import voltage_controllers
from dispreg.physics.branch_flow.tap_changers import TAP_V, chosen_settings, split_over_steps
from dispreg.physics.branch_flow.tree import incidence
from dispreg.physics.quantities import TAP_STEP

# Every recursion is padded by this share of its scale: four times the tolerance to which a solution is checked.
PAD = 4e-8
WITH_SPREAD = ("p_mw", "q_mvar", *STATES)


def spread_of(spread: Affine, expression: Affine) -> Affine:
    """The half-width of an expression, from the ``spread`` of each column."""
    return spread.combined(abs(widen(expression.matrix, len(spread))))


def with_spreads(model: Model, feeder: RadialFeeder, boxed: bool) -> tuple[Model, Affine]:
    """Adds the spreads, and returns one for each column that the model had. Bounds must have fixed the taps' steps.

    The losses are known only within an interval. Sources share that slack in proportion to their own spreads, so one
    that cannot move, even a substation, has none. With ``boxed``, the deviations have spreads too.
    """
    size, mva = model.size, feeder.typical_mva
    if TAP_V in model.variables:
        feeder = feeder.at_settings(chosen_settings(feeder, model.variables[TAP_STEP].lower))
    for name in WITH_SPREAD:
        block = model.variables[name]
        model = model.with_variables(f"spread_{name}", block.labels, lower=0, dim=block.dim, scale=block.scale)
    spreads = {name: model[f"spread_{name}"] for name in WITH_SPREAD}
    spreads["dw_mw"] = Affine.of(np.zeros(len(feeder.units)))
    if boxed:
        units = model.variables["dw_mw"]
        model = model.with_variables("spread_dw_mw", units.labels, lower=0, dim=units.dim, scale=units.scale)
        spreads["dw_mw"] = model["spread_dw_mw"]
        model = model.with_rows("box_lower", model["dw_mw"] - spreads["dw_mw"] >= units.lower)
        model = model.with_rows("box_upper", model["dw_mw"] + spreads["dw_mw"] <= units.upper)
    z, l = feeder.z, spreads["l"]
    model, response, opposite = _with_voltage_control(model, feeder)
    v = spreads["v"] + response.get("v", 0)

    source_tree, bus_tree, trees = feeder.tree[feeder.source_bus], feeder.tree, len(feeder.roots)
    for part, flow, output in ((np.real, "P", "p_mw"), (np.imag, "Q", "q_mvar")):
        # "spread_P" is that of the power arriving at a branch's far end, where no term cancels another.
        own_loss, at_bus = abs(part(z)) * l + PAD * mva, abs(part(feeder.shunt)) * v + PAD * mva
        at_bus += spreads["dw_mw"].combined(abs(part(feeder.unit_power)))
        moved = spreads[output] + (opposite if flow == "Q" else 0)
        drawn = at_bus + moved.combined(incidence(feeder.source_bus, len(feeder.buses)))
        drawn += (spreads[flow] + own_loss).combined(incidence(feeder.up, len(feeder.buses)))
        relation = spreads[flow].equals(drawn[feeder.down])
        model = model.with_rows(f"spread_{flow}", relation, feeder.branches, dim="branch")
        unknown = at_bus.combined(incidence(bus_tree, trees))
        unknown += own_loss.combined(incidence(bus_tree[feeder.down], trees))
        model = model.with_rows(f"spread_{output}", spreads[output].combined(incidence(source_tree, trees)) >= unknown)
        spreads[flow] += own_loss

    drop = 2 * (abs(z.real) * model["spread_P"] + abs(z.imag) * model["spread_Q"]) + abs(z) ** 2 * l + PAD
    relation = spreads["v"][feeder.down].equals(spreads["v"][feeder.up] / feeder.tap**2 + drop)
    model = model.with_rows("spread_v", relation, feeder.branches, dim="branch")
    model = model.with_rows("spread_v_substation", spreads["v"][feeder.roots].equals(0))

    spreads = {name: spread + response.get(name, 0) for name, spread in spreads.items()}
    spreads["v"] *= ~np.isin(np.arange(len(feeder.buses)), list(feeder.held_voltage))
    if TAP_V in model.variables:
        spreads[TAP_V] = split_over_steps(spreads["v"][feeder.tap_winding], feeder, model.variables[TAP_STEP].lower)
    blocks = [block for block in model.variables.values() if block.start < size]
    return model, Affine.join([spreads.get(block.name, Affine.of(np.zeros(len(block)))) for block in blocks])


def _with_voltage_control(model: Model, feeder: RadialFeeder) -> tuple[Model, dict[str, Affine], Affine | float]:
    """The further spreads of Q, v and outputs from the Mvar with which generators hold the voltages of PV buses.

    The tree's sources offset those Mvar, in proportion to the spreads that are returned last.
    """
    by = VoltageResponse.of(feeder)
    held = by.buses
    if not len(held):
        return model, {}, 0.0
    labels = [feeder.buses[bus] for bus in held]
    model = model.with_variables("spread_control", labels, lower=0, dim="bus", scale=feeder.typical_mva)
    control = model["spread_control"]
    needed = (model["spread_v"][held] + PAD).combined(by.needed)
    model = model.with_rows("spread_control", control >= needed, labels, dim="bus")
    sources, trees = model.variables["q_mvar"], len(feeder.roots)
    model = model.with_variables("spread_opposite", sources.labels, lower=0, dim=sources.dim, scale=sources.scale)
    supplied = model["spread_opposite"].combined(incidence(feeder.tree[feeder.source_bus], trees))
    wanted = (control + PAD * feeder.typical_mva).combined(incidence(feeder.tree[held], trees))
    model = model.with_rows("spread_opposite", supplied >= wanted)
    opposite = model["spread_opposite"]
    response = {"Q": control.combined(by.flows), "v": control.combined(by.voltages)}
    return model, response | {"q_mvar": control.combined(by.outputs) + opposite}, opposite


@dataclass(frozen=True, eq=False)
class VoltageResponse:
    """Sensitivities to one Mvar at each of the PV ``buses``, with l fixed: how far each Q, v and output moves.

    ``needed @ change`` bounds the Mvar that cancel a change in the squared voltages of those buses.
    """

    buses: Indices
    flows: Vector
    voltages: Vector
    outputs: Vector
    needed: Vector

    @classmethod
    def of(cls, feeder: RadialFeeder) -> Self:
        controllers = voltage_controllers(feeder)
        buses = np.array(list(controllers), dtype=np.intp)
        injected, voltages = np.zeros((2, len(feeder.buses), len(buses)))
        outputs = np.zeros((len(feeder.sources), len(buses)))
        if not controllers:
            return cls(buses, injected[feeder.down], voltages, outputs, np.zeros((0, 0)))
        for number, (bus, members) in enumerate(controllers.items()):
            injected[bus, number], outputs[members, number] = 1, 1 / len(members)
        flows = feeder.below(injected)
        voltages = feeder.along_paths(2 * feeder.z.imag[:, None] * flows, feeder.tap**2)
        if np.linalg.cond(voltages[buses]) > 1e9:
            raise Unprovable("inner needs some reactance between any two buses whose voltage is held")
        return cls(buses, flows, abs(voltages), outputs, np.abs(np.linalg.inv(voltages[buses])))
