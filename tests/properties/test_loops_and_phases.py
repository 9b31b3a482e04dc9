"""On meshed and unbalanced feeders, what is called safe is safe in a nodal power flow, and nothing feasible is lost.

The simplest example, which is always drawn first, has a limit that cuts the units' ranges.
"""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import dispreg as dr
from dispreg.testing import (
    OperatingPoints,
    check_relaxation,
    meshed_feeders,
    operating_points,
    operating_points_on,
    unbalanced_feeders,
)
from dispreg.testing.guarantees import BROKEN, assert_dispatchable, assert_region_keeps
from dispreg.testing.nodal import Nodal
from dispreg.testing.readings import broken_limits
from dispreg.testing.stress import with_larger_units
from properties.hard_cases import congested
from properties.phasor_judge import PhasorJudge
from properties.support import IS_LONG, SMALL, assert_within, coarse, costly, times, unless_inner_refuses

on_both = pytest.mark.parametrize("feeders", [meshed_feeders(), unbalanced_feeders()], ids=["meshed", "unbalanced"])
# The inner side of a stressed network can take many seconds, so only the long profile draws those for it.
ROOMY = {"binding": False, "feasible_forecast": True, "stressed": IS_LONG}


def breaks(nodal, dw, tolerance=1e-8):
    """With nothing to redispatch."""
    return broken_limits(nodal, nodal.solve(np.array(dw), np.zeros(len(nodal.study.sources))), tolerance)


@on_both
@pytest.mark.parametrize("redispatch", [False, True])
def test_an_enclosure_keeps_both_guarantees(feeders, redispatch):
    proven = []

    @times(1 / 4)
    @given(operating_points_on(feeders, min_units=2, binding=False, redispatch=redispatch, stressed=IS_LONG))
    def holds(points):
        both = dr.enclose(points.study)
        assert_region_keeps(both.outer, points)
        assert_dispatchable(both.inner, points.study)
        whole = np.prod([axis.max_mw - axis.min_mw for axis in points.study.axes])
        proven.append(both.inner.volume > 0.5 * both.outer.volume and (redispatch or both.outer.volume < 0.99 * whole))

    holds()
    assert any(proven)


@pytest.mark.parametrize("control", ["batteries", "flexible_loads", "renewables"])
def test_a_control_on_an_unbalanced_feeder_keeps_both_guarantees_and_widens_the_region(control):
    plain, stored = congested(2, "unbalanced").study, {"e_mwh": 0.04, "max_e_mwh": 1, "interval_h": 1}
    (unit,) = plain.renewables
    entry = {
        "batteries": dr.Battery("B", 3, max_p_mw=0.1, max_s_mva=0.11, phases=[1, 2], **stored),
        "flexible_loads": dr.FlexibleLoad("F", 3, p_mw=0, max_mw=0.1, power_factor=0.9),
        "renewables": unit.replace(max_s_mva=unit.capacity_mw, min_power_factor=0.95, max_curtailment=0.1),
    }[control]
    study = plain.replace(**{control: [entry]})
    both = dr.enclose(study)
    assert both.inner.volume > dr.region(plain).volume
    assert assert_dispatchable(both.inner, study)
    judge = PhasorJudge(OperatingPoints(study, [[0, 0]], [[0, 0]], [[0, 0]]))
    for target in (judge.high[0], judge.low[1]), (judge.low[0], judge.high[1]):
        last, _ = judge.boundary(np.array(target))
        judge.assert_safe(last)
        assert both.outer.contains(last)


@on_both
@pytest.mark.parametrize("relaxation", ["taylor(order=1)", "taylor_inner(order=1)"])
def test_the_port_relaxations_keep_their_guarantees(feeders, relaxation):
    """At the first order the errors are large, so that one which is left out shows."""
    binding = "inner" not in relaxation
    points = st.booleans().flatmap(
        lambda redispatch: operating_points_on(feeders, binding=binding, redispatch=redispatch)
    )
    check_relaxation(relaxation, points, settings=times(1 / 3))


def widened(points, factor):
    return replace(points, study=with_larger_units(points.study, np.full(len(points.study.units), factor)))


