import pandapower.networks
import pytest

import dispreg as dr
from readers.samples import fingerprint, saved
from readers.scripts import opendss, script
from regions.small import line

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


ROOFS = """
new load.home bus1=b.1 phases=1 kv=7.2 kw=5 kvar=2 vminpu=0.5 vmaxpu=2
new pvsystem.own bus1=b.1 phases=1 kv=7.2 pmpp=200 kva=250 kvar=30 vmaxpu=2
new pvsystem.other bus1=b.2 phases=1 kv=7.2 pmpp=50 kva=50 vmaxpu=2
"""


def street(folder, behind_meter):
    script(folder, ROOFS)
    customers = f'names = ["home"], max_import_mw = 0, max_export_mw = 3, behind_meter = {behind_meter}'
    return saved(
        folder, f'network = "feeder.dss"\nlimits.max_vm_pu = 1.03\ncustomers = {{ {customers} }}', "study.toml"
    )


def test_generation_that_comes_on_top_of_an_export_limit_is_warned_of(tmp_path):
    with pytest.warns(dr.DispregWarning, match="own, other is at a customer's bus"):
        study = dr.read_study(street(tmp_path, []))
    assert any("behind_meter" in note for note in dr.limits(study).notes)


def test_the_export_limit_covers_a_generator_behind_the_meter(tmp_path):
    with pytest.warns(dr.DispregWarning, match="output of other is"):
        study = dr.read_study(street(tmp_path, ["*"]))
    [export_mw] = dr.limits(study).upper
    # The PV system still gives its 200 kW, and the load makes up the rest of the export.
    edits = f"edit load.home kw={200 - 1e3 * export_mw} kvar=2\nset tolerance=1e-9\nsolve"
    with opendss((tmp_path / "feeder.dss").read_text() + edits) as circuit:
        assert 1.0299 < max(circuit.AllBusVmagPu) <= 1.03 + 1e-6


def test_a_generator_behind_the_meter_keeps_only_its_reactive_power():
    roof = dr.StaticGenerator("roof", 2, 0.15, 0.02)
    network = line().replace(loads=[dr.Load("home", 2, 0.1, 0.05)], static_generators=[roof])
    found = dr.flow(dr.Study(network, customers=EVERYONE.replace(behind_meter="roof")), {"home": 0.05})
    assert found.vm_pu == pytest.approx(dr.flow(network).vm_pu)


@pytest.mark.parametrize(("name", "message"), [("other", "not on the same bus and phases"), ("owm", "mean 'own'")])
def test_a_generator_that_cannot_be_behind_a_meter_is_refused(tmp_path, name, message):
    with pytest.raises(dr.InputError, match=message):
        dr.read_study(street(tmp_path, [name]))
