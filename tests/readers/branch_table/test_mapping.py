"""Nothing is guessed, nothing is lost, and what was taken for what is said."""

import json

import pytest

import dispreg as dr
from dispreg.cli import main
from readers.branch_table.spur import HEADER, ROWS, UNITS, assert_is_the_spur, lines, proposed_keys, read
from readers.samples import case, faults, saved

BARE = ["From", "To", "R", "X", "P", "Q"]


def fields(*args, **keys):
    return [fault.field for fault in faults(read, *args, **keys) if fault.field]


def test_units_and_bases_are_asked_for(tmp_path):
    text = lines(BARE, *ROWS)
    assert fields(tmp_path, text, vn_kv=None) == ["vn_kv", "impedance_unit", "power_unit"]
    assert fields(tmp_path, text, impedance_unit="p.u.", power_unit="kw") == ["sn_mva"]
    assert_is_the_spur(read(tmp_path, text, **UNITS))


def test_per_unit_values(tmp_path):
    text = lines(BARE, *([a, b, r / 40, x / 40, p / 1e4, q / 1e4] for a, b, r, x, p, q in ROWS))
    assert_is_the_spur(read(tmp_path, text, impedance_unit="pu", power_unit="pu", sn_mva=10, vn_kv=None))


def test_a_unit_against_the_header_is_warned_of(tmp_path):
    with pytest.warns(dr.DispregWarning, match="against its header"):
        assert read(tmp_path, lines(HEADER, *ROWS), power_unit="W").loads[0].p_mw == pytest.approx(300e-6)


def test_the_notes_say_what_was_taken_for_what(tmp_path):
    notes = " ".join(read(tmp_path, lines([*HEADER, "Qc"], *([*row, 5] for row in ROWS))).notes)
    for part in ("r = 'r_ohm' in ohm", "q = 'q_kvar' in kvar", "20 kV", "1.5 MW", "Bus 1 is taken", "Not read: 'Qc'"):
        assert part in notes


def test_missing_loads_are_not_taken_for_none(tmp_path):
    text = lines(*(row[:4] for row in (HEADER, *ROWS)))
    assert "loads" in fields(tmp_path, text)
    assert read(tmp_path, text, loads="").loads == ()


@pytest.mark.parametrize(("name", "p_mw"), [("P (kW)", 0.3), ("S (kVA)", 0.24)])
def test_a_power_factor(tmp_path, name, p_mw):
    text = lines([*HEADER[:4], name], ROWS[0][:5])
    assert fields(tmp_path, text)[-1] in ("q", "power_factor")
    (load,) = read(tmp_path, text, power_factor=0.8).loads
    assert (load.p_mw, load.q_mvar) == pytest.approx((p_mw, 0.75 * p_mw))


def test_status_and_rating(tmp_path):
    rows = [[*row, "closed", amps] for row, amps in zip(ROWS, (400, "", 0), strict=True)]
    network = read(tmp_path, lines([*HEADER, "Status", "Imax (A)"], *rows, [3, 4, 2, 2, "-", "-", "Open", 100]))
    assert_is_the_spur(network)
    assert [branch.max_i_ka for branch in network.branches] == [0.4, None, None]
    assert [branch.ends for branch in network.offline.branches] == [(3, 4)]


def test_a_bus_table_gives_voltages_and_limits(tmp_path):
    buses = [["bus", "p_mw", "q_mvar", "baseKV", "Vmin"], [1, 0, 0, 20, 1], [2, 1, 0, 20, 0.95]]
    text = lines(HEADER[:4], ROWS[0][:4], *buses)
    assert read(tmp_path, text, vn_kv=None).buses[1] == dr.Bus(2, vn_kv=20, min_vm_pu=0.95, max_vm_pu=1.1)
    assert fields(tmp_path, text, vn_kv=10) == ["vn_kv"]
    assert fields(tmp_path, text.replace("20,0.95", "0.4,0.95")) == ["base_kv"]


def test_named_buses_and_an_unclear_substation(tmp_path):
    text = lines(HEADER[:4], ["Mill", "Farm", 1, 1], ["Weir", "Farm", 1, 1])
    assert "Mill, Weir" in faults(read, tmp_path, text, loads="")[-1].problem
    assert read(tmp_path, text, loads="", substation="Weir").grids[0].bus == "Weir"
    assert fields(tmp_path, text, loads="", substation="Wear") == ["substation"]


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ([4, 5, "", 1, 0, 0], "is empty"),
        ([4, 5, 1, 1, 7, ""], "is empty"),
        ([4, "", 1, 1, 0, 0], "is empty"),
        (["A", "B", "n/a", "n/a"], "is not a number"),
        ([4, 5, "1+2i", 1, 0, 0], "is a complex number"),
        ([4, 5, "0,5", "0,4", 0, 0], "has 8 cells"),
        ([3, 4, 2, 2, 700, 350], "earlier row"),
    ],
)
def test_a_faulty_row_is_named(tmp_path, row, problem):
    fault = faults(read, tmp_path, lines(HEADER, *ROWS, row), substation=1)[0]
    assert (fault.element, problem in fault.problem) == ("line 5", True)


