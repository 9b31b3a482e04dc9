"""Small inputs that several test modules share."""

import dataclasses

import pytest

import dispreg as dr

BUS = """
    1 3 0   0   0 0 1 1 0 10 1 1    1;
    2 1 0.4 0.2 0 0 1 1 0 10 1 1.1  0.9;
    3 1 0.6 0.3 0 0 1 1 0 10 1 1.05 0.95;
"""
GEN = "1 0 0 5 -5 1.02 100 1 8 -8;"
BRANCH = """
    1 2 0.02 0.04 0 0 0 0 0 0 1 -360 360;
    2 3 0.03 0.05 0 2 0 0 0 0 1 -360 360;
"""

STUDY = """\
# Wind at the far end, for a feeder near Köln
network = "feeder.m"

[limits]
min_vm_pu = 0.95

[[generator]]
name = "G2"
bus = 2
max_p_mw = 0.5

[[renewable]]
name = "W3"
bus = 3
capacity_mw = 2.0
forecast_mw = 0.5
"""


def case(after="", bus=BUS, gen=GEN, branch=BRANCH, base="10"):
    tables = f"mpc.bus = [{bus}];\nmpc.gen = [{gen}];\nmpc.branch = [{branch}];"
    return f"function mpc = feeder\n% Größe: 3\nmpc.version = '2';\nmpc.baseMVA = {base};\n{tables}\n{after}\n"


def saved(folder, text, name="feeder.m"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def read_case(folder, *args, **parts):
    return dr.read_network(saved(folder, case(*args, **parts)))


def faults(function, *args, **keywords):
    with pytest.raises(dr.InputError) as caught:
        function(*args, **keywords)
    return caught.value.faults


def fingerprint(study):
    """The digest by which a saved region finds its study. A study with no unit is given a tiny one."""
    return first_order_region(with_a_unit(study)).provenance["fingerprint"]


def with_a_unit(study):
    unit = dr.Renewable("probe", study.network.grids[0].bus, capacity_mw=1e-3, forecast_mw=0)
    return study if study.units else study.replace(renewables=unit)


def first_order_region(study):
    return dr.region(study, dr.FirstOrder(), max_iterations=1)


def leaves(value):
    """Every number and word in a network or study, to compare with pytest.approx."""
    value = dataclasses.astuple(value) if dataclasses.is_dataclass(value) else value
    return [leaf for item in value for leaf in leaves(item)] if isinstance(value, tuple) else [value]
