import copy
import math

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ContinuousTapControl

import dispreg as dr
from readers.nets import add_line, add_trafo, add_trafo3w, assert_matches_runpp, feeder, imported
from readers.samples import faults


@pytest.fixture
def net():
    return feeder()


def named(network, name):
    return next(branch for branch in network.branches if branch.name == name)


def test_ids_names_and_types_are_kept_and_the_net_is_untouched(net):
    pp.create_shunt(net, 2, 0.1)
    net.shunt["vn_kv"] = math.nan
    before = copy.deepcopy(net)
    network = dr.from_pandapower(net)
    assert net.keys() == before.keys()
    for key, value in before.items():
        assert value.equals(net[key]) if isinstance(value, pd.DataFrame) else repr(value) == repr(net[key])
    assert [bus.id for bus in network.buses] == [1, 2, 3, 10]
    assert network.loads[0] == dr.Load("town", 2, 1.5, 0.4, index=4, type="wye")
    assert network.static_generators[1] == dr.StaticGenerator("sgen 6", 3, 0.9, index=6, type="PV", capacity_mw=3)


def test_closed_switches_fuse_buses_with_the_tighter_limits_or_are_impedances(net):
    fused, behind = pp.create_bus(net, 20, min_vm_pu=0.96), pp.create_bus(net, 20)
    net.bus.loc[3, ["min_vm_pu", "max_vm_pu"]] = 0.93, 1.04
    pp.create_switch(net, 3, fused, "b")
    pp.create_switch(net, fused, behind, "b", z_ohm=0.7, in_ka=0.3)
    pp.create_switch(net, 1, behind, "b", closed=False)
    pp.create_load(net, behind, 0.5)
    network = imported(net)
    assert network.buses[2] == dr.Bus(3, vn_kv=20, min_vm_pu=0.96, max_vm_pu=1.04, aliases=[fused])
    assert named(network, "switch 1").max_i_ka == 0.3


def test_a_branch_open_at_one_end_still_draws_current_and_closes_no_loop(net):
    pp.create_switch(net, 3, add_line(net, 1, 3, length_km=20), "l", closed=False)
    pp.create_switch(net, 10, add_trafo(net, 10, 1), "t", closed=False)
    add_line(net, pp.create_bus(net, 20, in_service=False), 2, length_km=9)
    auxiliary = {bus.id for bus in imported(net).buses if bus.auxiliary}
    assert auxiliary == {"line 2 open end", "line 3 open end", "trafo 1 open end"}
    net.switch.loc[0, "closed"] = True
    assert not imported(net).is_radial


@pytest.mark.parametrize(
    "changes",
    [
        {"tap_side": "lv", "tap_pos": -3},
        {"tap_step_degree": 30.0},
        {"parallel": 2},
        {"leakage_resistance_ratio_hv": 0.1, "leakage_reactance_ratio_hv": 0.9, "i0_percent": 8.0, "pfe_kw": 900.0},
    ],
)
def test_transformers(net, changes):
    net.trafo = net.trafo.assign(**changes)
    assert named(imported(net), "trafo 0").g_pu > 0


@pytest.mark.parametrize("opened", [False, True])
def test_three_winding_transformers(net, opened):
    _, lv = add_trafo3w(net)
    if opened:
        net.bus.loc[lv, "in_service"] = False
        pp.create_switch(net, lv, 0, "t3", closed=False)
    network = imported(net)
    assert "trafo3w 0 inner bus" in network.position
    winding = named(network, "trafo3w 0 mv")
    assert (winding.max_i_ka, winding.to_max_i_ka) == (math.inf, pytest.approx(25 / 20.5 / math.sqrt(3)))


def test_parallel_branches_keep_their_limits_and_are_a_loop_if_their_ratios_differ(net):
    add_trafo(net, 10, 1, sn_mva=10)
    add_line(net, 2, 1, max_i_ka=0.1, length_km=3)
    network = imported(net)
    assert [named(network, f"line {index}").max_i_ka for index in (0, 2)] == [0.2, 0.1]
    net.trafo.loc[1, "tap_pos"] = 3
    assert not imported(net).is_radial


def test_a_limit_is_the_current_at_which_runpp_reports_that_loading(net):
    net.line = net.line.assign(parallel=2, df=0.8, max_loading_percent=70.0)
    net.trafo = net.trafo.assign(parallel=3, df=0.9, max_loading_percent=60.0)
    network = imported(net)
    line, trafo = named(network, "line 0"), named(network, "trafo 0")
    assert net.res_line.i_ka[0] / line.max_i_ka == pytest.approx(net.res_line.loading_percent[0] / 70)
    used = max(net.res_trafo.i_hv_ka[0] / trafo.max_i_ka, net.res_trafo.i_lv_ka[0] / trafo.to_max_i_ka)
    assert used == pytest.approx(net.res_trafo.loading_percent[0] / 60)


