"""What is called impossible, against the closed form of one line and the published optimum of the WB5 case."""

import cmath
import math

import numpy as np
import pandas as pd
import pytest

import dispreg as dr
from dispreg.analyses.regions.formulate import prepare
from dispreg.proofs.relaxations.ports.assumptions import Assumptions
from dispreg.proofs.relaxations.ports.continuation import Continuation
from dispreg.proofs.relaxations.ports.phasor_bounds import PhasorBounds
from dispreg.testing.fixed_cases import wb5

LOW, HIGH = 0.9, 1.1


def power_at(z, vm, root):
    """The MW at unity power factor that give the voltage vm behind z: the roots of |z|² p² - 2 r v p + v² - v = 0."""
    v = vm**2
    return (z.real * v + root * math.sqrt((z.real * v) ** 2 - abs(z) ** 2 * (v * v - v))) / abs(z) ** 2


def nose(z):
    return 1 / (2 * (abs(z) - z.real))


def three_phases(folder, z, capacity_mw, load="bus1=b.1 phases=1 kv=5.77", max_i_ka=math.inf, **more):
    """A stiff source and one uncoupled line, with z in p.u. of 1 MVA. Its load is too small to matter."""
    ohm = 100 * z
    (folder / "line.dss").write_text(
        "new circuit.c basekv=10 bus1=s mvasc3=1e7 mvasc1=1e7\n"
        f"new line.l bus1=s bus2=b r1={ohm.real} x1={ohm.imag} r0={ohm.real} x0={ohm.imag} c1=0 c0=0\n"
        f"new load.h {load} kw=0.01 vminpu=0 vmaxpu=9\nset voltagebases=[10]\ncalcv\n"
    )
    unit = dr.Renewable("PV", "b", capacity_mw=capacity_mw, forecast_mw=0)
    limits = dr.Limits(min_vm_pu=LOW, max_vm_pu=HIGH, max_i_ka=max_i_ka, max_s_mva=math.inf)
    return dr.Study(dr.read_network(folder / "line.dss"), renewables=[unit], limits=limits, **more)


def balanced(z, capacity_mw, max_i_ka=math.inf, **more):
    buses, branch = [dr.Bus(0, vn_kv=10), dr.Bus(1, vn_kv=10)], dr.Branch(0, 1, z.real, z.imag)
    return dr.Study(
        dr.Network(buses, [branch], [dr.Grid(bus=0)], sn_mva=1),
        renewables=[dr.Renewable("PV", 1, capacity_mw=capacity_mw, forecast_mw=0)],
        limits=dr.Limits(min_vm_pu=LOW, max_vm_pu=HIGH, max_i_ka=max_i_ka),
        formulation="ports",
        **more,
    )


def kinds(result):
    return {assumption.kind for assumption in result.assumptions}


@pytest.mark.parametrize("x_over_r", [2, 4])
def test_the_ordinary_power_flow_is_kept_at_wide_angles(tmp_path, x_over_r):
    """With X/R = 2 the voltage passes its upper limit, and is back within it at 53°."""
    z = cmath.rect(0.1, math.atan(x_over_r))
    last = min(power_at(z, LOW, 1), nose(z)) if x_over_r == 4 else power_at(z, 1.05, 1)
    outer = dr.region(three_phases(tmp_path, z, 100))
    assert outer.contains([0.9999 * last])
    assert outer.vertices.max() <= 1.02 * nose(z)


def test_an_assumed_sector_holds_the_angles_of_the_ordinary_power_flow(tmp_path):
    """At the nose, |u| cos(angle) = 1/2."""
    z = cmath.rect(0.1, math.atan(2))
    feeder = prepare(three_phases(tmp_path, z, 100))[0]
    _, width, assumption = Assumptions(feeder).sectors()
    assert width.min() > math.acos(0.5 / math.sqrt(abs(z) * nose(z)))
    assert assumption.facts["degrees"] == pytest.approx(math.degrees(width.min()), abs=0.01)


def test_a_generator_that_holds_its_voltage_is_followed_past_the_nose_of_a_fixed_output(tmp_path):
    """At 1 p.u. on a reactance, x p = sin(angle). With a fixed reactive power, the ordinary solution ends at 60°."""
    generator = dr.Generator("G", "b", max_p_mw=0, min_q_mvar=-20, max_q_mvar=20, vm_pu=1)
    feeder = prepare(three_phases(tmp_path, 1e-6 + 0.1j, 9.5, generators=[generator]))[0]
    widest = abs(np.angle(Continuation(feeder).voltages() / feeder.unloaded)).max()
    assert widest == pytest.approx(math.asin(0.95), abs=1e-3)


