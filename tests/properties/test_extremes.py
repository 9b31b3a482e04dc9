"""Studies at the edge of what floating point and solvers resolve."""

import numpy as np
import pytest

import dispreg as dr
from dispreg.testing.phasors import ReferenceCircuit
from properties.support import assert_same


def line(*branches, buses=(), **more):
    count = 1 + max(branch.to_bus for branch in branches)
    limits = dict(buses)
    network = dr.Network([dr.Bus(k, vn_kv=10, **limits.get(k, {})) for k in range(count)], branches, [dr.Grid(bus=0)])
    units = [dr.Renewable(name, count - 1, capacity_mw=1, forecast_mw=0.5) for name in "AB"]
    return dr.Study(network, renewables=units, **more)


def test_the_judge_divides_a_current_between_tiny_impedances():
    pair = dr.Branch(1, 2, 1e-11, 1e-11), dr.Branch(2, 1, 3e-11, 3e-11)
    study = line(dr.Branch(0, 1, 0.03, 0.03), *pair, dr.Branch(2, 3, 0.03, 0.03))
    through, near, far, _ = ReferenceCircuit(study).solve(np.zeros(2), [0]).series
    assert [near, far] == pytest.approx([0.75 * through, -0.25 * through], rel=1e-13)


def test_the_milp_does_not_end_on_a_bound_that_its_tolerances_made():
    """The voltage rises by r P, so the units must give 0.93 MW together."""
    study = line(dr.Branch(0, 1, 2e-8, 2e-8), buses={1: {"min_vm_pu": 1 + 0.93 * 2e-8}})
    found = dr.region(study, "hull >> polyhedral(k=3)", search="milp")
    assert -found.support([-1, -1]) == pytest.approx(-0.07, abs=1e-3)


def test_the_small_rating_of_a_branch_in_parallel_does_not_spoil_the_stated_error():
    """The weak branch carries a ten-thousandth of the current. The strong one is rated 0.6 MVA at 1 p.u."""
    strong, weak = dr.Branch(0, 1, 1e-4, 0, max_i_ka=0.06 / np.sqrt(3)), dr.Branch(0, 1, 1, 0, max_s_mva=1e-4)
    found = dr.region(line(strong, weak), "soc", tol=0.01)
    assert found.support([1, 1]) == pytest.approx(0.6 - 1, abs=2 * found.error_mw)


def test_a_coefficient_that_solvers_drop_costs_no_cut():
    """With no upper voltage limit, nothing bounds the current of the short branch."""
    branches = dr.Branch(0, 1, 0.034, 0.034), dr.Branch(1, 2, 1.7e-5, 1.7e-5, tap=1.05), dr.Branch(2, 3, 0.034, 0.034)
    study = line(*branches, buses={2: {"min_vm_pu": 0.9811}})
    found = dr.region(study, "soc")
    corner = found.vertices[found.vertices.sum(axis=1).argmin()]
    assert found.finished
    assert abs(ReferenceCircuit(study).solve(corner, [0]).voltage[2]) == pytest.approx(0.9811, abs=2e-5)


@pytest.mark.parametrize(("z", "relaxation"), [(1e-10 + 1e-10j, "soc"), (1e-9j, "tight"), (1e-9, "tight")])
def test_a_vanishing_impedance_needs_no_lower_voltage_limit(z, relaxation):
    """With no limit at all, the load may grow until the voltage collapses, at 1 / (2 (r + |z|)) MW."""
    first, second = dr.Branch(0, 1, z.real, z.imag), dr.Branch(1, 2, 0.1, 0.1)
    study = line(first, second).replace(
        renewables=[dr.Renewable("W", 2, capacity_mw=1, forecast_mw=0.5)],
        loads=[dr.UncertainLoad("L", 2, max_mw=9, forecast_mw=0.2)],
    )
    found = dr.region(study, relaxation)
    assert found.finished
    assert found.support([-1, 1]) - 0.3 == pytest.approx(1 / (0.2 + 0.2 * np.sqrt(2)), abs=5e-3)


def test_two_solvers_agree_on_a_region_that_is_thinner_than_they_see():
    """A kilowatt moves the voltage by 3e-9 p.u., and the limits leave less than a watt."""
    network = dr.Network(
        [dr.Bus(0), dr.Bus(1, min_vm_pu=0.9809523984327592)],
        [dr.Branch(0, 1, 0.0003, -0.001, tap=1.05)],
        [dr.Grid(bus=0, vm_pu=1.03, min_p_mw=-0.0018328)],
        loads=[dr.Load("near", 0, 0.00055, 0.00024), dr.Load("far", 1, 0.00031, 0.001)],
        sn_mva=100,
    )
    study = dr.Study(network, renewables=[dr.Renewable("W", 1, capacity_mw=0.00374, forecast_mw=0.000935)])
    assert_same(*(dr.region(study, "tight", solver=solver) for solver in ("highs", "scip")), study)


def test_a_vast_bound_does_not_break_the_proof_of_infeasibility():
    """The generator cannot take up what the units give beyond the fixed export."""
    network = dr.Network([dr.Bus(0), dr.Bus(1)], [dr.Branch(0, 1, 0, 2e-8, g_pu=0.01, b_pu=0.1)], [dr.Grid(bus=0)])
    study = dr.Study(
        network,
        renewables=[dr.Renewable("W", 1, capacity_mw=1.18, forecast_mw=0.59)],
        generators=[dr.Generator("G", 0, max_p_mw=0.5, min_q_mvar=-0.25, max_q_mvar=0.25)],
        grid=dr.Grid(p_mw=-1.166, ramp_mw=0),
    )
    assert dr.check(study, [0.59]).verdict == "infeasible"


def test_a_vanishing_impedance_leaves_the_inner_side_whole():
    """No voltage comes near its limit. Solvers drop the last branch's losses, so its current may not be idly large."""
    branches = [
        dr.Branch(0, 1, 0.068, 0.068, tap=1.05),
        dr.Branch(1, 2, 0.034, 0.0102, b_pu=0.1, tap=1.05),
        dr.Branch(0, 3, 6.8e-9, 2.04e-9, b_pu=0.1, tap=1.05),
    ]
    loads = [dr.Load("far", 2, 0.25), dr.Load("near", 3, 0.25)]
    study = dr.Study(
        dr.Network([dr.Bus(k, vn_kv=10) for k in range(4)], branches, [dr.Grid(bus=0)], loads=loads),
        renewables=[dr.Renewable("W", 3, capacity_mw=1, forecast_mw=0.5)],
        loads=[dr.LoadGroup("demand", names=["*"], min_mw=0.25, max_mw=0.75)],
        grid=dr.Grid(min_vm_pu=1.0, max_vm_pu=1.025),
        limits=dr.Limits(min_vm_pu=0.5),
    )
    assert dr.enclose(study).inner.volume == pytest.approx(0.5)
