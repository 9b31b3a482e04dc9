import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dispreg as dr
from analyses.hosting.judges import assert_brackets, assert_holds, broken_with, line
from dispreg.testing import operating_points

# On a resistive line from 1 p.u., a bus at v injects v (v - 1) / r.
RISE, DROP = 1.05 * 0.05 / 0.02, 0.95 * 0.05 / 0.02
HALF = (1 + 0.02 * 1.5) * 1.5


@pytest.mark.parametrize("relaxation", [None, "tight"])
@pytest.mark.parametrize(
    ("network", "direction", "mw", "limit"),
    [
        (line(), "generation", 1 + RISE, "upper voltage at bus 2"),
        (line(), "load", DROP - 1, "lower voltage at bus 2"),
        (line(max_i_ka=1.5 / 300**0.5), "generation", 1 + HALF, "current on branch 1-2"),
        (line(max_s_mva=1.5), "generation", 2.5, "rating of branch 1-2"),
        (line(grid={"min_p_mw": -1.5}), "generation", 1 + HALF, "grid minimum output"),
        (line(grid={"p_mw": 1.0, "ramp_mw": 0.5}), "load", 1.5 * (1 - 0.02 * 1.5) - 1, "grid ramping up"),
        # A current of 2 in a reactance of 0.1 takes 0.4 Mvar of the 2 MVA.
        (line(0, 0.1, grid={"max_q_mvar": 0.4}), "generation", 1 + 3.84**0.5, "grid maximum reactive output"),
    ],
)
def test_each_kind_of_limit_binds_where_the_closed_form_says(network, direction, mw, limit, relaxation):
    found = dr.hosting(network, 2, direction=direction, relaxation=relaxation)
    assert_brackets(found, mw)
    assert found.limits == (limit,)


@pytest.mark.parametrize(("direction", "sign"), [("generation", -1), ("load", 1)])
def test_collapse_before_any_limit_is_at_the_nose(direction, sign):
    found = dr.hosting(line(0.03, 0.04, load=0, low=None, high=None), 2, direction=direction)
    assert_brackets(found, 1 / (2 * (0.05 + sign * 0.03)))
    assert found.limits == ("voltage collapse",)
    assert all(text in " ".join(found.notes) for text in ("nears collapse", "No bus has a lower voltage limit"))


def test_the_first_unsafe_stretch_counts_though_more_power_is_safe_again():
    """The voltage peaks at |z| / x = 1.04403 and then falls."""
    network = line(0.03, 0.1, load=0, low=0.9, high=1.0439)
    found, v = dr.hosting(network, 2), 1.0439**2
    first, last = sorted(np.roots([0.03**2 + 0.1**2, -2 * 0.03 * v, v**2 - v]))
    assert_brackets(found, first)
    assert broken_with(dr.Study(network), found.unit, 2, 1.05 * last, 0) == []


@pytest.mark.parametrize("relaxation", [None, "tight"])
def test_only_its_own_limits_bound_a_substations_bus(relaxation):
    found = dr.hosting(line(grid={"max_p_mw": 5.0}), relaxation=relaxation)
    assert (found.lower_mw[0], found.upper_mw[0], found.to_dict()["unlimited"]) == (np.inf, np.inf, [True, False])
    assert "Nothing limits bus 1" in found.notes[-1]
    loaded = dr.hosting(line(load=0, grid={"max_p_mw": 5.0}), 1, direction="load", relaxation=relaxation)
    assert_brackets(loaded, 5)


@pytest.mark.parametrize("relaxation", [None, "tight"])
def test_a_broken_base_case_has_no_capacity_and_says_why(relaxation):
    found = dr.hosting(line(load=0.94 * 0.06 / 0.02), relaxation=relaxation)
    assert np.isnan(found.lower_mw).all()
    assert (found.upper_mw.tolist(), set(found.limits)) == ([0, 0], {"lower voltage at bus 2"})
    assert "lower voltage at bus 2 (0.95 p.u.) by 0.01 p.u." in found.notes[-1]
    assert_brackets(dr.hosting(line(load=2.82), min_vm_pu=0.9, relaxation=relaxation), 2.82 + RISE)


