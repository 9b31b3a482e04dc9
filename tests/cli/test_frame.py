import io
import json
import os
import pkgutil
import subprocess
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

import dispreg as dr
import manual
from dispreg.base.errors import Fault
from dispreg.cli import commands, output
from dispreg.cli.progress import progress

COMMANDS = [module.name for module in pkgutil.iter_modules(commands.__path__)]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help_and_is_in_the_manual(cli, command):
    assert f"usage: dispreg {command}" in cli(f"{command} --help").out
    assert cli(f"help {command}") == cli(f"{command} --help")
    assert f"    {command}" in cli("").out
    assert f"| `{command}` |" in manual.read("reference/command-line.md")


def test_version(cli):
    assert cli("--version").out == f"dispreg {version('dispreg')}\n"


def test_help_imports_nothing_heavy():
    code = "import sys; from dispreg.cli import main; main(['--help']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "dispreg.cli.commands.region" in loaded
    assert not {"numpy", "scipy", "matplotlib", "pandas", "xarray", "rich", "highspy", "pyscipopt"} & set(loaded)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("regoin", "Did you mean 'region'?"),
        ("region", "required: STUDY"),
        ("region bus33-w22", "Did you mean 'bus33-w2'?"),
        ("region feeder.toml", "dispreg init"),
        ("region study.toml --relax paper", "Did you mean --relaxation? See `dispreg region --help`"),
        ("show day.nc", "load_sweep"),
        ("hosting feeder.toml --ease-broken 5", "a percentage like 2%"),
        ("region study.toml --relaxation papr", "Did you mean 'paper'?"),
        ("region study.toml --backend pyomoo", "Did you mean 'pyomo'?"),
        ("region study.toml --tol nan", "not a finite number"),
        ("region study.toml --tol -1", "out of range"),
        ("region study.toml --over wnd", "Did you mean 'wind'?"),
        ("region study.toml --fix wind", "NAME=value"),
        ("enclose study.toml --gap 2", "at most 1"),
        ("flow study.toml --dw=1", "needs 2 values"),
        ("flow study.toml --dw=sun=1,sun=2", "given twice"),
        ("flow study.toml --dw=1,sun=2", "NAME=value"),
        ("flow feeder.toml --dw=1", "no uncertain unit"),
        ("show study.toml", "not valid JSON"),
        ("init feeder.toml --out study.txt", ".toml"),
        ("export study.toml --out model.txt", ".lp or .mps"),
    ],
)
def test_bad_input_is_one_line(cli, line, message):
    done = cli(line)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert done.err.startswith("error: ") and message in done.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out missing/r.json", "cannot be written"),
        ("--out .", "it is a folder"),
        ("--out new/", "it is a folder"),
        ("--plot-convergence missing/r.png", "cannot be written"),
        ("--plot r.gif", "not a kind of picture"),
        ("--plot r", "not a kind of picture"),
        ("--out ./study.toml", "is an input"),
        ("--out feeder.toml", "is named as a .toml file, but this output is JSON"),
        ("--out r.CSV", "is named as a .csv file, but this output is JSON"),
        ("--out link.json", "is a link to a .toml file"),
        ("--plot-convergence r.png --plot ./r.png", "two outputs"),
    ],
)
def test_a_bad_output_is_refused_before_the_computation(cli, options, message, monkeypatch):
    monkeypatch.setattr("dispreg.cli.commands.region.run", pytest.fail)
    Path("link.json").symlink_to("feeder.toml")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = cli(f"region study.toml {options}")
    assert done.status == 2 and message in done.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("region study.toml --relaxation soc --relaxation paper", "--relaxation takes one value"),
        ("region study.toml --relaxation tight --relaxation paper", "--relaxation takes one value"),
        ("limits study.toml --solver scip --solver highs", "--solver takes one value"),
        ("region study.toml --tol 0.1 --tol 0.1", None),
    ],
)
def test_what_works_but_is_probably_not_meant_gets_a_warning(cli, line, warning):
    done = cli(line)
    assert done.status == 0
    assert f"warning: {warning}" in done.err if warning else not done.err


