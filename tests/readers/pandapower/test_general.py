"""Nets that the branch flow model cannot describe."""

import dataclasses
import warnings

import pandapower as pp
import pytest

import dispreg as dr
from readers.nets import add_line, add_trafo, feeder
from readers.samples import first_order_region, with_a_unit


def imported(net):
    with warnings.catch_warnings(action="ignore", category=dr.DispregWarning):
        return dr.from_pandapower(net)


def assert_like_runpp(net):
    found = dr.flow(imported(net))
    pp.runpp(net, numba=False, tolerance_mva=1e-10, max_iteration=50)
    assert found.vm_pu == pytest.approx(net.res_bus.vm_pu.to_dict(), abs=1e-8)
    assert found.loss_mw == pytest.approx(net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum(), abs=1e-7)
    assert found.load_mw == pytest.approx(net.res_load.p_mw.sum(), abs=1e-7)


def with_zip_load(net):
    add_line(net, 3, end := pp.create_bus(net, 20))
    shares = {"const_z_p_percent": 30, "const_i_p_percent": 50, "const_z_q_percent": 100}
    pp.create_load(net, end, 2, 1, **shares)
    return net


def asymmetric(vector_group="Dyn", shift_degree=150):
    net = feeder()
    add_line(net, 1, 3, in_service=False)
    pp.create_switch(net, 3, fused := pp.create_bus(net, 20), "b")
    net.sgen["type"] = "wye"
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 300, 0.1, 1.2, 0.2
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.9, 0.7, 120
    columns = ["vector_group", "shift_degree", "vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx"]
    net.trafo[[*columns, "si0_hv_partial"]] = vector_group, shift_degree, 11, 0.5, 100, 0, 0.9
    pp.create_asymmetric_load(net, fused, 0.6, 0.1, 0, 0.1, 0, 0.05, scaling=0.9, name="mill")
    pp.create_asymmetric_load(net, 2, 0.3, -0.2, 0, type="delta")
    pp.create_asymmetric_sgen(net, 2, 0, 0.5, 0)
    return net


def test_a_loop_through_a_phase_shifter_and_a_second_source():
    net = feeder()
    add_trafo(net, 10, 3, shift_degree=153)
    pp.create_ext_grid(net, 2, vm_pu=1.02, va_degree=-151)
    assert_like_runpp(net)


def test_loads_depend_on_the_voltage_unless_the_nets_options_say_not():
    assert_like_runpp(net := with_zip_load(feeder()))
    pp.set_user_pf_options(net, voltage_depend_loads=False)
    assert imported(net).suits_branch_flows


@pytest.mark.parametrize(("group", "shift", "close"), [("Dyn", 150, False), ("YNyn", 0, True), ("Yzn", 150, False)])
def test_unequal_phases_are_those_of_runpp_3ph(group, shift, close):
    net = asymmetric(group, shift)
    found = dr.flow(dr.Study(imported(net), branches=[dr.BranchLimits(1, 3, in_service=close)]))
    net.line.loc[2, "in_service"] = close
    assert_like_runpp_3ph(net, found)


def test_runpp_3ph_reproduces_a_dispatch():
    net = asymmetric()
    units = {"renewables": [dr.Renewable("PV", 3, capacity_mw=1, forecast_mw=0.2, phases=[3], power_factor=0.9)]}
    units |= {"loads": [dr.LoadGroup("mill", names=["mill"], max_mw=2)]}
    study = dr.Study(imported(net), grid=dr.Grid(vm_pu=1.03), **units)
    dispatch = dr.flow(study, [0.3, 0.2])
    assert_like_runpp_3ph(dr.to_pandapower(net, study, dispatch), dispatch)


def test_a_copy_for_runpp_3ph_warns_of_loads_that_depend_on_the_voltage():
    net = asymmetric()
    net.load["const_z_p_percent"] = 30.0
    study = dr.Study(imported(net))
    with pytest.warns(dr.DispregWarning, match="runpp_3ph leaves it out"):
        dr.to_pandapower(net, study, dr.flow(study))


