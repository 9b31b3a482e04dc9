"""Both guarantees and the accuracy of reduced models, and what is left whole."""

import itertools
from unittest import mock

import numpy as np
import pytest
from hypothesis import given

import dispreg as dr
from dispreg.physics.branch_flow.physics import VoltageDrop
from dispreg.proofs.relaxations.reduction import reduced_model
from dispreg.testing import OperatingPoints, operating_points
from dispreg.testing.guarantees import assert_dispatchable, assert_model_keeps, assert_region_keeps
from dispreg.testing.phasors import ReferenceCircuit
from dispreg.testing.readings import broken_limits
from properties.internals import minimum
from properties.support import few, region, times, unless_inner_refuses
from relaxations.reduction.reducing import BOLD, comb, exact_and_context, reduced, reducing, whole

WIDE = {bus: {"min_vm_pu": 0.9, "max_vm_pu": 1.15} for bus in (*range(1, 17), *range(101, 107))}


def limited(buses=(), **more):
    return comb(buses=WIDE | {bus: WIDE[bus] | limits for bus, limits in dict(buses).items()}, **more)


BINDING = {
    "upper voltage at bus 106": limited({106: {"max_vm_pu": 1.05}}),
    "lower voltage at bus 106": limited({106: {"min_vm_pu": 0.99}}),
    "upper voltage at bus 6": limited({6: {"max_vm_pu": 1.04}}),
    "current on branch 4-5": limited(branches={5: {"max_i_ka": 0.1}}),
    "current on branch 103-104": limited(branches={104: {"max_i_ka": 0.018}}),
    "rating of branch 4-5": limited(branches={5: {"max_s_mva": 1.7}}),
}


@few
@given(operating_points(max_buses=14, max_units=2))
def test_the_reduced_relaxation_keeps_every_feasible_point(points):
    with reducing(BOLD):
        assert_model_keeps(reduced(points.study, "outer"), points)
        assert_region_keeps(region(points.study, "tight"), points)


@few
@given(operating_points(max_buses=14, max_units=2, binding=False))
def test_points_of_the_reduced_restriction_have_a_dispatch(points):
    with reducing(BOLD):
        assert_dispatchable(unless_inner_refuses(lambda: region(points.study, "inner")), points.study)


@times(1 / 3)
@given(operating_points(max_buses=8, max_units=2, binding=False, controls=True))
def test_both_guarantees_hold_with_tap_changers_and_inverters(points):
    with reducing(BOLD):
        assert_region_keeps(region(points.study, "tight"), points)
        assert_dispatchable(unless_inner_refuses(lambda: region(points.study, "inner")), points.study)


def on_the_boundary(study, start):
    """Feasible points next to infeasible ones, by bisection with the phasor power flow."""
    circuit, found = ReferenceCircuit(study), []
    for end in np.array([[-0.5, -0.5], [1.5, -0.5], [-0.5, 1.5], [1.5, 1.5], [1.5, 0.5], [0, -0.5]]):
        inside = start
        for _ in range(25):
            middle = (inside + end) / 2
            inside, end = (inside, middle) if broken_limits(circuit, circuit.solve(middle, [0]), 0) else (middle, end)
        found.append(circuit.solve(inside, [0]))
    outputs = np.array([flow.output for flow in found])
    return OperatingPoints(study, [flow.dw for flow in found], outputs.real, outputs.imag)


@pytest.mark.parametrize("limit", BINDING)
def test_a_limit_within_a_reduced_part_binds_as_in_the_whole_model_and_is_named(limit):
    study = BINDING[limit]
    found = dr.enclose(study)
    assert found.inner.provenance["cones"] < 16
    assert_region_keeps(found.outer, on_the_boundary(study, found.inner.polytope.centre))
    assert assert_dispatchable(found.inner, study)
    with whole():
        expected = dr.enclose(study)
    assert found.inner.volume / found.outer.volume > expected.inner.volume / expected.outer.volume - 0.002
    assert any(limit in facet.label for facet in dr.explain(study).facets)


def test_the_charging_of_cables_costs_the_reduced_restriction_nothing():
    """Its reactive flows vary with the voltages alone, and the intervals of those are wider than their true ranges."""
    cable = [dr.Branch(bus - 1, bus, 1e-4, 1e-4, b_pu=0.01) for bus in range(2, 16)]
    branches = [dr.Branch(0, 1, 1e-3, 0.1), *cable, dr.Branch(1, 16, 0.05, 0.02)]
    network = dr.Network([dr.Bus(bus) for bus in range(17)], branches, [dr.Grid(bus=0)], sn_mva=1)
    unit = dr.Renewable("W", 16, capacity_mw=2, forecast_mw=0)
    study = dr.Study(network, renewables=[unit], limits=dr.Limits(min_vm_pu=0.9, max_vm_pu=1.05))
    found = dr.enclose(study)
    with whole():
        assert found.inner.volume > 0.998 * dr.enclose(study).inner.volume


