import pandapower as pp
import pandapower.networks
import pytest

import dispreg as dr

LIMITS = dr.Limits(min_vm_pu=0.95, max_vm_pu=1.05)
WIND = [dr.Renewable("W", 17, capacity_mw=4, forecast_mw=0.5, power_factor=0.95)]
REACTIVE = {"min_q_mvar": -0.5, "max_q_mvar": 0.5}


@pytest.fixture(scope="module")
def net():
    return pandapower.networks.case33bw()


def study_on(net, *generators, **grid):
    grid = dr.Grid(vm_pu=1.03, **grid)
    return dr.Study(dr.from_pandapower(net), renewables=WIND, generators=generators, limits=LIMITS, grid=grid)


def replayed(net, study, dispatch):
    solved = dr.to_pandapower(net, study, dispatch)
    pp.runpp(solved, numba=False, tolerance_mva=1e-10)
    return solved


def test_a_pinned_substation_keeps_its_schedule(net):
    generators = [dr.Generator(f"G{bus}", bus, p_mw=0.6, max_p_mw=1, ramp_mw=0.3, **REACTIVE) for bus in (5, 30)]
    study = study_on(net, *generators, p_mw=2.1, ramp_mw=0)
    solved = replayed(net, study, dr.check(study, [0.4]).dispatch)
    assert solved.res_ext_grid.p_mw.item() == pytest.approx(2.1, abs=1e-6)
    assert solved.res_bus.vm_pu.between(0.95 - 1e-7, 1.05 + 1e-7).all()
    assert dr.check(study, [0.8]).verdict == "infeasible"


def test_a_generator_holds_its_voltage_within_its_reactive_limits(net):
    study = study_on(net, dr.Generator("G", 30, max_p_mw=1.5, vm_pu=1.0, **REACTIVE))
    dispatch = dr.check(study, [0.2]).dispatch
    assert replayed(net, study, dispatch).res_bus.vm_pu[30] == pytest.approx(1.0, abs=1e-7)
    assert abs(dispatch.q_mvar["G"]) <= 0.5 + 1e-7


def test_a_conflicts_amount_is_what_the_power_flow_shows_and_easing_by_it_suffices(net):
    study = study_on(net, dr.Generator("G", 30, max_p_mw=1, **REACTIVE))
    found = dr.check(study, [1.5])
    worst = found.conflicts[0]
    assert worst.name == "upper voltage at bus 17"
    assert replayed(net, study, found.eased_dispatch).res_bus.vm_pu[17] == pytest.approx(1.05 + worst.amount, abs=1e-7)
    eased = study.replace(limits=LIMITS.replace(max_vm_pu=1.05 + 1.001 * worst.amount))
    assert dr.check(eased, [1.5]).verdict == "feasible"
