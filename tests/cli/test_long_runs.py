"""What every long command shares: a time limit, --strict, and progress on a terminal."""

import io
import sys

import pytest
import rich.text

from dispreg.analyses.regions import formulate
from dispreg.base.notes import counted
from dispreg.cli.progress import progress

CLAIMING = [
    "region",
    "enclose",
    "check",
    "explain",
    "margin",
    "ranges",
    "limits",
    "hosting",
    "risk",
    "sweep",
    "compare",
]


@pytest.mark.parametrize("command", [*CLAIMING, "export", "experiments"])
def test_long_commands_take_a_time_limit(cli, command):
    text = cli(f"{command} --help").out
    assert "--time-limit" in text
    assert "--strict" in text or command == "experiments"


@pytest.mark.parametrize("line", ["margin", "ranges", "explain", "export --out model.lp"])
def test_a_command_says_that_its_time_ran_out(cli, line):
    done = cli(line, "study.toml", "--time-limit", "0")
    assert (done.status, done.err) == (0, "")
    assert "The time limit cut the work short" in done.out


@pytest.mark.parametrize("line", ["check study.toml", "region study.toml", "hosting feeder.toml --relaxation soc"])
@pytest.mark.parametrize("strict", [False, True])
def test_strict_reaches_the_study(cli, monkeypatch, line, strict):
    seen, feeder_of = set(), formulate.feeder_of
    monkeypatch.setattr(formulate, "feeder_of", lambda study: seen.add(study.strict) or feeder_of(study))
    assert cli(line + " --strict" * strict).status == 0
    assert seen == {strict}


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_counted_work_gets_a_bar_and_the_time_left(monkeypatch):
    seconds = 0
    monkeypatch.setattr("dispreg.cli.progress.monotonic", lambda: seconds)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with progress("hosting") as report:
        seconds = 10
        report("reading")
        seconds = 70
        for done in (999, 1000):
            report(counted(done, 4000, "buses"))
    last_frame = rich.text.Text.from_ansi(screen.getvalue().rpartition("hosting: ")[2]).plain
    assert last_frame.startswith("1000 of 4000 buses \N{BOX DRAWINGS HEAVY HORIZONTAL}")
    assert "0:03:00 left" in last_frame


def test_there_is_no_progress_off_a_terminal(capsys):
    with progress("hosting") as report:
        assert report is None
    assert capsys.readouterr() == ("", "")
