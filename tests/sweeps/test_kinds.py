"""Sweeps of every kind of study, and with a user's own parts."""

import json
from pathlib import Path

import numpy as np
import pytest
from dss import DSS

import dispreg as dr
import dispreg_cases
from dispreg.cli import main
from regions.test_integers import on_off
from sweeps.line import R_PU, headroom, line_study, quiet_sweep

PLUGIN = """
import dispreg as dr

class Timid(dr.Relaxation):
    guarantee = "inner"

    def apply(self, model, context):
        most = context.engine.options["random_seed"] % 100 / 1000
        return dr.Inner().apply(model, context).with_rows("cap", model["dw_mw"] <= most)
"""


def test_a_ring_is_like_its_two_ways_in_parallel():
    line = line_study().network
    branches = [dr.Branch(1, 2, 2 * R_PU, 0.0), dr.Branch(1, 3, R_PU, 0.0), dr.Branch(3, 2, R_PU, 0.0)]
    ring = line.replace(buses=[*line.buses, dr.Bus(3, vn_kv=10)], branches=branches)
    day = quiet_sweep(line_study().replace(network=ring), {"town.p_mw": [1.0, 0.5]})
    assert day.status.values.tolist() == ["converged"] * 2
    for k, load_mw in enumerate((1.0, 0.5)):
        exact = headroom(load_mw=load_mw)
        assert 0.97 * exact < day.upper[k, 0] <= exact <= day.outer_upper[k, 0] < 1.05 * exact


def test_opendss_finds_the_schedule_of_a_four_wire_street_safe():
    script = Path(dispreg_cases.__file__).parent / "feeders" / "lane.dss"
    customers = dr.Customers(names=["house4", "house7", "house8"], max_import_mw=0.02, max_export_mw=0.02)
    study = dr.read_study("lane-w2").replace(renewables=(), customers=customers)
    schedule = quiet_sweep(study, script, start="2001-01-01 20:00", resample="4h").dispreg.schedule()
    assert schedule.duration_s.values.tolist() == [4 * 3600] * 2
    engine, rng, voltages = DSS.NewContext(), np.random.default_rng(0), []
    engine.AllowChangeDir = False
    circuit = engine.ActiveCircuit
    for k, scaling in enumerate((1.6, 0.8)):
        low, high = -schedule.import_w[k].values, schedule.export_w[k].values
        for share in (*np.ndindex(2, 2, 2), rng.random(3)):
            engine.Text.Command = f'redirect "{script}"'
            exports = dict(zip(study.units, low + share * (high - low), strict=True))
            for load in (load for load in circuit.Loads if load.Name.startswith("house")):
                kw, kvar = scaling * load.kW, scaling * load.kvar
                load.kW = -exports[load.Name] / 1e3 if load.Name in exports else kw
                load.kvar = kvar
            circuit.Solution.Tolerance, circuit.Solution.MaxIterations = 1e-9, 100
            circuit.Solution.Solve()
            for name in ("corner", "green", "farm", "yard"):
                circuit.SetActiveBus(name)
                nodes = np.array(circuit.ActiveBus.Voltages).view(complex)
                voltages += list(abs(nodes[:3] - nodes[3]) / (400 / 3**0.5))
    assert 0.94 - 1e-6 <= min(voltages) < 0.95 and max(voltages) <= 1.1 + 1e-6


def test_a_battery_adds_the_room_that_its_charge_leaves():
    battery = dr.Battery("B", 2, max_p_mw=1, e_mwh=1, max_e_mwh=1, interval_h=1)
    day = quiet_sweep(line_study(batteries=[battery]), {"B.e_mwh": [1, 0.5]}, ranges=False)
    assert day.upper.values.ravel() == pytest.approx([headroom(), headroom() + 0.5], abs=0.05)
    assert "battery's charge" in day.attrs["notes"]


def test_with_integers_the_inner_region_is_a_union(tmp_path):
    quiet_sweep([on_off()], out=tmp_path / "day.nc")
    day = dr.load_sweep(tmp_path / "day.nc")
    assert day.dispreg.inner_region().contains([[0.0], [0.5], [0.9]]).tolist() == [True, False, True]
    assert [day[name].item() for name in ("upper", "inner_upper", "outer_upper")] == pytest.approx([0.2, 0.2, 1], 0.01)


def test_a_plugin_and_solver_options_reach_the_workers_and_no_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(PLUGIN)
    words = "sweep bus33-w2 --vary loads.scaling=1 --workers 1 --plugin mine.py --relaxation timid --json --out day.nc"
    words += " --solver-option"
    assert main([*words.split(), "random_seed=918273645"]) == 0
    assert max(json.loads(out := capsys.readouterr().out)["upper"][0]) == pytest.approx(0.045, abs=1e-3)
    assert "random_seed" in out and "918273645" not in out
    assert not any(b"918273645" in file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
