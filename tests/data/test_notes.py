import pandas as pd
import pytest

import dispreg as dr
from compute.small import line, one_unit
from dispreg.data.notes import study_notes

RATED = line(max_s_mva=2)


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
    assert "min_p_mw from 0 to -1" in note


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
