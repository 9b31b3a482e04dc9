"""A study that dispreg 0.1.0 could read keeps its fingerprint. Never compute these values anew."""

import warnings
from pathlib import Path

import dispreg as dr
from dispreg.data.fingerprint import fingerprint

FIRST_RELEASE = Path(__file__).parent / "first_release"
BUNDLED = {
    "bus33-volt": "0283299a7e9df87e55bebd36f7584f1f",
    "bus33-w2": "b8ce39fae732ad8e988b23d3f2896baf",
    "bus33-w3": "abf543d336a0771d5e4f246cd3f253d5",
    "bus69-w3": "115df892087031fd24c5a5c732b3b22a",
    "bus141-w1": "b2e0c6c9ff72dca53200071fdac71fba",
    "bus141-w2": "274deb6b29cbc8758bbc4ca3df0254d2",
    "bus141-w3": "b5581f06819676c064614359743be157",
    "bus141-w4": "32fa1caca2ea8e1e89750463fd288648",
    "bus141-w5": "35eb7785c7d0559266deb5502b52d377",
}


def test_the_bundled_studies():
    assert {name: fingerprint(dr.read_study(name)) for name in BUNDLED} == BUNDLED


def test_a_region_of_groups_loads_with_its_study():
    study = dr.read_study(FIRST_RELEASE / "groups.toml")
    with warnings.catch_warnings(action="error", category=dr.DispregWarning):
        region = dr.load(FIRST_RELEASE / "groups.region.json", study=study)
    assert (region.provenance["dispreg"], region.provenance["fingerprint"]) == ("0.1.0", fingerprint(study))
    assert region.study.units == ("PV", "wind", "homes", "farms")
