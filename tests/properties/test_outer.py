"""No outer relaxation loses an AC-feasible point."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import dispreg as dr
from dispreg.compute.formulate import prepare
from dispreg.relaxations.base import Context
from dispreg.solvers.deadline import Deadline
from dispreg.solvers.registry import Engine
from dispreg.testing import operating_points, relaxation_chains
from dispreg.testing.guarantees import LOST, assert_model_keeps, assert_outer, assert_region_keeps
from dispreg.testing.points import solutions_of
from dispreg.testing.readings import size_mva
from properties.support import few, region, small_points, with_an_idle_unit


@given(operating_points(max_buses=5))
def test_tight_keeps_every_point_at_every_iteration(points):
    assert_outer(dr.relaxation("tight"), points)


@given(small_points, st.sampled_from(["paper", "hull", "soc"]))
def test_the_papers_relaxations_keep_every_point_at_every_iteration(points, preset):
    assert_outer(dr.relaxation(preset), points)


@given(small_points, relaxation_chains())
def test_any_chain_keeps_every_point_at_every_iteration(points, chain):
    assert_outer(chain, points)


@given(operating_points(max_buses=6))
def test_each_step_alone_keeps_every_point_and_its_bounds_hold(points):
    feeder, exact = prepare(points.study)
    solutions = np.array(solutions_of(points, exact))
    for step in (dr.ConvexHull(), dr.BoundTightening(), dr.LossEnvelope(), dr.TangentPlanes()):
        model = step.apply(exact, Context(feeder, Engine.choose(), Deadline()))
        assert_model_keeps(model, points)
        assert (solutions >= model.known[0] - LOST * model.scale).all()
        assert (solutions <= model.known[1] + LOST * model.scale).all()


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
