import math
import re
from contextlib import nullcontext
from pathlib import Path

import highspy
import pytest

import dispreg as dr

# At 1.05 p.u. the line carries 1.05 * 0.05 / 0.02 MW back, and at the forecast it delivers 0.25 MW.
REACH = 1.05 * 0.05 / 0.02 + 0.25
EXACT_AREA = 3 * 2 - (2.5 + 1.75 - REACH) ** 2 / 2


def test_region_prints_saves_and_draws(cli):
    done = cli("region study.toml --json --out r.json --plot r.svg --plot-convergence c.PDF")
    assert (done.status, done.err) == (0, "")
    region = dr.load("r.json")
    assert region == dr.region(dr.read_study("study.toml"), "tight")
    assert done.json == region.to_dict() | {"notes": list(region.notes), "assumptions": []}
    assert region.support([1, 1]) >= REACH - 1e-6
    assert "<svg" in Path("r.svg").read_text() and Path("c.PDF").read_bytes().startswith(b"%PDF")
    text = cli("region study.toml").out
    assert re.search(r"^wind +-0\.5 +2\.5 +capacity +capacity$", text, re.MULTILINE)
    assert cli("show r.json").out == text


def test_region_passes_its_options_on(cli):
    line = "region study.toml --json --solver scip --search milp --tol 0.01 --over sun --fix wind=-0.1 --relaxation"
    saved = cli(line, "hull >> polyhedral(k=2) >> circle(t=2)").json
    assert (saved["units"], saved["fixed"]) == (["sun"], {"wind": -0.1})
    assert [saved["provenance"][key] for key in ("solver", "search", "tol_mw")] == ["scip", "milp", 0.01]
    assert "k=2" in saved["provenance"]["relaxation"]
    assert cli("region study.toml --json --over sun --fix forecast").json["fixed"] == {"wind": 0}


@pytest.mark.parametrize(
    ("options", "verdict"),
    [("", "safe"), ("--over sun", "not decided by a projection"), ("--fix wind=1", "not in this slice")],
)
def test_the_forecast_is_judged_only_where_the_result_holds_it(cli, options, verdict):
    assert re.search(f"^forecast +{verdict}$", cli(f"enclose study.toml {options}").out, re.MULTILINE)


@pytest.mark.parametrize(("flag", "status"), [("--max-iterations", "iteration limit"), ("--time-limit", "time limit")])
def test_a_limit_gives_an_unfinished_region(cli, flag, status):
    done = cli(f"region study.toml --json {flag} 0")
    assert (done.status, done.json["status"]) == (0, status)
    assert f"unfinished ({status})" in done.err


@pytest.mark.parametrize("command", ["region", "enclose"])
def test_ctrl_c_gives_the_result_so_far(cli, command, monkeypatch):
    def interrupt(text):
        if text.startswith("iteration"):
            raise KeyboardInterrupt

    monkeypatch.setattr(f"dispreg.cli.commands.{command}.progress", lambda title: nullcontext(interrupt))
    done = cli(f"{command} study.toml --out r.json")
    assert done.status == 130
    assert "unfinished (interrupted)" in done.out
    assert dr.load("r.json").status == "interrupted"


@pytest.mark.parametrize("command", ["region", "enclose"])
@pytest.mark.parametrize(("floor", "said"), [(1.01, "the forecast lies outside"), (1.04, "the region is empty")])
def test_an_infeasible_forecast_names_the_limits(cli, command, floor, said):
    study = Path("study.toml")
    study.write_text(study.read_text().replace("3.0", "0.6") + f"limits = {{ min_vm_pu = {floor} }}")
    done = cli(f"{command} study.toml --json")
    assert (done.status, done.json["finished"]) == (0, True)
    assert said in done.err and re.search("voltage.*bus 2", done.err)


def test_enclose_brackets_the_exact_area(cli):
    done = cli("enclose study.toml --gap 0.5% --json --out e.json --plot e.png")
    inner, outer, bound = (done.json[key] for key in ("inner_volume", "outer_volume", "min_effective_percentage"))
    assert inner <= EXACT_AREA <= outer
    assert bound == pytest.approx(100 * inner / outer) and bound >= 99.5
    Path("printed.json").write_text(done.out)
    assert dr.load("printed.json") == dr.load("e.json")
    assert f"at least {math.floor(10 * bound) / 10}" in cli("show e.json --plot again.png").out
    assert Path("again.png").is_file()


@pytest.mark.parametrize(
    "command", ["region", "enclose", "show", "check", "explain", "margin", "ranges", "limits", "compare"]
)
def test_notes_are_printed_once_and_are_in_the_json(cli, command):
    Path("study.toml").write_text(Path("study.toml").read_text() + "limits = { max_vm_pu = 1.06 }")
    line = f"{command} study.toml" + " --relaxation soc --points 0" * (command == "compare")
    if command == "show":
        cli("region study.toml --out saved.json")
        line = "show saved.json"
    notes, done = cli(f"{line} --json").json["notes"], cli(line)
    assert any("1.06 p.u." in note for note in notes)
    assert [(done.out + done.err).count(note) for note in notes] == [1] * len(notes)


def test_a_union_is_shown(cli):
    assert cli("enclose study.toml --gap 0 --max-cells 2 --out e.json").status == 0
    dr.load("e.json").outer.save("union.json")
    assert "2 cells" in cli("show union.json").out


@pytest.mark.parametrize(
    ("source", "drawn"),
    [("feeder.toml", 1), ("study.toml", 0.25), ("study.toml --dw -0.25,0", 0.5), ("study.toml --dw=sun=-0.25", 0.5)],
)
def test_flow_solves_the_line(cli, source, drawn):
    vm = (1 + math.sqrt(1 - 4 * 0.02 * drawn)) / 2
    found = cli(f"flow {source} --json").json
    assert [found[key] for key in ("load_mw", "min_vm_pu", "loss_mw")] == pytest.approx([1, vm, (1 - vm) ** 2 / 0.02])
    assert f"{vm:.5f} p.u. at bus 2" in cli(f"flow {source}").out


def test_init_writes_a_study_that_runs_and_never_replaces_one_unasked(cli):
    assert "Wrote feeder-study.toml" in cli("init feeder.toml").out
    assert cli("region feeder-study.toml --json").json["guarantee"] == "outer"
    Path("feeder-study.toml").write_text("edited")
    assert "--force" in cli("init feeder.toml").err
    assert Path("feeder-study.toml").read_text() == "edited"
    assert cli("init feeder.toml --force").status == 0
    assert dr.read_study("feeder-study.toml").units


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_export_writes_what_a_solver_reads(cli, name):
    done = cli(f"export study.toml --relaxation paper --out {name}")
    solver = highspy.Highs()
    solver.silent()
    assert solver.readModel(name) == highspy.HighsStatus.kOk
    assert f"{solver.getNumCol()} variables, guarantee outer" in done.out
    assert "guarantee exact" in cli(f"export study.toml --exact --out {name}").out


def test_cases_lists_the_bundled_studies(cli):
    cases = {case["name"]: case for case in cli("cases --json").json["cases"]}
    assert (cases["bus33-w2"]["buses"], cases["bus33-w2"]["units"]) == (33, ["W12", "W26"])
    assert [line.split()[0] for line in cli("cases").out.splitlines()[1:]] == list(cases)
