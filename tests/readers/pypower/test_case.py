"""A case must read as Python itself would compute it."""

import textwrap

import pytest
from scipy.io import savemat

import dispreg as dr
from readers.samples import BRANCH, BUS, GEN, faults, leaves, read_case, saved


def rows(matrix):
    return [list(map(float, row.split())) for row in matrix.split(";") if row.strip()]


def case(inside="", after=""):
    return f'''"""A feeder."""
import math
import numpy as np
from numpy import array
from pandapower.pypower.idx_brch import BR_R, BR_X
from pandapower.pypower.idx_bus import *

def feeder(scale=1):
    ppc = {{"version": "2", "baseMVA": 10}}
    ppc["bus"] = array({rows(BUS)})
    ppc["gen"] = np.array({rows(GEN)}, dtype=float)
    ppc["branch"] = array({rows(BRANCH)})
{textwrap.indent(inside, "    ")}
    return ppc
{after}
'''


def read(folder, text, name="feeder"):
    return dr.read_network(saved(folder, text, f"{name}.py"))


def test_it_is_the_same_network_as_in_matpowers_format(tmp_path):
    text = case(after="if __name__ == '__main__':\n    runpf(feeder())")
    assert leaves(read(tmp_path, text)) == leaves(read_case(tmp_path))


@pytest.mark.parametrize(
    "inside",
    [
        'v = ppc["bus"][0, BASE_KV] * 1e3\nppc["branch"][:, [BR_R, BR_X]] /= v**2 / (ppc["baseMVA"] * 1e6)',
        'ppc["bus"][:, PD:QD + 1] = ppc["bus"][:, 2:4] / 1e3 * scale',
        'bus = ppc["bus"]\nbus[:, QD] = bus[:, PD] * math.tan(np.arccos(0.9))',
        'column = ppc["bus"][:, 2]\ncolumn *= 2\ncopy = ppc["bus"].copy()\ncopy[:, 3] = 0',
        'for i in range(len(ppc["bus"])):\n    ppc["bus"][i][2] /= 1000',
        'for row in ppc["branch"]:\n    if row[0] > 1:\n        row[2] = -row[3]',
        'ppc["bus"][ppc["bus"][:, 1] == PQ, VMIN] = 0.93\nn, _ = ppc["bus"].shape\nppc["baseMVA"] = pow(n, 2)',
        'ppc["gen"] = np.vstack([ppc["gen"], [2] + [1] * 9])',
        'ppc.update(baseMVA=3, areas=[1])\ndel ppc["areas"]\nppc.pop("gencost", None)',
        'try:\n    from math import sqrt\nexcept ImportError:\n    pass\nppc["baseMVA"] = sqrt(ppc.get("baseMVA"))',
        'import logging\nlogging.getLogger("case").info("%d buses", len(ppc["bus"]))\nassert ppc["bus"].shape[1] == 13',
        'total = ppc["bus"][:, PD].sum()\nprint(f"{total:.1f} MW on {ppc[\'baseMVA\']} MVA")',
        'ppc["bus_name"] = [f"bus {number}" for number in ppc["bus"][:, 0]]',
        'ppc["gencost"] = np.tile([2, 0], (len(ppc["gen"]), 1))\nppc["gencost"][:, 1] = 5',
        'if "gencost" in ppc:\n    del ppc["gencost"]',
        'def halve(table):\n    table[:, 2] /= 2\nhalve(ppc["bus"])',
    ],
)
def test_conversions_are_followed_and_housekeeping_is_passed_over(tmp_path, inside):
    scope = {}
    exec(case(inside), scope)
    expected = scope["feeder"]()
    savemat(tmp_path / "other.mat", {key: expected[key] for key in ("baseMVA", "bus", "gen", "branch")})
    assert leaves(read(tmp_path, case(inside), "other")) == leaves(dr.read_network(tmp_path / "other.mat"))


def test_a_change_below_the_function_counts(tmp_path):
    assert read(tmp_path, case(after='ppc = feeder()\nppc["baseMVA"] *= 3')).sn_mva == 30


def test_version_1_returns_the_tables(tmp_path):
    text = case().replace("return ppc", 'return 5, ppc["bus"], ppc["gen"], ppc["branch"], [], []')
    assert read(tmp_path, text).sn_mva == 5


@pytest.mark.parametrize(
    "inside",
    [
        "scale_load(ppc)",
        "unused = np.put(ppc['bus'], 2, 0)",
        "ppc['bus'][9, 2] = 1",
        "ppc['bus'][:, 2] /= 0",
        "whole = array([[1, 2]]); whole[:, 1] = whole[:, 1] / 1000",
        "ppc['gen'] = array([[1, 2], [3]])",
        "ppc['gen'] = np.zeros((10**5, 10**5))",
        "ppc['gen'] = np.zeros((100000, 100000))",
        "ppc['gen'] = [0] * 1000000000000",
        "kind = ppc.__class__",
        "while True: ppc['bus'][:, 2] *= 2",
        "ppc['bus'][:, 2].fill(0)",
        "bus = ppc['bus']; bus *= np.random.rand()",
        "factor = np.random.rand(); ppc['bus'][:, 2] *= factor",
        "ppc['scale'] = input(); ppc['bus'][:, 2] *= ppc['scale']",
        "[clear(row) for row in ppc['bus']]",
        "np.sum(1, out=ppc['bus'])",
        "exec(open('changes.py').read())",
        "change = lambda: clear(later)",
        "ppc = loadcase('other')",
        "if np.WINTER: ppc['baseMVA'] = 1",
        "if input(): return None",
    ],
)
def test_what_is_not_understood_is_refused_with_its_line(tmp_path, inside):
    assert [fault.element for fault in faults(read, tmp_path, case(inside))] == ["line 13"]


def test_nothing_is_run(tmp_path):
    saved(tmp_path, "", "kept")
    assert read(tmp_path, case(after=f"import os\nos.remove({str(tmp_path / 'kept')!r})")).sn_mva == 10
    assert (tmp_path / "kept").exists()


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (case(after="if __name__ == '__main__':\n    feeder()['bus'][:, 2] *= 2"), "only when"),
        (case() + case().replace("feeder(", "second("), "several cases"),
        ("x = 1", "not a PYPOWER case"),
        ("print 'old'", "not valid Python"),
        ("return 1", "outside a function"),
        ("def f():\n    return f()\nf()", "Python would stop"),
        ("for a in range(999):\n    for b in range(999): pass", "steps"),
    ],
)
def test_other_refusals(tmp_path, monkeypatch, text, problem):
    monkeypatch.setattr("dispreg.io.readers.pypower.statements.MAX_WORK", 10_000)
    assert problem in faults(read, tmp_path, text, "other")[0].problem
