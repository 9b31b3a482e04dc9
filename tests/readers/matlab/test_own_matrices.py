"""MATLAB files that are no MATPOWER case."""

import numpy as np
import pytest
from scipy.io import savemat

import dispreg as dr
from readers.branch_table.spur import OHMS, ROWS, UNITS, assert_is_the_spur, lines, proposed_keys, read
from readers.samples import faults

DATA = f"""clc; clear all; close all
linedata = [
{lines(*(row[:4] for row in ROWS), separator=" ")}];
busdata = [1 0 0; 2 300 100; 3 500 200; 4 700 350];
"""
SWEEP = """[n, ~] = size(busdata); V = ones(n, 1);
while max(abs(V)) > 0
    for k = n:-1:2
        if V(k) == 0, break; else V(k) = conj(V(k - 1)); end
    end
end
figure; plot(abs(V), 'r-'); hold on; title('Voltage, in %');
"""
MAY_CHANGE_ALL = ("to_per_unit", "load other.mat", "eval('linedata = 2')")
KEYS = {"from_bus": 1, "to_bus": 2, "r": 3, "x": 4, "loads": "busdata", "load_bus": 1, "p": 2, "q": 3, **UNITS}


def test_the_matrices_are_listed_and_can_be_mapped(tmp_path):
    message = "\n".join(map(str, faults(read, tmp_path, DATA + SWEEP, "own.m")))
    assert "linedata (3 rows of 4 columns; the first is 1, 2, 0.8, 0.6)" in message
    assert "loadcase" not in message
    assert_is_the_spur(read(tmp_path, DATA + SWEEP, "own.m", **KEYS))


@pytest.mark.parametrize(
    "change",
    [
        "linedata(:, 3:4) = linedata(:, 3:4) / 40;",
        "for k = 1:3, linedata(k, 3) = linedata(k, 3) / 40; end",
        "if big linedata(1, 3) = 2; end",
        "[linedata, k] = sortrows(linedata);",
        "linedata = convert(linedata);",
        *MAY_CHANGE_ALL,
        "switch k, case 1, linedata = [1 2 9 9; 2 3 9 9]; end",
    ],
)
def test_a_matrix_that_changes_must_be_chosen_by_its_line(tmp_path, change):
    (fault,) = faults(read, tmp_path, DATA + change, "own.m", branches="linedata", **KEYS)
    assert "linedata@2" in fault.remedy
    keys = KEYS | {"loads": "busdata@7" if change in MAY_CHANGE_ALL else "busdata"}
    assert None in proposed_keys(tmp_path / "own.m", vn_kv=20, **keys).values()
    network = read(tmp_path, DATA + change, "own.m", branches="linedata@2", **keys)
    assert_is_the_spur(network)
    assert "linedata@2 is taken as it is written, though line 8 changes it." in network.notes


@pytest.mark.parametrize(
    "impedances",
    [
        "0.8+0.6i; 1.6 + 1.2j; 2.4+.4i",
        "0.8+0.6*i; 1.6+1j*1.2; complex(2.4, 0.4)",
        "[0.8-0.6i 1.6-1.2i 2.4-0.4i]'",
        "[0.8+0.6i 1.6+1.2i 2.4+0.4*sqrt(-1)].'",
    ],
)
def test_complex_impedances_and_loads_in_vectors(tmp_path, impedances):
    text = f"function s = own\nz = [{impedances}];\ns.branch = [[1 2; 2 3; 2 4] z];\n"
    text += "s.Pload = [0 300 500 700];\ns.Qload = [0; 100; 200; 350];\n"
    assert_is_the_spur(read(tmp_path, text, "own.m", branches="branch", from_bus=1, to_bus=2, z=3, **UNITS))


def test_a_mat_file_with_loads_for_each_branch(tmp_path):
    branch = np.array([[*ends, z] for ends, z in OHMS.items()])
    savemat(path := tmp_path / "own.mat", {"net": {"branch": branch}, "P": [300, 500, 700], "Q": [100, 200, 350]})
    keys = {"vn_kv": 20, "from_bus": 1, "to_bus": 2, "z": 3, **UNITS}
    assert '"net.branch:2"' in faults(dr.read_network, path, **keys)[0].remedy
    assert_is_the_spur(dr.read_network(path, load_bus="branch:2", **keys))


def test_two_values_on_one_line(tmp_path):
    text = DATA.replace("350];", "350]; busdata(:, 2:3) = busdata(:, 2:3) / 1000;")
    assert_is_the_spur(read(tmp_path, text, "own.m", **KEYS | {"loads": "busdata@7"}))
    assert_is_the_spur(read(tmp_path, text, "own.m", **KEYS | {"loads": "busdata@7+", "power_unit": "MW"}))


def test_a_computed_vector_is_not_taken_unasked(tmp_path):
    text = DATA + "P = busdata(:, 2) / 1e4; Q = busdata(:, 3) / 1e4;"
    keys = {"from_bus": 1, "to_bus": 2, "r": 3, "x": 4, "impedance_unit": "ohm", "power_unit": "pu", "sn_mva": 10}
    assert "p, q" in [fault.field for fault in faults(read, tmp_path, text, "own.m", **keys)]
    assert_is_the_spur(read(tmp_path, text, "own.m", p="P", q="Q", **keys))
