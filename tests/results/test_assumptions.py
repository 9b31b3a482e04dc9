"""A claim of "impossible" carries its assumption as data, into files, tables and plots."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import dispreg as dr
from analyses.one_line import line_study
from dispreg.base.notes import Assumption, Note

CALM = Assumption("The wind is taken to be calm.", "weather", brief="calm wind", most_m_per_s=3.0)
BESIDE = "assuming calm wind"
STUDY = line_study((5.0, 0.5), (5.0, 0.5))


class Calm(dr.Relaxation):
    guarantee = "outer"

    def apply(self, model, context):
        return model.noting(CALM)


OUTER = dr.relaxation("tight") >> Calm()


def words(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def above_the_notes(result):
    return result._repr_html_().partition("Notes:")[0]


@pytest.fixture(scope="module")
def enclosure():
    return dr.enclose(STUDY, relaxation=OUTER)


def test_a_saved_result_keeps_the_kinds_and_facts_of_its_notes(enclosure, tmp_path):
    remark = Note("The line is new.", "age", years=1)
    replace(enclosure, outer=enclosure.outer.noting(remark)).save(tmp_path / "saved.json")
    loaded = dr.load(tmp_path / "saved.json")
    assert [one.to_dict() for one in loaded.assumptions] == [CALM.to_dict()]
    assert loaded.notes[loaded.notes.index(remark)].facts == {"years": 1}
    assert loaded.inner.assumptions == ()


@pytest.mark.parametrize("damaged", ["calm", [3], [{"kind": "weather"}], [{"kind": 1, "text": "Calm."}]])
def test_damaged_assumptions_are_refused(enclosure, damaged, tmp_path):
    (tmp_path / "saved.json").write_text(json.dumps(enclosure.outer.to_dict() | {"assumptions": damaged}))
    with pytest.raises(dr.InputError, match="assumptions"):
        dr.load(tmp_path / "saved.json")


def test_an_assumption_that_a_release_saved_as_a_sentence_is_recognised(enclosure, tmp_path):
    saved = enclosure.outer.to_dict()
    del saved["assumptions"]
    saved["provenance"]["notes"] = [
        "Some loads or units have no voltage limit across them. What is called infeasible has no dispatch at which "
        "their voltages are between half and twice those at no load."
    ]
    (tmp_path / "saved.json").write_text(json.dumps(saved))
    [assumption] = dr.load(tmp_path / "saved.json").assumptions
    assert "half and twice" in assumption.brief


def test_pictures_state_the_assumption_of_an_outer_side_only(enclosure):
    assert BESIDE in words(enclosure.plot())
    assert BESIDE in words(enclosure.inner.plot(enclosure.outer))
    assert "assum" not in words(enclosure.inner.plot())


@pytest.mark.parametrize(
    "analyse",
    [
        lambda: dr.enclose(STUDY, relaxation=OUTER),
        lambda: dr.region(STUDY, OUTER),
        lambda: dr.explain(STUDY, OUTER),
        lambda: dr.margin(STUDY, relaxation=OUTER),
        lambda: dr.ranges(STUDY, relaxation=OUTER),
        lambda: dr.risk(STUDY, pd.DataFrame({"A": [4.0], "B": [4.0]}), relaxation=OUTER),
        lambda: dr.compare(STUDY, OUTER, points=0),
        lambda: dr.limits(line_study((9.0, 5.0)), relaxation=OUTER, curtail=True),
        lambda: dr.hosting(STUDY.replace(renewables=[]), 2, relaxation=OUTER),
        lambda: replace(dr.check(STUDY, [4.0, 4.0]), notes=(CALM,)),
    ],
)
def test_every_claim_has_its_assumption_beside_it(analyse):
    found = analyse()
    assert found.assumptions == (CALM,)
    assert BESIDE in above_the_notes(found)
    assert json.dumps(CALM.to_dict()) in json.dumps(found.to_dict())


def test_a_sweep_keeps_its_assumptions_for_its_plot(tmp_path):
    dr.sweep(STUDY, {"A.forecast_mw": [0.5]}, relaxation=OUTER, workers=0, out=tmp_path / "steps.nc")
    assert BESIDE in words(dr.load_sweep(tmp_path / "steps.nc").dispreg.plot())


def test_a_claim_of_safe_has_no_assumption_beside_it():
    assert "assum" not in str(replace(dr.check(STUDY), notes=(CALM,)))


def test_a_strict_sample_refuses_an_enclosure_that_assumes(enclosure):
    assert dr.sample(STUDY, points=4, enclosure=enclosure).assumptions == (CALM,)
    with pytest.raises(dr.InputError, match="rests on an assumption"):
        dr.sample(STUDY, points=4, enclosure=enclosure, strict=True)


def test_a_bus_that_failed_keeps_its_reason_and_costs_no_other(tmp_path):
    whole = dr.hosting(dr.read_study("lane-w2").network)
    lower, upper = whole.lower_mw.copy(), whole.upper_mw.copy()
    lower[-1], upper[-1] = np.nan, np.inf
    found = replace(whole, lower_mw=lower, upper_mw=upper, failures=(*whole.failures[:-1], "the solver failed"))
    found.to_csv(tmp_path / "table.csv")
    table = pd.read_csv(tmp_path / "table.csv")
    assert (whole.finished, found.finished, found.to_dict()["finished"]) == (True, False, False)
    assert table["lower_mw"][:-1].tolist() == pytest.approx(whole.lower_mw[:-1])
    assert "the solver failed" in table["notes"].iloc[-1]
    assert found.to_dict()["failures"][-1] == found.to_xarray()["failure"][-1] == "the solver failed"
    assert "the solver failed" in above_the_notes(found)
    assert "unfinished" in words(found.plot())
