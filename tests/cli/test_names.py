import json
from argparse import ArgumentParser
from pathlib import Path

import pytest

from dispreg.cli import arguments, output

NATURAL = ["PV, north", "a=b", "a=b, c", 'the "big" one', '"quoted"', "it's", "forecast", "光伏 北", "7"]
AWKWARD = ["a,,b", " padded ", "x=1,y", "1,5 MW", ",", '"', '","', "=", "-a", "two\nlines"]


def parsed(units, *words):
    parser = ArgumentParser(exit_on_error=False)
    for add in (arguments.add_axes, arguments.add_dw, arguments.add_sharing):
        add(parser)
    args = parser.parse_args(words)
    arguments.match_units(args, units)
    return args


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


@pytest.mark.parametrize(
    ("name", "written"),
    [(name, name) for name in NATURAL] + [(name, quoted(name)) for name in NATURAL + AWKWARD],
)
def test_any_name_can_be_given(name, written):
    values = [f"--{flag}=A=1,{written}=-0.5, B = 2" for flag in ("fix", "dw", "weights")]
    args = parsed(("A", name, "B"), f"--over=A,{written}, B", *values)
    assert args.over == ["A", name, "B"]
    assert args.fixed == args.dw == args.weights == {"A": 1, name: -0.5, "B": 2}


@pytest.mark.parametrize(
    ("units", "text", "meant"),
    [
        (("A", "B", "A,B"), "A,B", ["A", "B"]),
        (("A", "B", "A,B"), '"A,B"', ["A,B"]),
        (("A", '"A"'), '"A"', ['"A"']),
        (("PV", "PV, north"), "PV, north,PV", ["PV, north", "PV"]),
        (("PV, north", "wind"), "PV, north,wnd", ["PV, north", "wnd"]),
    ],
)
def test_names_that_fit_as_they_stand_come_first(units, text, meant):
    assert parsed(units, "--over", text).over == meant


def test_commands_take_such_names(cli):
    study = Path("study.toml")
    study.write_text(study.read_text().replace('"wind"', json.dumps("PV, north")).replace("sun", "forecast"))
    saved = cli("region study.toml --json --fix forecast=0.1 --over", "PV, north").json
    assert (saved["units"], saved["fixed"]) == (["PV, north"], {"forecast": 0.1})
    assert cli("region study.toml --json --over forecast --fix forecast").json["fixed"] == {"PV, north": 0}
    for command in ("flow", "check"):
        assert cli(f"{command} study.toml --json --dw", "PV, north=0.1").json["dw_mw"]["PV, north"] == 0.1
    assert cli("limits study.toml --weights", "PV, north=2").status == 0


def test_a_quantity_of_such_a_name_is_an_axis(cli):
    feeder = Path("feeder.toml")
    feeder.write_text(feeder.read_text().replace("grid = {", 'grid = { name = "HV, east",'))
    assert cli("region study.toml --json --over", "HV, east.p_mw").json["units"] == ["HV, east.p_mw"]
    assert cli("explain study.toml --json --over", "HV, east.p_mw").json["units"] == ["HV, east.p_mw"]


def test_wide_and_combining_characters_align(capsys):
    output.print_table(["unit", "mw"], [("光伏北", 1), ("Su\u0308d", 20)])
    output.print_facts({"光伏": 1, "wind": 2})
    lines = ["unit    mw", "光伏北   1", "Su\u0308d     20", "光伏  1", "wind  2"]
    assert capsys.readouterr().out.splitlines() == lines


def test_repeated_values_add_up_or_are_refused(cli):
    assert (
        cli("flow study.toml --json --dw wind=0.1 --dw sun=0.2").json == cli("flow study.toml --json --dw 0.1,0.2").json
    )
    assert "'sun' is given twice" in cli("region study.toml --fix sun=0 --fix sun=1").err
    assert "only in the form NAME=value" in cli("check study.toml --dw 0.1,0.2 --dw 0,0").err
    assert "only in the form NAME=value" in cli("region study.toml --over wind --fix forecast --fix sun=1").err
