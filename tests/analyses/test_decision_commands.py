import json
from pathlib import Path

import pytest

from analyses.one_line import LOAD, MOST_EXPORT
from dispreg.cli import main
from dispreg.presentation.summaries.blocks import rounded

FEEDER = """
vn_kv = 10.0
min_vm_pu = 0.95
max_vm_pu = 1.05
grid = { bus = 1, vm_pu = 1.0 }
bus = [{ id = 1 }, { id = 2 }]
branch = [{ from_bus = 1, to_bus = 2, r_ohm = 2.0, x_ohm = 0.0 }]
load = [{ bus = 2, p_mw = 1.0, q_mvar = 0.0 }]
"""
STUDY = """
network = "feeder.toml"
renewable = [
    { name = "wind", bus = 2, capacity_mw = 5.0, forecast_mw = 0.5 },
    { name = "sun", bus = 2, capacity_mw = 4.0, forecast_mw = 0.25 },
]
"""
HEADROOM = MOST_EXPORT + LOAD - 0.75


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Runs a command for its text and for its JSON."""
    monkeypatch.chdir(tmp_path)
    Path("feeder.toml").write_text(FEEDER)
    Path("study.toml").write_text(STUDY)

    def both(line, status=0):
        assert main(line.split()) == status
        text = "".join(capfd.readouterr())
        assert main([*line.split(), "--json"]) == status
        return text, json.loads(capfd.readouterr().out, parse_constant=pytest.fail)

    return both


def row(text, unit):
    return next(line.split() for line in text.splitlines() if line.startswith(f"{unit} "))


def test_limits(run):
    text, found = run("limits study.toml --weights wind=2")
    assert (found["units"], found["lower"]) == (["wind", "sun"], [-0.5, -0.25])
    assert found["upper"] == pytest.approx([HEADROOM * 2 / 3, HEADROOM / 3], rel=0.01)
    assert 0 <= found["upper"][1] - float(row(text, "sun")[2]) < 1e-4
    assert " ".join(row(text, "sun")[5:]) == "capacity upper voltage at bus 2"


def test_limits_fail_for_an_unsafe_forecast(run):
    Path("study.toml").write_text(STUDY.replace("0.5", "4.5"))
    text, found = run("limits study.toml", status=1)
    assert "the forecast is not proven safe" in text
    assert (found["forecast_safe"], found["upper"]) == (False, [None, None])


def test_margin(run):
    text, found = run("margin study.toml --dw wind=1")
    assert found["lower_mw"] <= (HEADROOM - 1) / 2 <= found["upper_mw"]
    assert f"from {rounded(found['lower_mw'])} to" in text


def test_a_units_capacity_is_not_told_as_a_limit_of_the_network(run):
    assert "beyond the capacity of wind" in run("margin study.toml --dw wind=-0.6")[0]
    assert "says nothing of the network" in run("check study.toml --dw wind=-0.6")[0]
    assert "capacity" not in run("check study.toml --dw wind=4")[0]
    assert row(run("margin study.toml --dw wind=4")[0], "point") == ["point", "impossible"]
    assert "beyond the capacity of wind" in run("enclose study.toml --fix wind=5")[0]
    Path("study.toml").write_text(STUDY.replace("4.0", "0.5"))
    text = run("margin study.toml")[0]
    assert row(text, "sun")[2:] == ["0.25", "its", "capacity"] and row(text, "wind")[-1] == "-"
    text = run("enclose study.toml")[0]
    assert (row(text, "wind")[-2:], row(text, "sun")[-2:]) == (["capacity", "network"], ["capacity", "capacity"])
    assert row(run("region study.toml --relaxation inner")[0], "wind")[-1] == "undecided"


def test_ranges(run):
    text, found = run("ranges study.toml")
    assert found["inner_upper"][0] <= HEADROOM <= found["outer_upper"][0]
    assert row(text, "sun")[:3] == ["sun", "-0.25", "-0.25"]
    assert row(text, "sun")[-6:] == ["capacity", "upper", "voltage", "at", "bus", "2"]


def test_risk(run):
    Path("errors.csv").write_text("Date;Wind;Sun\n01/02/2024;1,500;1,500\n02/02/2024;1,500;0\n")
    text, found = run("risk study.toml errors.csv --decimal , --dayfirst")
    assert (found["lower"], found["upper"], found["facets"][0]["hits"]) == (0.5, 0.5, 1)
    assert "from 50% to 50%" in text
    assert "upper voltage at bus 2" in text


def test_explain(run):
    text, found = run("explain study.toml --over wind --fix forecast --plot why.svg")
    assert [limit["name"] for limit in found["ranking"]] == ["upper voltage at bus 2"]
    assert "wind minimum power" in text and "first-order" in text
    assert "upper voltage at bus 2" in Path("why.svg").read_text()


def test_printed_bounds_are_rounded_to_the_safe_side():
    assert [rounded(2 / 3), rounded(1 / 3, up=True), rounded(-1 / 3)] == [0.66666, 0.33334, -0.33334]
    assert rounded(0.1 + 0.2, up=True) == 0.3
