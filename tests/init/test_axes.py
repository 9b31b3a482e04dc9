import math

import pandapower as pp
import pandapower.networks
import pytest

import dispreg as dr
from init.drafts import assert_worth_seeing, started, started_net
from readers.nets import add_line, feeder
from readers.samples import case, saved


def test_examples_are_marked_and_sized_from_what_the_network_carries(tmp_path):
    found = started(saved(tmp_path, case()))
    assert [unit.bus for unit in found.study.renewables] == [3, 2]
    assert found.text.count("## EXAMPLE") == found.report.count("is an example") == 2
    # Bus 3 takes 0.6 MW itself, and its branch is rated at 2 MVA.
    assert 1.1 < found.study.axes[0].max_mw / (0.6 + math.sqrt(2**2 - 0.3**2)) < 1.35
    assert_worth_seeing(found.study)


@pytest.mark.parametrize("scale", [1e-2, 1e2])
def test_examples_scale_with_the_network(tmp_path, scale):
    def sizes(k):
        text = "grid = { bus = 0 }\n" + f'load = {{ name = "town", bus = 2, p_mw = {0.1 * k} }}\n'
        text += "".join(f"[[bus]]\nid = {number}\nmin_vm_pu = 0\nmax_vm_pu = 1.05\n" for number in range(5))
        for number in range(4):
            text += f"[[branch]]\nfrom_bus = {number}\nto_bus = {number + 1}\nr_pu = {0.02 / k}\nx_pu = {0.01 / k}\n"
        study = started(saved(tmp_path, text, "chain.toml")).study
        return {unit.bus: unit.capacity_mw / k for unit in study.renewables}

    assert list(sizes(scale)) == [4, 2]
    assert sizes(scale) == pytest.approx(sizes(1))


def test_an_example_avoids_the_end_of_a_thin_service_cable(tmp_path):
    net = feeder()
    net.sgen["in_service"] = False
    add_line(net, 3, pp.create_bus(net, 20), max_i_ka=0.01, length_km=0.1)
    assert started_net(tmp_path, net).study.renewables[0].bus == 3


def test_only_pv_and_wind_are_axes_and_a_moved_forecast_is_reported(tmp_path):
    found = started_net(tmp_path, pandapower.networks.create_cigre_network_mv(with_der="all"))
    assert [(axis.name, axis.max_mw) for axis in found.study.axes] == [
        ("all wind", 1.5),
        ("all PV", pytest.approx(0.21)),
    ]
    assert all(said in found.report for said in ("not the file's 1.5 MW", "not the file's 0.21 MW", "CHP diesel (1,"))
    assert_worth_seeing(found.study)


def test_units_that_reach_no_limit_keep_their_forecast_and_get_an_example_beside_them(tmp_path):
    found = started_net(tmp_path, feeder())
    own, example = found.study.axes
    assert (own.name, own.max_mw, own.forecast_mw) == ("all PV", 4, 1.1)
    assert example.name.startswith("example")
    assert "share the power by capacity" in found.report
    assert_worth_seeing(found.study)


def test_one_kind_that_reaches_a_limit_is_split_and_leaves_out_a_diesel_of_its_type(tmp_path):
    net = feeder()
    net.sgen[["sn_mva", "p_mw", "type"]] = [[6, 0, "wye"], [6, 0, "wye"]]
    pp.create_sgen(net, 3, 0.5, name="Diesel 1", type="wye")
    found = started_net(tmp_path, net)
    assert [unit.indices for unit in found.study.renewables] == [(6,), (5,)]
    assert "does not say what they run on" in found.report
    assert_worth_seeing(found.study)


def test_a_network_of_one_bus_gets_a_study(tmp_path):
    text = "bus = { id = 1 }\ngrid = { bus = 1 }\nload = { bus = 1, p_mw = 2.0 }"
    study = started(saved(tmp_path, text, "one.toml")).study
    assert (len(study.axes), dr.check(study).verdict) == (1, "feasible")
