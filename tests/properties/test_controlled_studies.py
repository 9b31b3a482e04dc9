"""Both guarantees on random studies with controls, and planted faults that the phasor model must catch."""

import dataclasses

import pytest
from hypothesis import given

import dispreg as dr
from dispreg.physics import unit_controls
from dispreg.testing import operating_points
from dispreg.testing.control_readings import with_taps_held
from dispreg.testing.guarantees import assert_dispatchable, assert_region_keeps
from dispreg.testing.phasors import ReferenceCircuit
from dispreg.testing.points import flows_of
from dispreg.testing.readings import broken_limits

pytestmark = pytest.mark.filterwarnings("ignore::dispreg.base.errors.DispregWarning")


@given(operating_points(controls=True))
def test_the_drawn_points_are_feasible(points):
    study = points.study
    circuit = ReferenceCircuit(with_taps_held(study, {changer.name: 0 for changer in study.tap_changers}, {}))
    assert [broken_limits(circuit, flow, 1e-9) for flow in flows_of(points, circuit)] == [[]] * len(points.dw_mw)


@given(operating_points(max_buses=5, max_units=2, binding=False, controls=True))
def test_both_sides_hold(points):
    found = dr.enclose(points.study)
    assert_region_keeps(found.outer, points)
    assert_dispatchable(found.inner, points.study)


def controlled_study():
    buses = [dr.Bus(number, vn_kv=20, min_vm_pu=0.97, max_vm_pu=1.03) for number in range(3)]
    network = dr.Network(buses, [dr.Branch(0, 1, 0.002, 0.02), dr.Branch(1, 2, 0.03, 0.02)], [dr.Grid(bus=0)])
    return dr.Study(
        network,
        renewables=[dr.Renewable("PV", 2, capacity_mw=6, forecast_mw=0, min_power_factor=0.98, max_curtailment=0.1)],
        batteries=[dr.Battery("B", 2, max_p_mw=1, e_mwh=0.9, max_e_mwh=1, interval_h=1, max_s_mva=0.2)],
        tap_changers=[dr.TapChanger("T", 1, 0, step_percent=2, min_position=-1, max_position=1)],
    )


def test_the_study_for_the_planted_faults_is_sound():
    assert assert_dispatchable(dr.region(controlled_study(), "inner"), controlled_study()) > 0


@pytest.mark.parametrize(
    ("left_out", "said"),
    [
        ("_with_curtailment", "the output of PV inverter"),
        ("_with_power_factors", "PV inverter"),
        ("_with_circles", " of B"),
        ("_with_batteries", " of B"),
    ],
)
def test_a_limit_that_is_left_out_is_caught(left_out, said, monkeypatch):
    monkeypatch.setattr(unit_controls, left_out, lambda model, *_: model)
    with pytest.raises(AssertionError, match=said):
        assert_dispatchable(dr.region(controlled_study(), "inner"), controlled_study())


def test_a_tap_on_the_wrong_winding_is_caught(monkeypatch):
    true = dr.TapChanger.tap.fget
    mirrored = property(lambda changer: dataclasses.replace(true(changer), steps=true(changer).steps[::-1]))
    monkeypatch.setattr(dr.TapChanger, "tap", mirrored)
    with pytest.raises(AssertionError, match="the voltage at bus"):
        assert_dispatchable(dr.region(controlled_study(), "inner"), controlled_study())
