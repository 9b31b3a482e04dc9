import pickle
import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dispreg as dr
from readers.samples import faults, fingerprint, saved

LINES = [dr.Branch(bus, bus + 1, 0.01, 0.02) for bus in range(3)]
TIE = dr.Branch(0, 3, 0.02, 0.01, max_s_mva=2)
LOADS = [dr.Load(f"L{bus}", bus, 0.1 * bus, 0.05) for bus in (1, 2, 3)]
OPEN, CLOSE = dr.BranchLimits(2, 1, in_service=False), dr.BranchLimits(3, 0, in_service=True)


def network(*branches, grids=(0,), **parts):
    buses = [dr.Bus(bus, vn_kv=10, min_vm_pu=0.95, max_vm_pu=1.05) for bus in range(4)]
    return dr.Network(buses, branches, [dr.Grid(bus=bus) for bus in grids], loads=LOADS, **parts)


def ring():
    return network(*LINES, TIE.replace(in_service=False))


def test_a_switched_study_is_the_study_of_the_switched_network():
    unit = dr.Renewable("W", 2, capacity_mw=5, forecast_mw=0)
    study = dr.Study(ring(), renewables=unit, branches=[OPEN.replace(max_s_mva=9), CLOSE.replace(max_s_mva=1)])
    plain = dr.Study(network(LINES[0], LINES[2], TIE), renewables=unit, branches=dr.BranchLimits(3, 0, max_s_mva=1))
    assert study.network.branches == tuple(LINES)
    assert study.operated is study.operated.operated is study.operated
    assert study.operated.network.notes == ("The study opens branch 1-2.", "The study closes branch 0-3.")
    assert fingerprint(pickle.loads(pickle.dumps(study))) == fingerprint(plain)
    assert dr.region(study, "lindistflow").vertices == pytest.approx(dr.region(plain, "lindistflow").vertices)


def test_open_branches_and_entries_that_change_nothing_leave_the_fingerprint():
    studies = [dr.Study(network(*LINES)), dr.Study(ring()), dr.Study(ring(), branches=OPEN.replace(in_service=True))]
    assert len(set(map(fingerprint, studies))) == 1
    assert fingerprint(dr.Study(ring(), branches=OPEN)) != fingerprint(studies[0])


def test_what_is_cut_off_is_named_and_leaves_its_group():
    generator = dr.Generator("G", 3, max_p_mw=1, p_mw=0.4)
    group = dr.LoadGroup("all", names="*", max_mw=2)
    study = dr.Study(network(*LINES, generators=generator), branches=OPEN, loads=group)
    assert "bus 2, 3, with 0.5 MW of load (L2, L3) and 0.4 MW of generation (G)" in study.operated.network.notes[1]
    assert ([source.name for source in study.sources], study.axes[0].forecast_mw) == (["grid"], 0.1)
    assert dr.flow(study).load_mw == pytest.approx(0.1)
    again = dr.Study(study.operated.network, branches=OPEN.replace(in_service=True))
    assert fingerprint(again) == fingerprint(dr.Study(study.network))


def test_a_unit_may_stand_on_a_bus_that_the_study_supplies(tmp_path):
    lines = "{from_bus = 'a', to_bus = 'b', r_pu = 0.1, x_pu = 0, in_service = false}"
    saved(tmp_path, f"grid = {{bus = 'a'}}\nbus = [{{id = 'a'}}, {{id = 'b'}}]\nbranch = [{lines}]", "net.toml")
    text = "network = 'net.toml'\nrenewable = [{name = 'W', bus = 'b', capacity_mw = 2, forecast_mw = 1.1}]\n"
    closing = "branch = [{from_bus = 'b', to_bus = 'a', in_service = true}]"
    with pytest.warns(dr.DispregWarning, match="Bus b has no supply"):
        assert "in_service = true" in faults(dr.read_study, saved(tmp_path, text, "study.toml"))[0].remedy
        study = dr.read_study(saved(tmp_path, text + closing, "study.toml"))
    assert dr.flow(study).vm_pu["b"] == pytest.approx(1.1)  # v (v - 1) = r p


@pytest.mark.parametrize(
    ("entries", "said"),
    [
        ([dr.BranchLimits(0, 2, in_service=True)], "not in the network.*from bus 0, to 1, 3"),
        ([dr.BranchLimits(7, 8, in_service=False)], "not in the network"),
        ([OPEN, dr.BranchLimits(0, 2, max_s_mva=1)], "0-2: is not in the network"),
        ([OPEN, dr.BranchLimits(1, 2, in_service=True)], "given twice"),
        ([OPEN.replace(circuit=2)], "up to 1"),
        ([dr.BranchLimits(0, 3, max_s_mva=1)], "in_service = true"),
    ],
)
def test_faults_of_the_entries(entries, said):
    with pytest.raises(dr.InputError, match=said):
        dr.Study(ring(), branches=entries)


def test_a_circuit_takes_no_limits():
    assert faults(OPEN.replace, circuit=1, max_i_ka=1)[0].field == "circuit"


def test_a_ring_is_opened_where_its_sides_meet():
    assert network(*LINES, TIE).branches_to_open() == (dr.BranchLimits(2, 3, in_service=False),)
    assert ring().branches_to_open() == ()


@pytest.mark.parametrize(
    "meshed",
    [
        network(*LINES, TIE),
        network(*LINES, grids=(0, 3)),
        network(*LINES, LINES[0].replace(tap=1.1), LINES[0].replace(shift_degree=30)),
    ],
)
def test_the_remedy_for_a_loop_works_as_it_is_written(meshed):
    typed = [
        re.search(r"\[\[branch\]\] (.*)\.$", fault.remedy)[1]
        for fault in faults(dr.flow, dr.Study(meshed, formulation="branch_flow"))
    ]
    entries = [dr.BranchLimits(**tomllib.loads(keys.replace(", ", "\n"))) for keys in typed]
    assert dr.flow(dr.Study(meshed, branches=entries)).load_mw == pytest.approx(0.6)


@settings(max_examples=40)
@given(st.integers(2, 9), st.integers(0, 9), st.integers(1, 2), st.integers(0, 2**32 - 1))
def test_the_proposed_openings_are_the_fewest_that_leave_trees(size, extra, substations, seed):
    """No two ratios are equal, so a radial network has one branch for each bus but the substations."""
    random = np.random.default_rng(seed)
    ends = [(random.integers(bus), bus) for bus in range(1, size)]
    ends += [random.choice(size, 2, replace=False) for _ in range(extra)]
    branches = [dr.Branch(a, b, random.choice([0, 0.1, 1]), 0, tap=1.01 + n / 50) for n, (a, b) in enumerate(ends)]
    meshed = dr.Network(map(dr.Bus, range(size)), branches, [dr.Grid(bus=bus) for bus in range(substations)])
    opened = dr.Study(meshed, branches=meshed.branches_to_open()).operated.network
    assert meshed.is_radial == (len(branches) == size - substations)
    assert (opened.is_radial, len(opened.buses), len(opened.branches)) == (True, size, size - substations)
