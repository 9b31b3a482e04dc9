"""The benchmark grids that come with pandapower and SimBench."""

from contextlib import nullcontext

import pandapower.networks as networks
import pytest
import simbench

import dispreg as dr
from readers.nets import assert_matches_runpp

NETS = {
    "CIGRE MV": lambda: networks.create_cigre_network_mv(with_der="all"),
    "CIGRE LV": networks.create_cigre_network_lv,
    "Oberrhein": lambda: networks.mv_oberrhein("generation"),
    "Kerber overhead": networks.create_kerber_landnetz_freileitung_1,
    "Kerber cable": networks.create_kerber_landnetz_kabel_1,
    "SimBench rural": lambda: simbench.get_simbench_net("1-MV-rural--0-sw"),
    "SimBench urban": lambda: simbench.get_simbench_net("1-MV-urban--0-sw"),
}


@pytest.mark.filterwarnings("error::dispreg.DispregWarning", "ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("name", NETS)
def test_the_flow_agrees_with_runpp_and_the_region_holds_it(name):
    with pytest.warns(dr.DispregWarning, match="no tap_changer_type") if name == "SimBench urban" else nullcontext():
        network = dr.from_pandapower(net := NETS[name]())
    assert_matches_runpp(net, dr.flow(network))

    unit = dr.Renewable("new", network.loads[-1].bus, capacity_mw=0.1, forecast_mw=0)
    if network.static_generators:
        unit = dr.RenewableGroup("own", types=network.static_generators[0].type)
    study = dr.Study(network, renewables=unit)
    dispatch = dr.flow(study)
    assert_matches_runpp(changed := dr.to_pandapower(net, study, dispatch), dispatch)
    if max(changed.res_line.loading_percent.max(), changed.res_trafo.loading_percent.max()) > 100:
        study = study.replace(limits=dr.Limits(max_i_ka=10))
    assert dr.region(study, "hull").contains({unit.name: 0.0})
