import pandapower.networks
import pytest

import dispreg as dr
from compute.small import line
from dispreg.data.fingerprint import fingerprint

EVERYONE = dr.Customers(names=["*"], max_import_mw=0.3, max_export_mw=0.2)


def test_each_load_becomes_a_unit_that_keeps_its_reactive_power():
    loads = [
        dr.Load("shop", 2, 0.1, 0.04),
        dr.Load("home", 2, 0.1, 0.01),
        dr.Load("home", 2, 0.1),
        dr.Load("grid", 2, 0),
    ]
    study = dr.Study(line().replace(loads=loads), customers=EVERYONE)
    assert study.units == ("shop", "home #1", "home #2", "grid #3")
    assert {(axis.min_mw, axis.forecast_mw, axis.max_mw) for axis in study.axes} == {(-0.3, 0, 0.2)}
    same = dr.flow(line().replace(loads=[dr.Load("all", 2, 0.25, 0.05)]))
    found = dr.flow(study, {"shop": -0.3, "home #2": 0.05})
    assert (found.vm_pu[2], found.load_mw, found.load_mvar) == pytest.approx((same.vm_pu[2], 0.25, 0.05))


@pytest.mark.parametrize(
    ("tables", "message"), [([EVERYONE, EVERYONE], "already in"), (EVERYONE.replace(names="M"), "matches nothing")]
)
def test_bad_choices_are_named(tables, message):
    with pytest.raises(dr.InputError, match=message):
        dr.Study(line(), customers=tables)


def test_coordinates_are_read_and_count_for_nothing():
    network = dr.from_pandapower(pandapower.networks.create_cigre_network_mv())
    assert (network.buses[0].x, network.buses[0].y) == (7, 16)
    unplaced = network.replace(buses=[bus.replace(x=None, y=None) for bus in network.buses])
    assert fingerprint(dr.Study(network)) == fingerprint(dr.Study(unplaced))
