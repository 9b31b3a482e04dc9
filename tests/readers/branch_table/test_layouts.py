"""The ways in which people lay a table out."""

import openpyxl
import pandapower as pp
import pytest

import dispreg as dr
from dispreg.io.readers.branch_table.headers import meanings, stated_unit
from readers.branch_table.spur import HEADER, MEGAWATTS, OHMS, ROWS, UNITS, assert_is_the_spur, lines, read
from readers.samples import faults, saved

NUMBERED = [[number, *row] for number, row in enumerate(ROWS, 1)]
PAPER = ["Branch No.", "Sending Bus", "Receiving Bus", "R (Ω)", "X (Ω)", "P (kW)", "Q (kVAr)"]
BRANCHES = [HEADER[:4], *(row[:4] for row in ROWS)]
LOADS = [["Bus", "Pd [MW]", "Qd [MVAr]"], [4, 0.7, 0.35], [1, 0, 0], [2, 0.3, 0.1], [3, 0.5, 0.2]]

LAYOUTS = {
    "plain": lines(HEADER, *ROWS),
    "title and numbers": lines(["Table 3: the 4 bus system"], [], PAPER, *NUMBERED, ["Source: our own"]),
    "bases above": lines(["Base kV", 20], ["Feeder", "north"], PAPER, *NUMBERED),
    "total": lines(PAPER, *NUMBERED, ["Total", "", "", "", "", 1500, 650]),
    "row of units": lines(["From", "To", "R", "X", "P", "Q"], ["", "", "ohm", "ohm", "kW", "kvar"], *ROWS),
    "names over two rows": lines(
        ["Sending", "Receiving", "Resistance", "Reactance", "Load at receiving end", ""],
        ["node", "node", "(ohms)", "(ohms)", "P (kW)", "Q (kVAr)"],
        *ROWS,
    ),
    "decimal commas": lines(HEADER, *ROWS, separator=";").replace(".", ","),
    "tabs": lines(PAPER, *NUMBERED, separator="\t"),
    "aligning tabs": lines(HEADER, *ROWS, separator="\t").replace("0.8\t", "0.8\t\t"),
    "spaces": "The 4 bus system at 20 kV\n" + lines(PAPER, *NUMBERED, separator=" "),
    "comments": "% " + lines(HEADER, *ROWS, separator="  ").replace("0\n", "0; % checked\n") + "% 3 4 2 2 0 0\n",
    "hash": lines(["#", *HEADER], *NUMBERED),
    "markdown": lines(*(["", *row, ""] for row in (PAPER, ["---"] * 7, *NUMBERED)), separator=" | "),
    "page break": lines(HEADER, ROWS[0], HEADER, *ROWS[1:]),
    "loads below": lines(["Lines"], *BRANCHES, [], ["Loads"], *LOADS),
    "loads beside": lines(*([*left, "", *right] for left, right in zip([*BRANCHES, [""] * 4], LOADS, strict=True))),
    "chinese": lines(["首端节点", "末端节点", "电阻/Ω", "电抗/Ω", "有功负荷（kW）", "无功负荷（kvar）"], *ROWS),  # noqa: RUF001
    "per length": lines(
        ["fbus", "tbus", "R (ohm/km)", "X (ohm/km)", "PL (kW)", "QL (kvar)", "Length (m)"],
        *([a, b, r * 2, x * 2, p, q, 500] for a, b, r, x, p, q in ROWS),
    ),
    "both units": lines([*HEADER, "R (pu)", "X (pu)"], *([*row, 9, 9] for row in ROWS)),
    "complex": lines(
        ["from", "to", "Z (ohm)", "S (kVA)"], *([a, b, f"{r}+j{x}", f"{p} + {q}i"] for a, b, r, x, p, q in ROWS)
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_text_layouts(tmp_path, layout):
    assert_is_the_spur(read(tmp_path, LAYOUTS[layout], "spur.txt"))


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "spur.xlsx")
    return folder / "spur.xlsx"


def test_loads_on_a_second_sheet_and_not_the_generators(tmp_path):
    sheets = {"Parameters": [["Base kV", 20]], "Line": BRANCHES, "Bus": [["Demand"], *LOADS], "DG": LOADS[:2]}
    network = dr.read_network(workbook(tmp_path, **sheets), vn_kv=20)
    assert_is_the_spur(network)
    assert "Not read: Parameters, DG." in network.notes


def test_of_two_feeders_the_user_chooses(tmp_path):
    path = workbook(tmp_path, small=[HEADER, ROWS[0]], large=[HEADER, *ROWS])
    assert "branches" in [fault.field for fault in faults(dr.read_network, path, vn_kv=20)]
    assert_is_the_spur(dr.read_network(path, vn_kv=20, branches="large"))


def test_loads_in_a_second_file(tmp_path):
    saved(tmp_path, lines(*LOADS), "loads.csv")
    assert_is_the_spur(read(tmp_path, lines(*BRANCHES), loads="loads.csv"))


def test_matlab_files_of_bare_numbers(tmp_path):
    saved(tmp_path, lines(*([row[1], *row[4:]] for row in ROWS), separator="\t"), "loads.m")
    text = "% lines\n" + lines(*BRANCHES[1:], separator="\t")
    keys = {"from_bus": 1, "to_bus": 2, "r": 3, "x": 4, "loads": "loads.m", "load_bus": 1, "p": 2, "q": 3}
    assert_is_the_spur(read(tmp_path, text, "lines.m", **keys, **UNITS))


@pytest.mark.parametrize("text", [lines(*NUMBERED, separator="  "), lines(["", *range(6)], *NUMBERED)])
def test_no_header(tmp_path, text):
    assert "from_bus=2,to_bus=3,r=4,x=5" in faults(read, tmp_path, text)[0].remedy
    assert_is_the_spur(read(tmp_path, text, from_bus=2, to_bus=3, r=4, x=5, p=6, q=7, **UNITS))


def test_the_power_flow_is_pandapowers(tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20, index=[1, 2, 3, 4])
    pp.create_ext_grid(net, 1)
    for (start, end), z in OHMS.items():
        pp.create_line_from_parameters(net, start, end, 1, z.real, z.imag, 1000, 1)
        pp.create_load(net, end, MEGAWATTS[end].real, MEGAWATTS[end].imag)
    pp.runpp(net, numba=False)
    network = read(tmp_path, lines([*HEADER, "B (µS)"], *([*row, 314.159265] for row in ROWS)))
    assert dict(dr.flow(network).vm_pu) == pytest.approx(net.res_bus.vm_pu.to_dict(), abs=1e-8)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Bus", {"load_bus": None}),
        ("From_Bus", {"from_bus": None}),
        ("Receiving end node", {"to_bus": None}),
        ("Resistance R in Ohm", {"r": "ohm"}),
        ("r_ohm_per_km", {"r": "ohm/km"}),
        ("X(p.u.)", {"x": "pu"}),
        ("R (mΩ)", {"r": "milliohm"}),
        ("R (ohm/1000 ft)", {"r": "ohm/kft"}),
        ("Active Power (MW)", {"p": "MW"}),
        ("Load (kvar)", {"q": "kW"}),
        ("To bus j", {"to_bus": None}),
        ("Maximum line capacity (kVA)", {"rating": "kVA"}),
        ("Imax (A)", {"rating": "A"}),
        ("max_i_ka", {"rating": "kA"}),
        ("RATE_A", {"rating": None}),
        ("P (100 kW)", {"p": None}),
        ("R (1e-3 pu)", {"r": None}),
        ("Q (0.1 kvar)", {"q": None}),
        ("R (mΩ/m)", {"r": "ohm/km"}),
        ("R1 (ohm)", {"r": "ohm"}),
        ("R (%)", {"r": None}),
        ("R (\ufffd)", {"r": None}),
        *((other, {}) for other in ("Pw", "Pg (MW)", "P loss (kW)", "Qc (kvar)", "R0 (ohm)", "B/2", "Branch No.")),
    ],
)
def test_headers(header, expected):
    assert meanings(header) == expected


@pytest.mark.parametrize("header", ["R (mΩ/km)", "R (kΩ)", "R (µΩ)", "Rline x1e-3 pu"])
def test_a_prefix_or_factor_is_never_dropped_from_a_unit(header):
    assert stated_unit(header, "r") is None
