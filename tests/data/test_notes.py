import math

import pandas as pd
import pytest

import dispreg as dr
from readers.nets import feeder
from readers.samples import read_case
from regions.small import line, one_unit

RATED = line(max_s_mva=2)


def study_notes(study):
    return dr.check(study).notes


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"limits": dr.Limits(max_vm_pu=1.1)}, "upper voltage limit to 1.1 p.u. at bus 2"),
        ({"limits": dr.Limits(min_vm_pu=0.8)}, "lower voltage limit to 0.8 p.u. at bus 2"),
        ({"branches": [dr.BranchLimits(2, 1, max_s_mva=3)]}, "rating of branch 1-2"),
        ({"without": ["voltage"]}, "leaves out these constraints: voltage"),
        ({"grid": dr.Grid(ramp_mw=0.1)}, "predispatch of grid"),
    ],
)
def test_what_a_study_eases_or_assumes_is_noted(options, said):
    (note,) = study_notes(one_unit(RATED, **options))
    assert said in note


def test_a_substation_that_may_now_export_is_noted():
    network = RATED.replace(grids=[dr.Grid(bus=1, min_p_mw=0)])
    (note,) = study_notes(one_unit(network, grid=dr.Grid(min_p_mw=-1)))
    assert note == "The study eases the network's limits on grid: export from 0 MW to 1 MW."


def test_a_generator_whose_range_is_widened_is_noted():
    own = dr.Generator("G", 2, max_p_mw=1, min_q_mvar=-0.2)
    study = one_unit(RATED.replace(generators=own), generators=own.replace(max_p_mw=math.inf, min_q_mvar=-0.5))
    (note,) = study_notes(study)
    assert "output from 1 MW to no limit, minimum reactive output from -0.2 Mvar to -0.5 Mvar." in note


@pytest.mark.parametrize(
    ("limits", "said"),
    [
        ({}, ["Missing voltage limits default to 0.9 and 1.1 p.u. at bus 2."]),
        ({"max_vm_pu": 1.06}, ["Missing lower voltage limits default to 0.9 p.u. at bus 2."]),
        ({"min_vm_pu": 0.95}, ["Missing upper voltage limits default to 1.1 p.u. at bus 2."]),
        ({"min_vm_pu": 0.95, "max_vm_pu": 1.06}, []),
    ],
)
def test_a_default_that_the_study_replaces_is_not_noted(tmp_path, limits, said):
    network = read_case(tmp_path, "mpc.bus(2, [12 13]) = 0; mpc.bus(3, [12 13]) = [1.1 0.9];")
    assert list(study_notes(dr.Study(network, limits=dr.Limits(**limits)))) == said


def test_tighter_limits_need_no_note():
    assert study_notes(one_unit(RATED, limits=dr.Limits(max_vm_pu=1.04, max_s_mva=1))) == ()


def test_every_result_carries_the_notes():
    study = one_unit(RATED.replace(notes=["A load was left out."]))
    errors = pd.DataFrame({"W": [0.1]})
    results = [call(study) for call in (dr.region, dr.enclose, dr.check, dr.flow, dr.explain, dr.margin, dr.ranges)]
    results += [
        dr.limits(study),
        dr.risk(study, errors),
        dr.compare(study, "soc", points=0),
        dr.sample(study, points=4),
    ]
    for result in results:
        assert result.notes[0] == "A load was left out.", result
        if hasattr(result, "to_xarray"):
            assert result.to_xarray().attrs["notes"].startswith("A load was left out.")


def pinned(study):
    return [note.facts for note in study_notes(study) if getattr(note, "kind", "") == "pinned_substation"]


def test_a_substation_that_runopf_would_free_is_noted_until_the_study_states_its_voltage(tmp_path):
    network = read_case(tmp_path, "mpc.bus(1, [12 13]) = [1.06 0.94];")
    assert pinned(dr.Study(network)) == [{"bus": 1, "vm_pu": 1.02, "min_vm_pu": 0.94, "max_vm_pu": 1.06}]
    assert pinned(dr.Study(network, grid=dr.Grid(ramp_mw=1, p_mw=1)))
    assert not pinned(dr.Study(network, grid=dr.Grid(vm_pu=1.02)))
    assert not pinned(dr.Study(network, grid=dr.Grid(bus=1, min_vm_pu=0.95, max_vm_pu=1.05)))
    assert not pinned(dr.Study(read_case(tmp_path, "mpc.bus(1, [12 13]) = 1.02;")))


@pytest.mark.parametrize("controllable", [False, True])
def test_an_ext_grid_that_runopp_would_free_is_noted(controllable):
    net = feeder()
    net.ext_grid["controllable"] = controllable
    assert len(pinned(dr.Study(dr.from_pandapower(net)))) == controllable
