"""A low-voltage network is shown in kW, and everything that is typed or saved stays in MW."""

import re
from pathlib import Path

import pytest

import dispreg as dr

# At 0.4 kV and 0.32 ohm, the far end reaches 1.05 p.u. when it exports 420 V times 20 V / 0.32 ohm, or 26.25 kW.
FEEDER = """
vn_kv = 0.4
min_vm_pu = 0.95
max_vm_pu = 1.05
grid = { bus = 1, vm_pu = 1.0 }
bus = [{ id = 1 }, { id = 2 }]
branch = [{ from_bus = 1, to_bus = 2, r_ohm = 0.32, x_ohm = 0.0 }]
load = [{ bus = 2, p_mw = 0.004, q_mvar = 0.0 }]
"""
HEADROOM_KW = 26.25 + 4 - 10


@pytest.fixture(autouse=True)
def low_voltage(cli):
    Path("feeder.toml").write_text(FEEDER)
    roof = '{ name = "roof", bus = 2, capacity_mw = 0.05, forecast_mw = 0.01 }'
    Path("study.toml").write_text(f'network = "feeder.toml"\nrenewable = [{roof}]')


@pytest.mark.parametrize(
    ("line", "kilowatts"),
    [
        ("region study.toml", HEADROOM_KW),
        ("enclose study.toml", HEADROOM_KW),
        ("ranges study.toml", HEADROOM_KW),
        ("margin study.toml --dw 0.015", HEADROOM_KW - 15),
        ("explain study.toml", HEADROOM_KW + 10),
        ("sweep study.toml --vary loads.scaling=1 --workers 0", HEADROOM_KW),
        ("check study.toml --dw=-0.006", 4),
        ("check study.toml --dw 0.047", 7),
        ("flow feeder.toml", 4),
    ],
)
def test_commands_print_kilowatts_and_say_what_to_type(cli, line, kilowatts):
    out = cli(line).out
    assert pytest.approx(kilowatts, rel=0.01) in map(float, re.findall(r"(?<= )\d+\.?\d*(?=\s)", out))
    assert "kW" in out and "--dw, --fix and --vary are in MW" in out


def test_a_region_stays_in_megawatts_under_its_labels(cli):
    assert cli("region study.toml --out r.json").out == cli("show r.json").out
    region = dr.load("r.json")
    assert region.support([1]) == pytest.approx(HEADROOM_KW / 1e3, rel=0.01)
    (ax,) = region.plot().axes
    assert "(kW)" in ax.get_xlabel() and ax.xaxis.get_major_formatter()(0.02) == "20" and ax.get_xlim()[1] < 0.1
