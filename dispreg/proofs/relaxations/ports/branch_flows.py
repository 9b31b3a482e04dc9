"""The branch flow model of a balanced, meshed network. It is a relaxation: angles need not sum to 0 around a loop."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dispreg.base.errors import Fault, InputError
from dispreg.optim.model.affine import Affine, widen
from dispreg.optim.model.blocks import unique_labels
from dispreg.optim.model.model import Model
from dispreg.physics.exact import changed_equations
from dispreg.physics.ports.balanced import PiSections
from dispreg.physics.ports.feeder import PortFeeder
from dispreg.physics.ports.physics import power_flow_equations
from dispreg.proofs.relaxations.base import CONES, Context, Relaxation
from dispreg.proofs.relaxations.ports.constraints import port_feeder

_KEPT = ("input", "port_p", "port_q", "factor", "setpoint")  # the blocks of the physics that hold no phasor


@dataclass(frozen=True)
class BranchFlows(Relaxation):
    """Equations (2)-(5) for every branch in place of the phasors, so that soc, hull and paper apply."""

    keyword = "branch_flows"
    guarantee = "outer"
    needs = frozenset({CONES})
    error_bound = 0.0

    def apply(self, model: Model, context: Context) -> Model:
        feeder = port_feeder(context)
        if not feeder.study.network.is_balanced:
            problem = "soc, hull and paper relax the equations of one phase, and in this network the phases are coupled"
            raise InputError(Fault(problem, 'Choose "tight".', feeder.study.title))
        if changed_equations(model, feeder):
            return model
        physics = power_flow_equations(feeder)
        model = model.without(*(name for name in (*physics.rows, *physics.cones) if name not in _KEPT))
        model = feeder.factors.with_planes(model)
        branches, mva = feeder.study.rated_branches, feeder.typical_mva
        labels = unique_labels(f"{branch.from_bus}-{branch.to_bus}" for branch in branches)
        for name, lower, scale in (("series_P", -np.inf, mva), ("series_Q", -np.inf, mva), ("series_l", 0, mva**2)):
            model = model.with_variables(name, labels, lower, dim="branch", scale=scale)

        pi = PiSections.of(feeder.study)
        z, square = pi.impedance, abs(pi.ratio) ** 2
        p, q, l = model["series_P"], model["series_Q"], model["series_l"]
        sent, received = model["v"][pi.start] / square, model["v"][pi.end]
        drop = 2 * (z.real * p + z.imag * q) - abs(z) ** 2 * l
        model = model.with_rows("voltage_drop", received.equals(sent - drop), labels, dim="branch")
        model = model.with_cones("branch_flow", p, q, sent, l, labels, kind="equation", dim="branch", balance=mva)

        # The flows into the from ends and then into the to ends, in the circuit's order, with the shunts at each end.
        p, q, v = Affine.join([p, z.real * l - p]), Affine.join([q, z.imag * l - q]), Affine.join([sent, received])
        y, square = np.r_[pi.at_start, pi.at_end], np.r_[square, np.ones(len(z))]
        current = (Affine.join([l, l]) + abs(y) ** 2 * v + 2 * (y.real * p - y.imag * q)) / square
        p, q = p + y.real * v, q - y.imag * v
        return _with_balance(_at_terminals(model, feeder, p, q, current), feeder, p, q, np.r_[pi.start, pi.end])


def _at_terminals(model: Model, feeder: PortFeeder, p: Affine, q: Affine, current: Affine) -> Model:
    """Ties the columns that ratings limit, l, P and Q, to the squared current and the power at the branches' ends."""
    p, q = p[feeder.power_rated], q[feeder.power_rated]
    for name, value in (("l", current[feeder.rated]), ("P", p), ("Q", q)):
        block = model.variables[name]
        model = model.with_rows(f"terminal_{name}", model[name].equals(value), block.labels, dim=block.dim)
    # The convex hull recognises a branch's rating by the series P and Q in it, so the rating is rewritten in those.
    discs = model.cones.get("rating")
    if discs is None or "rating" in feeder.study.replaced_families or len(discs) != len(p):
        return model

    def in_series_flows(part: Affine, name: str, value: Affine) -> Affine:
        weights = widen(part.matrix, model.size)[:, model.variables[name].columns]
        return part + (value - model[name]).combined(weights)

    discs = replace(discs, x=in_series_flows(discs.x, "P", p), y=in_series_flows(discs.y, "Q", q))
    return replace(model, cones={**model.cones, "rating": discs})


def _with_balance(model: Model, feeder: PortFeeder, p: Affine, q: Affine, places: np.ndarray) -> Model:
    """Adds each bus's power balance, and the ports' and substations' voltages. ``places`` has each branch end's bus."""
    circuit, network, v = feeder.circuit, feeder.study.network, model["v"]
    buses, labels, roots = len(network.buses), model.variables["v"].labels, list(network.roots)
    at_bus = sparse.eye_array(buses, format="csc")
    shunts = (circuit.matrix[:buses] - at_bus[:, places] @ circuit.conductors.current).diagonal().conj()
    across = circuit.ports.across[:, :buses]
    for name, part, flow, output in (("p", np.real, p, "p_mw"), ("q", np.imag, q, "q_mvar")):
        fed = model[f"port_{name}"].combined(across.T) + model[output][: len(roots)].combined(at_bus[:, roots])
        relation = fed.equals(flow.combined(at_bus[:, places]) + part(shunts) * v)
        model = model.with_rows(f"balance_{name}", relation, labels, dim="bus")
    model = model.with_rows(
        "port_voltage", model["port_v"].equals(v.combined(across)), circuit.ports.labels, dim="port"
    )
    return model.with_rows("substation", v[roots].equals(abs(circuit.unloaded[roots]) ** 2))
