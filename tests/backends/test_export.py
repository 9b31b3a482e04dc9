import json
import re
import shutil
import subprocess

import highspy
import numpy as np
import pyscipopt
import pytest
from scipy import sparse

from dispreg.base.errors import InputError
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.export import export
from dispreg_linopy.scip_locale import plain_numeric_locale

INF = np.inf
FORMATS = pytest.mark.parametrize("suffix", [".lp", ".mps"])
AWKWARD = [
    *(
        "a b",
        "a_b",
        "a\nb",
        "a\\b",
        "a:b",
        "a_b).2",
        "",
        " ",
        "Größe",
        "風力",
        "太陽",
        1,
        "1",
        -1,
        "1e5",
        "inf",
        "free",
    ),
    *("x\nEnd\n", "\nENDATA", ": +1 y >= 9", "* note", "$", "'MARKER'", "x" * 999, "x" * 998, "\ud800", "\0"),
]


def read_with_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.ensureColwise()
    lp = highs.getLp()
    matrix = sparse.csc_array(
        (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_), (lp.num_row_, lp.num_col_)
    )
    whole = [kind == highspy.HighsVarType.kInteger for kind in lp.integrality_] or [False] * lp.num_col_
    names = lp.col_names_
    rows = zip(lp.row_names_, lp.row_lower_, matrix.toarray(), lp.row_upper_, strict=True)
    return (
        dict(zip(names, zip(lp.col_lower_, lp.col_upper_, whole, strict=True), strict=True)),
        {name: (low, {names[i]: row[i] for i in np.flatnonzero(row)}, high) for name, low, row, high in rows},
    )


