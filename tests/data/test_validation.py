import dataclasses
import math
import pickle

import numpy as np
import pytest

import dispreg as dr


def chain(*more, count=4, **parts):
    branches = [dr.Branch(bus, bus + 1, 0.01, 0.02) for bus in range(count - 1)]
    parts = {"grids": dr.Grid(bus=0)} | parts
    return dr.Network([dr.Bus(bus, vn_kv=10) for bus in range(count)], [*branches, *more], **parts)


def test_every_fault_of_an_element_names_field_value_and_remedy():
    with pytest.raises(dr.InputError) as caught:
        dr.Renewable("W", 1.5, capacity_mw=-1, forecast_mw=math.nan, power_factor=True)
    assert [fault.field for fault in caught.value.faults] == ["bus", "capacity_mw", "forecast_mw", "power_factor"]
    assert "renewable W: capacity_mw = -1: is out of range. Give a number that is at least 0." in str(caught.value)
    assert pickle.loads(pickle.dumps(caught.value)).faults[1] == caught.value.faults[1]


def test_values_become_plain_and_stay_fixed():
    unit = dr.Renewable("W", np.int64(3), capacity_mw=np.float32(2), forecast_mw=1)
    assert (type(unit.bus), type(unit.capacity_mw), type(unit.forecast_mw)) == (int, float, float)
    with pytest.raises(dataclasses.FrozenInstanceError):
        unit.bus = 4
    with pytest.raises(dr.InputError, match="above capacity_mw"):
        unit.replace(forecast_mw=3)
    with pytest.raises(dr.InputError, match="Did you mean 'forecast_mw'"):
        unit.replace(forecast=1)


def test_links_run_away_from_the_substation_and_gather_parallel_branches():
    links = chain(dr.Branch(1, 0, 0.1, 0.1), grids=dr.Grid(bus=2)).links
    assert [(link.up, link.down, link.branches) for link in links] == [(2, 1, (1,)), (2, 3, (2,)), (1, 0, (0, 3))]


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: chain(dr.Branch(1, 3, 1, 1)).links, "a loop runs through branch 1-3, branch 2-3, branch 1-2"),
        (lambda: chain(grids=[dr.Grid(bus=0), dr.Grid(bus=3)]).links, "loop between two substations"),
        (lambda: chain(dr.Branch(1, 1, 1, 1)), "makes a loop"),
        (lambda: chain(dr.Branch(0, 1, 1, 1, tap=1.1)).links, "ratio or phase shift differs"),
        (lambda: chain(dr.Branch(0, 1, 0, 0), dr.Branch(0, 1, 0, 0)).links, "split among"),
        (lambda: chain().replace(branches=chain().branches[:1]), "island.* bus 2, 3"),
        (lambda: chain().replace(buses=[*chain().buses, dr.Bus("2")]), "used twice"),
        (lambda: chain(grids=[]), "no substation"),
        (lambda: chain(loads=dr.Load("L", 9, 1)), "load L: bus = 9"),
    ],
)
def test_faults_of_a_network(make, said):
    with pytest.raises(dr.InputError, match=said):
        make()


@pytest.mark.parametrize(
    ("parts", "said"),
    [
        ({"branches": dr.BranchLimits(0, 2, max_s_mva=1)}, "not in the network"),
        ({"branches": [dr.BranchLimits(0, 1), dr.BranchLimits(1, 0)]}, "given twice"),
        ({"grid": dr.Grid(bus=1)}, "not a substation"),
        ({"generators": dr.Generator("grid", 1, max_p_mw=1)}, "used twice"),
        ({"generators": dr.Generator("G", 0, max_p_mw=1, vm_pu=1.05)}, "differs from that of grid"),
        ({"constraints": dr.Constraint("c", {"grid.p": 1}, upper=1)}, "Did you mean 'grid.p_mw'"),
        ({"without": "ramp"}, "Did you mean 'ramping'"),
    ],
)
def test_faults_of_a_study(parts, said):
    with pytest.raises(dr.InputError, match=said):
        dr.Study(chain(), **parts)


def test_a_studys_values_replace_the_networks():
    study = dr.Study(
        chain(grids=dr.Grid(bus=0, min_p_mw=0, max_p_mw=5), generators=dr.Generator("G", 1, max_p_mw=1)),
        grid=dr.Grid(min_p_mw=-math.inf),
        generators=dr.Generator("G", 2, max_p_mw=3),
        limits=dr.Limits(max_i_ka=0.2),
        branches=dr.BranchLimits(2, 1, max_i_ka=0.1),
    )
    assert [(unit.bus, unit.min_p_mw, unit.max_p_mw) for unit in study.sources] == [(0, -math.inf, 5), (2, 0, 3)]
    assert [branch.max_i_ka for branch in study.rated_branches] == [0.2, 0.1, 0.2]
