"""netCDF, CSV, the plot and the command."""

import csv
import json
import shutil
import tracemalloc
from pathlib import Path

import matplotlib
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dispreg as dr
from dispreg.cli import main
from dispreg.workflows.sweeps.sweep_format import refuse_foreign
from sweeps.line import headroom, line_study, quiet_sweep

# Release 0.1 saved it, and every later release must open it unchanged.
FORMAT_1 = Path(__file__).parent / "format1.nc"
ODD = "=Süd/$x^$, <1>"


@pytest.fixture(scope="module")
def odd():
    return quiet_sweep(line_study(ODD), {f"{ODD}.forecast_mw": [1.0, 9.0], "town.p_mw": [-0.5]})


def test_format_1_opens():
    day = dr.load_sweep(FORMAT_1)
    assert list(day.indexes["step"]) == list(pd.date_range("2030-06-01", periods=3, freq="15min"))
    assert day.value.sel(parameter="Süd.forecast_mw").values.tolist() == [0.5, 2.0, 9.0]
    assert day.status.values.tolist() == ["converged", "converged", "failed"]
    assert day.upper.sel(unit="Süd")[:2].values == pytest.approx([headroom(0.5), headroom(2.0)], abs=0.05)
    step = day.isel(step=1).dispreg
    assert step.inner_region().support([1]) <= headroom(2.0) <= step.region().support([1])


def test_a_sweep_and_its_selections_open_as_they_were_saved(odd, tmp_path):
    for data in (odd, odd.sel({"town.p_mw": -0.5}), dr.load_sweep(FORMAT_1)):
        data.dispreg.save(tmp_path / "saved.nc")
        xr.testing.assert_identical(dr.load_sweep(tmp_path / "saved.nc"), data)


@pytest.mark.parametrize(("name", "message"), [("dispreg.sweep/2", "upgrade dispreg"), ("other", "not a saved sweep")])
def test_another_format_is_neither_read_nor_replaced(name, message, tmp_path):
    with netCDF4.Dataset(path := shutil.copy(FORMAT_1, tmp_path), "a") as file:
        file.format = name
    with pytest.raises(dr.InputError, match=message):
        dr.load_sweep(path)
    with pytest.raises(dr.InputError, match="is not a sweep that this release saved"):
        dr.sweep([line_study()], out=path)


def test_damaged_files_are_named(tmp_path):
    (tmp_path / "cut.nc").write_bytes(FORMAT_1.read_bytes()[:3000])
    dr.load_sweep(FORMAT_1).drop_vars("upper").to_netcdf(tmp_path / "part.nc")
    for name, message in {"cut.nc": "is damaged", "part.nc": "lacks upper", "none.nc": "does not exist"}.items():
        with pytest.raises(dr.InputError, match=f"{name}: .*{message}"):
            dr.load_sweep(tmp_path / name)


def test_format_1_can_be_exported_and_its_plot_claims_no_limit(tmp_path):
    day = dr.load_sweep(FORMAT_1)
    day.sel(unit="Süd").dispreg.to_csv(tmp_path / "day.csv")
    assert pd.read_csv(tmp_path / "day.csv")["Süd.forecast_mw"][:2].tolist() == [0.5, 2.0]
    assert not any("impossible" in text.get_text() for text in day.dispreg.plot().legends[0].get_texts())


def test_a_check_loads_no_region_and_loading_pads_none(tmp_path):
    day = dr.load_sweep(FORMAT_1).isel(step=[0] * 100)
    day["region"][0] = "x" * (size := 1_000_000)
    day.dispreg.save(tmp_path / "day.nc")
    for action, most in ((refuse_foreign, size / 2), (dr.load_sweep, 10 * size)):
        tracemalloc.start()
        action(tmp_path / "day.nc")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < most


def test_other_files_are_left_alone(odd, tmp_path):
    for name in ("mine.nc", "mine.csv", "day.steps"):
        (tmp_path / name).write_text("mine")
    for attempt in (
        lambda: odd.dispreg.save(tmp_path / "mine.nc"),
        lambda: odd.dispreg.to_csv(tmp_path / "mine.csv"),
        lambda: dr.sweep([line_study()], out=tmp_path / "day.nc"),
    ):
        with pytest.raises(dr.InputError, match="Choose another name"):
            attempt()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"] * 3