def test_a_feeder_is_reduced_on_both_sides_of_a_tap_changer():
    changer = dr.TapChanger("T", 5, 6, step_percent=2, min_position=-1, max_position=1, position=0)
    study = limited({16: {"max_vm_pu": 1.05}}, tap_changers=[changer])
    found = dr.enclose(study)
    assert not reduced(study, "outer").in_use.all()
    assert all(part.provenance["cones"] < 12 for part in found.inner.parts)
    assert assert_dispatchable(found.inner, study)
    with whole():
        assert found.min_effective_percentage > dr.enclose(study).min_effective_percentage - 0.2


def test_what_a_constraint_refers_to_stays():
    used = ("P", "5-6"), ("v", 104), ("l", "102-103")

    class Export(dr.ConstraintFamily):
        name = "export"

        def add_to(self, model, feeder):
            return model.with_rows(self.name, sum(model.select(*entry) for entry in used) >= 0)

    study = limited(constraints=[Export()])
    for side in ("outer", "inner"):
        model = reduced(study, side)
        assert not model.in_use.all()
        assert model.in_use[model.flat_rows[0].indices].all()
        assert all(model.in_use[model.select(*entry).matrix.indices].all() for entry in used)
    found = dr.enclose(study)
    with whole():
        expected = dr.enclose(study)
    assert found.outer.volume < 3.5
    assert [found.inner.volume, found.outer.volume] == pytest.approx(
        [expected.inner.volume, expected.outer.volume], 1e-3
    )


def test_a_study_with_other_equations_is_not_reduced():
    class Boosted(VoltageDrop):
        def add_to(self, model, feeder):
            return model.with_rows(self.name, model["v"][feeder.down].equals(model["v"][feeder.up]))

    study = limited(constraints=[Boosted()], limits=dr.Limits(max_i_ka=1))
    assert reduced(study, "outer").in_use.all()
    assert dr.region(study).volume == pytest.approx(4)  # every voltage is 1, so only the capacities bind


def test_formulations_and_chains_of_ones_own_see_the_whole_model():
    class Counting(dr.Relaxation):
        guarantee = "outer"

        def apply(self, model, context):
            seen.append(len(model.rows["balance_p"]))
            return model

    study, seen = limited(), []
    for chain in (Counting() >> dr.relaxation("tight"), dr.relaxation("tight") >> Counting()):
        dr.region(study, chain)
    assert seen == [23, 23]
    for side in ("tight", "inner"):
        assert len(dr.formulate(study, side).model.rows["balance_p"]) == 23


def test_the_model_does_not_grow_with_the_feeder():
    for length, side in itertools.product((30, 100), ("outer", "inner")):
        assert reduced(comb(length, limits=dr.Limits(min_vm_pu=0.9, max_vm_pu=1.06)), side).in_use.sum() < 100


GENERATOR = dr.Generator("G", 8, min_p_mw=-0.6, max_p_mw=0.6, min_q_mvar=-0.3, max_q_mvar=0.3)
FORECAST = ReferenceCircuit(limited()).solve(np.zeros(2), [0])
EXCHANGE = FORECAST.output[0].real
CONTROLLED = {
    "a fixed exchange": limited(generators=[GENERATOR], grid=dr.Grid(bus=0, min_p_mw=EXCHANGE, max_p_mw=EXCHANGE)),
    "a held voltage": limited(generators=[GENERATOR.replace(vm_pu=float(abs(FORECAST.voltage[8])))]),
    "a small source on a lateral": limited(
        {16: {"max_vm_pu": 1.08}}, generators=[dr.Generator("G", 106, min_p_mw=-0.02, max_p_mw=0.02)]
    ),
    "a current limit": limited(branches={15: {"max_i_ka": 0.04}}),
}


def widest_box(study):
    """The greatest sum of half-widths that one solution certifies, and whether its model is reduced."""
    exact, context = exact_and_context(study)
    model = dr.BranchFlowModel().reduced(dr.Inner()).apply_to_boxes(exact, context)
    cost = np.zeros(model.size)
    cost[model.variables["spread_dw_mw"].columns] = -1
    return -cost @ minimum(model, cost).values[: model.size], model.lift is not None


@pytest.mark.parametrize("control", CONTROLLED)
def test_the_trust_region_costs_neither_points_nor_boxes(control):
    study = CONTROLLED[control]
    with mock.patch.object(reduced_model, "_FEWEST", 1):
        found, (widths, is_reduced) = dr.region(study, "inner"), widest_box(study)
    assert is_reduced
    assert found.provenance["cones"] < 16
    with whole():
        assert found.volume > 0.998 * dr.region(study, "inner").volume
        assert widths > 0.998 * widest_box(study)[0]
