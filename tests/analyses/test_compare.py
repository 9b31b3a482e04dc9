import json
import math
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

import dispreg as dr
from dispreg.cli import main
from dispreg_direct import DirectBackend
from points.resistive import EXACT_AREA, MAX_VM, R, cut_square, line_study
from regions.test_integers import on_off


class Raising(dr.Relaxation):
    def __init__(self, error):
        self.error = error

    def apply(self, model, context):
        raise self.error


class Mine(DirectBackend):
    name = "mine"
    solvers = {"highs": dr.Capabilities(duals=True)}  # noqa: RUF012


def test_the_rows_match_the_closed_forms(tmp_path):
    found = dr.compare(cut_square(), ["lindistflow", "soc"], points=256)
    linear, soc = found.rows
    area = 1 - (2 - (MAX_VM**2 - 1) / (2 * R)) ** 2 / 2
    assert linear["volume"] == pytest.approx(area, rel=1e-6)
    assert linear["missed_share_low"] <= 1 - area / EXACT_AREA <= linear["missed_share_high"]
    assert soc["effective_percentage_low"] <= 100 * EXACT_AREA / soc["volume"] <= soc["effective_percentage_high"]
    assert (linear["cones"], soc["cones"]) == (0, 1)
    found.to_xarray().to_netcdf(tmp_path / "table.nc")
    assert (
        xr.load_dataset(tmp_path / "table.nc").swap_dims(run="relaxation").volume.sel(relaxation="soc") == soc["volume"]
    )
    assert found.plot().axes


def test_k_and_t_multiply_only_the_relaxations_that_have_them():
    found = dr.compare(cut_square(), ["soc", "paper", "polyhedral(k=9)"], k=[2, 3], t=[1], points=0)
    assert found.labels == ["soc", "paper, k=2", "paper, k=3", "polyhedral(k=2)", "polyhedral(k=3)"]
    assert found.runs[2].region.provenance["relaxation"] == "hull >> polyhedral(k=3) >> circle(t=1)"
    assert math.isnan(found.rows[0]["effective_percentage"])


def test_a_pair_that_cannot_run_is_a_row():
    found = dr.compare(cut_square(), "lindistflow", backend=["direct", Mine()], solver=["highs", "scip"], points=0)
    assert [run.status for run in found.runs] == ["converged"] * 3 + ["failed"]
    assert "not a solver of the backend mine" in found.rows[3]["message"]


def test_failures_and_time_limits_are_rows():
    found = dr.compare(cut_square(), [Raising(KeyError("oops")), "soc"], time_limit=0, points=0)
    assert [run.status for run in found.runs] == ["failed", "time limit"]
    assert "KeyError: 'oops'" in repr(found)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["rows"][0]["volume"] is None


def test_ctrl_c_keeps_the_rows_so_far():
    found = dr.compare(cut_square(), ["soc", Raising(KeyboardInterrupt()), "paper"], points=0)
    assert [run.status for run in found.runs] == ["converged", "interrupted", "interrupted"]
    assert found.runs[2].region is None


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"relaxation": ["soc", "papr"]}, "Did you mean 'paper'"),
        ({"relaxation": []}, "is empty"),
        ({"relaxation": "soc", "k": 3}, "applies to none"),
        ({"k": [1]}, "k = "),
        ({"backend": "pyom"}, "not installed"),
        ({"solver": "gurobi"}, "not a solver"),
        ({"search": "best"}, "search"),
        ({"tol": -1}, "tol"),
    ],
)
def test_bad_options_are_refused_before_any_run(options, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.compare(cut_square(), **options)


def test_a_sample_of_another_study_is_refused():
    with pytest.raises(dr.InputError, match="another study"):
        dr.compare(cut_square(), points=dr.sample(line_study(), points=2, enclosure=False))


def test_the_command(tmp_path, capsys):
    chain, out, plot = "hull >> polyhedral(k=3, scaled=false)", tmp_path / "table.json", tmp_path / "overlay.png"
    flags = ["--relaxation", f"soc,{chain}", "--points", "16", "--out", str(out), "--plot", str(plot)]
    assert main(["compare", "bus33-w2", *flags]) == 0
    assert "0 undecided" in capsys.readouterr().out
    soc, polyhedral = json.loads(out.read_text())["rows"]
    assert (soc["relaxation"], polyhedral["relaxation"]) == ("soc", chain)
    assert soc["volume"] < polyhedral["volume"]
    assert plot.read_bytes().startswith(b"\x89PNG")


class Cap(dr.Relaxation):
    def __init__(self, most):
        self.limit = most

    def apply(self, model, context):
        return model.convexified().with_rows("cap", model["dw_mw"] <= self.limit)


@dataclass
class Caps(dr.Relaxation):
    most: np.ndarray

    def apply(self, model, context):
        return Cap(self.most).apply(model, context)


def test_runs_are_told_apart():
    arrays = [np.array([0.1, 0.1]), np.array([0.1, 0.2])]
    chosen = [Cap(0.1), Cap(0.2) >> dr.Circle(), Caps(arrays[0]), Cap(arrays[0]), Cap(arrays[1])]
    found = dr.compare(cut_square(), chosen, points=0)
    names = ["cap(limit=0.1)", "cap(limit=0.2) >> circle(t=4)", "caps(most=[0.1, 0.1])", "cap", "cap (2)"]
    assert found.labels == [row["relaxation"] for row in found.rows] == names
    [ax] = found.plot_accuracy().axes
    marks = [line.get_xydata()[0] for line in ax.lines if line.get_marker() == "D"]
    assert np.array(marks) == pytest.approx(np.array([[run.cpu_seconds, run.region.volume] for run in found.runs]))


def test_an_inner_union_is_measured_whole(tmp_path):
    found = dr.compare(on_off(), "inner", points=16)
    assert found.rows[0]["volume"] == pytest.approx(0.4 + 0.2, abs=5e-3)
    assert found.rows[0]["solve_seconds"] > 0
    assert len(found.plot_accuracy(path=tmp_path / "accuracy.png").axes) == 2
    assert found.plot().axes
