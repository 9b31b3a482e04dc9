"""Schedules of import and export limits, judged by pandapower and by Ohm's law."""

import copy
import csv
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
import xarray as xr

import dispreg as dr
from dispreg.analyses import routes
from dispreg.cli import main
from sweeps.line import headroom, line_study, quiet_sweep

CHOSEN = list(range(0, 13, 2))
DAY = pd.DataFrame(
    {
        "loads.scaling": [2.0, 0.3, 0.3],
        "static_generators.scaling": [0.0, 1.0, 1.0],
        "grid.vm_pu": [1.0, 1.02, 1.045],
        "customers.max_import_mw": [0.05, 0.004, 0.05],
    },
    pd.date_range("2030-06-01 10:00", periods=3, freq="h", tz="Europe/Berlin"),
)


@pytest.fixture(scope="module")
def net():
    net = pn.create_kerber_landnetz_freileitung_1()
    net.load["q_mvar"] = 0.001
    net.load["p_mw"] = 0.002
    pp.create_sgen(net, net.load.bus.iloc[-2], 0.03)
    return net


@pytest.fixture(scope="module")
def village(net):
    customers = dr.Customers(indices=CHOSEN, max_import_mw=0.05, max_export_mw=0.05)
    return dr.Study(dr.from_pandapower(net), customers=customers, limits=dr.Limits(min_vm_pu=0.95, max_vm_pu=1.05))


def solved(net, values, export_w):
    net = copy.deepcopy(net)
    net.load[["p_mw", "q_mvar"]] *= values["loads.scaling"]
    net.sgen["p_mw"] *= values["static_generators.scaling"]
    net.ext_grid["vm_pu"] = values["grid.vm_pu"]
    net.load.loc[CHOSEN, "p_mw"] = -export_w / 1e6
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    return net


def usage(*case):
    """The greatest share of any limit that pandapower finds in use."""
    net = solved(*case)
    loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
    return max(loading / 100, (net.res_bus.vm_pu - 1).abs().max() / 0.05)


@pytest.mark.parametrize("fairness", ["equal", "proportional"])
def test_pandapower_finds_each_step_safe_and_nearly_full(net, village, fairness):
    schedule = quiet_sweep(village, DAY, fairness=fairness, curtail=True).dispreg.schedule()
    assert schedule.status.values.tolist() == ["proven", "proven", "curtailed"]
    assert schedule.import_w[1].max() <= 4000 and "A negative limit" in schedule.attrs["notes"]
    assert usage(net, DAY.iloc[2], np.zeros(len(CHOSEN))) > 1
    rng = np.random.default_rng(0)
    for k in range(len(DAY)):
        low, high = -schedule.import_w[k].values, schedule.export_w[k].values
        shares = [0, 1, rng.integers(2, size=len(low)), rng.random(len(low))]
        assert 0.95 < max(usage(net, DAY.iloc[k], low + share * (high - low)) for share in shares) <= 1 + 1e-8


