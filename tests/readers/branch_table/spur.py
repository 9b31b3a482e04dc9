"""One small feeder at 20 kV, which the tests write in many ways."""

import re
import tomllib

import pytest

import dispreg as dr
from dispreg.cli import main
from readers.samples import saved

OHMS = {(1, 2): 0.8 + 0.6j, (2, 3): 1.6 + 1.2j, (2, 4): 2.4 + 0.4j}
MEGAWATTS = {2: 0.3 + 0.1j, 3: 0.5 + 0.2j, 4: 0.7 + 0.35j}
ROWS = [[1, 2, 0.8, 0.6, 300, 100], [2, 3, 1.6, 1.2, 500, 200], [2, 4, 2.4, 0.4, 700, 350]]
HEADER = ["from", "to", "r_ohm", "x_ohm", "p_kw", "q_kvar"]
UNITS = {"impedance_unit": "ohm", "power_unit": "kW"}


def lines(*rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def read(folder, text, name="spur.csv", **keys):
    return dr.read_network(saved(folder, text, name), **{"vn_kv": 20} | keys)


def assert_is_the_spur(network):
    ohms = {branch.ends: complex(branch.r_pu, branch.x_pu) * 400 / network.sn_mva for branch in network.branches}
    assert ohms == pytest.approx(OHMS)
    assert {load.bus: complex(load.p_mw, load.q_mvar) for load in network.loads} == pytest.approx(MEGAWATTS)
    assert [grid.bus for grid in network.grids] == [1]


def proposed_keys(path, **keys):
    """The [table] that `init` writes for the file. A key that it marks as missing is None."""
    columns = ",".join(f"{key}={value}" for key, value in keys.items() if isinstance(value, int) and key != "vn_kv")
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in keys.items() if f",{key}=" not in f",{columns}"]
    out = path.with_name("proposed.toml")
    flags += ["--out", str(out), "--force", "--time-limit", "1e-9", *[f"--columns={columns}"] * bool(columns)]
    assert main(["init", str(path), *flags]) == 0
    text = out.read_text("utf-8")
    return tomllib.loads(text).get("table", {}) | dict.fromkeys(re.findall(r"(?m)^# (\w+) =  ## MISSING", text))