def test_scaling_service_storage_shunts_wards_motors_and_generators(net):
    net.load["scaling"], net.sgen["scaling"] = 0.7, 0.4
    pp.create_load(net, 3, 9.0, in_service=False)
    add_line(net, 1, 3, in_service=False)
    pp.create_storage(net, 3, -0.3, 1.0, q_mvar=0.1, scaling=0.5)
    pp.create_shunt(net, 2, -0.2, p_mw=0.01, vn_kv=21, step=2, max_step=3)
    pp.create_ward(net, 3, 0.1, 0.05, 0.2, 0.1)
    pp.create_motor(net, 2, 0.3, 0.85, efficiency_percent=92, loading_percent=80, scaling=0.9)
    pp.create_impedance(net, 3, far := pp.create_bus(net, 20), 0.02, 0.04, 5, gf_pu=0.01, gt_pu=0.03, bt_pu=0.02)
    pp.create_gen(net, far, 0.6, vm_pu=1.025, scaling=0.5)
    assert [load.name for load in imported(net).loads] == ["town", "load 9", "storage 0", "motor 0", "ward 0"]
    pp.create_xward(net, 2, 0.1, 0.1, 0.1, 0.1, 1.0, 9.0, 1.01)
    assert [generator.name for generator in imported(net).generators] == ["gen 0", "xward 0"]


def test_a_slack_generator_is_a_substation_and_the_nets_options_count(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 10, 0.0, vm_pu=1.03, slack=True)
    net.trafo["i0_percent"] = 9.0
    pp.set_user_pf_options(net, trafo_model="pi")
    assert imported(net).grids == (dr.Grid(bus=10, vm_pu=1.03),)


def test_controllable_elements_are_generators_within_their_stated_ranges(net):
    ranges = {"controllable": True, "min_p_mw": 0.1, "max_p_mw": 0.5, "min_q_mvar": -0.2, "max_q_mvar": 0.3}
    pp.create_sgen(net, 3, 0.3, **ranges)
    pp.create_load(net, 2, 0.4, 0.1, **ranges)
    pp.create_sgen(net, 3, 0.2, controllable=True, max_p_mw=1e9)
    pp.create_gen(net, 2, 0.3, vm_pu=1.02, **ranges | {"controllable": False})
    found = {g.name: (g.min_p_mw, g.max_p_mw, g.min_q_mvar, g.max_q_mvar) for g in imported(net).generators}
    assert found == {
        "gen 0": (0.3, 0.3, -0.2, 0.3),
        "sgen 7": (0.1, 0.5, -0.2, 0.3),
        "sgen 8": (0.2, math.inf, 0, 0),
        "load 10": (-0.5, -0.1, -0.3, 0.2),
    }


def test_no_placeholder_becomes_a_limit_and_every_default_is_reported(net):
    net.line.loc[1, "max_i_ka"] = 99999
    net.bus = net.bus.assign(min_vm_pu=0.0, max_vm_pu=2.0)
    net.sgen["controllable"] = math.nan
    network = dr.from_pandapower(net)
    assert [branch.max_i_ka for branch in network.branches[:2]] == [0.2, None]
    assert {(bus.min_vm_pu, bus.max_vm_pu) for bus in network.buses} == {(0.9, 1.1)}
    assert not network.generators
    for said in ("voltage limits", "100 for line 0, trafo 0", "rating of line 1", "false for sgen 5, 6", "sn_mva"):
        assert any(said in note for note in network.notes)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda net: pp.create_load(net, pp.create_bus(net, 20), 1.0), "Bus 11 has no supply"),
        (lambda net: pp.create_asymmetric_load(net, 3, 0.1, 0.2, q_c_mvar=0.1), "asymmetric_load 0"),
        (lambda net: pp.create_asymmetric_sgen(net, 3, 0.1, 0.3, scaling=0.5), "asymmetric_sgen 0"),
        (lambda net: ContinuousTapControl(net, 0, 1.0), "Controller 0"),
        (lambda net: pp.create_switch(net, 1, 0, "l", in_ka=0.1), "switch 0"),
        (lambda net: pp.set_user_pf_options(net, enforce_q_lims=True), "enforce_q_lims"),
        (lambda net: net.update(trafo=net.trafo.assign(tap_changer_type=None)), "tap_pos of trafo 0 is ignored"),
        (lambda net: net.update(heater=net.load.copy()), "heater 4, 9"),
    ],
)
def test_what_is_left_out_is_warned_of_by_name(net, change, said):
    change(net)
    with pytest.warns(dr.DispregWarning, match=said):
        assert any(said in note for note in imported(net).notes)


def test_a_voltage_dependent_load_that_runpp_blends_with_a_generator_is_warned_of(net):
    net.load.loc[9, "const_z_p_percent"] = 40
    with pytest.warns(dr.DispregWarning, match="At bus 3 each load keeps its own dependence"):
        dr.from_pandapower(net)


