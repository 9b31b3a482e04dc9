"""One's own relaxation takes the place of a side, and is caught if it contradicts the other."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import dispreg as dr
from regions.small import ends, line, one_unit


@dataclass(frozen=True)
class Cap(dr.Relaxation):
    """A false outer relaxation, unless the cap is beyond the region."""

    guarantee = "outer"
    most: float

    def apply(self, model, context):
        return model.convexified().with_rows("cap", model["dw_mw"].sum() <= self.most)


class Cautious(dr.Relaxation):
    guarantee = "inner"

    def apply(self, model, context):
        return dr.Inner().apply(model.with_bounds("dw_mw", -0.1, 0.2), context)


def risk(study, **options):
    rows = np.outer([0.1, 0.5, 0.9, 1.2], np.ones(len(study.units)) / len(study.units))
    return dr.risk(study, pd.DataFrame(rows, columns=study.units), **options)


def test_each_side_can_be_replaced():
    study, own = one_unit(), [Cap(1.0), Cautious()]
    found = dr.enclose(study, relaxation=own)
    assert [*ends(found.inner), *ends(found.outer)] == pytest.approx([-0.1, 0.2, -0.5, 1], abs=1e-5)
    ranges, margin = dr.ranges(study, relaxation=own), dr.margin(study, relaxation=own)
    assert (ranges.inner_upper[0], ranges.outer_upper[0]) == pytest.approx((0.2, 1), abs=1e-5)
    assert (margin.lower_mw, margin.upper_mw) == pytest.approx((0.1, 1), abs=1e-3)
    assert dr.limits(study, relaxation=own).upper[0] == pytest.approx(0.2, abs=1e-5)
    assert risk(study, relaxation=own).zones.tolist() == ["safe", "undecided", "undecided", "impossible"]


def six_units():
    return dr.Study(line(), renewables=[dr.Renewable(f"W{k}", 2, capacity_mw=1, forecast_mw=0.1) for k in range(6)])


@pytest.mark.parametrize("call", [dr.enclose, dr.ranges, dr.margin, risk])
def test_sides_that_contradict_each_other_are_an_error(call):
    with pytest.raises(dr.SolverError, match="contradict each other"):
        call(one_unit(), relaxation=Cap(0.3))


@pytest.mark.parametrize("call", [dr.ranges, dr.margin, risk])
def test_likewise_with_many_units(call):
    with pytest.raises(dr.SolverError, match="contradict each other"):
        call(six_units(), relaxation=Cap(0.3))


@pytest.mark.parametrize(
    ("given", "message"), [("lindistflow", "proves neither side"), (["soc", "paper"], "both outer")]
)
def test_a_relaxation_that_fits_no_side_is_refused(given, message):
    with pytest.raises(dr.InputError, match=message):
        dr.enclose(one_unit(), relaxation=given)
