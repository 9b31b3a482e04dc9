"""Each way of proving a hosting capacity on the circuit holds at every bus, as judged by a nodal power flow."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dispreg as dr
from dispreg.analyses.hosting import proof
from dispreg.physics.ports import areas
from dispreg.testing import meshed_feeders, operating_points_on, unbalanced_feeders
from dispreg.testing.continuation import NoPowerFlow
from dispreg.testing.nodal import Nodal
from dispreg.testing.readings import broken_limits
from properties.support import times


def broken_with(study, unit, bus, mw, tolerance):
    """None if the judge finds no power flow."""
    shared = {"forecast_mw": mw, "power_factor": unit.power_factor}
    if unit.direction == "load":
        study = study.replace(loads=[*study.loads, dr.UncertainLoad("new", bus, max_mw=mw, **shared)])
    else:
        study = study.replace(renewables=[*study.renewables, dr.Renewable("new", bus, capacity_mw=mw, **shared)])
    nodal = Nodal(study)
    try:
        return broken_limits(nodal, nodal.solve(np.zeros(len(study.units)), np.zeros(len(study.sources))), tolerance)
    except NoPowerFlow:
        return None


@pytest.mark.parametrize("feeders", [meshed_feeders(), unbalanced_feeders()], ids=["meshed", "unbalanced"])
@pytest.mark.parametrize("strong_feedback", [-1, 0.7], ids=["linearised", "plain"])
def test_both_ends_hold_on_a_torn_circuit(feeders, strong_feedback, monkeypatch):
    monkeypatch.setattr(areas, "_MOST_PORTS_UNTORN", 0)
    monkeypatch.setattr(proof, "_STRONG_FEEDBACK", strong_feedback)
    closed = []

    @times(1 / 3)
    @given(
        operating_points_on(feeders, binding=False, feasible_forecast=True),
        st.sampled_from(["generation", "load"]),
        st.sampled_from([1, 0.9]),
        st.floats(0, 1),
    )
    def holds(points, direction, power_factor, share):
        study = points.study
        found = dr.hosting(study, direction=direction, power_factor=power_factor, time_limit=0)
        for bus, lower, upper, limit in zip(found.buses, found.lower_mw, found.upper_mw, found.limits, strict=True):
            if np.isfinite(lower) and limit != "voltage collapse":  # near one the judge may take the other branch
                assert [broken_with(study, found.unit, bus, mw, 1e-8) for mw in (share * lower, lower)] == [[], []]
                assert np.isinf(upper) or broken_with(study, found.unit, bus, upper, 0) != []
                assert lower > 0 or np.isfinite(upper)
                closed.append(upper <= 1.01 * lower + 1e-6)

    holds()
    assert any(closed)
