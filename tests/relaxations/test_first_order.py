import math

import pytest

import dispreg as dr
from regions.small import ends, line, one_unit

formulations = pytest.mark.parametrize("formulation", ["branch_flow", "ports"])


@formulations
def test_it_is_the_tangent_of_the_power_flow(formulation):
    study = one_unit(line(load_mw=1.5), formulation=formulation)
    step = 1e-4
    before, at, after = (dr.flow(study, [dw]).p_mw["grid"] for dw in (-step, 0, step))
    region = dr.region(study, "first_order", over=["grid.p_mw"], fixed={"W": 1.8}, tol=1e-6)
    assert region.guarantee == "none"
    # The flow has reversed there, and the tangent's losses are negative.
    assert region.vertices.ravel() == pytest.approx(at + 1.8 * (after - before) / (2 * step), abs=1e-5)


@formulations
@pytest.mark.parametrize("chain", ["first_order", "first_order >> polyhedral(k=8) >> circle(t=16)"])
@pytest.mark.parametrize("limit", [{"max_i_ka": 0.5 / math.sqrt(3) / 10}, {"max_s_mva": 0.5}])
def test_a_limit_holds_in_both_directions(limit, chain, formulation):
    # The line carries 0.2 MW at the forecast, and 0.5 MVA at most. Its losses are 0.01 MW then.
    study = one_unit(line(load_mw=0.7, **limit), formulation=formulation)
    assert ends(dr.region(study, chain)) == pytest.approx((-0.3, 0.7), abs=0.02)


@formulations
def test_a_distant_rating_leaves_a_current_limit_alone(formulation):
    lines = line(load_mw=0.7, max_i_ka=0.03), line(load_mw=0.7, max_i_ka=0.03, max_s_mva=5)
    alone, rated = (dr.region(one_unit(one, formulation=formulation), "first_order", tol=1e-5) for one in lines)
    assert ends(rated) == pytest.approx(ends(alone), abs=1e-4)


def test_a_forecast_with_no_power_flow_is_refused():
    with pytest.raises(dr.InputError, match="no power flow"):
        dr.region(one_unit(line(load_mw=50)), "first_order")
