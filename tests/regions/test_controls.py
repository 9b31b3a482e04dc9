"""Each control on both sides and in check, judged by pandapower's runpp."""

import copy
import math
from functools import cache

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import brentq

import dispreg as dr
from dispreg import Battery, FlexibleGroup, FlexibleLoad, TapChanger, tap_changers

pytestmark = pytest.mark.filterwarnings("ignore::dispreg.base.errors.DispregWarning")
SLACK = 1e-6
TAN = math.tan(math.acos(0.9))


@cache
def _feeder(side, sn_mva):
    net = pp.create_empty_network()
    for kv in (110, 20, 20, 20):
        pp.create_bus(net, kv, min_vm_pu=0.96, max_vm_pu=1.04)
    pp.create_ext_grid(net, 0)
    taps = {"tap_side": side, "tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_pos": 1, "tap_step_percent": 1.5}
    for _ in range(2):
        pp.create_transformer_from_parameters(
            net, 0, 1, sn_mva, 110, 20, 0.5, 8, 14, 0.5, tap_changer_type="Ratio", **taps
        )
    for bus in (2, 3):
        pp.create_line_from_parameters(net, bus - 1, bus, 6, 0.3, 0.35, 200, 0.6)
        pp.create_load(net, bus, 0.8, 0.25, name=f"house {bus}")
        pp.create_sgen(net, bus, 0.5, 0.05, name="roof", sn_mva=3.0 * bus)
    return net


def feeder(side="hv", sn_mva=20):
    return copy.deepcopy(_feeder(side, sn_mva))


