import re
import tomllib

import pandapower as pp
import pytest

import dispreg as dr
from init.drafts import assert_worth_seeing, at_shares, started, started_net
from readers.nets import feeder
from readers.samples import case, saved


def test_a_limit_that_redispatch_meets_is_no_conflict(tmp_path):
    found = started(saved(tmp_path, case("mpc.branch(2, 6) = 0.4; mpc.gen(2, :) = [3 0 0 .5 -.5 1 1 1 1 0];")))
    assert tomllib.loads(found.text).keys() == {"network", "renewable"}
    assert "Warning" not in found.report
    assert "EASING" not in found.text


@pytest.mark.parametrize(
    ("after", "conflict", "curable"),
    [
        ("mpc.gen(10) = 5;", "grid minimum output (5 MW)", False),
        ("mpc.gen(9) = 0.5;", "grid maximum output (0.5 MW)", True),
        ("mpc.gen([4 5]) = 0;", "grid maximum reactive output", False),
        ("mpc.bus(2, 12:13) = 1;", "upper voltage at bus 2 (1 p.u.)", False),
        ("mpc.bus(3, 13) = 1.016;", "lower voltage at bus 3 (1.016 p.u.)", True),
        ("mpc.branch(2, 6) = 0.5;", "rating of branch 2-3 (0.5 MVA)", True),
        ("mpc.branch(2, 6) = 0.2;", "rating of branch 2-3 (0.2 MVA)", False),
        ("mpc.gen(10) = 0; mpc.gen(2, :) = [2 3 0 0 0 1 1 1 3 3];", "minimum output", False),
    ],
)
def test_a_broken_limit_is_kept_and_named_and_its_easing_works(tmp_path, after, conflict, curable):
    found = started(saved(tmp_path, case(after)))
    assert tomllib.loads(found.text).keys() == {"network", "renewable"}
    assert conflict in found.report
    assert ("The region is probably" in found.report) != curable
    eased = found.uncommented("EASING")
    assert dr.check(eased)
    assert dr.check(eased, at_shares(eased, 0, 0))
    assert_worth_seeing(found.study if curable else eased)


def test_the_reported_curtailment_is_what_runpp_needs(tmp_path):
    net = feeder()
    net.sgen[["sn_mva", "p_mw"]] = [[6, 6], [6, 6]]
    found = started_net(tmp_path, net)
    assert "current on line 0" in found.report
    assert_worth_seeing(found.study)
    net.sgen["scaling"] = 1 - float(re.search(r"both in proportion by about ([\d.]+) MW", found.report)[1]) / 12
    pp.runpp(net, numba=False)
    assert 98.5 < net.res_line.loading_percent.max() < 100.1


def test_an_infeasible_forecast_with_room_stays_and_an_overloaded_transformer_can_be_eased(tmp_path):
    net = feeder()
    net.trafo["sn_mva"], net.trafo["vk_percent"] = 1.0, 4.0
    found = started_net(tmp_path, net)
    assert sum(axis.forecast_mw for axis in found.study.axes if axis.members) == pytest.approx(1.1)
    assert all(said in found.report for said in ("current on trafo 0", "raise", "forecast is infeasible too"))
    assert dr.check(found.uncommented("EASING"))


def test_a_flow_that_does_not_converge_is_reported_and_no_easing_is_offered(tmp_path):
    found = started(saved(tmp_path, case("mpc.bus(:, 3) = 900;")))
    assert "does not converge" in found.report
    assert "EASING" not in found.text
    assert len(found.study.axes) == 2


def test_with_no_time_the_study_has_rough_units_and_says_so(tmp_path):
    found = started(saved(tmp_path, case("mpc.branch(2, 6) = 0.5;")), "--time-limit", "0")
    assert "time limit was reached" in found.report
    assert "only roughly sized" in found.report
    assert len(found.study.axes) == 2


def test_a_generators_rating_can_be_eased(tmp_path):
    network = """vn_kv = 20
grid = { bus = 1 }
bus = [{ id = 1 }, { id = 2 }]
branch = [{ from_bus = 1, to_bus = 2, r_ohm = 1, x_ohm = 1 }]
generator = [{ name = "G", bus = 2, min_p_mw = 0.2, max_p_mw = 0.2, vm_pu = 1.002, max_s_mva = 0.25 }]
"""
    found = started(saved(tmp_path, network, "net.toml"))
    assert "G inverter rating" in found.report
    verdict = dr.check(found.uncommented("EASING"))
    assert verdict
    assert any("inverter rating from 0.25 MVA" in note for note in verdict.notes)
