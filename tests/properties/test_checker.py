"""`check_relaxation` catches a methodologist's slips and names them, and raises no false alarm."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st

import dispreg as dr
from dispreg.testing import check_relaxation, meshed_feeders, operating_points, operating_points_on, unbalanced_feeders
from dispreg.testing.fixed_cases import split_phase, two_solutions, wb5, wide_angles
from dispreg.testing.guarantees import assert_outer
from dispreg.testing.points import flows_of
from dispreg.testing.readings import broken_limits
from dispreg.testing.solutions import judge_at
from properties.support import if_long, times

# A search ends at the first failure, so the many examples cost nothing.
until_caught = times(20, phases=[Phase.generate])
fixed_cases_only = settings(max_examples=1, phases=[Phase.generate])

FIXED_CASES = {
    "two solutions": two_solutions(),
    "a tap changer": two_solutions(tap_changer=True),
    "wide angles on a line": wide_angles(meshed=False),
    "wide angles on a ring": wide_angles(meshed=True),
    "WB5": wb5(),
    "split phase": split_phase(),
}


@dataclass(frozen=True)
class AngleBound(dr.Relaxation):
    """Claims that no branch has a larger angle across it. The product of its voltages is v - conj(z) S."""

    guarantee = "outer"
    degrees: float = 30

    def apply(self, model, context):
        flow, network = model.cones["branch_flow"], context.feeder.study.operated.network
        z = np.array([complex(one.r_pu, one.x_pu) for one in network.branches]) / network.sn_mva
        z = getattr(context.feeder, "z", z)
        real, imag = flow.u - z.real * flow.x - z.imag * flow.y, z.imag * flow.x - z.real * flow.y
        cos, sin = np.cos(np.radians(self.degrees)), np.sin(np.radians(self.degrees))
        model = model.convexified().with_rows("leading", cos * imag <= sin * real)
        return model.with_rows("lagging", -cos * imag <= sin * real)


class VoltageFloor(dr.SOC):
    """Claims that no voltage is below 0.5 p.u., whatever the limits are."""

    def apply(self, model, context):
        return super().apply(model, context).with_rows("floor", model["v"] >= 0.25)


class FloorOnPhases(dr.TaylorEnvelope):
    def apply(self, model, context):
        return super().apply(model, context).with_rows("floor", model["v"] >= 0.25)


@pytest.mark.parametrize("degrees", [30, 90])
@pytest.mark.parametrize("meshed", [False, True], ids=["radial", "meshed"])
def test_the_fixed_cases_catch_a_bound_on_angles(meshed, degrees):
    relaxation = dr.BranchFlows() >> AngleBound(degrees) if meshed else AngleBound(degrees)
    with pytest.raises(AssertionError, match=r"the step angle_bound.* breaks the row (leading|lagging)") as caught:
        check_relaxation(relaxation, settings=fixed_cases_only)
    assert caught.value.__notes__[0].startswith("Fixed case: OperatingPoints(")


@pytest.mark.parametrize(
    ("false", "points", "row"),
    [
        (AngleBound(45), operating_points(max_buses=3, max_units=1), "leading|lagging"),
        (
            dr.BranchFlows() >> AngleBound(45),
            operating_points_on(meshed_feeders(max_buses=3), max_units=1),
            "leading|lagging",
        ),
        (VoltageFloor(), operating_points(max_buses=3, max_units=1), "floor"),
        (FloorOnPhases(order=1), operating_points_on(unbalanced_feeders(max_buses=2), max_units=1), "floor"),
    ],
    ids=["radial angles", "meshed angles", "radial voltages", "unbalanced voltages"],
)
def test_the_drawn_points_catch_a_bound_that_holds_only_without_stress(false, points, row):
    with pytest.raises(AssertionError, match=f"breaks the row ({row})"):
        check_relaxation(false, points, settings=until_caught)


def test_the_users_step_is_blamed_and_not_the_built_in_ones_that_build_on_it():
    chain = VoltageFloor() >> dr.BoundTightening() >> dr.LossEnvelope()
    with pytest.raises(AssertionError, match=r"^the step voltage_floor loses .*: it breaks the row floor\[2\]"):
        assert_outer(chain, two_solutions())


def test_the_users_row_comes_before_those_that_its_parent_class_derives_from_it():
    class Tightened(dr.BoundTightening):
        def apply(self, model, context):
            return super().apply(model.with_rows("floor", model["v"] >= 0.25), context)

    with pytest.raises(AssertionError, match=r"point \[0.0, 1.0\]: it breaks the row floor\[2\]"):
        assert_outer(Tightened(), two_solutions())


@pytest.mark.parametrize("points", FIXED_CASES.values(), ids=FIXED_CASES)
def test_a_fixed_case_is_feasible_and_the_built_in_relaxations_keep_it(points):
    judge = judge_at(points)
    assert [line for flow in flows_of(points, judge) for line in broken_limits(judge, flow, 1e-10)] == []
    network = points.study.network
    if network.is_balanced:
        assert_outer(dr.SOC(), points)
    is_meshed = len(network.branches) >= len(network.buses)
    for preset in if_long("tight") if is_meshed else ["tight"]:
        assert_outer(dr.relaxation(preset), points)


def test_the_second_point_of_wb5_is_pandapowers():
    pp = pytest.importorskip("pandapower")
    points, net = wb5(), pp.create_empty_network(sn_mva=100)
    network = points.study.network
    for bus in network.buses:
        pp.create_bus(net, bus.vn_kv, index=bus.id)
    for one in network.branches:
        pp.create_impedance(net, *one.ends, one.r_pu, one.x_pu, sn_mva=100, bf_pu=one.b_pu / 2)
    for load in network.loads:
        pp.create_load(net, load.bus, load.p_mw, load.q_mvar)
    pp.create_ext_grid(net, 1, vm_pu=1.05)
    pp.create_sgen(net, 5, points.dw_mw[1, 0], points.q_mvar[1, 1])
    pp.runpp(net, numba=False, init_vm_pu=1.0, init_va_degree=np.array([0, 0, 0, 40, 45.0]))
    assert abs(points.voltage_pu[1]) == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)


@pytest.mark.parametrize("sound", ["soc", *if_long("tight", "inner")])
def test_a_users_network_keeps_none_of_its_limits_and_set_points(sound):
    """Its power flow breaks each limit, and its generator has the name of a drawn one."""
    network = dr.Network(
        [dr.Bus(bus, vn_kv=10, min_vm_pu=0.999, max_vm_pu=1) for bus in "abc"],
        [dr.Branch(*ends, 0.02, 0.04, max_s_mva=0.01, max_i_ka=1e-4) for ends in ("ab", "bc", "ca")],
        [dr.Grid(bus="a", max_p_mw=0.1, max_q_mvar=0.01, p_mw=0, ramp_mw=0.01)],
        loads=[dr.Load("works", "c", 1, 0.4)],
        generators=[dr.Generator("G", "b", p_mw=0.2, max_p_mw=0.3, vm_pu=0.99, min_q_mvar=-1, max_q_mvar=1)],
    )
    points = operating_points_on(st.just(network), max_units=1, binding=sound != "inner", redispatch=True)
    assert check_relaxation(sound, points, settings=times(1 / 5)) is None


def test_a_point_that_the_user_got_wrong_is_not_blamed_on_the_relaxation():
    points = split_phase()
    wrong = replace(points, study=points.study.replace(limits=dr.Limits(max_vm_pu=1)))
    with pytest.raises(dr.InputError, match="has a point that is not feasible: a voltage at bus 1"):
        check_relaxation("tight", st.just(wrong), settings=fixed_cases_only)
