import csv
import json
from pathlib import Path

import numpy as np
import pandapower.networks
import pytest

import dispreg as dr
from analyses.hosting.judges import line
from dispreg.cli import main
from dispreg.presentation.plots.feeder_layout import feeder_layout

# 0.16 ohm at 0.4 kV is 1 p.u. on 1 MVA, so a bus at v injects v (v - 1) MW.
FEEDER = """
vn_kv = 0.4
min_vm_pu = 0.95
max_vm_pu = 1.05
grid = { bus = 1 }
bus = [{ id = 1 }, { id = "=A1, $x$ <b>" }]
branch = [{ from_bus = 1, to_bus = "=A1, $x$ <b>", r_ohm = 0.16, x_ohm = 0.0 }]
load = [{ bus = "=A1, $x$ <b>", p_mw = 0.01, q_mvar = 0.0 }]
"""
NAME = "=A1, $x$ <b>"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("feeder.toml").write_text(FEEDER)
    return lambda *words: (main(["hosting", *words]), *capsys.readouterr())


def test_a_network_alone_gives_a_table_in_kw_a_csv_and_a_map(run):
    status, out, _ = run("feeder.toml", "--csv", "out.csv", "--plot", "map.png")
    assert (status, "safe up to (kW)" in out, Path("map.png").read_bytes()[1:4]) == (0, True, b"PNG")
    lower, upper = map(float, next(row for row in out.splitlines() if NAME in row).split()[3:5])
    assert lower <= 62.5 <= upper <= 1.01 * lower
    with open("out.csv", encoding="utf-8-sig") as file:
        station, house = csv.DictReader(file)
    assert (station["lower_mw"], house["bus"], house["limit"]) == ("inf", f"'{NAME}", f"upper voltage at bus {NAME}")
    assert float(house["lower_mw"]) == pytest.approx(lower / 1000, rel=1e-4)
    assert "No branch has a rating" in station["notes"]


def test_json_has_the_worst_of_several_files_in_mw(run):
    Path("winter.toml").write_text(FEEDER.replace("0.01", "0.03"))
    found = json.loads(run("feeder.toml", "winter.toml", "--load", "--bus", NAME, "--bus", "1", "--json")[1])
    assert (found["buses"], found["binding_cases"][0], found["lower_mw"][1]) == ([NAME, 1], "winter.toml", None)
    assert found["lower_mw"][0] <= 0.0175 <= found["upper_mw"][0] <= 1.01 * found["lower_mw"][0]


def test_a_table_of_branches_takes_its_flags(run):
    Path("table.csv").write_text("from,to,r (ohm),x (ohm),p (kW),q (kvar)\n1,2,0.16,0,10,0\n")
    found = json.loads(run("table.csv", "--vn-kv", "0.4", "--max-vm-pu", "1.02", "--load-scale", "1,0.5", "--json")[1])
    assert found["lower_mw"][1] <= 0.005 + 1.02 * 0.02 <= found["upper_mw"][1] <= 1.01 * found["lower_mw"][1]


@pytest.mark.parametrize(
    ("words", "text"),
    [("--bus 9", "is not a bus"), ("--csv feeder.toml", "would be overwritten"), ("--phases a", "the phases 1, 2")],
)
def test_bad_flags_are_refused(run, words, text):
    status, _, err = run("feeder.toml", *words.split())
    assert (status, text in err) == (2, True)


def test_a_result_shows_itself_with_its_text_escaped(run):
    found = dr.hosting(dr.read_network("feeder.toml"))
    page = found._repr_html_()
    assert ("&lt;b&gt;" in page, "<b>" in page, "<img" in page) == (True, False, True)
    assert found.to_xarray()["lower_mw"].to_numpy().tolist() == found.lower_mw.tolist()
    assert repr(found).startswith("<hosting capacity for generation at 2 buses: 0.062")


def test_a_map_marks_buses_with_nothing_safe():
    (axes,) = dr.hosting(line(load=3)).plot().axes
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["nothing is proven safe", "substation"]


def test_a_map_uses_the_coordinates_and_puts_each_colour_at_its_bus():
    network = line()
    network = network.replace(buses=[bus.replace(x=3.0 * bus.id, y=-1.0) for bus in network.buses])
    found = dr.hosting(network)
    (dots,) = (one for one in found.plot().axes[0].collections if one.colorbar)
    assert (dots.get_offsets().tolist(), dots.get_array().tolist()) == ([[6, -1]], [found.lower_mw[1]])


def test_in_a_one_line_diagram_no_bus_lies_on_another_or_on_anothers_line():
    network = dr.from_pandapower(pandapower.networks.create_cigre_network_lv())
    layout = feeder_layout(network.replace(buses=[bus.replace(x=None, y=None) for bus in network.buses]))
    for ends, path in zip(layout.ends, layout.paths, strict=True):
        for leg in (path[:2], path[-2:]):
            on_leg = ((leg.min(axis=0) <= layout.points) & (layout.points <= leg.max(axis=0))).all(axis=1)
            assert set(np.flatnonzero(on_leg)) <= set(ends)