def test_hosting_tells_the_two_power_factors_apart(cli):
    assert "give --unit-power-factor" in cli("hosting feeder.toml --power-factor 0.9").err
    assert cli("hosting feeder.toml --unit-power-factor 0.9 --json").json["power_factor"] == 0.9


def test_a_result_is_printed_even_if_its_file_fails(cli, monkeypatch):
    def refuse(*_, **__):
        raise OSError("disk full")

    monkeypatch.setattr(dr.Region, "save", refuse)
    done = cli("region study.toml --json --out r.json")
    assert (done.status, done.json["guarantee"], done.err) == (1, "outer", "error: disk full\n")


def test_force_does_not_overwrite_the_network(cli):
    assert "is an input" in cli("init feeder.toml --out feeder.toml --force").err


@pytest.mark.parametrize(
    ("error", "status", "lines"),
    [
        (dr.InputError([Fault("one"), Fault("two")]), 2, ["error: one", "error: two"]),
        (dr.SolverError("gave up"), 1, ["error: gave up"]),
        (KeyboardInterrupt(), 130, ["interrupted"]),
        (KeyError("x"), 1, ["internal error: KeyError: 'x'", "Run it again with PYTHONDEVMODE=1 for a traceback."]),
    ],
)
def test_warnings_and_failures_are_lines(cli, error, status, lines, monkeypatch):
    def run(args):
        for _ in range(2):
            warnings.warn("left out", dr.DispregWarning, stacklevel=1)
        raise error

    monkeypatch.setattr("dispreg.cli.commands.cases.run", run)
    done = cli("cases")
    assert (done.status, done.err.splitlines()) == (status, ["warning: left out", *lines])


def test_a_note_that_was_a_warning_is_not_repeated(cli, monkeypatch):
    def run(args):
        warnings.warn("left out", dr.DispregWarning, stacklevel=1)
        output.print_notes(["left out", "assumed", "assumed"])

    monkeypatch.setattr("dispreg.cli.commands.cases.run", run)
    for _ in range(2):
        done = cli("cases")
        assert (done.out, done.err) == ("\nnote: assumed\n", "warning: left out\n")


def test_names_cannot_steer_the_terminal(cli):
    study = Path("study.toml")
    study.write_text(study.read_text().replace("wind", r"\u001b[2J\u009b\nwind"))
    for line in ("region study.toml", "region study.toml --json", "region study.toml --over x", "\x1b[2J"):
        done = cli(line)
        assert "[2J" in done.out + done.err
        assert not {"\x1b", "\x9b"} & set(done.out + done.err)


def test_progress_shows_plain_text_on_a_terminal_only(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := io.StringIO())
    with progress("job") as report:
        assert report is None
    monkeypatch.setattr(screen, "isatty", lambda: True)
    with progress("job") as report:
        report("[/bold] :smile: \x1b[2J")
    assert r"job: [/bold] :smile: \x1b[2J" in screen.getvalue()


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    code = "import sys; from dispreg.cli import main; sys.exit(main(['flow', 'bus33-w2']))"
    done = subprocess.run([sys.executable, "-c", code], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_json_has_no_nan_or_infinity(capsys):
    output.print_json({"a": np.array([1.0, np.nan]), np.int64(2): (np.float32("inf"), np.True_)})
    assert json.loads(capsys.readouterr().out) == {"a": [1.0, None], "2": [None, True]}


def test_tables_align_and_survive_a_narrow_encoding(monkeypatch):
    monkeypatch.setattr(sys, "stdout", screen := io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    output.print_table(["unit", "mw"], [("a", np.float64(1 / 3)), ("long name", None)])
    output.say("Süd")
    lines = screen.buffer.getvalue().decode().splitlines()
    assert lines == ["unit            mw", "a          0.33333", "long name        -", r"S\xfcd"]
