import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

import dispreg as dr

COUNT = 50


def fifty(buses, forecast):
    return [
        dr.Renewable(f"U{k}", buses[7 * k % len(buses)], capacity_mw=0.2 + 2 * (k in (2, 11)), forecast_mw=forecast)
        for k in range(COUNT)
    ]


@pytest.fixture(scope="module")
def net():
    return pandapower.networks.case33bw()


@pytest.fixture(scope="module")
def study(net):
    """With no generator to redispatch, one power flow decides a point."""
    limits, grid = dr.Limits(min_vm_pu=0.95, max_vm_pu=1.05), dr.Grid(vm_pu=1.02, min_p_mw=-50, max_p_mw=50)
    return dr.Study(dr.from_pandapower(net), renewables=fifty(range(1, 33), 0.04), limits=limits, grid=grid)


@pytest.fixture(scope="module")
def slack(net, study):
    """The least distance of a voltage from its limits, by pandapower."""
    loaded = dr.to_pandapower(net, study, dr.check(study).dispatch)

    def at(dw):
        loaded.sgen["p_mw"] = 0.04 + dw
        pp.runpp(loaded, numba=False, tolerance_mva=1e-10)
        return 0.05 - (loaded.res_bus.vm_pu - 1).abs().max()

    return at


def test_the_full_region_is_refused_but_a_slice_is_explained(study):
    with pytest.raises(dr.InputError, match="margin, ranges, limits or risk"):
        dr.explain(study)
    found = dr.explain(study, over=["U2", "U11"], fixed="forecast")
    assert next(iter(found.gains)).name.startswith("upper voltage")


def test_the_box_is_safe_nearly_tight_and_starves_no_unit(study, slack):
    box = dr.limits(study)
    mixed = np.where(np.random.default_rng(0).random((3, COUNT)) < 0.5, box.lower, box.upper)
    assert min(map(slack, mixed)) > 0
    for corner in (box.lower, box.upper):
        assert 0 <= slack(corner) < 0.1 * (1.05 - 0.95)  # the manual allows a tenth of the room
    assert min(box.upper.min(), -box.lower.max()) > 0.002


def test_the_box_is_safe_when_generators_must_do_the_balancing():
    pinned = dr.read_study("bus33-w2")
    study = pinned.replace(renewables=fifty(range(2, 34), 0.6 / COUNT))
    box = dr.limits(study)
    halves = np.arange(COUNT) % 2 == 0
    assert all(dr.check(study, dw) for dw in (box.lower, box.upper, np.where(halves, box.lower, box.upper)))
    assert (box.upper - box.lower).sum() > 0.85 * 0.8  # four generators ramp by 0.1 MW each way


def test_the_margin_is_enclosed(study, slack):
    found = dr.margin(study)
    assert slack(found.lower_mw * found.direction) >= 0 > slack(1.001 * found.upper_mw * found.direction)
    assert found.lower_mw > 0.8 * found.upper_mw


def test_the_ranges_are_enclosed(study, slack):
    found = dr.ranges(study)
    stopped = np.flatnonzero(found.outer_upper < [unit.capacity_mw - 0.05 for unit in study.renewables])
    assert len(stopped)
    for axis in np.eye(COUNT)[stopped]:
        assert slack(axis * found.inner_upper) >= 0 > slack(1.001 * axis * found.outer_upper)


def test_no_row_is_misjudged(study, slack):
    errors = np.random.default_rng(0).uniform(0, 0.04, (10, COUNT)) + np.linspace(0, 0.12, 10)[:, None]
    found = dr.risk(study, pd.DataFrame(errors, columns=study.units))
    feasible = np.array([slack(row) >= 0 for row in errors])
    assert feasible[found.zones == "safe"].all()
    assert not feasible[found.zones == "impossible"].any()
    assert 0 < found.lower <= found.upper <= found.lower + 0.15 < 1
