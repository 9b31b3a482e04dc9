"""The strategies give valid objects, cover the hard cases and shrink; their power flow is right."""

import math
import subprocess
import sys
from itertools import product

import numpy as np
import pytest
from hypothesis import Phase, example, find, given, seed
from hypothesis import strategies as st

import dispreg as dr
from dispreg.data import phases
from dispreg.testing import (
    OperatingPoints,
    feeders,
    meshed_feeders,
    operating_points,
    operating_points_on,
    relaxation_chains,
    studies,
    unbalanced_feeders,
)
from dispreg.testing.guarantees import assert_model_keeps
from dispreg.testing.phasors import ReferenceCircuit
from dispreg.testing.points import flows_of
from dispreg.testing.readings import broken_limits, gauges
from properties.hard_cases import chain, congested
from properties.support import few, times


@given(st.floats(0.9, 1.1), st.floats(-1, 1), st.floats(-1, 1))
def test_the_phasors_meet_the_closed_form_for_one_transformer(tap, p, q):
    r, x = 0.03, 0.08
    branch = dr.Branch(0, 1, 10 * r, 10 * x, tap=tap, shift_degree=30)
    network = dr.Network([dr.Bus(0), dr.Bus(1)], [branch], [dr.Grid(bus=0)], loads=[dr.Load("L", 1, p, q)], sn_mva=10)
    flow = ReferenceCircuit(dr.Study(network)).solve(np.empty(0), np.zeros(1))
    half = 1 / (2 * tap**2) - r * p - x * q
    v = half + math.sqrt(half**2 - (r * r + x * x) * (p * p + q * q))
    assert abs(flow.voltage[1]) ** 2 == pytest.approx(v, abs=1e-12)
    assert flow.output[0] == pytest.approx(complex(p, q) + complex(r, x) * (p * p + q * q) / v, abs=1e-12)


@given(feeders(max_buses=12))
def test_the_formulations_power_flow_agrees_with_the_phasors(network):
    expected, found = (
        ReferenceCircuit(dr.Study(network)).solve(np.empty(0), np.zeros(len(network.grids))),
        dr.flow(network),
    )
    assert list(found.vm_pu.values()) == pytest.approx(abs(expected.voltage), abs=1e-9)
    assert list(found.p_mw.values()) == pytest.approx(expected.output.real, abs=1e-9)
    assert list(found.q_mvar.values()) == pytest.approx(expected.output.imag, abs=1e-9)


def features(points):
    study, network, circuit = points.study, points.study.network, ReferenceCircuit(points.study)
    flows, branches, generators = flows_of(points, circuit), study.rated_branches, study.generators
    towards_load = {number: link.up for link in network.links for number in link.branches}
    taps = {(one.from_bus == towards_load[k], one.tap > 1) for k, one in enumerate(branches) if one.tap != 1}
    sizes = [math.hypot(branch.r_pu, branch.x_pu) for branch in branches]
    widest = max(axis.max_mw for axis in study.axes)
    found = {
        "mostly resistance": any(branch.r_pu > 50 * abs(branch.x_pu) for branch in branches),
        "mostly reactance": any(branch.x_pu > 50 * branch.r_pu for branch in branches),
        "near-zero impedance": min(sizes) < 1e-6 * max(sizes),
        "reverse flow": (points.p_mw[:, 0] < 0).any(),
        **{f"tap (at the sending end, above 1): {kind}": kind in taps for kind in product((True, False), repeat=2)},
        "series capacitor": any(branch.x_pu < -branch.r_pu for branch in branches),
        "unit with a built-in name": bool({"capacity", "voltage", "balance"} & set(study.units)),
        "constraint with a built-in name": any(own.name in ("capacity", "voltage") for own in study.constraints),
        "shunt": any(bus.shunt_mvar for bus in network.buses),
        "charging": any(branch.b_pu for branch in branches),
        "parallel branches": len(branches) > len(network.links),
        "several substations": len(network.grids) > 1,
        "held voltage": any(generator.vm_pu for generator in generators),
        "pinned substation": study.sources[0].ramp_mw == 0,
        f"rated at {study.limits.rated_end}": True,
        "no rating": any(branch.max_i_ka is branch.max_s_mva is None for branch in branches),
        "absorbing unit": any(unit.absorbs for unit in study.renewables),
        "group": any(axis.members for axis in study.axes),
        "uncertain load": bool(study.loads),
        "own constraint": bool(study.constraints),
        "kilowatts": widest < 0.01,
        "tens of megawatts": widest > 10,
    }
    for name, value, low, high, size in (gauge for flow in flows for gauge in gauges(circuit, flow)):
        if any(bound is not None and abs(value - bound) < 1e-9 * size for bound in (low, high)):
            found[" ".join(name.split()[:3]) + " binds"] = True
    found["a voltage binds with a tap"] = bool(taps) and "the voltage at binds" in found
    found["a voltage binds with a series capacitor"] = found["series capacitor"] and "the voltage at binds" in found
    return {name for name, present in found.items() if present}, set(found)


