import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from dispreg.cli import main

# One resistive line of 0.02 p.u. on 1 MVA, so that its flows and limits can be worked out by hand.
FEEDER = """
vn_kv = 10.0
min_vm_pu = 0.95
max_vm_pu = 1.05
grid = { bus = 1, vm_pu = 1.0 }
bus = [{ id = 1 }, { id = 2 }]
branch = [{ from_bus = 1, to_bus = 2, r_ohm = 2.0, x_ohm = 0.0 }]
load = [{ bus = 2, p_mw = 1.0, q_mvar = 0.0 }]
"""
STUDY = """
network = "feeder.toml"
renewable = [
    { name = "wind", bus = 2, capacity_mw = 3.0, forecast_mw = 0.5 },
    { name = "sun", bus = 2, capacity_mw = 2.0, forecast_mw = 0.25 },
]
"""


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs a command in a folder that holds feeder.toml and study.toml. Solvers' own output is caught too."""
    monkeypatch.chdir(tmp_path)
    Path("feeder.toml").write_text(FEEDER)
    Path("study.toml").write_text(STUDY)

    def run(line, *more):
        return Outcome(main([*line.split(), *more]), *capfd.readouterr())

    return run