def load_in_scip(path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    with plain_numeric_locale():
        scip.readProblem(str(path))
    return scip


def read_with_scip(path):
    def number(value):
        return np.sign(value) * INF if abs(value) >= 1e20 else value

    scip = load_in_scip(path)
    variables = sorted(scip.getVars(), key=lambda variable: variable.getIndex())
    return (
        {v.name: (number(v.getLbOriginal()), number(v.getUbOriginal()), v.vtype() != "CONTINUOUS") for v in variables},
        {c.name: (number(scip.getLhs(c)), scip.getValsLinear(c), number(scip.getRhs(c))) for c in scip.getConss()},
    )


READERS = pytest.mark.parametrize("read", [read_with_highs, read_with_scip])


@FORMATS
@READERS
def test_a_file_reads_back_as_the_model(tmp_path, suffix, read):
    model = (
        Model()
        .with_variables("p", ["G6", "G18", "idle"], [-INF, 0.1, -INF], [-2, INF, INF])
        .with_variables("n", [1, 2, 3], [-3, 0, 4], [7, INF, 4], integer=True)
    )
    rows = [[1 / 3, -1e-7, 0, 0, 0, 0], [0, 1, 0, 2, 0, 0], [0, 0, 0, 1, -1, 0], [1] * 6, [0] * 6]
    relation = Affine.columns(0, 6).combined(np.array(rows)).between([-1, 2, -INF, -INF, 1], [0.7, 2, 0, INF, INF])
    export(model.with_rows("r", relation, ["ranged", "equal", "upper", "free", "empty"]), tmp_path / f"m{suffix}")
    columns, found = read(tmp_path / f"m{suffix}")
    assert columns == {
        "p(G6)": (-INF, -2, False),
        "p(G18)": (0.1, INF, False),
        "p(idle)": (-INF, INF, False),
        "n(1)": (-3, 7, True),
        "n(2)": (0, INF, True),
        "n(3)": (4, 4, True),
    }
    assert found == {
        "r(ranged)_lower": (-1, {"p(G6)": 1 / 3, "p(G18)": -1e-7}, INF),
        "r(ranged)_upper": (-INF, {"p(G6)": 1 / 3, "p(G18)": -1e-7}, 0.7),
        "r(equal)": (2, {"p(G18)": 1, "n(1)": 2}, 2),
        "r(upper)": (-INF, {"n(1)": 1, "n(2)": -1}, 0),
        "r(empty)": (1, {}, INF),
    }


@FORMATS
@READERS
def test_names_stay_plain_text(tmp_path, suffix, read):
    model = Model().with_variables("x", AWKWARD, 0, np.arange(len(AWKWARD)) + 1)
    for name in [*dict.fromkeys(map(str, AWKWARD)), "inflow", "NaNo", "e", "E1", "st", "bounds", "RHS"]:
        model = model.with_variables(name, [0], 0, model.size + 1)
        model = model.with_rows(name, (model["x"] + model[name][[0] * len(AWKWARD)])[:2] <= 5, AWKWARD[:2])
    model = model.with_rows("all", Affine.columns(0, model.size).sum() >= 1)
    export(model, tmp_path / f"m{suffix}")
    columns, rows = read(tmp_path / f"m{suffix}")
    assert [upper for _, upper, _ in columns.values()] == list(range(1, model.size + 1))
    matrix = [[terms.get(name, 0) for name in columns] for _, terms, _ in rows.values()]
    assert np.array_equal(matrix, model.flat_rows[0].toarray())
    assert all(re.fullmatch(r"[A-Za-z_][\w().]{,200}", name, re.ASCII) for name in [*columns, *rows])
    assert max(map(len, (tmp_path / f"m{suffix}").read_bytes().splitlines())) <= 510


@FORMATS
def test_the_key_leads_back_to_every_name(tmp_path, suffix):
    texts = list(dict.fromkeys(map(str, [*AWKWARD, "u98A8u529B", "inflow", "_inflow", "풍력", "a\u2028b"])))
    model = Model()
    for name in texts:
        model = model.with_variables(name, texts)
    export(model, tmp_path / f"m{suffix}")
    written, key = (tmp_path / f"m{suffix}").read_text("utf-8"), {}
    for kind, word, text in re.findall(r'^[\\*] (block|label) (\S+) \+?= (".*")$', written, re.MULTILINE):
        key[kind, word] = key.get((kind, word), "") + json.loads(text)
    words = [re.fullmatch(r"(.+)\((.*)\)", name).groups() for name in read_with_highs(tmp_path / f"m{suffix}")[0]]
    found = [(key.get(("block", block), block), key.get(("label", label), label)) for block, label in words]
    assert found == [(block, label) for block in texts for label in texts]
    assert 'label u592Au967D = "太陽"' in written


@pytest.mark.skipif(not shutil.which("glpsol"), reason="needs GLPK")
@pytest.mark.parametrize(("suffix", "flag"), [(".lp", "--lp"), (".mps", "--freemps")])
def test_glpk_reads_past_the_key(tmp_path, suffix, flag):
    model = Model().with_variables("x", AWKWARD, 0, 1)
    export(model.with_rows("約束", model["x"].sum() >= 1), tmp_path / f"m{suffix}")
    done = subprocess.run(["glpsol", flag, tmp_path / f"m{suffix}"], capture_output=True, text=True)
    assert f"1 row, {len(AWKWARD)} columns" in done.stdout
    assert "OPTIMAL" in done.stdout


@FORMATS
@pytest.mark.parametrize(("kind", "cost", "optimum"), [("cone", 1, 4), ("cone", -1, -20), ("equation", -1, -4)])
def test_scip_solves_exported_cones(tmp_path, suffix, kind, cost, optimum):
    # (x + y)² + 4² against (w + 1) u, with x + y = 3 and u = 5; the mirror half would let u = -5 and w = -6.
    model = Model().with_variables("v", "xyuw", [1, 2, -5, -20], [1, 2, 5, 20])
    x, y, u, w = (model["v"][i] for i in range(4))
    model = model.with_cones("c", x + y, Affine.of(4), u, w + 1, kind=kind)
    if cost < 0:
        model = model.with_rows("fix", u >= 5)
    export(model, tmp_path / f"m{suffix}")
    scip = load_in_scip(tmp_path / f"m{suffix}")
    scip.setObjective(cost * next(variable for variable in scip.getVars() if variable.name == "v(w)"))
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(optimum, abs=1e-5)


def test_the_suffix_may_have_any_case(tmp_path):
    model = Model().with_variables("x", [0])
    export(model, tmp_path / "a.LP")
    export(model, str(tmp_path / "b.Mps"))
    assert {path.name: path.read_text().split()[0] for path in tmp_path.iterdir()} == {
        "a.LP": "Minimize",
        "b.Mps": "NAME",
    }


@pytest.mark.parametrize(
    ("model", "name", "cause"),
    [
        (Model().with_variables("x", [0]), "m.txt", "End the name in .lp or .mps"),
        (Model().with_variables("x", [0]), "absent/m.lp", "cannot be written"),
        (Model(), "old.lp", "no variables"),
        (Model().with_variables("x", [0], np.nan), "old.lp", "entry 0 of 'x'"),
    ],
)
def test_a_refusal_names_its_cause_and_keeps_the_old_file(tmp_path, model, name, cause):
    (tmp_path / "old.lp").write_text("old")
    with pytest.raises(InputError, match=cause):
        export(model, tmp_path / name)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.lp": "old"}
