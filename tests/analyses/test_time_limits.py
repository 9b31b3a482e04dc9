"""Wherever the time runs out, what is returned is true and says that it was cut short."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import dispreg as dr
from analyses.one_line import headroom, line_study
from dispreg.optim.solvers import deadline
from dispreg.workflows.experiments import run_experiments

STUDY = line_study((5.0, 0.5), (5.0, 0.5))
ROOM = headroom(STUDY)
EXACT = 1e-6

pytestmark = pytest.mark.filterwarnings("ignore::dispreg.DispregWarning")


@pytest.fixture(params=[0, 12, 60, 250])
def seconds(request, monkeypatch):
    """A time limit on a clock that gains a second whenever it is read, so that a run stops at the same place."""
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=itertools.count().__next__))
    return request.param


def was_cut(result):
    return deadline.TIME_LIMIT in result.notes


def test_a_margin_still_encloses_the_true_one(seconds):
    found = dr.margin(STUDY, time_limit=seconds)
    assert found.lower_mw - EXACT <= ROOM / 2 <= found.upper_mw + EXACT
    assert was_cut(found) or found.upper_mw - found.lower_mw < 0.01 * ROOM


def test_ranges_still_enclose_the_true_ones(seconds):
    found = dr.ranges(STUDY, time_limit=seconds)
    assert not (found.inner_upper > ROOM + EXACT).any()
    assert (found.outer_upper >= ROOM - EXACT).all()
    assert was_cut(found) or (found.outer_upper - found.inner_upper < 0.01 * ROOM).all()


def test_limits_are_still_safe(seconds):
    box = dr.limits(STUDY, time_limit=seconds)
    assert not box.upper.sum() > ROOM + EXACT
    assert was_cut(box) or box.upper.sum() > 0.97 * ROOM


def test_rows_that_are_not_judged_are_undecided(seconds):
    errors = pd.DataFrame({"A": [0.1, 1.0, 2.0, 4.0], "B": [0.0, 1.0, 2.0, 0.0]})
    truth = np.where(errors.sum(axis=1) < ROOM, "safe", "impossible")
    found = dr.risk(STUDY, errors, time_limit=seconds)
    assert ((found.zones == truth) | (found.zones == "undecided")).all()
    assert was_cut(found) or (found.zones == truth).all()


def test_an_explained_region_still_holds_the_true_one(seconds):
    found = dr.explain(STUDY, time_limit=seconds)
    assert found.region.contains([[ROOM - EXACT, 0], [0, ROOM - EXACT]]).all()
    assert was_cut(found) or any("upper voltage" in label for label in found.labels)


def test_a_model_and_a_sample_say_that_they_were_cut_short():
    assert was_cut(dr.formulate(STUDY, time_limit=0))
    assert not was_cut(dr.formulate(STUDY))
    compared = dr.compare(STUDY, "soc", points=8, time_limit=0)
    assert was_cut(compared)
    assert compared.sample.counts["undecided"] == 8


def test_experiments_that_do_not_end_are_named():
    with pytest.warns(dr.DispregWarning, match="before the end of fig5, table2"):
        assert list(run_experiments(["fig5", "table2"], time_limit=0)) == []


def test_a_study_with_no_limit_gets_its_units_whole_ranges():
    study = line_study((1.0, 0.25), without=["voltage", "current", "rating"])
    box = dr.limits(study)
    assert (box.lower[0], box.upper[0]) == pytest.approx((-0.25, 0.75))