def test_a_broken_limit_can_be_eased_to_a_share_beyond_its_reading():
    found = dr.hosting(line(load=0.94 * 0.06 / 0.02), 2, direction="load", ease_broken=0.01)
    assert_brackets(found, (0.9305 * 0.0695 - 0.94 * 0.06) / 0.02)
    assert "lower voltage at bus 2 to 0.9305 p.u." in found.notes[-1]
    # The load draws a current of 2, and the limit moves from 1.5 to 2.15.
    found = dr.hosting(line(load=1.92, max_i_ka=1.5 / 300**0.5), 2, direction="load", ease_broken=0.1)
    assert_brackets(found, 2.15 * (1 - 0.02 * 2.15) - 1.92)
    assert_brackets(dr.hosting(line(), ease_broken=0.1), 1 + RISE)


def test_a_base_case_with_no_power_flow_says_so():
    found = dr.hosting(line(load=20))
    assert np.isnan(found.lower_mw).all()
    assert found.upper_mw.tolist() == [0, 0]
    assert any("No power flow is found" in note for note in found.notes)


def test_a_limit_that_is_met_exactly_allows_only_the_direction_that_relieves_it():
    assert_brackets(dr.hosting(line(load=DROP), 2), DROP + RISE)
    found = dr.hosting(line(load=DROP), 2, direction="load")
    assert 0 <= found.lower_mw[0] <= found.upper_mw[0] <= 2e-6


@pytest.mark.parametrize("backend", ["direct", "pyomo"])
def test_a_generator_is_redispatched_and_the_studys_units_stay(backend):
    generator = dr.Generator("G", 2, max_p_mw=2, p_mw=1, ramp_mw=0.4)
    wind = dr.Renewable("new unit at bus 2", 2, capacity_mw=9, forecast_mw=0.25)
    study = dr.Study(line(), generators=[generator], renewables=[wind])
    assert_brackets(dr.hosting(study, 2, backend=backend), 1 + RISE - 0.6 - 0.25)
    assert_brackets(dr.hosting(study, 2, direction="load", backend=backend), DROP - 1 + 1.4 + 0.25)


@pytest.mark.parametrize(("step", "highest"), [(None, 1.025), (0.02, 1.02)])
def test_the_substations_voltage_is_a_control(step, highest):
    study = dr.Study(line(), grid=dr.Grid(min_vm_pu=0.98, max_vm_pu=1.025, step_vm_pu=step))
    assert_brackets(dr.hosting(study, 2), 1 + 1.05 * 0.07 / 0.02)
    assert_brackets(dr.hosting(study, 2, direction="load"), 0.95 * (highest - 0.95) / 0.02 - 1)


def test_a_users_constraint_and_lifted_limits_count():
    export = dr.Constraint("export", {"grid.p_mw": 1}, lower=-1.5)
    found = dr.hosting(dr.Study(line(), constraints=[export]))
    assert_brackets(found, 1 + HALF)
    assert found.limits == ("lower bound of export",) * 2
    assert_brackets(dr.hosting(dr.Study(line(max_s_mva=1.5), without=["rating"])), 1 + RISE)


def test_a_time_limit_leaves_valid_ends():
    found = dr.hosting(line(), 2, relaxation="tight", time_limit=0)
    assert not found.lower_mw[0] > 1 + RISE
    assert found.upper_mw[0] >= 1 + RISE
    assert "The time limit was reached." in found.notes


def test_the_worst_load_case_binds():
    found = dr.hosting(line(), 2, load_scale=[1, 0.2, 2])
    assert_brackets(found, 0.2 + RISE)
    assert (found.binding_cases, len(found.cases)) == (("load x 0.2",), 3)
    found = dr.hosting({"summer": line(load=0.5), "winter": dr.Study(line(load=2))}, direction="load")
    assert_brackets(found, DROP - 2)
    assert found.binding_cases[1] == "winter"
    sunny = line().replace(static_generators=[dr.StaticGenerator("roof", 2, 1.0)])
    assert_brackets(dr.hosting(sunny, load_scale=[1, 0.5], generation_scale=[2, 1]), RISE - 1)
    assert np.isnan(dr.hosting(line(), load_scale=[1, 3]).lower_mw).all()


