"""Small pandapower nets, and the comparison with runpp."""

import copy
import functools

import pandapower as pp
import pytest

import dispreg as dr

BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")


def add_line(net, a, b, **more):
    values = {"length_km": 2, "r_ohm_per_km": 0.3, "x_ohm_per_km": 0.2, "c_nf_per_km": 250, "max_i_ka": 0.2} | more
    return pp.create_line_from_parameters(net, a, b, **values)


def add_trafo(net, hv, lv, **more):
    values = {"sn_mva": 25, "vn_hv_kv": 110, "vn_lv_kv": 21, "vkr_percent": 0.4, "vk_percent": 12, "pfe_kw": 20}
    values |= {"i0_percent": 0.3, "shift_degree": 150, "tap_side": "hv", "tap_neutral": 0, "tap_pos": 2}
    values |= {"tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    return pp.create_transformer_from_parameters(net, hv, lv, **values | more)


def add_trafo3w(net):
    mv, lv = pp.create_bus(net, 20), pp.create_bus(net, 10)
    pp.create_loads(net, [mv, lv], [6, 2], [2, 1])
    taps = {"tap_side": "mv", "tap_pos": -2, "tap_neutral": 0, "tap_step_percent": 1.2, "tap_changer_type": "Ratio"}
    values = (110, 20.5, 10, 40, 25, 15, 10, 11, 12, 0.3, 0.31, 0.32, 30, 0.2)
    pp.create_transformer3w_from_parameters(net, 10, mv, lv, *values, shift_lv_degree=150, **taps)
    return mv, lv


@functools.cache
def _feeder():
    net = pp.create_empty_network(sn_mva=7, add_stdtypes=False)
    pp.create_bus(net, 110, index=10)
    pp.create_buses(net, 3, 20, index=[1, 2, 3])
    pp.create_ext_grid(net, 10, vm_pu=1.01)
    add_trafo(net, 10, 1)
    add_line(net, 1, 2)
    add_line(net, 3, 2)
    pp.create_load(net, 2, 1.5, 0.4, name="town", index=4)
    pp.create_load(net, 3, 0.8, 0.3, index=9)
    pp.create_sgen(net, 2, 0.2, 0.05, sn_mva=1, type="PV", name="roofs", index=5)
    pp.create_sgen(net, 3, 0.9, sn_mva=3, type="PV", index=6)
    return net


def feeder():
    """Bus 10 at 110 kV, a transformer, and the chain 1-2-3 at 20 kV."""
    return copy.deepcopy(_feeder())


def assert_matches_runpp(net, result):
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=30)
    real = {bus: vm for bus, vm in result.vm_pu.items() if isinstance(bus, int)}
    assert real == pytest.approx(net.res_bus.vm_pu.dropna().to_dict(), abs=1e-6)
    supplied = sum(p_mw for name, p_mw in result.p_mw.items() if name.startswith("grid"))
    assert supplied == pytest.approx(net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw[net.gen.slack].sum(), abs=1e-5)
    if not len(net.xward):  # runpp reports an xward's loss as its consumption.
        loss = sum(net[f"res_{table}"].pl_mw.sum() for table in BRANCH_TABLES)
        if "p_from_mw" in net.res_switch:
            loss += (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[net.switch.z_ohm > 0].sum()
        assert result.loss_mw == pytest.approx(loss, abs=1e-5)


def imported(net):
    """The network, once its flow is seen to agree with runpp."""
    network = dr.from_pandapower(net)
    assert_matches_runpp(net, dr.flow(network))
    return network
