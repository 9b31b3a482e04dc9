import base64
import xml.etree.ElementTree as ET

import pandas as pd
import pytest

import dispreg as dr
from analyses.one_line import line_study
from dispreg.optim.geometry.polytope import Polytope
from dispreg.presentation.notebook import as_html
from dispreg.presentation.notebook.markup import MOST_ROWS

NAME = '<script>"a" & $b$</script>'
NOTE = "Left out <b>this</b>."
PLAIN = line_study((5, 0.5), (1, 0.5))
STUDY = PLAIN.replace(
    name=NAME,
    network=PLAIN.network.replace(name=NAME, notes=[NOTE], grids=[dr.Grid(bus=1, vm_pu=1.0, name=f"{NAME} grid")]),
    renewables=[PLAIN.renewables[0].replace(name=NAME), PLAIN.renewables[1]],
)
# For each kind: how to get one, words that it must show, and whether it has a picture.
KINDS = {
    "region": (lambda: dr.region(STUDY), "no point outside it", True),
    "union": (lambda: dr.RegionUnion((dr.region(STUDY, "inner"),), "inner"), "every point in it", True),
    "enclosure": (lambda: dr.enclose(STUDY), "effective percentage", True),
    "verdict": (lambda: dr.check(STUDY, [9, 0]), f"{NAME} maximum power", False),
    "dispatch": (lambda: dr.flow(STUDY), f"{NAME} grid", False),
    "sample": (lambda: dr.sample(STUDY, points=8), "exact volume", True),
    "comparison": (lambda: dr.compare(STUDY, relaxation=["soc"], points=0), "converged", True),
    "explanation": (lambda: dr.explain(STUDY), "first-order", True),
    "margin": (lambda: dr.margin(STUDY), "its capacity", False),
    "ranges": (lambda: dr.ranges(STUDY), "upper set by", False),
    "limits": (lambda: dr.limits(STUDY), "upper set by", False),
    "risk": (lambda: dr.risk(STUDY, pd.DataFrame({NAME: [0, 4], "B": 0})), "from 50% to 50%", False),
    "study": (lambda: STUDY, NAME, False),
    "network": (lambda: STUDY.network, NAME, False),
    "formulation": (lambda: dr.formulate(STUDY, "soc"), "dw_mw", False),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_result_shows_its_summary_and_notes_as_text(kind):
    make, words, drawn = KINDS[kind]
    page = ET.fromstring(as_html(make()))
    assert {element.tag for element in page.iter()} <= {
        "div",
        "p",
        "strong",
        "img",
        "table",
        "tr",
        "th",
        "td",
        "ul",
        "li",
    }
    assert words in " ".join(page.itertext())
    assert NOTE in [item.text for item in page.iter("li")]
    pictures = [base64.b64decode(image.get("src").partition(",")[2])[1:4] for image in page.iter("img")]
    assert pictures == [b"PNG"] * drawn


def test_large_results_stay_short():
    page = ET.fromstring(as_html(line_study(*[(1, 0.5)] * 25)))
    assert len(list(page.iter("table"))[-1]) == 1 + MOST_ROWS and "And 5 more rows." in page.itertext()
    assert "<img" not in as_html(dr.Region(tuple("abcde"), Polytope.box([0] * 5, [1] * 5), "outer", 0.0, "converged"))


def test_results_with_nothing_in_them_say_so():
    hopeless = line_study((1, 0.5), load=9)
    assert "no facet to explain" in as_html(dr.explain(hopeless))
    assert "(empty)" in as_html(dr.enclose(hopeless))
    with pytest.warns(dr.DispregWarning):
        assert "not proven safe" in as_html(dr.limits(hopeless))
    assert as_html(object()) is None
