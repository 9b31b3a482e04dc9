"""No outer relaxation loses an AC-feasible point."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dispreg as dr
from dispreg.testing import operating_points, relaxation_chains
from dispreg.testing.exclusion import why_excluded
from dispreg.testing.guarantees import LOST, assert_model_keeps, assert_outer, assert_region_keeps
from dispreg.testing.readings import size_mva
from properties.hard_cases import TAPS_AND_CAPACITORS, examples
from properties.internals import exact_and_context, settle
from properties.support import few, region, small_points, times, with_an_idle_unit


@given(operating_points(max_buses=5))
def test_tight_keeps_every_point_at_every_iteration(points):
    assert_outer(dr.relaxation("tight"), points)


@given(small_points, st.sampled_from(["paper", "hull", "soc"]))
def test_the_papers_relaxations_keep_every_point_at_every_iteration(points, preset):
    assert_outer(dr.relaxation(preset), points)


@given(small_points, relaxation_chains())
def test_any_chain_keeps_every_point_at_every_iteration(points, chain):
    assert_outer(chain, points)


@times(2)
@examples(TAPS_AND_CAPACITORS)
@given(points=operating_points(max_buses=5, max_units=2))
def test_every_point_is_in_the_box_from_kirchhoffs_law_and_the_interval_sweeps(points):
    exact, _ = exact_and_context(points.study)
    assert_model_keeps(exact, points)
    assert_model_keeps(settle(exact), points)


@pytest.mark.parametrize("tap", [0.85, 1.15])
def test_the_box_holds_the_greatest_current_of_all_with_both_ends_in_antiphase(tap):
    x = 0.1
    current = (1 / tap + 1) / x
    network = dr.Network([dr.Bus(0), dr.Bus(1, max_vm_pu=1)], [dr.Branch(0, 1, 0, x, tap=tap)], [dr.Grid(bus=0)])
    generator = dr.Generator("G", 1, max_p_mw=0, max_q_mvar=100)
    unit = dr.Renewable("W", 1, capacity_mw=1, forecast_mw=0)
    exact, _ = exact_and_context(dr.Study(network, renewables=[unit], generators=[generator]))
    values = {"dw_mw": [0], "p_mw": [0, 0], "q_mvar": [current / tap, current], "v": [1, 1]}
    values |= {"P": [0], "Q": [current / tap], "l": [current**2]}
    assert why_excluded(exact, np.concatenate([values[name] for name in exact.variables]), LOST) is None


@examples(TAPS_AND_CAPACITORS)
@given(points=operating_points(max_buses=6))
def test_each_step_alone_keeps_every_point_and_its_bounds_hold(points):
    exact, context = exact_and_context(points.study)
    for step in (dr.ConvexHull(), dr.BoundTightening(), dr.LossEnvelope(), dr.TangentPlanes()):
        assert_model_keeps(step.apply(exact, context), points)


@few
@given(small_points, st.integers(0, 3))
def test_a_region_stopped_early_keeps_every_point(points, iterations):
    found = dr.region(points.study, "hull", max_iterations=iterations)
    assert len(found.history) <= iterations
    assert_region_keeps(found, points)


@few
@given(small_points.map(with_an_idle_unit))
def test_slices_and_projections_keep_their_points(points):
    study, dw = points.study, points.dw_mw
    rest, allowed = study.units[1:], LOST * size_mva(study)
    assert region(study, "tight", fixed={"idle": 0}).contains(dw[:, 1:], tol=allowed).all()
    assert region(study, "hull", over=rest).contains(dw[:, 1:], tol=allowed).all()
