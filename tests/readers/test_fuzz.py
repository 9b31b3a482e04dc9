"""Any text gives a result or an InputError that says something."""

import json
import os
import re

import pandapower as pp
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import dispreg as dr
from dispreg.io.readers.matlab.script import case_fields
from readers.branch_table.spur import HEADER, ROWS, lines
from readers.matlab.test_own_matrices import DATA, KEYS, SWEEP
from readers.nets import feeder
from readers.pypower.test_case import case as pypower_case
from readers.samples import STUDY, case, saved
from readers.test_study import NETWORK

pytestmark = pytest.mark.filterwarnings("ignore::dispreg.DispregWarning")

NUMBERS = ["0", "1", "2", "3", "-1", "0.5", "1e308", "1e-320", "9" * 400, "nan", "inf", "-inf"]
MATLAB = [*NUMBERS, *"[](){};,:=+-*/^'\"%.~<&\n ", "...", "end", "mpc", "mpc.bus", "sqrt", "[]", "function", "idx_bus"]
TOML = [*NUMBERS, *"[]{},=.\"'#\n", "true", "[]", "{}", '""', '"*"', "[[1]]", "[{}]", "1979-05-27", "bus", "names"]
CELLS = [
    *NUMBERS,
    *',;\t\n -#%"',
    "",
    "1+2i",
    "1,5",
    "total",
    "bus",
    "status",
    "z_pu",
    "s_kva",
    "pf",
    "base_kv",
    "b_us",
]
PYTHON = [*NUMBERS, *"[](),:=*", "None", "ppc", "np", "array", "feeder", "'bus'", "[]", "{}", "1j", "range", "return"]
TABLES = ["bus", "line", "trafo", "switch", "sgen", "ext_grid"]


def seeded(examples, **more):
    factor = int(os.environ.get("DISPREG_FUZZ_FACTOR", 1))
    return settings(max_examples=examples * factor, derandomize=True, deadline=None, database=None, **more)


@st.composite
def edited(draw, text, words):
    parts = re.findall(r'"[^"\n]*"|[\w.]+|\s+|.', text)
    places = [place for place, part in enumerate(parts) if part.strip()]
    for _ in range(draw(st.integers(1, 3))):
        parts[draw(st.sampled_from(places))] = draw(st.sampled_from(words) | st.text(max_size=2))
    return "".join(parts)


def compound(inner):
    forms = ["{} + {}", "{} * {}", "{} / {}", "{} .^ {}", "{} > {}", "{}:{}", "[{} {}]", "[{}; {}]", "-({})'", "~{}"]
    forms += ["a({})", "a({}, {})", "size({}, {})", "zeros({}, {})", "ones({})", "max({}, {})", "sum({})", "find({})"]
    return st.builds(str.format, st.sampled_from(forms), inner, inner)


EXPRESSIONS = st.recursive(st.sampled_from([*NUMBERS, "a", "[]", ":", "end", "true"]), compound, max_leaves=5)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    saved(folder := tmp_path_factory.mktemp("fuzz"), case())
    return folder


def check(folder, content, name, **keys):
    for read in (dr.read_network, dr.read_study) if name.endswith(".toml") else (dr.read_network,):
        try:
            assert isinstance(read(saved(folder, content, name), **keys), dr.Network | dr.Study)
        except dr.InputError as error:
            assert str(error)
            assert all(fault.file and fault.problem and fault.remedy for fault in error.faults)


@seeded(120)
@given(edited(case("mpc.bus(:, [3 4]) = mpc.bus(:, 3:4) / 2;"), MATLAB))
def test_edited_cases(folder, text):
    check(folder, text, "edited.m")


@seeded(120)
@given(st.sampled_from(["a = {2}", "a({0}) = {2}", "a({0}, {1}) = {2}"]), EXPRESSIONS, EXPRESSIONS, EXPRESSIONS)
def test_expressions(form, row, column, value):
    result = case_fields(f"a = [1 2 3; 4 5 6]; {form.format(row, column, value)}; mpc.a = a;")["a"]
    assert getattr(result, "element", None) == "line 1" or result.ndim == 2


@seeded(200)
@given(edited(STUDY, TOML) | edited(NETWORK, TOML))
def test_edited_toml(folder, text):
    check(folder, text, "edited.toml")


@seeded(100)
@given(edited(lines(HEADER, *ROWS), CELLS), st.sampled_from([",", " ", "\t"]))
def test_edited_tables(folder, text, separator):
    check(folder, text.replace(",", separator), "edited.csv", vn_kv=20)


@seeded(60)
@given(edited(DATA + SWEEP, [*MATLAB, "2i", "for", "linedata", "clear"]))
def test_edited_scripts(folder, text):
    check(folder, text, "edited.m", vn_kv=20, **KEYS)


@seeded(60)
@given(edited(pypower_case("for row in ppc['bus']: row[PD:4] /= np.sqrt(2) * scale"), PYTHON))
def test_edited_pypower_cases(folder, text):
    check(folder, text, "edited.py")


@seeded(100)
@given(
    st.binary() | st.text(),
    st.sampled_from(["any.m", "any.mat", "any.toml", "any.json", "any.xlsx", "any.csv", "any.py"]),
)
def test_any_content(folder, content, name):
    check(folder, content, name)


@pytest.fixture(scope="module")
def net_json():
    pp.create_switch(net := feeder(), 1, 0, "l")
    document = json.loads(pp.to_json(net))
    kept = ("version", "format_version", "f_hz", "sn_mva", *TABLES)
    return json.dumps(document | {"_object": {key: document["_object"][key] for key in kept}})


@seeded(8, phases=[Phase.generate])
@given(st.data())
def test_edited_pandapower_cells(folder, net_json, data):
    document = json.loads(net_json)
    table = document["_object"][data.draw(st.sampled_from(TABLES))]
    split = json.loads(table["_object"])
    cells = data.draw(st.sampled_from([split["data"][0], split["data"][-1], split["index"], split["columns"]]))
    value = data.draw(st.sampled_from([None, "x", -1, 0, 0.5, 1e308, 10**400, True, [], {}]))
    cells[data.draw(st.integers(0, len(cells) - 1))] = value
    table["_object"] = json.dumps(split)
    check(folder, json.dumps(document), "edited.json")