def test_the_command_marks_what_is_not_proven(net, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(routes, "Analysis", None)  # Customers need no ranges or regions.
    pp.to_json(net, "net.json")
    Path("study.toml").write_text(
        'network = "net.json"\nlimits = { max_vm_pu = 1.05 }\n'
        f"customers = [{{ indices = {CHOSEN}, max_import_mw = 0.05, max_export_mw = 0.0029 }}]"
    )
    DAY.assign(**{"customers.max_import_mw": [0.05, -1, 0.05]}).to_csv("day.csv", index_label="time")
    words = "sweep study.toml day.csv --workers 0 --fairness equal --plot day.png --schedule s.csv --schedule"
    assert [main([*words.split(), name]) for name in ("s.nc", "s.nc", "day.csv", "s.txt")] == [0, 0, 2, 2]
    assert "7 sites in kW" in (out := capsys.readouterr().out) and " 2.9 " in out and "--vary are in MW" in out
    with open("s.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 21 and "not for values between steps" in rows[0]["notes"]
    assert [[row[key] for key in ("start", "duration_s", "export_w", "status")] for row in rows[::7]] == [
        ["2030-06-01T08:00:00Z", "3600", "2900", "proven"],
        ["2030-06-01T09:00:00Z", "3600", "", "failed"],
        ["2030-06-01T10:00:00Z", "3600", "", "not proven"],
    ]
    assert (rows[0]["import_stopped_by"], rows[0]["export_stopped_by"]) == ("current on trafo 0", "capacity")
    assert 99 < solved(net, DAY.iloc[0], -int(rows[0]["import_w"])).res_trafo.loading_percent[0] <= 100
    saved = xr.load_dataset("s.nc")
    assert saved.import_w[0, 0] == int(rows[0]["import_w"]) and saved.import_w[1:].isnull().all()
    assert saved.attrs["time_zone"] == "UTC"


def test_other_units_are_sites_too_and_limits_are_rounded_down():
    pump = dr.UncertainLoad("pump", 2, forecast_mw=0.2, min_mw=0.1000004, max_mw=0.3000009)
    fixed = dr.UncertainLoad("fixed", 2, forecast_mw=1.5e-6, min_mw=1.5e-6, max_mw=1.5e-6)
    schedule = quiet_sweep([line_study(loads=[pump, fixed])], ranges=False).dispreg.schedule().isel(start=0)
    assert schedule.import_w.values.tolist() == [0, 300000, 1.5]
    assert schedule.export_w.values[1:].tolist() == [-100001, -1.5]
    assert 0.98 < schedule.export_w[0] / 1e6 / headroom(0, 1.1000019) <= 1


@pytest.mark.parametrize(
    ("times", "options", "minutes"),
    [
        (["00:00", "00:15", "01:15", "06:00"], {}, [15, 15, 15, 15]),
        (["2030-03-31T01:00+01:00", "2030-03-31T03:00+02:00"], {}, [60, 60]),
        (["2030-10-27 01:00", "2030-10-27 02:00", "2030-10-27 02:00"], {}, [60, np.nan, np.nan]),
        (["2030-06-01 12:00"], {}, [np.nan]),
        (["2030-06-01 12:00", "2030-06-01 12:30"], {"start": "2030-06-01 12:30"}, [30]),
        (["2030-06-01 12:00", "2030-12-01 12:00"], {}, [np.nan, np.nan]),
        (["2030-06-01 00:00", "2030-06-01 00:30", "2030-06-01 08:00"], {"resample": "2h"}, [120, 120]),
        (["winter", "summer"], {}, [np.nan, np.nan]),
    ],
)
def test_durations_are_only_what_the_times_support(times, options, minutes, tmp_path):
    (table := tmp_path / "day.csv").write_text("time,town.p_mw\n" + "".join(f"{time},1\n" for time in times))
    day = quiet_sweep(line_study(), table, ranges=False, fairness="equal", **options)
    np.testing.assert_array_equal(day.dispreg.schedule().duration_s / 60, minutes)
    np.testing.assert_array_equal(day.isel(step=-1).dispreg.schedule().duration_s / 60, minutes[-1:])
    assert ("time_zone" in day.attrs) == ("+" in times[0])


def test_what_would_be_ignored_is_refused(village):
    with pytest.raises(dr.InputError, match="has no effect, since the load is a customer"):
        dr.sweep(village, {f"{village.units[0]}.p_mw": [0.001]})
    with pytest.raises(dr.InputError, match="proves nothing"):
        dr.sweep([village], relaxation="lindistflow")
    with pytest.raises(dr.InputError, match="ranges=True"):
        quiet_sweep([village], fairness="equal").dispreg.region()
    with pytest.raises(dr.InputError, match="Run the sweep again"):
        dr.load_sweep(Path(__file__).parent / "format1.nc").dispreg.schedule()


def test_the_map_has_a_cell_in_kw_for_each_site_and_step(village):
    day = quiet_sweep(village, DAY, fairness="equal")
    for data in (day, day.isel(step=[2, 0])):
        mesh = data.dispreg.plot().axes[2].collections[0].get_array()
        limits = data.sortby("step").upper.values
        assert mesh.T.compressed() == pytest.approx(1e3 * limits[np.isfinite(limits)], abs=1e-3)
