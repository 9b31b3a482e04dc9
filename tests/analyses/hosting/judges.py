"""Verdicts on a hosting result by the phasor model and by closed forms, which share no code with its proofs."""

import numpy as np

import dispreg as dr
from dispreg.testing.phasors import ReferenceCircuit
from dispreg.testing.readings import broken_limits


def line(r=0.02, x=0.0, load=1.0, low=0.95, high=1.05, grid=None, **rating):
    """Two buses on 1 MVA, so that p.u. is MW."""
    buses = [dr.Bus(1, vn_kv=10), dr.Bus(2, vn_kv=10, min_vm_pu=low, max_vm_pu=high)]
    grids = [dr.Grid(bus=1, **grid or {})]
    return dr.Network(buses, [dr.Branch(1, 2, r, x, **rating)], grids, loads=[dr.Load("town", 2, load)])


def assert_brackets(found, mw, place=-1):
    assert found.lower_mw[place] <= mw * (1 + 1e-6)
    assert mw * (1 - 1e-6) <= found.upper_mw[place] <= 1.01 * found.lower_mw[place]


def broken_with(study, unit, bus, mw, tolerance):
    """The limits that the power flow breaks, with the generators at their least output. None if it finds no flow."""
    reactive = mw * np.tan(np.arccos(unit.power_factor)) * (-1 if unit.absorbs else 1)
    sign = 1 if unit.direction == "load" else -1
    added = dr.Load("added", bus, sign * mw, sign * reactive)
    circuit = ReferenceCircuit(study.replace(network=study.network.replace(loads=[*study.network.loads, added])))
    try:
        flow = circuit.solve(
            np.zeros(len(study.units)), [complex(one.min_p_mw, one.min_q_mvar) for one in study.sources]
        )
    except AssertionError:
        return None
    return broken_limits(circuit, flow, tolerance)


def assert_holds(found, study, shares=(0, 0.13, 0.5, 0.77, 1)):
    for bus, lower, upper in zip(found.buses, found.lower_mw, found.upper_mw, strict=True):
        for mw in () if np.isnan(lower) else np.multiply(shares, 1e3 if np.isinf(lower) else lower):
            assert not broken_with(study, found.unit, bus, mw, 1e-7), f"{mw} MW at bus {bus} is not safe"
        if np.isfinite(upper):
            assert broken_with(study, found.unit, bus, upper, 0) != [], f"{upper} MW at bus {bus} is safe"