@pytest.mark.parametrize(
    ("change", "element"),
    [
        (lambda net: pp.create_dcline(net, 1, 3, 1, 1, 0, 1, 1), "dcline 0"),
        (lambda net: pp.create_svc(net, 3, 1, -10, 1, 145), "svc 0"),
        (lambda net: pp.create_impedance(net, 3, pp.create_bus(net, 20), 0.1, 0.1, 1, rtf_pu=0.2), "impedance 0"),
        (lambda net: pp.create_switch(net, 3, pp.create_bus(net, 10), "b"), "bus 3, 11"),
        (lambda net: net.ext_grid.drop(0, inplace=True), "network"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(net, change, element):
    change(net)
    assert [fault.element for fault in faults(dr.from_pandapower, net)] == [element]


def test_all_faults_come_at_once(net):
    pp.create_switch(net, 1, 0, "l")
    net.switch["bus"] = 3
    net.line.loc[1, "r_ohm_per_km"] = math.nan
    net.line["in_service"] = ["yes please", True]
    net.load["bus"] = [2, 77]
    net.sgen["p_mw"] = ["0,2", 0.9]
    net.trafo = net.trafo.assign(tap_side="HV", sn_mva=-1.0)
    found = faults(dr.from_pandapower, net)
    assert {f"{fault.element}.{fault.field}" for fault in found} == {
        *("switch 0.bus", "line 1.r_ohm_per_km", "line 0.in_service", "load 9.bus", "sgen 5.p_mw"),
        *("trafo 0.tap_side", "trafo 0.sn_mva"),
    }
    assert all(fault.remedy and fault.value is not None for fault in found)
    assert "read_network" in faults(dr.from_pandapower, "net.json")[0].remedy


def test_a_line_of_no_length_joins_its_buses_and_keeps_its_rating(net):
    joined = copy.deepcopy(net)
    pp.create_switch(joined, 3, 2, "b")
    joined.line.loc[1, "in_service"] = False
    net.line.loc[1, "length_km"] = 0
    network = dr.from_pandapower(net)
    assert_matches_runpp(joined, dispatch := dr.flow(network))
    assert_matches_runpp(dr.to_pandapower(net, dr.Study(network), dispatch), dispatch)
    assert named(network, "line 1").max_i_ka == 0.2
    assert any("length of line 1 is 0" in note for note in network.notes)
    net.line.loc[1, "length_km"] = -1
    assert faults(dr.from_pandapower, net)[0].field == "length_km"


@pytest.mark.parametrize("controllable", [True, False])
def test_a_gens_voltage_is_free_within_its_limits_exactly_where_runopp_frees_it(net, controllable):
    """The largest output of a unit beside the gen, which the gen's own voltage limit or set point decides."""
    net.bus = net.bus.assign(min_vm_pu=0.9, max_vm_pu=1.1)
    net.trafo["shift_degree"] = 0.0
    ranges = {"min_p_mw": 0.1, "max_p_mw": 0.1, "min_q_mvar": -0.3, "max_q_mvar": 0.3}
    pp.create_gen(net, 3, 0.1, vm_pu=1.03, controllable=controllable, min_vm_pu=0.95, max_vm_pu=1.035, **ranges)
    study = dr.Study(imported(net), renewables=dr.Renewable("W", 3, capacity_mw=6, forecast_mw=0))
    unit = pp.create_sgen(net, 3, 1, controllable=True, min_p_mw=0, max_p_mw=6, min_q_mvar=0, max_q_mvar=0)
    pp.create_poly_cost(net, unit, "sgen", cp1_eur_per_mw=-1)
    pp.runopp(net, numba=False)
    assert net.res_bus.vm_pu[3] == pytest.approx(1.035 if controllable else 1.03, abs=1e-5)
    most = net.res_sgen.p_mw[unit]
    assert [dr.check(study, [most + step]).verdict for step in (-0.02, 0.02)] == ["feasible", "infeasible"]


def test_without_pandapowers_private_calls_its_power_flow_gives_the_same_network(net, monkeypatch):
    pp.create_switch(net, 3, add_line(net, 1, 3), "l", closed=False)
    pp.create_switch(net, 3, pp.create_bus(net, 20), "b")
    pp.create_load(net, 3, 1e4)  # The power flow has no solution.
    expected = dr.from_pandapower(net)
    monkeypatch.delattr("pandapower.auxiliary._init_runpp_options")
    assert dr.from_pandapower(net) == expected
    assert net.res_bus.empty
    monkeypatch.delattr("pandapower.pypower.idx_brch.BR_G_ASYM")
    with pytest.raises(dr.DispregError, match="pip install pandapower=="):
        dr.from_pandapower(net)