def test_only_the_upper_solution_continues_from_the_forecast():
    """A load p behind a resistance r has u (1 - u) = r p."""
    path = Continuation(prepare(balanced(0.1 + 0j, 1))[0])
    assert path.arrives_at(np.array([-2.1]), np.array([0.7 + 0j]))
    assert not path.arrives_at(np.array([-2.1]), np.array([0.3 + 0j]))


def test_a_second_solution_is_set_aside_only_with_an_assumption_that_is_named(tmp_path):
    z = cmath.rect(0.1, math.pi / 4)
    study, second = three_phases(tmp_path, z, 100), [power_at(z, 1, 1)]
    usual = dr.region(study)
    assert usual.vertices.max() == pytest.approx(power_at(z, HIGH, -1), rel=5e-3)
    assert kinds(usual) == {"angle_sector"}
    for outer in (dr.region(study.replace(strict=True)), dr.region(balanced(z, 100))):
        assert outer.contains(second)
        assert not outer.assumptions
        assert outer.vertices.max() <= 1.02 * nose(z)


def test_a_check_and_the_ranges_of_a_balanced_network_keep_its_second_solution():
    z = cmath.rect(0.1, math.pi / 4)
    study, second = balanced(z, 20), power_at(z, 1, 1)
    verdict, ranges = dr.check(study, [second]), dr.ranges(study)
    assert verdict.verdict != "infeasible"
    assert ranges.outer_upper[0] >= second
    assert not (verdict.assumptions or ranges.assumptions)


@pytest.mark.parametrize("load", ["bus1=b.1 phases=1 kv=5.77", "bus1=b conn=delta kv=10"])
def test_a_rating_proves_what_would_otherwise_be_assumed(tmp_path, load):
    """The current is p / (√3 vm 10 kV), and 1.2 MW is below the power that reaches the upper voltage limit."""
    z = cmath.rect(0.1, math.pi / 4)
    vm = next(vm for vm in np.linspace(1, HIGH, 10_001) if power_at(z, vm, -1) >= 1.2)
    found = dr.enclose(three_phases(tmp_path, z, 100, load, max_i_ka=1.2 / (math.sqrt(3) * vm * 10)))
    assert not found.assumptions
    assert 1.18 < found.inner.vertices.max() <= 1.2 + 2e-4 and 1.2 - 2e-4 <= found.outer.vertices.max() < 1.22


def test_a_rating_bounds_the_angle_as_the_tangent_to_its_disc_does():
    """|u - 1| <= |z| Imax = 0.3, whose tangent from 0 has the sine 0.3 and lies within the voltage limits."""
    feeder, exact = prepare(balanced(0.06 + 0.08j, 100, max_i_ka=3 / (math.sqrt(3) * 10)))
    middle, width = PhasorBounds(exact, feeder).angles((feeder.dw_lower, feeder.dw_upper))
    assert (middle[0], width[0]) == pytest.approx((0, math.asin(0.3)), abs=1e-5)


def test_a_result_that_rules_nothing_out_carries_no_assumption(tmp_path):
    small = three_phases(tmp_path, 0.05 + 0.05j, 0.5, "bus1=b conn=delta kv=10")
    large = small.replace(renewables=[small.renewables[0].replace(capacity_mw=3)])
    for analyse in (dr.enclose, dr.margin, dr.ranges, dr.explain):
        assert not analyse(small).assumptions
        assert kinds(analyse(large)) == {"voltage_band"}
    assert not dr.check(large, [1]).assumptions
    assert kinds(dr.check(large, [2.9])) == {"voltage_band"}
    assert not dr.risk(large, pd.DataFrame({"PV": [1.0]})).assumptions
    assert not dr.limits(large).assumptions


def test_the_published_optimum_of_wb5_is_not_ruled_out():
    """The optimum of Bukhsh and others (2013) costs 946.58. It has 220.87 MW at bus 5, and 1.0467 p.u. at bus 1."""
    network = wb5().study.network
    generator = dr.Generator("condenser", bus=5, max_p_mw=0, min_q_mvar=-30, max_q_mvar=1800)
    unit = dr.Renewable("G5", bus=5, capacity_mw=400, forecast_mw=0)
    outer = dr.region(dr.Study(network, grid=dr.Grid(vm_pu=1.0467), generators=[generator], renewables=[unit]))
    assert outer.contains([220.87])
    assert not outer.contains([300])
    assert not outer.assumptions


@pytest.mark.parametrize("formulation", ["ports", "branch_flow"])
def test_a_bus_is_selected_by_its_number_or_its_text(formulation):
    model = dr.formulate(balanced(0.1j, 1).replace(formulation=formulation), None).model
    columns = [model.select("v", bus).matrix.indices.tolist() for bus in (1, "1")]
    assert columns == [[model.variables["v"].start + 1]] * 2
