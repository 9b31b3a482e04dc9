import pytest

from init.drafts import started
from readers.samples import saved
from readers.test_study import NETWORK


@pytest.mark.parametrize(
    ("stated", "name", "kind"),
    [
        ("PV_MV", "SGen 9", "PV"),
        ("wye", "roofPV3", "PV"),
        (None, "Photovoltaik Nord", "PV"),
        ("WP", "WKA 7", "wind"),
        ("wye", "Windpark", "wind"),
        ("lv_RES", "SGen 2", "mixed renewables"),
        ("wye", "sgen 4", "untyped generation"),
        (None, "Windsor Road", "untyped generation"),
        (None, "Residential 1", "untyped generation"),
        ("CHP diesel", "unit 1", None),
        ("Residential fuel cell", "unit 1", None),
        ("wye", "DieselGen2", None),
        (None, "BHKW_3", None),
        ("PV", "Battery 1", None),
        (None, "PVBatteriespeicher", None),
        ("Biomass_MV", "SGen 5", None),
        ("something else", "SGen 5", None),
    ],
)
def test_the_kind_is_told_by_type_or_name(tmp_path, stated, name, kind):
    network = NETWORK.replace("roofs", name).replace(', type = "PV"', f', type = "{stated}"' if stated else "")
    # With no time to size them, the units are the network's own groups.
    study = started(saved(tmp_path, network, "own.toml"), "--time-limit", "1e-9").study
    assert [axis.name for axis in study.axes if axis.members] == ([f"all {kind}"] if kind else [])