def solved(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    return net


def is_within_limits(net, slack=SLACK):
    loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
    return net.res_bus.vm_pu[1:].between(0.96 - slack, 1.04 + slack).all() and loading <= 100 * (1 + slack)


def confirmed(net, study, dispatch):
    result = solved(dr.to_pandapower(net, study, dispatch))
    assert result.res_bus.vm_pu.tolist() == pytest.approx([dispatch.vm_pu[bus] for bus in net.bus.index], abs=1e-7)
    assert is_within_limits(result)
    return result


def safe_dispatches(inner):
    """At the corners of each part, and at a random point."""
    for part in inner.parts:
        for point in (
            *part.vertices,
            np.random.default_rng(0).dirichlet(np.ones(len(part.vertices))) @ part.vertices,
        ):
            yield point, inner.dispatch(point)


def most_power(net, settings, apply):
    """The most at bus 3 that some setting lets through, just short of where the first upper limit is met."""
    unit = pp.create_sgen(net, 3, 0)

    def excess(mw, setting):
        net.sgen.loc[unit, ["p_mw", "q_mvar"]] = mw, 0.0
        apply(net, unit, mw, setting)
        solved(net)
        loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        return max(10 * (net.res_bus.vm_pu[1:].max() - 1.04), loading / 100 - 1)

    ends = [(brentq(excess, 0, 20, (setting,), xtol=1e-3) - 0.002, setting) for setting in settings]
    return max(mw for mw, setting in ends if excess(mw, setting) < 0 and is_within_limits(net, 0))


def assert_encloses(study, found, most):
    # With no control at all, one restriction proves about 97% of this feeder's range.
    assert 0.95 * most <= max(part.vertices.max() for part in found.inner.parts) <= most + 0.01
    assert most <= found.outer.vertices.max() <= 1.05 * most
    assert dr.check(study, [most]).verdict == "feasible"
    verdict = dr.check(study, [1.03 * most])
    assert verdict.verdict == "infeasible"
    return " ".join(conflict.name for conflict in verdict.conflicts)


def pv(**controls):
    return dr.Renewable("PV", 3, capacity_mw=16, forecast_mw=0, **controls)


def causes(study):
    return " ".join(cause.name for cause in dr.explain(study).gains)


@pytest.mark.parametrize(("side", "sn_mva", "way"), [("hv", 20, "up"), ("lv", 20, "down"), ("hv", 2, "")])
def test_a_transformers_taps_are_pandapowers(side, sn_mva, way, tmp_path):
    net = feeder(side, sn_mva)
    study = dr.Study(dr.from_pandapower(net), renewables=[pv()], tap_changers=tap_changers(net))
    dr.enclose(study).save(tmp_path / "found.json")
    found = dr.load(tmp_path / "found.json", study=study)
    for _, dispatch in safe_dispatches(found.inner):
        assert confirmed(net, study, dispatch).trafo.tap_pos.tolist() == [dispatch.tap_positions["trafo 0"]] * 2

    def set_tap(net, _, __, position):
        net.trafo["tap_pos"] = position

    positions = {"up": [2], "down": [-2], "": range(-2, 3)}[way]
    conflicts = assert_encloses(study, found, most_power(feeder(side, sn_mva), positions, set_tap))
    assert (f"trafo 0 tap {way}" if way else "current on trafo") in conflicts
    assert (f"trafo 0 tap {way}" if way else "current on trafo") in causes(study)
    assert dr.flow(study).tap_positions == {"trafo 0": 1}
    assert list(dr.flow(study).vm_pu.values()) == pytest.approx(solved(net).res_bus.vm_pu.tolist(), abs=1e-8)


@pytest.mark.parametrize("step", [None, 0.0125])
def test_the_substations_voltage_is_a_control(step):
    net = feeder()
    study = dr.Study(
        dr.from_pandapower(net), renewables=[pv()], grid=dr.Grid(min_vm_pu=0.99, max_vm_pu=1.03, step_vm_pu=step)
    )
    found = dr.enclose(study)
    for _, dispatch in safe_dispatches(found.inner):
        vm_pu = confirmed(net, study, dispatch).ext_grid.vm_pu[0]
        assert 0.99 - SLACK <= vm_pu <= 1.03 + SLACK
        assert vm_pu == pytest.approx(
            0.99 + step * dispatch.tap_positions["grid"] if step else dispatch.set_points_pu["grid"]
        )

    def set_voltage(net, _, __, vm_pu):
        net.ext_grid["vm_pu"] = vm_pu

    assert "grid tap down" in assert_encloses(study, found, most_power(feeder(), [0.99], set_voltage))
    assert "grid tap down" in causes(study)
    assert dr.flow(study).vm_pu[0] == pytest.approx(1.0)


def test_a_ramp_keeps_the_substations_range():
    grid = dr.Grid(min_vm_pu=0.99, max_vm_pu=1.03, ramp_mw=50)
    assert dr.predispatch(dr.Study(dr.from_pandapower(feeder()), renewables=[pv()], grid=grid)).has_tap_controls


def test_no_step_between_two_real_ones_is_used():
    grid = {"min_vm_pu": 0.95, "max_vm_pu": 1.08}
    study = dr.Study(dr.from_pandapower(feeder()), renewables=[pv()], grid=dr.Grid(**grid, step_vm_pu=0.13))
    assert dr.check(study).verdict == "infeasible"
    assert dr.enclose(study).inner.is_empty
    assert dr.check(study.replace(grid=dr.Grid(**grid))).verdict == "feasible"


def test_a_tap_changer_beside_a_held_voltage_and_a_substations_steps():
    net = feeder("lv")
    pp.create_gen(net, 2, 0.2, vm_pu=1.01, min_q_mvar=-1, max_q_mvar=1, controllable=False)
    grid = dr.Grid(min_vm_pu=0.99, max_vm_pu=1.0, step_vm_pu=0.01)
    study = dr.Study(dr.from_pandapower(net), renewables=[pv()], grid=grid, tap_changers=tap_changers(net))
    inner = dr.enclose(study).inner
    assert inner.volume > 3
    for _, dispatch in safe_dispatches(inner):
        assert abs(confirmed(net, study, dispatch).res_gen.q_mvar[0]) <= 1 + SLACK


# The study's entries; what they can do at best to the power at bus 3; and a word that must name the limit.
BEST = {
    "power factor": (
        {"renewables": [pv(min_power_factor=0.97)]},
        lambda mw: complex(mw, -mw * math.tan(math.acos(0.97))),
    ),
    "curtailment": (
        {"renewables": [pv(max_curtailment=0.3, power_factor=0.9)]},
        lambda mw: 0.7 * complex(mw, mw * TAN),
    ),
    "maximum consumption": (
        {"flexible_loads": [FlexibleLoad("boiler", 3, p_mw=0.2, max_mw=0.6, power_factor=0.9)]},
        lambda mw: mw - 0.6 * complex(1, TAN),
    ),
    "room to charge": (
        {"batteries": [Battery("B", 3, max_p_mw=2, e_mwh=3.6, max_e_mwh=4, interval_h=0.5, efficiency=0.8)]},
        lambda mw: mw - 1.0,
    ),
    "inverter rating": (
        {"generators": [dr.Generator("G", 3, min_p_mw=0.6, max_p_mw=0.6, max_s_mva=1)]},
        lambda mw: mw + complex(0.6, -0.8),
    ),
}


@pytest.mark.parametrize(
    ("named", "formulation"),
    [*((named, None) for named in BEST), ("curtailment", "ports"), ("inverter rating", "ports")],
)
def test_a_control_gives_what_it_can_and_no_more(named, formulation):
    net, (entries, best) = feeder(), BEST[named]
    study = dr.Study(dr.from_pandapower(net), **{"renewables": [pv()], **entries}, formulation=formulation)
    assert study.has_controls and not study.has_tap_controls
    found = dr.enclose(study)
    for _, dispatch in safe_dispatches(found.inner):
        confirmed(net, study, dispatch)

    def set_power(net, unit, mw, _):
        net.sgen.loc[unit, ["p_mw", "q_mvar"]] = best(mw).real, best(mw).imag

    assert named in assert_encloses(study, found, most_power(feeder(), [None], set_power))
    assert named in causes(study)


def test_a_battery_discharges_what_it_holds():
    battery = Battery("B", 3, max_p_mw=2, e_mwh=0.7, min_e_mwh=0.2, max_e_mwh=4, interval_h=0.5, efficiency=0.8)
    net, load = feeder(), dr.UncertainLoad("L", 3, forecast_mw=0, max_mw=8)
    study = dr.Study(dr.from_pandapower(net), loads=[load], batteries=[battery])
    inner = dr.region(study, "inner")
    assert confirmed(net, study, inner.dispatch(inner.vertices.max(axis=0))).storage.p_mw[0] == pytest.approx(
        -0.8, abs=0.01
    )
    assert "B stored energy" in causes(study)


def group_study(net):
    roofs = dr.RenewableGroup("roofs", names=["roof"], max_s_ratio=0.8, min_power_factor=0.9, max_curtailment=0.1)
    houses = FlexibleGroup("houses", names=["house*"], max_decrease=0.5, max_increase=0.25)
    return dr.Study(dr.from_pandapower(net), renewables=[roofs], flexible_loads=[houses])


def test_each_member_of_a_group_stays_within_its_own_limits():
    net = feeder()
    study = group_study(net)
    found = dr.enclose(study)
    assert found.min_effective_percentage > 95
    top = found.inner.vertices.max(axis=0)
    assert 1 + top[0] > 13
    for point, dispatch in [*safe_dispatches(found.inner), (top, dr.check(study, top).dispatch)]:
        result, available = confirmed(net, study, dispatch), (1 + point[0]) * np.array([0.4, 0.6])
        p, q = result.sgen.p_mw.to_numpy(), result.sgen.q_mvar.to_numpy()
        assert (np.hypot(p, q) <= 0.8 * net.sgen.sn_mva + SLACK).all()
        assert (abs(q) <= TAN * p + SLACK).all()
        assert ((0.9 * available - SLACK <= p) & (p <= available + SLACK)).all()
        assert result.load.p_mw.between(0.4 - SLACK, 1.0 + SLACK).all()
        assert result.load.q_mvar.tolist() == pytest.approx((result.load.p_mw * 0.25 / 0.8).tolist(), abs=SLACK)


def test_a_box_of_many_units_curtails_no_more_than_each_point_allows():
    net = feeder()
    units = [dr.Renewable(f"PV{k}", 3, capacity_mw=4, forecast_mw=0.3, max_curtailment=0.5) for k in range(6)]
    grid = dr.Grid(min_vm_pu=0.99, max_vm_pu=1.01, step_vm_pu=0.01)
    box = dr.limits(dr.Study(dr.from_pandapower(net), renewables=units, grid=grid))

    def set_power(net, unit, mw, _):
        net.ext_grid["vm_pu"], net.sgen.loc[unit, "p_mw"] = 0.99, mw / 2

    assert 3 < 1.8 + sum(box.upper) <= most_power(net, [None], set_power) + 0.01


def test_customers_are_written_back():
    net = feeder()
    study = dr.Study(dr.from_pandapower(net), customers=[dr.Customers(names=["*"], max_import_mw=1, max_export_mw=2)])
    result = confirmed(net, study, dr.flow(study, [1.5, -0.5]))
    assert result.load[["p_mw", "q_mvar"]].to_numpy().tolist() == [[-1.5, 0.25], [0.5, 0.25]]


def test_a_study_file_has_every_control(tmp_path):
    net = feeder("lv")
    pp.to_json(net, str(tmp_path / "net.json"))
    (tmp_path / "study.toml").write_text("""
        network = "net.json"
        tap_changer = [{indices = [1]}]
        renewable = [{name="roofs", names=["roof"], max_s_ratio = 0.8, min_power_factor = 0.9, max_curtailment = 0.1}]
        flexible_load = [{name = "houses", names = ["house*"], max_decrease = 0.5, max_increase = 0.25}]
        battery = [{name = "B", bus = 3, max_p_mw = 2, e_mwh = 1, max_e_mwh = 4, interval_h = 1}]
    """)
    study = dr.read_study(tmp_path / "study.toml")
    steps = {"step_percent": 1.5, "min_position": -2, "max_position": 2, "position": 1}
    assert study.tap_changers == (TapChanger("trafo 0", 1, 0, **steps),)
    assert study.sources[:-1] == group_study(net).sources
    assert study.batteries == (Battery("B", 3, max_p_mw=2, e_mwh=1, max_e_mwh=4, interval_h=1),)


@pytest.mark.parametrize(
    ("column", "value", "said"),
    [
        ("tap_step_degree", 2.0, "shifts the phase"),
        ("tap_changer_type", "Symmetrical", "only Ratio"),
        ("tap_max", 3, "tap changers differ"),
        ("tap_min", np.nan, "has no tap_min"),
    ],
)
def test_a_tap_that_cannot_be_modelled_is_refused(column, value, said):
    net = feeder()
    net.trafo["tap_pos"] = 0
    net.trafo.loc[1, column] = value
    with pytest.raises(dr.InputError, match=said):
        tap_changers(net)


STEPS = {"step_percent": 1, "min_position": -1, "max_position": 1}


@pytest.mark.parametrize(
    ("entries", "said"),
    [
        ({"grid": dr.Grid(min_vm_pu=0.98)}, "part of a voltage range"),
        ({"grid": dr.Grid(min_vm_pu=0.9, max_vm_pu=1.1, step_vm_pu=1e-9)}, "more than 200 steps"),
        ({"tap_changers": [TapChanger("T", 0, 2, **STEPS)]}, "on no branch"),
        ({"tap_changers": [TapChanger("T", 0, 1, **STEPS), TapChanger("U", 1, 0, **STEPS)]}, "move together"),
        ({"tap_changers": [TapChanger("T", 0, 1, **STEPS)], "formulation": "ports"}, "needs branch flows"),
        ({"generators": [dr.Generator("G", 2, min_p_mw=-1, max_p_mw=1, min_power_factor=0.9)]}, "not convex"),
        ({"flexible_loads": [FlexibleGroup(name, names=["*"]) for name in "AB"]}, "already in A"),
        ({"flexible_loads": [FlexibleLoad("F", 9, p_mw=0, max_mw=1)]}, "not a bus"),
        ({"renewables": [pv(phases=[1])]}, "network is balanced"),
    ],
)
def test_controls_that_make_no_sense_are_refused(entries, said):
    with pytest.raises(dr.InputError, match=said):
        dr.flow(dr.Study(dr.from_pandapower(feeder()), **entries))


def test_a_stated_tap_changer_is_written_only_from_the_nets_own_ratio():
    net = feeder()
    study = dr.Study(dr.from_pandapower(net), tap_changers=[TapChanger("T", 0, 1, **STEPS)])
    with pytest.raises(dr.InputError, match="starts from another ratio"):
        dr.to_pandapower(net, study, dr.flow(study))


def test_a_reactive_limit_that_is_given_stands_beside_the_circle():
    assert dr.Generator("G", 2, max_p_mw=1, max_s_mva=1, min_q_mvar=0).min_q_mvar == 0
    assert dr.Generator("G", 2, max_p_mw=1, max_s_mva=1).min_q_mvar == -math.inf
