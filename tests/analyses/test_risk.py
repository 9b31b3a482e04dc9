import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dispreg as dr
from analyses.one_line import MOST_EXPORT, MOST_IMPORT, line_study


@pytest.mark.parametrize("count", [2, 8])
def test_each_row_is_judged_as_the_closed_form_has_it(count):
    study = line_study(*[(12, 6)] * count, load=6 * count)
    errors = np.random.default_rng(1).normal(0.5 / count, 2 / count**0.5, (120, count)).clip(-6, 6)
    found = dr.risk(study, xr.DataArray(errors.T, {"unit": list(study.units)}, ("unit", "sample")))
    over, under = errors.sum(axis=1) > MOST_EXPORT, errors.sum(axis=1) < -MOST_IMPORT
    assert not (over | under)[found.zones == "safe"].any()
    assert (over | under)[found.zones == "impossible"].all()
    assert found.lower <= (over | under).mean() <= found.upper <= found.lower + 0.03
    assert [facet.label for facet in found.hits] == ["upper voltage at bus 2", "lower voltage at bus 2"]
    assert list(found.hits.values()) == pytest.approx([over.sum(), under.sum()], abs=2)
    assert found.to_xarray().hits.sum() == (found.zones == "impossible").sum()


def test_errors_beyond_a_capacity_are_clipped_and_counted():
    errors = pd.DataFrame({"A": [-9, 9, 0, 0], "B": [0, 0, 9, 0]}, list("wxyz"))
    found = dr.risk(line_study((1, 0.5), (5, 0)), errors)
    assert found.zones.to_dict() == {"w": "safe", "x": "safe", "y": "impossible", "z": "safe"}
    assert (found.clipped, found.lower, found.upper) == (3, 0.25, 0.25)


@pytest.mark.parametrize("count", [2, 6])
def test_with_no_feasible_point_every_row_is_impossible(count):
    with pytest.warns(dr.DispregWarning, match="no column for B"):
        found = dr.risk(line_study(*[(0.1, 0)] * count, load=9), pd.DataFrame({"A": [0, 0.1]}))
    assert (found.lower, found.upper, found.to_xarray().sizes["facet"]) == (1, 1, 0)


def test_a_table_is_mapped_and_cut_as_for_a_sweep():
    errors = pd.DataFrame({"error (kW)": [4000, 4000, 0], "T": 20}, pd.date_range("2030-06-01", periods=3))
    with pytest.warns(dr.DispregWarning, match="no column for A"):
        found = dr.risk(line_study((1, 0.5), (5, 0)), errors, columns={"B": ("error (kW)", 0.001)}, start="2030-06-02")
    assert (found.zones.tolist(), found.clipped) == (["impossible", "safe"], 0)
    assert "left out: 'T'" in " ".join(found.notes) and "no column for A" in found.notes[-1]
