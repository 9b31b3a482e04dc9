"""Both guarantees, judged by OpenDSS and by pandapower."""

import itertools
import math

import numpy as np
import pytest

import dispreg as dr
from relaxations.ports.judges import Loops, Phases, last_feasible, on_boundary, outputs_of

ROUNDING = 1e-6


def generator(name, bus, size=1.0, **more):
    return dr.Generator(
        name, bus, **{"max_p_mw": 0.6 * size, "min_q_mvar": -0.4 * size, "max_q_mvar": 0.4 * size} | more
    )


def assert_safe(judge, inner, between=2):
    found = []
    for point in on_boundary(inner, between):
        excess, supplied = judge(point, outputs_of(inner.dispatch(point), judge.study))
        assert excess <= ROUNDING
        found.append(supplied)
    assert found
    return found


def assert_kept(judge, outer, choices=((),), **search):
    points = [point for outputs in choices for point in last_feasible(judge, outputs, **search)]
    assert points
    assert all(outer.contains(point) for point in points)


def assumptions(result):
    return [note for note in result.notes if "called infeasible" in note]


@pytest.mark.parametrize("gap", [None, 0.02])
def test_phases_are_enclosed(tmp_path, gap):
    judge = Phases(tmp_path)
    found = dr.enclose(judge.study, gap=gap)
    assert found.inner.volume >= (0.98 if gap else 0.9) * found.outer.volume
    assert_safe(judge, found.inner)
    assert_kept(judge, found.outer, rays=15, steps=18)
    assert not assumptions(found.inner)
    assert any("no voltage limit across" in note for note in assumptions(found.outer))


@pytest.mark.parametrize("count", [1, 3])
def test_phases_are_enclosed_with_redispatch(tmp_path, count):
    """One generator leaves few enough inputs for the grid, and three do not."""
    places = [("b", None), ("c", [1]), ("a", [2, 3])][:count]
    generators = [generator(f"G{bus}", bus, 0.3, phases=phases) for bus, phases in places]
    judge = Phases(tmp_path, generators=generators)
    found = dr.enclose(judge.study)
    assert found.inner.volume >= 0.75 * found.outer.volume
    assert_safe(judge, found.inner)
    assert_kept(judge, found.outer, [[q] * count for q in (-0.12j, 0.12j)])


def test_inverters_and_curtailment_widen_the_region_safely(tmp_path):
    judge = Phases(tmp_path, capacity_mw=3.5)
    sun, roof = judge.study.renewables
    sun = sun.replace(max_s_mva=3.5, min_power_factor=0.97, max_curtailment=0.1)
    found = dr.enclose(judge.study.replace(renewables=[sun, roof]))
    assert found.inner.volume >= 0.8 * found.outer.volume
    assert found.inner.volume > dr.region(judge.study).volume
    for point in on_boundary(found.inner):
        dispatch = found.inner.dispatch(point)
        moved = sum(complex(dispatch.p_mw[name], dispatch.q_mvar[name]) for name in list(dispatch.p_mw)[1:])
        assert judge([point[0] + moved, point[1]])[0] <= ROUNDING
        assert abs(moved.imag) <= math.tan(math.acos(0.97)) * (point[0] + 0.3 + moved.real) + ROUNDING


def test_ranges_far_beyond_the_network_need_a_bound_on_the_angles(tmp_path):
    judge = Phases(tmp_path, capacity_mw=400)
    found, usual = dr.enclose(judge.study), dr.enclose(Phases(tmp_path).study)
    assert any("30°" in note for note in assumptions(found.outer))
    assert not any("30°" in note for note in usual.outer.notes)
    assert found.inner.volume >= 0.9 * found.outer.volume
    assert all(found.outer.contains(point) for point in usual.inner.vertices)
    assert_safe(judge, found.inner)


