"""One's own relaxation on the command line."""

import sys
from importlib.metadata import EntryPoint
from pathlib import Path

import pytest

import dispreg as dr
from dispreg.base import registry

# The cap is a false claim, which shows in every result that rests on it.
PLUGIN = """
from __future__ import annotations
from dataclasses import dataclass
import dispreg as dr
print("loading")

class Cap(dr.Relaxation):
    guarantee = "outer"

    def __init__(self, most):
        self.most = most

    def apply(self, model, context):
        return model.convexified().with_rows("cap", model["dw_mw"] <= self.most * 1.0)

@dataclass(frozen=True)
class Timid(dr.Relaxation):
    guarantee = "inner"
    most: float = 0.1

    def apply(self, model, context):
        return dr.Inner().apply(model, context).with_rows("cap", model["dw_mw"] <= self.most)

class Mine(dr.SOC):
    pass
"""


@pytest.fixture(autouse=True)
def plugin(cli):
    Path("mine.py").write_text(PLUGIN)


def test_a_plugin_lasts_for_one_command(cli):
    before = sorted(Path().iterdir())
    done = cli("region study.toml --plugin mine.py --out r.json --json --relaxation", "mine >> cap(1) >> circle(t=2)")
    assert done.json
    assert dr.load("r.json").provenance["relaxation"] == "mine >> cap(most=1) >> circle(t=2)"
    assert dr.load("r.json").vertices.max(axis=0) == pytest.approx([1, 1])
    assert "is not known" in cli("region study.toml --relaxation mine").err
    assert "dispreg_plugin" not in sys.modules
    assert sorted(Path().iterdir()) == sorted([*before, Path("r.json")])


def test_each_side_can_be_ones_own(cli):
    found = cli("ranges study.toml --json --plugin mine.py --relaxation cap(most=1) --relaxation timid").json
    assert found["outer_upper"] == pytest.approx([1, 1], abs=1e-4)
    assert found["inner_upper"] == pytest.approx([0.1, 0.1], abs=1e-4)


@pytest.mark.parametrize("command", ["enclose", "margin", "ranges", "risk", "explain", "region", "export --out m.lp"])
def test_a_failure_in_a_plugin_names_its_line(cli, command):
    Path("mine.py").write_text(PLUGIN.replace("* 1.0", "/ 0"))
    Path("study.toml").write_text(Path("study.toml").read_text().replace("3.0", "9.0"))
    Path("errors.csv").write_text("wind,sun\n8,1.7\n")
    table = "errors.csv" * (command == "risk")
    done = cli(f"{command} study.toml {table} --plugin mine.py --relaxation cap(1)")
    assert done.status == 2
    assert "mine.py: line 14: ZeroDivisionError" in done.err


@pytest.mark.parametrize(
    ("source", "chain", "reason"),
    [
        ("def f(:", "soc", "is not valid Python"),
        ("import nothing_like_it", "soc", "line 1: ModuleNotFoundError"),
        ("raise SystemExit(0)", "soc", "line 1: SystemExit"),
        ("from dispreg import SOC", "soc", "defines no relaxation"),
        (PLUGIN.replace("Mine", "Tight"), "soc", "'tight' is taken by a built-in"),
        (PLUGIN.replace("pass", "keyword = 'cap'"), "soc", "'cap' is taken by the class Cap"),
        (PLUGIN.replace("pass", "keyword = 'my own'"), "soc", "not one word"),
        (PLUGIN, "cap", "needs most"),
        (PLUGIN, "cap(mots=1)", "Did you mean 'most'"),
        (PLUGIN, "cap(1,2)", "too many"),
    ],
    ids=range(10),
)
def test_a_broken_plugin_is_refused(cli, source, chain, reason):
    Path("mine.py").write_text(source)
    done = cli(f"region study.toml --plugin mine.py --relaxation {chain}")
    assert (done.status, done.out) == (2, "")
    assert reason in done.err


def test_workers_run_a_plugin_and_a_change_is_computed_anew(cli):
    line = "sweep study.toml --vary loads.scaling=1 --json --out s.nc --workers 1 --plugin mine.py --relaxation cap(1)"
    first = cli(line).json
    assert first["outer_upper"][0] == pytest.approx([1, 1])
    assert cli(line).json["seconds"] == first["seconds"]
    Path("mine.py").write_text(PLUGIN.replace("* 1.0", "* 0.5").replace('"outer"', '"none"'))
    assert cli(line.replace("workers 1", "workers 0")).json["volume"] == pytest.approx([1.0 * 0.75])
    Path("mine.py").write_text(PLUGIN.replace("* 1.0", "* 0.6").replace('"outer"', '"none"'))
    assert cli(line.replace("workers 1", "workers 0")).json["volume"] == pytest.approx([1.1 * 0.85])


def test_installed_relaxations(monkeypatch):
    targets = {"ring": "dispreg:Circle", "soc": "dispreg:Circle", "lost": "nothing_like_it:X", "odd": "math:pi"}
    points = [EntryPoint(name, target, "dispreg.relaxations") for name, target in targets.items()]
    monkeypatch.setattr(registry, "_installed", lambda group: points)
    assert dr.relaxation("hull >> ring(t=2)") == dr.ConvexHull() >> dr.Circle(2)
    with pytest.warns(dr.DispregWarning, match="built-in"):
        assert dr.relaxation("soc") == dr.SOC()
    for name, reason in (("lost", "cannot be loaded"), ("odd", "is not a Relaxation")):
        with pytest.raises(dr.InputError, match=reason):
            dr.relaxation(name)


def test_a_study_can_name_an_installed_formulation(cli, monkeypatch):
    targets = {"mine": "dispreg:PortModel", "odd": "math:pi", "branch_flow": "nothing_like_it:X"}
    points = [EntryPoint(name, target, "dispreg.formulations") for name, target in targets.items()]
    monkeypatch.setattr(registry, "_installed", lambda group: points)
    Path("mine.toml").write_text('formulation = "mine"' + Path("study.toml").read_text())
    study = dr.read_study("mine.toml")
    assert "input" in dr.formulate(study, None).model.variables
    assert "l" in dr.formulate(study.replace(formulation="branch_flow"), None).model.variables
    with pytest.raises(dr.InputError, match="not a subclass of PowerFlowModel"):
        dr.formulate(study.replace(formulation="odd"), None)