def test_scaling_leaves_a_studys_units_at_their_forecast():
    study = dr.Study(line(), loads=[dr.LoadGroup("all", names=["*"], max_mw=1.2)])
    assert_brackets(dr.hosting(study, load_scale=2), 1 + RISE)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"source": "feeder.m"}, "is not a Network or a Study"),
        ({"source": []}, "is not a Network or a Study"),
        ({"buses": [7]}, "is not a bus of the network"),
        ({"buses": []}, "is empty"),
        ({"buses": [2.5]}, "is not a bus id"),
        ({"direction": "laod"}, "Did you mean 'load'"),
        ({"direction": "load", "absorbs": True}, "is for generation"),
        ({"power_factor": 1.2}, "is out of range"),
        ({"load_scale": [1, 2], "generation_scale": [1, 2, 3]}, "do not pair up"),
        ({"load_scale": -1}, "is out of range"),
        ({"min_vm_pu": 1.1, "max_vm_pu": 0.9}, "min_vm_pu"),
        ({"relaxation": "tight", "ease_broken": 0.01}, "nothing to redispatch"),
        ({"relaxation": "lindistflow"}, "has no guarantee"),
    ],
)
def test_bad_input_is_refused(arguments, text):
    with pytest.raises(dr.InputError, match=text):
        dr.hosting(**{"source": line(), **arguments})


@pytest.mark.parametrize(
    ("meshed", "direction", "factor"), [(False, "generation", 1), (True, "generation", 0.9), (True, "load", 0.95)]
)
def test_pandapower_agrees_at_the_ends_and_between(meshed, direction, factor):
    net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")
    net.switch["closed"] |= meshed
    net.load["scaling"] = 0.7
    found = dr.hosting(
        dr.from_pandapower(net), direction=direction, power_factor=factor, min_vm_pu=0.95, max_vm_pu=1.05
    )
    assert (found.upper_mw <= 1.01 * found.lower_mw).all()
    unit, random = pp.create_sgen(net, 1, 0, scaling=-1 if direction == "load" else 1), np.random.default_rng(1)

    def is_safe(bus, mw):
        net.sgen.loc[unit, ["bus", "p_mw", "q_mvar"]] = bus, mw, mw * np.tan(np.arccos(factor))
        pp.runpp(net, numba=False)
        loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        return net.res_bus.vm_pu.between(0.95, 1.05).all() and loading <= 100

    for bus, lower, upper in list(zip(found.buses, found.lower_mw, found.upper_mw, strict=True))[2::4]:
        assert [is_safe(bus, mw) for mw in (random.uniform(0, lower), lower, upper)] == [True, True, False]


@st.composite
def studies_with_fixed_generators(draw):
    points = draw(operating_points(max_buses=6, max_units=2, feasible_forecast=True))
    study, first = points.study, len(points.study.network.grids)
    outputs = zip(study.generators, points.p_mw[0, first:], points.q_mvar[0, first:], strict=True)
    fixed = [
        dr.Generator(one.name, one.bus, min_p_mw=p, max_p_mw=p, min_q_mvar=q, max_q_mvar=q) for one, p, q in outputs
    ]
    return study.replace(
        generators=fixed, constraints=(), loads=[one for one in study.loads if not hasattr(one, "names")]
    )


@given(
    studies_with_fixed_generators(),
    st.sampled_from(["generation", "load"]),
    st.sampled_from([1, 0.9]),
    st.booleans(),
    st.floats(0, 1),
)
def test_both_ends_hold_on_any_feeder(study, direction, factor, absorbs, share):
    """With no time for the solvers, each end is the circuit's own."""
    found = dr.hosting(
        study, direction=direction, power_factor=factor, absorbs=absorbs and direction != "load", time_limit=0
    )
    assert_holds(found, study, (0, share, 1))