@pytest.mark.parametrize("second", [False, True])
def test_loops_are_enclosed_and_the_cones_stay_outside(second):
    judge = Loops(second=second)
    found = dr.enclose(judge.study)
    assert found.inner.volume >= 0.9 * found.outer.volume
    assert not assumptions(found.outer)
    assert_safe(judge, found.inner, between=1)
    assert_kept(judge, found.outer, rays=2, steps=7)
    for name in ("soc",) if second else ("hull", "paper"):
        cones = dr.region(judge.study, name, tol=0.05)
        assert all(cones.contains(point) for point in found.inner.vertices)
        assert cones.volume < 0.99 * 81


def test_generators_hold_a_pinned_substation():
    pinned = dr.Grid(p_mw=-2, ramp_mw=0, min_q_mvar=0.2, max_q_mvar=0.2)
    judge = Loops(generators=[generator("G", 2, 4), generator("H", 3, 2)], grid=pinned)
    found = dr.enclose(judge.study)
    assert found.inner.volume >= 0.8 * found.outer.volume > 0
    assert assert_safe(judge, found.inner, between=1) == pytest.approx(
        [-2 + 0.2j] * len(found.inner.vertices), abs=1e-6
    )


def test_a_generator_holds_its_voltage_at_the_limit():
    judge = Loops(generators=[generator("G", 5, 8, max_p_mw=0, vm_pu=1.06)])
    found = dr.enclose(judge.study)
    assert found.inner.volume >= 0.8 * found.outer.volume > 0
    for point in found.inner.vertices:
        assert judge(point, outputs_of(found.inner.dispatch(point), judge.study))[0] <= ROUNDING
        assert judge.vm_pu[5] == pytest.approx(1.06, abs=1e-7)


def test_an_unlimited_generator_is_bounded_by_the_ratings():
    judge = Loops(generators=[generator("G", 5, min_q_mvar=-math.inf, max_q_mvar=math.inf)])
    found = dr.enclose(judge.study)
    assert found.inner.volume >= 0.8 * found.outer.volume
    assert_safe(judge, found.inner, between=1)
    assert_kept(judge, found.outer, [[-1.5j]], rays=2, steps=8)


def test_a_constraint_on_the_substation_holds():
    export = dr.Constraint("export", {"grid.p_mw": 1, "G.p_mw": 0.5}, lower=-3)
    judge = Loops(generators=[generator("G", 2, min_p_mw=-0.5)], constraints=[export])
    found = dr.enclose(judge.study)
    assert found.inner.volume >= 0.9 * found.outer.volume
    dispatches = [outputs_of(found.inner.dispatch(point), judge.study) for point in found.inner.vertices]
    totals = [
        judge(point, own)[1][0].real + 0.5 * own[0].real
        for point, own in zip(found.inner.vertices, dispatches, strict=True)
    ]
    assert -3 - ROUNDING <= min(totals) < -2.9


def test_a_box_of_many_units_is_safe_at_every_corner(tmp_path):
    """With more than five units, one solution of the restriction certifies the whole box."""
    places = [(bus, phase) for bus in "ab" for phase in (1, 2, 3)]
    idle = [dr.Generator(f"{bus}{phase}", bus, max_p_mw=0, phases=[phase]) for bus, phase in places]
    judge = Phases(tmp_path, generators=idle)
    units = [dr.Renewable(one.name, one.bus, capacity_mw=1, forecast_mw=0, phases=one.phases) for one in idle]
    box = dr.limits(judge.study.replace(renewables=units, generators=[generator("G", "c", 1e-6)]))
    worst = max(judge([-0.3, -0.1], corner)[0] for corner in itertools.product(*np.c_[box.lower, box.upper]))
    assert -0.02 < worst <= ROUNDING


@pytest.mark.parametrize("name", ["bus33-w2", "bus33-volt"])
def test_the_two_formulations_enclose_each_others_inner_regions(name):
    study = dr.read_study(name)
    radial, ports = dr.enclose(study), dr.enclose(study.replace(formulation="ports"))
    assert all(radial.outer.contains(point) for point in ports.inner.vertices)
    assert all(ports.outer.contains(point) for point in radial.inner.vertices)
    assert ports.inner.volume >= 0.85 * ports.outer.volume
    cones = [dr.region(study.replace(formulation=own), "soc").volume for own in ("branch_flow", "ports")]
    assert cones[0] == pytest.approx(cones[1], rel=2e-3)