def test_runpp_3ph_reproduces_controls_of_elements_whose_phases_differ():
    net = asymmetric()
    pp.create_asymmetric_sgen(net, 3, 0.6, 0.1, 0, name="roof")
    study = dr.Study(
        imported(net),
        renewables=[dr.RenewableGroup("sun", names=["roof"], power_factor=0.9, max_curtailment=0.5)],
        flexible_loads=[dr.FlexibleGroup("F", names=["mill"], max_decrease=1)],
        constraints=[dr.Constraint("shed", {"F mill.p_mw": 1}, lower=0.3)],
    )
    dispatch = dr.check(study, [-0.1]).dispatch
    assert_like_runpp_3ph(dr.to_pandapower(net, study, dispatch), dispatch)


def assert_like_runpp_3ph(net, found):
    pp.runpp_3ph(net, numba=False, max_iteration=100)
    results = net.res_bus_3ph.drop(11)
    expected = {f"{bus} phase {n}": results[f"vm_{x}_pu"][bus] for bus in results.index for n, x in enumerate("abc", 1)}
    assert found.vm_pu == pytest.approx(expected, abs=1e-6)


def test_phases_are_summed_with_a_warning_where_the_data_are_missing():
    net = asymmetric()
    net.line.loc[1, "r0_ohm_per_km"] = float("nan")
    with pytest.warns(dr.DispregWarning, match="phases are summed"):
        network = dr.from_pandapower(net)
    assert network.is_balanced
    assert any("line 1 has no r0_ohm_per_km" in note for note in network.notes)


def test_results_of_the_first_release_find_their_study_with_a_warning(tmp_path):
    """That release read these nets as they are read without the dependence, or without the zero sequence."""
    dependent, uneven = with_zip_load(feeder()), asymmetric()
    uneven.asymmetric_load.drop(1, inplace=True)
    studies = [with_a_unit(dr.Study(imported(net))) for net in (dependent, uneven)]
    pp.set_user_pf_options(dependent, voltage_depend_loads=False)
    del uneven.line["r0_ohm_per_km"]
    for study, net, said in zip(studies, (dependent, uneven), ("depend on the voltage", "summed"), strict=True):
        region = first_order_region(with_a_unit(dr.Study(imported(net))))
        for release in ("0.1.0", "0.2.0"):
            provenance = {"dispreg": release, "fingerprint": region.provenance["fingerprint"]}
            dataclasses.replace(region, provenance=provenance).save(tmp_path / f"{release}.json")
        with pytest.warns(dr.DispregWarning, match=said):
            dr.load(tmp_path / "0.1.0.json", study)
        with pytest.raises(dr.InputError, match="was not computed for"):
            dr.load(tmp_path / "0.2.0.json", study)


def test_a_loop_has_no_phase_shift_if_the_net_calculates_no_angles():
    net = feeder()
    net.trafo["shift_degree"] = 150.0
    radial = imported(net)
    pp.set_user_pf_options(net, calculate_voltage_angles=False)
    assert imported(net).branches == radial.branches
    pp.create_ext_grid(net, 3, vm_pu=1.01, va_degree=20)
    assert_like_runpp(net)
    assert any("calculate_voltage_angles" in note for note in imported(net).notes)


def test_the_nets_options_hold_in_each_phase():
    net = asymmetric()
    net.line[["temperature_degree_celsius", "alpha"]] = 80.0, 0.004
    pp.set_user_pf_options(net, consider_line_temperature=True, trafo_model="pi")
    assert_like_runpp_3ph(net, dr.flow(imported(net)))


@pytest.mark.parametrize(
    ("add", "named"),
    [
        (lambda net: pp.create_load(net, 2, 0.1, type="delta", controllable=True), "controllable, load .* is a wye"),
        (lambda net: pp.create_gen(net, 2, 0.1), "cannot hold the voltage of gen 0"),
        (lambda net: pp.create_switch(net, 2, pp.create_bus(net, 20), "b", z_ohm=1), "switch .* a third"),
    ],
)
def test_what_runpp_3ph_solves_otherwise_is_named(add, named):
    add(net := asymmetric())
    with pytest.warns(dr.DispregWarning, match=named):
        dr.from_pandapower(net)


def test_an_impedance_needs_no_zero_sequence_shunt():
    net = asymmetric()
    pp.create_impedance(net, 2, end := pp.create_bus(net, 20), 0.02, 0.03, 1, rft0_pu=0.05, xft0_pu=0.06)
    pp.create_asymmetric_load(net, end, 0.1)
    found = dr.flow(imported(net))
    net.impedance[["gf0_pu", "bf0_pu", "gt0_pu", "bt0_pu"]] = 0.0
    assert_like_runpp_3ph(net, found)
