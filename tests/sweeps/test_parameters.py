import pytest

import dispreg as dr
from sweeps.line import headroom, line_study, study_at

NETWORK = line_study().network.replace(
    loads=[dr.Load("farm", 2, 1.0, 0.5, index=4), dr.Load("farm", 2, 2.0, index=7), dr.Load("St. Mary", 2, 3.0)],
    static_generators=[dr.StaticGenerator("roof", 2, 0.4, index=0), dr.StaticGenerator("barn", 2, 0.6, index=1)],
    generators=dr.Generator("diesel", 2, max_p_mw=1.0, min_p_mw=0.2),
)
STUDY = dr.Study(
    NETWORK,
    renewables=[dr.Renewable("wind", 2, capacity_mw=1, forecast_mw=0.5), dr.RenewableGroup("PV", names="*")],
    grid=dr.Grid(vm_pu=1.02, max_p_mw=9),
    constraints=dr.Constraint("pair", {"wind.dw_mw": 1, "PV.dw_mw": 1}, upper=1),
)


def changed(values):
    return study_at(STUDY, values)


def test_values_of_one_element_change_together():
    wind = changed({"wind.forecast_mw": 3, "wind.capacity_mw": 4, "wind.bus": 1.0}).renewables[0]
    assert wind == dr.Renewable("wind", 1, capacity_mw=4, forecast_mw=3)


def test_scaling_multiplies_the_steps_own_values():
    study = changed({"loads.scaling": 2, "load 4.p_mw": 5, "load 4.scaling": 3, "St. Mary.q_mvar": 1})
    assert [(load.p_mw, load.q_mvar) for load in study.network.loads] == [(30, 3), (4, 0), (6, 2)]


def test_a_group_follows_its_members_and_keeps_its_capacity():
    axis = changed({"roof.p_mw": 0.1, "barn.scaling": 0}).axes[1]
    assert (axis.forecast_mw, axis.max_mw) == (0.1, 1.0)


def test_what_the_study_inherits_can_be_changed():
    study = changed({"grid.vm_pu": 1.01, "diesel.max_p_mw": 2, "branch 1-2.max_s_mva": 3, "pair.upper": 0.5})
    grid, diesel = study.sources
    assert (grid.vm_pu, grid.max_p_mw, diesel.min_p_mw, diesel.max_p_mw) == (1.01, 9, 0.2, 2)
    assert (study.rated_branches[0].max_s_mva, study.constraints[0].upper) == (3, 0.5)


def test_names_that_would_mislead_are_refused():
    with pytest.raises(dr.InputError, match=r"roof.p_mw: has no effect, since PV.forecast_mw is given"):
        dr.sweep(STUDY, {"roof.p_mw": [0.1], "PV.forecast_mw": [0.2]})
    twins = line_study(renewables=STUDY.renewables[0]).replace(
        network=NETWORK.replace(loads=[dr.Load("farm", 2, 1.0)] * 2)
    )
    with pytest.raises(dr.InputError, match="belongs to several elements"):
        dr.sweep(twins, {"farm.p_mw": [1]})


def test_parameters_reach_what_the_study_switches_in():
    ties = [dr.Branch(1, 2, 0.02, 0.0), dr.Branch(2, 3, 0.01, 0.0, in_service=False), dr.Branch(1, 4, 0.01, 0.0)]
    buses = [dr.Bus(number, vn_kv=10) for number in (1, 2, 3, 4)]
    loads = [dr.Load("town", 2, 1.0), dr.Load("mill", 3, 0.2), dr.Load("farm", 4, 0.3)]
    with pytest.warns(dr.DispregWarning):
        network = dr.Network(buses, ties, [dr.Grid(bus=1)], loads=loads)
    switches = [dr.BranchLimits(3, 2, in_service=True), dr.BranchLimits(1, 4, in_service=False)]
    study = line_study().replace(network=network, branches=switches)
    step = dr.sweep(study, {"loads.scaling": [0.5], "branch 2-3.max_s_mva": [4]}, workers=0).squeeze()
    changed = step.dispreg.study(study)
    assert {load.name: load.p_mw for load in changed.network.loads} == {"town": 0.5, "mill": 0.1}
    assert [branch.max_s_mva for branch in changed.rated_branches] == [None, 4]
    assert step.upper.item() == pytest.approx(headroom(load_mw=0.6), abs=0.05)
    assert "The study closes branch 2-3." in step.attrs["notes"]
    for name in ("farm.p_mw", "branch 1-4.max_s_mva"):
        with pytest.raises(dr.InputError, match="is not a parameter"):
            dr.sweep(study, {name: [1]})
