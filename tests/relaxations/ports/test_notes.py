"""Every result that rules a point out says what that assumes."""

import math

import pandas as pd
import pytest

import dispreg as dr
from relaxations.ports.judges import Phases

RESULTS = {
    "enclose": lambda study: dr.enclose(study, gap=0, max_cells=2),
    "check": lambda study: dr.check(study, [200, 0]),
    "explain": dr.explain,
    "margin": dr.margin,
    "ranges": dr.ranges,
    "risk": lambda study: dr.risk(study, pd.DataFrame({"sun": [100.0], "roof": [1.0]})),
    "hosting": lambda study: dr.hosting(study, ["b"], relaxation="tight"),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("result", RESULTS)
def test_a_delta_load_and_vast_ranges_are_noted_and_overflow_nothing(tmp_path, result):
    notes = " ".join(RESULTS[result](Phases(tmp_path, capacity_mw=300).study).notes)
    assert "between half and twice" in notes
    assert "within 30°" in notes


def test_a_generator_that_nothing_bounds_is_noted(tmp_path):
    study = Phases(tmp_path, generators=[dr.Generator("G", "c", max_p_mw=0, max_q_mvar=math.inf)]).study
    model = dr.formulate(study.replace(without=["voltage"]), "narrow(rounds=0) >> taylor").model
    assert any("short-circuit power" in note for note in model.notes)