def test_names_are_no_formulas_in_csv(odd, tmp_path):
    for data in (odd, odd.sel({"unit": ODD, "town.p_mw": -0.5})):
        data.dispreg.to_csv(tmp_path / "table.csv")
        with (tmp_path / "table.csv").open(encoding="utf-8-sig", newline="") as file:
            good, failed = csv.DictReader(file)
        assert float(good[f"'{ODD}.upper"]) == pytest.approx(headroom(1.0, -0.5), abs=0.05)
        assert (good[f"'{ODD}.lower"], good["given town.p_mw"], failed[f"'{ODD}.lower"]) == ("-1.0", "-0.5", "")


def test_the_plot_shows_power_by_step_and_names_as_text(odd, tmp_path):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        odd.dispreg.plot(path=tmp_path / "odd.svg")
    assert "=Süd/$x^$, &lt;1&gt; (MW)" in (tmp_path / "odd.svg").read_text(encoding="utf-8")
    figure = dr.load_sweep(FORMAT_1).dispreg.plot()
    (ax,) = figure.axes
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [0.5, 0.5, 2.0, 2.0, np.nan, np.nan])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((0, headroom(0)), abs=0.05)
    assert "failed or not run" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("line.toml").write_text(
        "vn_kv = 10.0\nmax_vm_pu = 1.05\nmin_vm_pu = 0.9\ngrid = { bus = 1 }\nbus = [{ id = 1 }, { id = 2 }]\n"
        "branch = [{ from_bus = 1, to_bus = 2, r_ohm = 2.0, x_ohm = 0.0 }]\n"
    )
    wind = '{ name = "wind", bus = 2, capacity_mw = 5, forecast_mw = 1 }'
    Path("study.toml").write_text(f'network = "line.toml"\nrenewable = [{wind}]')
    Path("day.csv").write_text("Forecast\nTime;WIND.forecast_mw\n01/02/2030 00:00;0,5\n\n01/02/2030 00:15;9\n")

    def run(words):
        return main(f"sweep study.toml --workers 0 {words}".split()), *capsys.readouterr()

    status, out, err = run("day.csv --dayfirst --json --out day.nc --csv limits.csv")
    result = json.loads(out)
    assert status == 0 and "warning: 1 of 2 steps failed" in err and Path("limits.csv").exists()
    assert result["steps"] == ["2030-02-01T00:00:00", "2030-02-01T00:15:00"]
    assert result["upper"] == [[pytest.approx(headroom(0.5, 0), abs=0.05)], [None]]

    status, out, _ = run("--vary wind.forecast_mw=0.5 --out day.nc")
    assert status == 0 and out.splitlines()[2].split()[:3] == ["0.5", "converged", "-0.5"]
    assert "note: No branch has a rating" in out and "No branch has a rating" in result["notes"][0]

    Path("sun.csv").write_text(
        "Site: here\ntime,P=UI (kW),T\n20300201:2330,9,1\n20300202:0000,400,1\n20300202:0030,600,2\n"
    )
    words = ["sun.csv", "--column", "wind.forecast_mw=P=UI (kW)*1e-3", "--start", "2030-02-02", "--resample", "1h"]
    assert main(["sweep", "study.toml", "--workers", "0", "--json", *words]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["steps"], result["forecast_mw"]) == (["2030-02-02T00:00:00"], [[0.5]])
    assert main(["risk", "study.toml", "sun.csv", "--column", "wind=P=UI (kW)*0.005", "--end", "2030-02-02 00:00"]) == 0
    out = capsys.readouterr().out
    assert "from 50% to 50%" in out and "note: The table's unmapped columns are left out: 'T'." in out

    assert run("--vary wind.forecast_mw=9")[0] == 1
    assert [run(words)[0] for words in ("", "day.csv", "day.csv --dayfirst --csv day.csv")] == [2, 2, 2]
