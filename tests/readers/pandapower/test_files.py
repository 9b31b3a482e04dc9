import json
import sys

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ContinuousTapControl
from pandapower.control.util.characteristic import Characteristic, LogSplineCharacteristic, SplineCharacteristic

import dispreg as dr
from readers.nets import add_line, add_trafo, assert_matches_runpp, feeder
from readers.samples import faults, leaves, saved


@pytest.fixture(scope="module")
def net():
    net = feeder()
    net.name, net.f_hz = "feeder", 60.0
    pp.create_switch(net, 3, add_line(net, 1, 3), "l", closed=False)
    pp.create_load(net, 3, 5.0, in_service=False)
    pp.set_user_pf_options(net, trafo_model="pi")
    net.bus.loc[[1, 2], "geo"] = '{"coordinates": [7.5, 48.25], "type": "Point"}', "not a point"
    return net


@pytest.fixture(scope="module")
def workbook(net, tmp_path_factory):
    pp.to_excel(net, path := tmp_path_factory.mktemp("excel") / "feeder.xlsx")
    return path


def edited_json(net, folder, edit):
    document = json.loads(pp.to_json(net))
    edit(document["_object"])
    return saved(folder, json.dumps(document), "feeder.json")


def edited_workbook(workbook, folder, edit):
    edit(book := openpyxl.load_workbook(workbook))
    book.save(folder / "feeder.xlsx")
    return folder / "feeder.xlsx"


def cell(sheet, column, row):
    return sheet.cell(row, [title.value for title in sheet[1]].index(column) + 1)


def test_files_give_the_same_network_as_the_net(net, workbook, tmp_path):
    expected = pytest.approx(leaves(dr.from_pandapower(net)), abs=1e-12)
    assert leaves(dr.read_network(saved(tmp_path, pp.to_json(net).encode("utf-16"), "feeder.JSON"))) == expected
    assert leaves(dr.read_network(workbook)) == expected


def test_a_file_of_pandapower_2_keeps_its_taps(net, tmp_path):
    def downgrade(items):
        items.update(version="2.14.0", format_version="2.14.0")
        text = items["trafo"]["_object"].replace("tap_changer_type", "tap_phase_shifter")
        items["trafo"]["_object"] = text.replace('"Ratio"', "false")

    assert_matches_runpp(net, dr.flow(dr.read_network(edited_json(net, tmp_path, downgrade))))


def test_nothing_that_a_file_names_is_imported(net, tmp_path, monkeypatch):
    saved(tmp_path, "class Thing: pass", "named_in_a_file.py")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "named_in_a_file", "_class": "Thing", "_object": "{}"}

    def plant(items):
        items["extra"] = thing
        items["load"]["_object"] = items["load"]["_object"].replace('"town"', json.dumps(thing))

    assert dr.read_network(edited_json(net, tmp_path, plant)).loads[0].p_mw == 1.5
    assert "named_in_a_file" not in sys.modules


def test_a_tap_table_in_a_file_is_used(tmp_path):
    net = feeder()
    net.trafo = net.trafo.assign(tap_dependency_table=True, id_characteristic_table=0, tap_changer_type="Tabular")
    step = {
        "id_characteristic": 0,
        "step": 2,
        "voltage_ratio": 1.07,
        "angle_deg": 0,
        "vk_percent": 15,
        "vkr_percent": 1,
    }
    net["trafo_characteristic_table"] = pd.DataFrame([step])
    assert_matches_runpp(net, dr.flow(dr.read_network(saved(tmp_path, pp.to_json(net), "feeder.json"))))


def test_a_controller_in_a_file_is_warned_of(tmp_path):
    ContinuousTapControl(net := feeder(), 0, 1.0)
    with pytest.warns(dr.DispregWarning, match="Controller 0"):
        dr.read_network(saved(tmp_path, pp.to_json(net), "feeder.json"))


def test_a_workbook_that_was_edited_by_hand(workbook, tmp_path):
    def edit(book):
        loads = book["load"]
        cell(loads, "in_service", 4).value = "FALSE "
        cell(loads, "p_mw", 2).value = " 1.5"
        cell(loads, "q_mvar", 1).value = "Q Mvar "
        loads.insert_rows(3)
        loads.insert_rows(1, 2)
        loads["A1"] = "Loads in winter"
        book["line"].insert_cols(1, 2)
        book["line"]["C2"] = "0.0"
        book.create_sheet("Remarks", 0)["A1"] = "checked"

    assert dr.read_network(edited_workbook(workbook, tmp_path, edit)) == dr.read_network(workbook)


def test_a_spoilt_workbook(workbook, tmp_path):
    def spoil(book):
        cell(book["line"], "max_i_ka", 2).value = "#N/A"
        cell(book["load"], "p_mw", 3).value = None

    found = faults(dr.read_network, edited_workbook(workbook, tmp_path, spoil))
    assert [(fault.element, fault.field) for fault in found] == [("line 0", "max_i_ka"), ("load 9", "p_mw")]
    renamed = edited_workbook(workbook, tmp_path, lambda book: setattr(book["load"], "title", "loads"))
    assert faults(dr.read_network, renamed)[0].element == "sheet load"


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("net.p", "", "pickle"),
        ("net.raw", "", "Give a .m"),
        ("net.json", '{"bus": []}', "not a pandapower net"),
        ("net.json", '{"_class": "pandapowerNet", "_obj', "not valid"),
        ("net.json", '{"_class": "pandapowerNet", "_object": {"bus": 1}}', "bus: is not a plain table"),
        pytest.param("net.json", "[" * 100_000, "nested too deeply", id="deep"),
        ("net.xlsx", "a;b", "not a readable Excel"),
    ],
)
def test_other_files_are_refused(tmp_path, name, text, said):
    with pytest.raises(dr.InputError, match=said):
        dr.read_network(saved(tmp_path, text, name))


