"""A user's names may be the words that sweeps use themselves."""

import csv

import pandas as pd
import pytest
import xarray as xr

import dispreg as dr
from sweeps.line import line_study, quiet_sweep, study_at

NAMES = ["limits", "loads", "time", "unit", "step", "lower", "axis_0", "a.b, c", "W", "w", "given W"]


def test_units_with_our_words_as_names_keep_their_own_values(tmp_path):
    study = line_study(renewables=[dr.Renewable(name, 2, capacity_mw=0.2, forecast_mw=0) for name in NAMES])
    given = {f"{name}.forecast_mw": [(k + 1) / 100] for k, name in enumerate(NAMES)}
    forecasts = [value for (value,) in given.values()]
    given |= {"limits.max_vm_pu": [1.04], "loads.scaling": [0.5]}
    pd.DataFrame({"time": ["2030-06-01"], **given}).to_csv(tmp_path / "day.csv", index=False)
    for steps in (given, tmp_path / "day.csv"):
        data = quiet_sweep(study, steps, out=tmp_path / "day.nc")
        xr.testing.assert_identical(dr.load_sweep(tmp_path / "day.nc"), data)
        assert data.forecast_mw.values.ravel().tolist() == forecasts
        assert data.dispreg.study(study).limits.max_vm_pu == 1.04
        data.dispreg.to_csv(tmp_path / "limits.csv")
        with (tmp_path / "limits.csv").open(encoding="utf-8-sig", newline="") as file:
            header, row = csv.reader(file)
        assert len(set(header)) == len(header)
        assert [float(row[header.index(f"{name}.forecast_mw")]) for name in NAMES] == forecasts


def test_namesakes_are_told_apart_by_number():
    study = line_study()
    study = study.replace(network=study.network.replace(loads=[dr.Load("grid", 2, 1.0), dr.Load("loads", 1, 2.0)]))
    remedy = r"'grid #1.p_mw' for the one among the network's grid at bus 1, 'grid #2.p_mw' for .* loads at bus 2"
    with pytest.raises(dr.InputError, match=remedy):
        dr.sweep(study, {"grid.p_mw": [1]})
    changed = study_at(study, {"grid #1.p_mw": 7, "grid #2.p_mw": 3, "loads #1.scaling": 2, "loads #2.scaling": 5})
    assert (changed.sources[0].p_mw, [load.p_mw for load in changed.network.loads]) == (7, [6, 20])


def with_loads(*names):
    study = line_study()
    loads = [dr.Load(name, 2, 0.1, index=index) for index, name in enumerate(names)]
    branches = [study.network.branches[0].replace(name="line 4")]
    return study.replace(network=study.network.replace(loads=loads, branches=branches))


def test_an_element_with_a_name_of_its_own_also_goes_by_table_and_index():
    study = with_loads("farm", "mill")
    data = quiet_sweep(study, {"load 1.p_mw": [0.3], "line 4.max_s_mva": [7]})
    changed = data.isel(dict.fromkeys(("load 1.p_mw", "line 4.max_s_mva"), 0)).dispreg.study(study)
    assert [load.p_mw for load in changed.network.loads] == [0.1, 0.3]
    assert changed.rated_branches[0].max_s_mva == 7
    assert [load.name for load in dr.LoadGroup("g", names="Load 1", max_mw=1).axis(study.network).members] == ["mill"]
    with pytest.raises(dr.InputError, match=r"another name for mill\.p_mw"):
        dr.sweep(study, {"mill.p_mw": [0.2], "load 1.p_mw": [0.3]})


def test_an_elements_own_name_goes_before_anothers_index():
    data = quiet_sweep(with_loads("Load 1", "mill"), {"load 1.p_mw": [0.3]})
    assert "Load 1.p_mw" in data.dims
    assert "For load 1, write 'mill'." in data.attrs["notes"]
