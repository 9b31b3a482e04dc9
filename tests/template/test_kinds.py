import pytest

import dispreg as dr
from dispreg.template.kinds import uncertain_kind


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
def test_the_kind_is_told_by_type_or_name(stated, name, kind):
    assert uncertain_kind(dr.StaticGenerator(name, 1, 1.0, type=stated)) == kind
