import numpy as np
import pandas as pd
import pytest

import dispreg as dr
from dispreg.analyses.regions.job import Job
from sweeps.line import headroom, line_study, quiet_sweep


def test_a_time_series_is_enclosed_around_ohms_law():
    times = pd.date_range("2030-06-01 02:00", periods=2, freq="h", tz="Etc/GMT-2")
    table = pd.DataFrame({"wind.forecast_mw": [0.5, 2.0], "loads.scaling": [1.0, 0.25]}, times)
    lines = []
    day = dr.sweep(line_study(), table, workers=0, progress=lines.append)

    exact = np.array([[headroom(0.5, 1.0)], [headroom(2.0, 0.25)]])
    for safe in (day.upper, day.inner_upper):
        assert (safe <= exact + 1e-7).all() and (safe >= exact - 0.05).all()
    assert (day.outer_upper >= exact - 1e-7).all() and (day.outer_upper <= exact + 0.05).all()
    assert day.lower.values.tolist() == [[-0.5], [-2.0]] == (-day.forecast_mw).values.tolist()
    length = (exact + day.forecast_mw.values).ravel()
    assert (day.inner_volume <= length + 1e-7).all() and (day.volume >= length - 1e-7).all()
    assert day.guarantee.values.tolist() == ["outer"] * 2 and day.status.values.tolist() == ["converged"] * 2
    assert day.step.values[0] == np.datetime64("2030-06-01T00:00")
    assert lines == [f"{done} of 2 steps done" for done in range(3)]


def test_a_step_equals_the_single_calls_and_projects_each_region_once(monkeypatch, tmp_path):
    units = [dr.Renewable(name, 2, capacity_mw=3, forecast_mw=0.5) for name in ("wind", "sun")]
    study = line_study(renewables=units, generators=dr.Generator("G", 2, max_p_mw=0.4, ramp_mw=0.1))
    projected, project = [], Job.project
    with monkeypatch.context() as patch:
        patch.setattr(Job, "project", lambda job, how, *rest: projected.append(str(how)) or project(job, how, *rest))
        data = dr.sweep(study, {"town.p_mw": [0.8]}, relaxation="lindistflow", weights={"sun": 3}, workers=0)
    assert projected == ["inner", "lindistflow"]

    step = data.isel({"town.p_mw": 0})
    changed = study.replace(network=study.network.replace(loads=dr.Load("town", 2, 0.8, index=0)))
    assert step.dispreg.study(study) == changed
    assert step.upper.values == pytest.approx(dr.limits(changed, weights={"sun": 3}).upper)
    assert step.outer_upper.values.tolist() == [2.5, 2.5]  # the capacity: lindistflow proves nothing
    assert step.guarantee == "none" and step.dispreg.region() == dr.region(changed, "lindistflow")
    step.dispreg.inner_region().save(tmp_path / "inner.json")
    assert dr.load(tmp_path / "inner.json", changed).dispatch(step.upper.values).max_vm_pu <= 1.05 + 1e-7


def test_a_grid_has_a_dimension_for_each_name():
    data = quiet_sweep(line_study(), {"Limits.max_vm_pu": [1.02, 1.04], "wind.forecast_mw": [1.0, 9.0]})
    assert data.status.dims == ("limits.max_vm_pu", "wind.forecast_mw")
    assert data.status.values.tolist() == [["converged", "failed"]] * 2
    found = data.outer_upper.sel({"limits.max_vm_pu": 1.04, "wind.forecast_mw": 1.0}).item()
    assert found == pytest.approx(headroom(1.0, max_vm_pu=1.04), abs=0.02)
    assert "is above capacity_mw" in data.message[0, 1].item()
    with pytest.raises(dr.InputError, match="4 steps are selected"):
        data.dispreg.region()
    with pytest.raises(dr.InputError, match=r"no region \(status failed\)"):
        data.isel(dict.fromkeys(data.status.dims, 1)).dispreg.region()


def test_an_infeasible_forecast_gets_no_limits_and_a_warning():
    study = line_study(renewables=dr.Renewable("wind", 2, capacity_mw=5, forecast_mw=4.5))
    with pytest.warns(dr.DispregWarning, match="1 of 1 steps gave a warning.*not proven safe"):
        step = dr.sweep({"storm": study}, workers=0).sel(step="storm")
    assert step.lower.isnull().all() and step.upper.isnull().all()
    assert step.inner_upper.item() <= headroom(4.5) < 0


def test_ranges_hold_along_the_edge_of_the_capacity_box():
    sizes = {"wind": (5, 0.5), "sun at night": (4, 0), "off": (0, 0)}
    units = [dr.Renewable(name, 2, capacity_mw=most, forecast_mw=now) for name, (most, now) in sizes.items()]
    step = dr.sweep([line_study(renewables=units)], workers=0).isel(step=0)
    exact = np.array([headroom(), headroom(), 0])
    assert (exact - 0.05 <= step.inner_upper).all() and (step.inner_upper <= exact + 1e-7).all()
    assert (exact - 1e-7 <= step.outer_upper).all() and (step.outer_upper <= exact + 0.05).all()
    assert step.inner_lower.values == pytest.approx([-0.5, 0, 0], abs=1e-7) and step.volume == 0


def test_a_step_out_of_time_fails_and_claims_nothing():
    step = quiet_sweep([line_study()], time_limit=0).isel(step=0)
    assert step.status == "failed" and "time limit" in step.message.item() and step.upper.isnull().all()


def test_many_units_get_limits_without_a_region():
    units = [dr.Renewable(f"W{k}", 2, capacity_mw=0.5, forecast_mw=0.1) for k in range(10)]
    data = dr.sweep([line_study(renewables=units)], workers=0)
    assert 0.9 * headroom(1.0) < data.upper.sum() <= headroom(1.0) + 1e-7
    assert data.volume.isnull().all() and data.guarantee.item() == ""
    with pytest.raises(dr.InputError, match="too many units"):
        data.dispreg.inner_region()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((), {}, "needs steps"),
        (({},), {}, "grid is empty"),
        (({"wind.forcast_mw": [1]},), {}, "Did you mean 'wind.forecast_mw'"),
        (({"wind.forecast_mw": [1, 1]},), {}, "not a list of different values"),
        (({"wind.forecast_mw": ["1"]},), {}, "is not a number"),
        (({"wind.forecast_mw": range(2000), "town.p_mw": range(2000)},), {}, "4000000 combinations"),
        ((pd.DataFrame({"town.p_mw": [1, None]}),), {}, "row 1.*not a finite number"),
        (({"town.p_mw": [1]},), {"workers": -1}, "workers"),
        (({"town.p_mw": [1]},), {"workers": 1, "client": object()}, "exclude each other"),
        (({"town.p_mw": [1]},), {"client": 3}, "neither a Dask client nor an address"),
        (({"town.p_mw": [1]},), {"weights": {"sun": 1}}, "'sun' is not a unit"),
        (({"town.p_mw": [1]},), {"solver": "abacus"}, "is not a solver"),
        (({"town.p_mw": [1]},), {"out": "day.json"}, "End it in .nc"),
    ],
)
def test_bad_input_is_refused_before_any_step(arguments, options, message):
    with pytest.raises(dr.InputError, match=message):
        dr.sweep(line_study(), *arguments, **options)


def test_studies_must_be_studies_with_the_same_units():
    with pytest.raises(dr.InputError, match="has the units sun"):
        dr.sweep([line_study(), line_study("sun")])
    with pytest.raises(dr.InputError, match="read_study"):
        dr.sweep("bus33-w2", {"loads.scaling": [1]})
