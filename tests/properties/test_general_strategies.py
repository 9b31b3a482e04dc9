"""The strategies for loops and phases draw what they promise."""

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import dispreg as dr
from dispreg.testing import check_relaxation, meshed_feeders, operating_points_on, unbalanced_feeders
from dispreg.testing.nodal import Nodal
from dispreg.testing.points import flows_of
from dispreg.testing.readings import broken_limits


class Covered(Exception):
    """Ends the search once every hard case has been drawn."""


def features(study):
    network, loads = study.network, study.network.loads
    found = {
        "inverter": any(getattr(unit, "max_s_mva", None) for unit in study.renewables),
        "group": any(axis.members for axis in study.axes),
        "battery": study.batteries,
        "flexible load": study.flexible_loads,
        "pinned": study.grid[0].ramp_mw == 0,
        "held": any(one.vm_pu for one in study.generators),
        "dependent": any(exponent for load in loads for _, exponent in load.p_terms),
    }
    if network.is_balanced:
        shifted = any(one.shift_degree and one.tap != 1 for one in network.branches)
        return found | {"two substations": len(network.grids) > 1, "shift": shifted}
    return found | {
        "one phase": any(len(bus.phases) == 1 for bus in network.buses),
        "neutral": any(bus.has_neutral for bus in network.buses),
        "delta winding": not all(bus.earthed for bus in network.buses),
        "delta load": any((1, 2) in load.pairs for load in loads),
        "chosen phases": any(getattr(unit, "phases", None) for unit in study.renewables),
        "centre tap": any(
            len(one.to_nodes) == 2 and len({network.buses[end].vn_kv for end in one.ends}) == 2
            for one in network.branches
        ),
    }


@pytest.mark.parametrize("feeders", [meshed_feeders(), unbalanced_feeders()], ids=["meshed", "unbalanced"])
def test_the_points_are_feasible_touch_a_limit_and_cover_the_hard_cases(feeders):
    seen, fewest = [], settings.default.max_examples

    @settings(max_examples=1000, phases=[Phase.generate], report_multiple_bugs=False)
    @given(operating_points_on(feeders, redispatch=True))
    def holds(points):
        nodal = Nodal(points.study)
        flows = flows_of(points, nodal)
        assert [line for flow in flows for line in broken_limits(nodal, flow, 1e-11)] == []
        near = [line for flow in flows for line in broken_limits(nodal, flow, -1e-8)]
        ordinary = nodal.z_bus.solve(nodal.injected(flows[-1].dw, flows[-1].output))
        second = ordinary is not None and abs(nodal.start(flows[-1].voltage) / ordinary - 1).max() > 0.3
        stress = {"low voltage": abs(flows[-1].voltage).min() < 0.5, "second solution": second}
        seen.append(features(points.study) | stress | {"binds": any(" at bus" in one or " on " in one for one in near)})
        if len(seen) >= fewest and all(any(one[name] for one in seen) for name in seen[0]):
            raise Covered

    with pytest.raises(Covered):
        holds()


class CalledInner(dr.Relaxation):
    guarantee = "inner"

    def apply(self, model, context):
        return model.without(*model.rows, *model.cones)


class NoRise(dr.Relaxation):
    guarantee = "outer"

    def apply(self, model, context):
        return model.without(*model.rows, *model.cones).with_rows("no_rise", model["dw_mw"] <= 0)


@pytest.mark.parametrize(("wrong", "message"), [(CalledInner(), "dispatch"), (NoRise(), "the row no_rise")])
def test_a_false_guarantee_is_caught_on_an_unbalanced_feeder(wrong, message):
    quick = settings(max_examples=30, phases=[Phase.generate])
    with pytest.raises(AssertionError, match=message):
        check_relaxation(wrong, operating_points_on(unbalanced_feeders()), settings=quick)


def test_bad_arguments_are_refused():
    with pytest.raises(dr.InputError, match="is not a strategy"):
        operating_points_on(dr.read_study("lane-w2").network)
    with pytest.raises(dr.InputError, match="max_buses"):
        meshed_feeders(max_buses=2)
    with pytest.raises(dr.InputError, match="min_units"):
        operating_points_on(st.nothing(), min_units=3)