def in_kilowatts(net):
    """The tables with the columns and signs of pandapower 1."""
    trafo = net.trafo.assign(sn_kva=net.trafo.sn_mva * 1e3).drop(columns=["sn_mva", "tap_changer_type"])
    names = {"vk_percent": "vsc_percent", "vkr_percent": "vscr_percent", "tap_side": "tp_side", "tap_pos": "tp_pos"}
    names |= {"tap_neutral": "tp_mid", "tap_step_percent": "tp_st_percent", "tap_step_degree": "tp_st_degree"}
    found = {"trafo": trafo.rename(columns=names), "bus": net.bus, "line": net.line, "ext_grid": net.ext_grid}
    for key, sign in (("load", 1e3), ("sgen", -1e3)):
        kept = net[key][["name", "bus", "scaling", "in_service", "type"]]
        found[key] = kept.assign(p_kw=sign * net[key].p_mw, q_kvar=sign * net[key].q_mvar)
    return found


@pytest.mark.parametrize("form", ["by column", "parameter table", "typed tables", "workbook"])
def test_files_of_pandapower_1(tmp_path, form):
    frames, parameters = in_kilowatts(net := feeder()), {"name": "", "version": 1.4, "f_hz": 50.0, "sn_kva": 7e3}
    if form == "workbook":
        with pd.ExcelWriter(path := tmp_path / "old.xlsx") as book:
            for key, frame in (frames | {"parameters": pd.DataFrame({"parameter": parameters})}).items():
                frame.to_excel(book, sheet_name=key)
    else:
        typed = {"_module": "pandas.core.frame", "_class": "DataFrame", "orient": "split"}
        items = {key: json.loads(frame.to_json()) for key, frame in frames.items()}
        if form == "typed tables":
            items = {key: typed | {"_object": frame.to_json(orient="split")} for key, frame in frames.items()}
        items |= {"parameters": {"parameter": parameters}} if form == "parameter table" else parameters
        path = saved(tmp_path, json.dumps(items), "old.json")
    assert_matches_runpp(net, dr.flow(dr.read_network(path)))


def with_curve(kind, **options):
    net = feeder()
    kind(net, np.array([1, 3, 5, 9]), (11, 15, 16, 19), **options)
    trafo = net.trafo.drop(columns="tap_dependency_table", errors="ignore")
    net.trafo = trafo.assign(tap_dependent_impedance=True, vk_percent_characteristic=0)
    return net


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (Characteristic, {}),
        (SplineCharacteristic, {}),
        (SplineCharacteristic, {"interpolator_kind": "Pchip"}),
        (LogSplineCharacteristic, {"fill_value": (1, 2)}),
    ],
)
def test_an_impedance_that_follows_the_tap(tmp_path, kind, options):
    net = with_curve(kind, **options)
    assert_matches_runpp(net, dr.flow(dr.read_network(saved(tmp_path, pp.to_json(net), "feeder.json"))))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_curve_in_a_workbook_and_one_of_the_users_own_class(tmp_path):
    pp.to_excel(net := with_curve(SplineCharacteristic), tmp_path / "feeder.xlsx")
    assert_matches_runpp(net, dr.flow(dr.read_network(tmp_path / "feeder.xlsx")))
    text = pp.to_json(net).replace("SplineCharacteristic", "Mine")
    (fault,) = faults(dr.read_network, saved(tmp_path, text, "feeder.json"))
    assert (fault.element, "Mine" in fault.problem, "from_pandapower" in fault.remedy) == (
        "characteristic 0",
        True,
        True,
    )


def test_too_many_buses_are_refused_before_the_other_tables_are_read(net, workbook, tmp_path, monkeypatch):
    monkeypatch.setattr("dispreg.io.readers.pandapower.tables.MAX_BUSES", 3)
    spoilt = edited_json(net, tmp_path, lambda items: items["load"].update(_object="{"))
    for path in (spoilt, workbook):
        assert faults(dr.read_network, path)[0].problem == "has too many buses"


def test_coordinates_are_read_from_either_table(net, tmp_path):
    def with_geodata(items):
        items["bus_geodata"] = {"x": {"3": 1.5, "2": None}, "y": {"3": 2.5, "2": None}}

    network = dr.read_network(edited_json(net, tmp_path, with_geodata))
    assert {bus.id: (bus.x, bus.y) for bus in network.buses if bus.x} == {1: (7.5, 48.25), 3: (1.5, 2.5)}


def test_tap_changers_are_chosen_after_the_studys_switching(tmp_path):
    net = feeder()
    add_trafo(net, 10, 3, in_service=False)
    net.trafo[["tap_min", "tap_max"]] = -4, 4
    saved(tmp_path, pp.to_json(net), "net.json")
    text = 'network = "net.json"\ntap_changer = [{ names = ["*"] }]\nbranch = [\n'
    text += "{ from_bus = 10, to_bus = 1, in_service = false }, { from_bus = 10, to_bus = 3, in_service = true }]"
    (changer,) = dr.read_study(saved(tmp_path, text, "study.toml")).tap_changers
    assert (changer.name, changer.tap_bus, changer.other_bus) == ("trafo 1", 10, 3)
