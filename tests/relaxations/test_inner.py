"""The inner side is never needlessly empty, and says why when it is."""

import math

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import dispreg as dr
from regions.small import ends, export_at_voltage, line, one_unit

VOLTS = dr.Limits(min_vm_pu=0.9, max_vm_pu=1.1)


def chain(count, z=0.01, **parts):
    branches = [dr.Branch(bus, bus + 1, z, z) for bus in range(count - 1)]
    return dr.Network([dr.Bus(bus, vn_kv=10) for bus in range(count)], branches, [dr.Grid(bus=0)], **parts)


@pytest.mark.parametrize("rating", [{"max_s_mva": 0.1}, {"max_i_ka": 0.006}, {"max_i_ka": 2e-5}, {"max_s_mva": 3e-4}])
def test_a_rated_spur_that_carries_nothing_costs_nothing(rating):
    plain = line()
    spur = dr.Branch(2, 3, 0.01, 0.01, **rating)
    network = plain.replace(buses=[*plain.buses, dr.Bus(3, vn_kv=10)], branches=[*plain.branches, spur])
    assert ends(dr.region(one_unit(network), "inner")) == pytest.approx((-0.5, export_at_voltage() - 0.5), abs=3e-3)


@pytest.mark.parametrize(
    "forced",
    [
        {"generators": [dr.Generator("G", 2, min_p_mw=4.5, max_p_mw=5)]},
        {"generators": [dr.Generator("G", 2, max_p_mw=9, p_mw=5, ramp_mw=0.1)]},
        {"generators": [dr.Generator("G", 2, max_p_mw=9)], "grid": dr.Grid(max_p_mw=-4.5)},
        {"generators": [dr.Generator("G", 2, max_p_mw=9)], "constraints": [dr.Constraint("c", {"G.p_mw": 1}, lower=5)]},
        {"generators": [dr.Generator("G", 2, max_p_mw=0, min_q_mvar=-9, max_q_mvar=9, vm_pu=1.01)]},
    ],
)
def test_a_large_forced_flow_beside_a_tiny_unit(forced):
    """5 MVA moves the voltage by about 1%, so every deviation is feasible."""
    unit = dr.Renewable("PV", 1, capacity_mw=0.01, forecast_mw=0.005)
    found = dr.enclose(dr.Study(chain(3, 0.001), limits=VOLTS, renewables=[unit], **forced))
    assert found.inner.volume == pytest.approx(0.01)
    assert "just the capacity box" in found.notes[-1]


def test_a_voltage_is_held_with_no_reactive_exchange():
    ranges = {"max_p_mw": 1, "min_q_mvar": -2, "max_q_mvar": 2}
    study = dr.Study(
        chain(3, loads=[dr.Load("L", 2, 1, 0.3)]),
        limits=VOLTS,
        grid=dr.Grid(min_q_mvar=0, max_q_mvar=0),
        generators=[dr.Generator("AVR", 2, vm_pu=1.0, **ranges), dr.Generator("G", 1, **ranges)],
        renewables=[dr.Renewable("W", 2, capacity_mw=1, forecast_mw=0.5)],
    )
    inner = dr.region(study, "inner")
    assert ends(inner) == pytest.approx((-0.5, 0.5))
    for dw in (-0.5, 0.1, 0.5):
        found = inner.dispatch([dw])
        # Kirchhoff's laws by hand, from the far end.
        far = complex(found.p_mw["AVR"] + dw - 0.5, found.q_mvar["AVR"] - 0.3).conjugate()
        middle = 1 - (0.01 + 0.01j) * far
        current = far + (complex(found.p_mw["G"], found.q_mvar["G"]) / middle).conjugate()
        source = middle - (0.01 + 0.01j) * current
        assert (abs(source), (source * current.conjugate()).imag) == pytest.approx((1, 0), abs=1e-7)


@pytest.fixture(scope="module")
def village():
    return pandapower.networks.create_kerber_dorfnetz()


def new_units(net, buses, capacity):
    units = [dr.Renewable(f"at {bus}", int(bus), capacity_mw=capacity, forecast_mw=0) for bus in buses]
    return dr.Study(dr.from_pandapower(net), renewables=units)


def test_a_generous_capacity_does_not_change_an_enclosure(village):
    modest, generous = (dr.enclose(new_units(village, (69, 93), capacity)) for capacity in (0.5, 1e4))
    assert generous.min_effective_percentage > 98
    assert generous.outer.volume == pytest.approx(modest.outer.volume, rel=2e-3)


def test_every_customer_gets_limits_whatever_its_capacity(village):
    study = new_units(village, village.load.bus, 1.0)
    box = dr.limits(study)
    net = dr.to_pandapower(village, study, dr.flow(study, box.upper))
    pp.runpp(net, numba=False)
    assert 95 < max(net.res_trafo.loading_percent.max(), net.res_line.loading_percent.max()) <= 100
    assert net.res_bus.vm_pu.max() <= 1.1


class Pinned(dr.ConstraintFamily):
    """Feasible, by the generator's reactive power. An equation on a state leaves no room for an interval."""

    name = "pinned"

    def add_to(self, model, feeder):
        return model.with_rows("pinned", model.select("v", 2).equals(1.0), ["far end"])


def pinned():
    generator = dr.Generator("G", 2, max_p_mw=0, min_q_mvar=-9, max_q_mvar=9)
    return one_unit(generators=[generator], constraints=[Pinned()])


def test_an_empty_inner_side_names_the_limit_to_blame():
    assert dr.check(pinned())
    found = dr.enclose(pinned())
    assert (found.status, found.finished, found.zone()) == ("no inner side", False, "undecided")
    with pytest.warns(dr.DispregWarning, match="not proven safe"):
        box = dr.limits(pinned())
    for result in (found, box, dr.region(pinned(), "inner"), dr.ranges(pinned()), dr.margin(pinned())):
        assert any("leave no room for it: pinned far end" in note for note in result.notes), result


def test_a_refused_inner_side_leaves_the_outer_one(tmp_path):
    study = one_unit(without=["setpoint"])
    found = dr.enclose(study, gap=0.01)
    assert (found.status, found.inner.is_empty, found.outer.contains()) == ("no inner side", True, True)
    found.save(tmp_path / "enclosure.json")
    ranges, margin = dr.ranges(study), dr.margin(study)
    assert np.isnan(ranges.inner_upper).all() and ranges.outer_upper[0] > 0
    assert margin.lower_mw == -math.inf
    for result in (dr.load(tmp_path / "enclosure.json"), ranges, margin):
        assert any("built-in power flow equations only" in note for note in result.notes)
