import pandapower as pp
import pytest

import dispreg as dr
from readers.nets import assert_matches_runpp, feeder
from readers.samples import faults


def test_runpp_reproduces_a_dispatch_with_every_kind_of_unit():
    net = feeder()
    net.load["scaling"] = 0.8
    pp.create_motor(net, 2, 0.3, 0.85)
    pp.create_gen(net, 3, 0.1, vm_pu=1.02, scaling=0.5)
    pp.create_load(net, 2, 0.4, controllable=True, min_p_mw=0, max_p_mw=1)
    pp.create_sgen(net, 2, 0.4, controllable=True, min_p_mw=0, max_p_mw=1)
    study = dr.Study(
        dr.from_pandapower(net),
        grid=dr.Grid(vm_pu=1.0),
        generators=[
            dr.Generator("new", 2, p_mw=0.3, q_mvar=0.1, max_p_mw=1),
            dr.Generator("gen 0", 3, p_mw=0.5, vm_pu=1.01, max_p_mw=1),
            dr.Generator("load 10", 2, p_mw=-0.7, min_p_mw=-1, max_p_mw=0),
            dr.Generator("sgen 7", 1, p_mw=0.9, max_p_mw=1),
        ],
        renewables=[
            dr.RenewableGroup("PV", types="pv", power_factor=0.9, absorbs=True),
            dr.Renewable("wind", 3, capacity_mw=2, forecast_mw=1, power_factor=0.95),
        ],
        loads=[dr.LoadGroup("all", names="*", max_mw=5), dr.UncertainLoad("cars", 1, forecast_mw=0.2, max_mw=1)],
    )
    dispatch = dr.flow(study, {"PV": 0.9, "wind": -0.4, "all": 0.6, "cars": 0.3})
    changed = dr.to_pandapower(net, study, dispatch)
    assert_matches_runpp(changed, dispatch)
    assert changed.sgen.p_mw[[5, 6]].tolist() == pytest.approx([0.5, 1.5])
    assert (len(net.sgen), net.sgen.p_mw[5], net.ext_grid.vm_pu[0]) == (3, 0.2, 1.01)


def test_loads_changed_after_the_import_are_written_too():
    network = dr.from_pandapower(net := feeder())
    study = dr.Study(network.replace(loads=[network.loads[0].replace(p_mw=3), dr.Load("more", 1, 0.5, 0.2)]))
    assert_matches_runpp(dr.to_pandapower(net, study, dr.flow(study)), dr.flow(study))


def test_another_net_or_another_studys_dispatch_is_refused():
    study = dr.Study(dr.from_pandapower(net := feeder()))
    other = study.replace(renewables=dr.RenewableGroup("PV", types="PV"))
    assert "other generators or units" in faults(dr.to_pandapower, net, study, dr.flow(other))[0].problem
    net.line.loc[0, "length_km"] = 3
    assert "differ" in faults(dr.to_pandapower, net, study, dr.flow(study))[0].problem


def test_the_voltage_that_a_dispatch_chose_for_a_gen_is_written():
    pp.create_gen(net := feeder(), 3, 0.1, vm_pu=0.9, min_p_mw=0, max_p_mw=1, min_q_mvar=0.2, max_q_mvar=0.3)
    study = dr.Study(dr.from_pandapower(net), renewables=dr.RenewableGroup("PV", types="PV"))
    dispatch = dr.check(study, [0.5]).dispatch
    assert_matches_runpp(changed := dr.to_pandapower(net, study, dispatch), dispatch)
    assert 0.2 - 1e-5 < changed.res_gen.q_mvar[0] < 0.3 + 1e-5


def test_loads_depend_on_the_voltage_until_a_unit_takes_them_over():
    net = feeder()
    net.sgen["in_service"] = False
    net.load["const_z_p_percent"] = 100.0
    study = dr.Study(dr.from_pandapower(net), loads=[dr.LoadGroup("town", names=["town"], max_mw=3)])
    changed = dr.to_pandapower(net, study, dispatch := dr.flow(study, [0.4]))
    assert changed.load.const_z_p_percent.to_dict() == {4: 0, 9: 100}
    assert_matches_runpp(changed, dispatch)
    study = study.replace(renewables=[dr.Renewable("PV", 3, capacity_mw=1, forecast_mw=0.5)])
    with pytest.warns(dr.DispregWarning, match="At bus 3 .* runpp gives their mean"):
        dr.to_pandapower(net, study, dr.flow(study))