@pytest.mark.parametrize("keys", [{"r": 9}, {"r": "R1"}, {"r": 0}, {"r": 3, "x": 3}, {"rr": 3}, {"power_unit": "hp"}])
def test_a_faulty_key_is_named(tmp_path, keys):
    assert fields(tmp_path, lines(HEADER, *ROWS), **keys) == [list(keys)[-1]]


def test_the_mapping_found_reads_the_same_and_marks_what_is_missing(tmp_path):
    path = saved(tmp_path, lines(BARE, *ROWS), "spur.csv")
    columns = dict(zip(("from_bus", "to_bus", "r", "x", "p", "q"), BARE, strict=True)) | {"load_bus": "To"}
    assert proposed_keys(path) == columns | {"substation": 1} | dict.fromkeys(("vn_kv", *UNITS))
    assert_is_the_spur(dr.read_network(path, **proposed_keys(path, vn_kv=20, **UNITS)))
    assert proposed_keys(saved(tmp_path, case())) == {}


def test_keys_for_a_file_that_is_no_table_are_refused(tmp_path):
    assert "not a table of branches" in faults(read, tmp_path, case(), "feeder.m")[0].problem


def test_a_study_and_the_flags_map_alike(tmp_path, capsys):
    path = saved(tmp_path, lines(*(row[:4] for row in ROWS)), "spur.csv")
    loads = saved(tmp_path, lines(*([row[1], *row[4:]] for row in ROWS)), "loads.csv")
    columns = {"from_bus": 1, "to_bus": 2, "r": 3, "x": 4, "load_bus": 1, "p": 2, "q": 3}
    keys = lines(*((key, repr(value)) for key, value in (columns | UNITS).items()), separator=" = ")
    study = saved(tmp_path, f'network = "spur.csv"\n[table]\nvn_kv = 20\nloads = "loads.csv"\n{keys}', "study.toml")
    assert_is_the_spur(network := dr.read_study(study).network)
    flags = ["--vn-kv", "20", "--impedance-unit", "ohm", "--power-unit", "kW", "--loads", str(loads), "--columns"]
    assert not main(["flow", str(path), "--json", *flags, ",".join(f"{key}={n}" for key, n in columns.items())])
    assert json.loads(capsys.readouterr().out)["min_vm_pu"] == dr.flow(network).min_vm_pu
    assert not main(["flow", str(study)])
    assert "note: Bus 1 is taken for the substation" in capsys.readouterr().out
    assert main(["hosting", str(study), "--csv", str(loads)])
    assert "would be overwritten" in capsys.readouterr().err


def test_too_many_buses_are_refused_before_any_is_built(tmp_path, monkeypatch):
    monkeypatch.setattr("dispreg.io.readers.branch_table.mapping.MAX_BUSES", 3)
    assert faults(read, tmp_path, lines(HEADER, *ROWS))[0].problem == "has 4 buses"
    # The parser would have stopped at the last line.
    for text in ("[[bus]]\nid = 1\n" * 200_001, "bus = [" + "{id = 1}," * 200_001 + "]\n"):
        assert faults(dr.read_network, saved(tmp_path, text + "?", "big.toml"))[0].problem == "has 200001 buses"


def test_a_load_in_a_row_that_leads_towards_the_substation_is_warned_of(tmp_path):
    with pytest.warns(dr.DispregWarning, match="Branch 4-2 leads towards the substation") as caught:
        network = read(tmp_path, lines(HEADER, [1, 2, 1, 1, 0, 0], ROWS[1], [4, 2, 1, 1, 700, 350]), substation=1)
    assert network.notes[-1] == str(caught[0].message)
    unloaded = read(tmp_path, lines(HEADER, *ROWS[:2], [4, 2, 1, 1, 0, 0]), substation=1)
    assert not any("towards" in note for note in unloaded.notes)


def test_a_script_with_no_matrix_asks_for_no_mapping(tmp_path):
    (fault,) = faults(read, tmp_path, "% nothing yet\n", "own.m")
    assert fault.problem == "holds no matrix"