def test_the_points_are_feasible_and_cover_the_hard_cases():
    seen, wanted = set(), {"the voltage at binds", "the current on binds", "the power on binds"}
    wanted |= {"rated at both", "rated at sending"}

    @times(2)
    @given(operating_points())
    def feasible(points):
        circuit = ReferenceCircuit(points.study)
        for flow, p, q in zip(flows_of(points, circuit), points.p_mw, points.q_mvar, strict=True):
            assert flow.output == pytest.approx(p + 1j * q, abs=1e-12)
            assert not broken_limits(circuit, flow, 1e-12)
        assert_model_keeps(dr.formulate(points.study, None).model, points)
        present, named = features(points)
        seen.update(present)
        wanted.update(named)

    feasible()
    for number in range(20):
        if wanted - seen:
            seed(number)(feasible)()
    assert not wanted - seen


@few
@given(operating_points(min_units=6, max_units=7, feasible_forecast=True))
def test_the_forecast_can_be_the_first_point_of_many_units(points):
    circuit = ReferenceCircuit(points.study)
    assert len(points.study.units) in (6, 7)
    assert points.dw_mw[0] == pytest.approx(0, abs=1e-13)
    assert not broken_limits(circuit, flows_of(points, circuit)[0], 1e-12)


class NoVoltageLimits(dr.ConstraintFamily):
    name = "voltage"

    def add_to(self, model, feeder):
        return model


@pytest.mark.parametrize(
    ("changes", "count"),
    [
        ({}, 3),
        ({"constraints": [dr.Constraint("voltage", {"W0.p_mw": 1}, upper=9)]}, 3),
        ({"constraints": [dr.Constraint("voltage", {"W0.p_mw": 1}, upper=0)]}, 4),
        ({"constraints": [NoVoltageLimits()]}, 0),
        ({"without": ["voltage"]}, 0),
    ],
)
def test_only_a_family_replaces_a_built_in_one(changes, count):
    circuit = ReferenceCircuit(congested(2).study.replace(limits=dr.Limits(max_vm_pu=0.9), **changes))
    assert len(broken_limits(circuit, circuit.solve(np.zeros(2), np.zeros(1)), 0)) == count


def test_examples_shrink_to_one_line():
    shrinking = times(10, phases=[Phase.generate, Phase.shrink])
    network = find(feeders(max_buses=4), lambda network: len(network.loads) > 0, settings=shrinking)
    assert (len(network.buses), len(network.branches), len(network.loads)) == (2, 1, 1)
    study = find(studies(), lambda _: True, settings=shrinking)
    assert (len(study.network.buses), len(study.units), len(study.generators)) == (2, 1, 0)


def with_a_group():
    """A group's keywords come before its name, and this load has a default before its reactive power."""
    network = chain().replace(loads=[dr.Load("mill", 3, 0.1), dr.Load("coil", 2, 0, 0.1)])
    return OperatingPoints(dr.Study(network, loads=[dr.LoadGroup("all", names=["*"], max_mw=1)]), [[0]], [[0]], [[0]])


@example(with_a_group())
@given(operating_points(controls=True) | operating_points_on(meshed_feeders() | unbalanced_feeders(), redispatch=True))
def test_points_print_as_the_code_that_builds_them(points):
    names = {name: getattr(dr, name) for name in dr.__all__ if name[0].isupper() and f"{name}(" in repr(points)}
    rebuilt = eval(repr(points), {**names, **vars(phases), "OperatingPoints": OperatingPoints})
    assert rebuilt.study == points.study
    for name in ("dw_mw", "p_mw", "q_mvar"):
        assert np.array_equal(getattr(rebuilt, name), getattr(points, name))


@given(relaxation_chains())
def test_a_chain_is_outer_and_reads_back_from_its_text(chain):
    assert chain.guarantee == "outer"
    assert dr.relaxation(str(chain)) == chain


@pytest.mark.parametrize(
    ("strategy", "argument"),
    [
        (feeders, {"max_buses": 1}),
        (operating_points, {"min_units": 4}),
        (studies, {"max_units": 0}),
        (studies, {"max_buses": "9"}),
    ],
)
def test_a_bad_size_is_named(strategy, argument):
    with pytest.raises(dr.InputError, match=next(iter(argument))):
        strategy(**argument)


def test_without_hypothesis_only_the_strategies_are_missing():
    code = (
        "import sys; sys.modules['hypothesis'] = None\n"
        "from dispreg.testing import check_backend; print('battery')\n"
        "from dispreg.testing import studies"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert run.stdout == "battery\n"
    assert "dispreg[testing]" in run.stderr.splitlines()[-1]