@on_both
def test_narrowing_loses_no_point_of_ranges_that_the_network_cannot_carry(feeders):
    points = st.builds(widened, operating_points_on(feeders, max_units=1), st.sampled_from([10, 1000]))
    check_relaxation("tight", points, settings=times(1 / 5))


@pytest.mark.parametrize("relaxation", ["soc", "paper"])
def test_the_cones_stay_outside_on_a_mesh(relaxation):
    points = operating_points_on(meshed_feeders(max_buses=4), max_units=1, redispatch=relaxation == "soc")
    check_relaxation(relaxation, points, settings=times(1 / 3))


@on_both
def test_the_limits_are_safe_at_every_corner_and_within(feeders):
    stopped = []

    @given(
        operating_points_on(feeders, min_units=2, max_units=4, **ROOMY),
        st.sampled_from(["proportional", "equal", "total"]),
    )
    def holds(points, fairness):
        box, nodal = dr.limits(points.study, fairness=fairness), Nodal(points.study)
        corners = list(itertools.product((0, 1), repeat=len(box.units)))
        for shares in (*corners, *np.random.default_rng(0).random((8, len(box.units)))):
            assert not breaks(nodal, box.lower + np.array(shares) * (box.upper - box.lower))
        stopped.append(not np.allclose([box.lower, box.upper], box.capacity, atol=0))

    holds()
    assert any(stopped)


@costly(3)
@given(operating_points_on(unbalanced_feeders(), min_units=6, max_units=7, redispatch=True, **ROOMY))
def test_the_limits_of_many_units_have_a_dispatch_at_their_corners(points):
    study, nodal = points.study, Nodal(points.study)
    with warnings.catch_warnings(action="ignore", category=dr.DispregWarning):
        box = dr.limits(study)
    assume(box.exists)
    gives = np.array([axis.shares[0].p > 0 for axis in study.axes])
    for high in (gives, ~gives, np.arange(len(gives)) % 2):
        dw = np.where(high, box.upper, box.lower)
        dispatch = dr.check(study, dw).dispatch
        outputs = [complex(dispatch.p_mw[one.name], dispatch.q_mvar[one.name]) for one in study.sources]
        assert not broken_limits(nodal, nodal.solve(dw, outputs), BROKEN)


@on_both
def test_hosting_is_safe_up_to_its_lower_end_and_not_beyond_its_upper(feeders):
    ends = []

    @given(operating_points_on(feeders, binding=False, feasible_forecast=True), st.booleans())
    def holds(points, generation):
        study, site = points.study, points.study.axes[0].shares[0]
        direction = "generation" if generation else "load"
        found = dr.hosting(study, [site.bus], direction=direction, phases=site.phases)
        lower, upper = found.lower_mw[0], found.upper_mw[0]
        assert 0 <= lower <= upper

        def breaks_at(mw, tolerance):
            if generation:
                new = dr.Renewable("new", site.bus, capacity_mw=mw, forecast_mw=mw, phases=site.phases)
                nodal = Nodal(study.replace(renewables=[*study.renewables, new]))
            else:
                new = dr.UncertainLoad("new", site.bus, max_mw=mw, forecast_mw=mw, phases=site.phases)
                nodal = Nodal(study.replace(loads=[*study.loads, new]))
            return breaks(nodal, np.zeros(len(nodal.study.units)), tolerance)

        # Near a collapse the judge's iteration does not settle.
        if upper <= 1.02 * lower and found.limits[0] != "voltage collapse" and lower < np.inf:
            assert not any(breaks_at(share * lower, 1e-8) for share in (0.3, 0.7, 1))
            assert breaks_at(upper * (1 + 1e-9), 0)
            ends.append(lower)

    holds()
    assert ends


@times(1 / 3)
@given(operating_points(**SMALL, binding=False))
def test_the_two_formulations_enclose_each_others_inner_regions(points):
    study = points.study
    radial = unless_inner_refuses(lambda: dr.enclose(study, tol=coarse(study)))
    ports = dr.enclose(study.replace(formulation="ports"), tol=coarse(study))
    assert_region_keeps(ports.outer, points)
    for one, other in ((radial, ports), (ports, radial)):
        assert_within(one.inner, other.outer, study, error=0)
