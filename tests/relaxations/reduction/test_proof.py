"""Each part of the reduction's proof, with the phasor power flow as the judge."""

import itertools
from contextlib import suppress
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import dispreg as dr
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.elimination import NotEliminable
from dispreg.optim.model.intervals import settle
from dispreg.optim.model.model import Model
from dispreg.optim.model.violations import violations
from dispreg.optim.projection.certifier import Certifier
from dispreg.optim.solvers.programme import Infeasible
from dispreg.proofs.relaxations.branch_flow import restriction
from dispreg.proofs.relaxations.reduction import inner
from dispreg.proofs.relaxations.reduction.linearisations import Bands, Differences, continuations
from dispreg.proofs.relaxations.reduction.reduced_model import Reduction
from dispreg.proofs.relaxations.reduction.sweeps import settled_along_paths
from dispreg.results.recourse import Recourse
from dispreg.testing import OperatingPoints, operating_points
from dispreg.testing.guarantees import assert_model_keeps
from dispreg.testing.phasors import ReferenceCircuit
from dispreg.testing.solutions import solutions_of
from properties.internals import minimum
from properties.support import few, times, unless_inner_refuses
from relaxations.reduction.reducing import BOLD, RECKLESS, comb, exact_and_context, reduced, reducing

ROUNDING = 1e-9  # of a row's or a column's typical size
long_feeders = operating_points(max_buses=16)


def corners_of(study):
    dw = [[-0.5, -0.5], [1.5, -0.5], [-0.5, 1.5], [1.5, 1.5], [0.3, 0.7]]
    outputs = np.array([ReferenceCircuit(study).solve(np.array(point), np.zeros(1)).output for point in dw])
    return OperatingPoints(study, dw, outputs.real, outputs.imag)


COMB = corners_of(comb())
LIMITED = comb(limits=dr.Limits(min_vm_pu=0.9, max_vm_pu=1.15))


def in_smallest_box(points):
    """The exact model, the feeder, the power flows, and the least box around those, in which a band is thinnest."""
    exact, context = exact_and_context(points.study)
    flows = np.array(solutions_of(points, exact))
    return exact, context.feeder, flows, (flows.min(axis=0), flows.max(axis=0))


def assert_linearisations_hold(points):
    exact, feeder, flows, box = in_smallest_box(points)
    differences = Differences(exact, feeder, box, continuations(feeder, np.arange(len(feeder.up))))
    entries = np.arange(len(differences.branches))
    every = [differences.linearised(entries, np.full(len(entries), forwards)) for forwards in (True, False)]
    for linear in (Bands(exact, box).linearised(np.arange(len(feeder.up))), *every):
        matrix, own = linear.expression.matrix, exact.variables["l"].columns[linear.branches]
        assert matrix.toarray()[np.arange(len(own)), own] == pytest.approx(np.ones(len(own)))
        assert set(matrix.indices) - set(exact.variables["l"].columns) <= set(linear.arguments)
        allowed = linear.width + ROUNDING * abs(matrix) @ exact.scale[: matrix.shape[1]]
        for flow in flows:
            assert (abs(linear.expression.at(flow)) <= allowed).all(), "a flow leaves its band"


def behind_a_tap():
    """The flow past a load and the voltage there peak together, so the difference comes near its width."""
    branches = [dr.Branch(0, 1, 0.02, 0), dr.Branch(1, 2, 0.01, 0, tap=1.2)]
    network = dr.Network(list(map(dr.Bus, range(3))), branches, [dr.Grid(bus=0)], loads=[dr.Load("L", 1, 1)], sn_mva=1)
    units = [dr.Renewable(name, 2, capacity_mw=2, forecast_mw=0.5) for name in "AB"]
    return corners_of(dr.Study(network, renewables=units))


@times(2)
@example(COMB)
@example(behind_a_tap())
@given(long_feeders)
def test_every_band_and_difference_holds_the_power_flows_in_its_box(points):
    assert_linearisations_hold(points)


@pytest.mark.parametrize("kind", [Bands, Differences])
def test_a_band_that_is_too_thin_is_caught(kind):
    linear = kind.linearised

    def thinner(*arguments):
        return replace(found := linear(*arguments), width=0.4 * found.width)

    with mock.patch.object(kind, "linearised", thinner), pytest.raises(AssertionError, match="leaves its band"):
        assert_linearisations_hold(COMB)


def assert_elimination_holds(points, budget):
    exact, feeder, flows, box = in_smallest_box(points)
    with reducing(budget), suppress(NotEliminable):
        relaxed, elimination = Reduction.of(exact.knowing(None, *box), feeder, box, budget).relaxed(exact)
        for flow in flows:
            off = abs(elimination.lift.at(flow) - flow)
            assert (off <= elimination.error + ROUNDING * exact.scale).all(), "a state is farther from its lift"
        assert_model_keeps(relaxed, points)
        return elimination.eliminated.sum()
    return 0


@pytest.mark.parametrize("budget", [RECKLESS, BOLD])
def test_eliminated_states_stay_within_their_error_and_the_reduced_model_keeps_them(budget):
    eliminated = []

    @example(COMB)
    @given(long_feeders)
    def holds(points):
        eliminated.append(assert_elimination_holds(points, budget))

    holds()
    assert np.count_nonzero(eliminated) >= len(eliminated) / 3


def test_an_elimination_that_forgets_its_error_is_caught():
    forgetful = mock.patch("dispreg.optim.model.elimination._error", lambda own, slack, scale: slack)
    with forgetful, pytest.raises(AssertionError, match="farther from its lift"):
        assert_elimination_holds(COMB, BOLD)


@example(COMB)
@given(long_feeders)
def test_sweeps_along_paths_keep_every_power_flow(points):
    exact, context = exact_and_context(points.study)
    assert_model_keeps(settled_along_paths(exact, context), points)


def test_sweeps_along_paths_reach_as_far_as_many_plain_ones():
    limits = {bus: {"min_vm_pu": 0.9, "max_vm_pu": 1.1} for bus in (*range(1, 61), *range(101, 107))}
    exact, context = exact_and_context(comb(60, limits))
    swept = []
    with mock.patch.object(type(context.deadline), "passed", property(lambda _: swept.append(1))):
        quick = settled_along_paths(exact, context)
    widths = [np.subtract(*model.known[::-1]) for model in (quick, settle(exact))]
    assert (widths[0] <= 1.02 * widths[1] + ROUNDING).all()
    assert len(swept) < 15


def test_the_box_that_is_tightened_on_a_coarse_model_holds_every_power_flow():
    points = corners_of(comb(limits=dr.Limits(min_vm_pu=0.8, max_vm_pu=1.2)))
    with reducing(RECKLESS):
        low, high = (model := reduced(points.study, "outer")).known
    flows = np.array(solutions_of(points, model))
    assert ((low - ROUNDING <= flows) & (flows <= high + ROUNDING)).all()


def assert_intervals_hold(study, budget, seed):
    """At certified solutions with narrow intervals. Returns how many there were in a reduced restriction."""
    with_spreads, build, seen = restriction.with_spreads, inner.reduced_restriction, {}

    def spreads(*arguments):
        seen["spread"] = (found := with_spreads(*arguments))[1]
        return found

    def built(exact, known, reduction, *more):
        seen["reduction"] = reduction
        return build(exact, known, reduction, *more)

    recording = mock.patch.object(restriction, "with_spreads", spreads)
    with reducing(budget), recording, mock.patch.object(inner, "reduced_restriction", built):
        model = unless_inner_refuses(lambda: reduced(study, "inner"))
    (exact, context), random, count = exact_and_context(study), np.random.default_rng(seed), 0
    solver = context.feeder.equations.power_flow(context.feeder)
    for _ in range(3 * (model.lift is not None)):
        cost = np.zeros(model.size)
        for name, block in model.variables.items():
            cost[block.columns] = (
                random.normal(size=len(block)) if name == "dw_mw" else 1e-3 * name.startswith("spread")
            )
        with suppress(Infeasible):
            if (values := Certifier(model)(minimum(model, model.lifted_cost(cost / model.scale)))) is None:
                continue
            values, dw = model.lifted(values), exact["dw_mw"].at(values)
            centre, spread = values[: exact.size], seen["spread"].at(values)
            (low, high), arguments = seen["reduction"].box, seen["reduction"].linear.arguments
            assert ((low <= centre - spread) & (centre + spread <= high))[arguments].all(), "an interval leaves the box"
            recourse = Recourse.of([values], model, exact, context.feeder.equations.states)
            dispatch = recourse.dispatch(solver, exact, dict(zip(context.feeder.units, dw, strict=True)), {})
            outputs = ([list(part.values())] for part in (dispatch.p_mw, dispatch.q_mvar))
            (flow,) = solutions_of(OperatingPoints(study, [dw], *outputs), exact)
            assert (abs(flow - centre) <= spread + 1e-7 * exact.scale).all(), "the flow leaves its intervals"
            count += 1
    return count


@pytest.mark.parametrize("budget", [RECKLESS, BOLD])
def test_the_intervals_of_a_certified_solution_hold_the_power_flow(budget):
    counts = []

    @few
    @given(operating_points(max_buses=12, binding=False), st.integers(0, 99))
    def holds(points, seed):
        counts.append(assert_intervals_hold(points.study, budget, seed))

    holds()
    assert assert_intervals_hold(LIMITED, budget, 0) == 3
    assert any(counts)


@pytest.mark.parametrize("budget", [RECKLESS, BOLD])
def test_a_restriction_that_forgets_the_bands_is_caught(budget):
    build = inner.reduced_restriction

    def forgetful(exact, known, reduction, *more):
        return build(
            exact, known, replace(reduction, linear=replace(reduction.linear, width=0 * reduction.linear.width)), *more
        )

    fault = mock.patch.object(inner, "reduced_restriction", forgetful)
    with fault, pytest.raises(AssertionError, match="leaves its intervals"):
        assert_intervals_hold(LIMITED, budget, 0)


def test_a_restriction_keeps_to_a_box_that_is_too_small():
    def halved(model, *more):
        low, high = roomy(model, *more)
        high[model.variables["P"].columns[0]] = 0.2
        return low, high

    roomy = inner.trust_region
    with mock.patch.object(inner, "trust_region", halved):
        assert assert_intervals_hold(LIMITED, BOLD, 0) == 3


def test_spreads_that_feed_each_other_without_bound_are_refused():
    """Their equations then have a negative solution, which proves nothing."""
    build, built = inner.reduced_restriction, []

    def steep(exact, known, reduction, *more):
        own = exact["l"][reduction.linear.branches]
        linear = replace(reduction.linear, expression=own + 1e3 * (reduction.linear.expression - own))
        built.append(build(exact, known, replace(reduction, linear=linear), *more))

    with reducing(RECKLESS), mock.patch.object(inner, "reduced_restriction", steep):
        assert reduced(LIMITED, "inner").lift is None
    assert set(built) == {None}


@pytest.mark.parametrize("signs", list(itertools.product((-1, 1), repeat=2)))
def test_a_rating_holds_at_the_farthest_corner_of_its_intervals(signs):
    model, one, none = Model().with_variables("S", "PQ"), Affine.of(1), Affine.of(0)
    discs = model.with_cones("rating", model["S"][0], model["S"][1], one, one, kind="disc").cones["rating"]
    for spread, is_broken in ((0.1, False), (0.11, True)):  # the corner is on the circle at 0.7071
        corners = inner._at_corners(discs, one * spread, one * spread, none, none)
        assert bool(violations(replace(model, cones={"rating": corners}), 0.6 * np.array(signs), 0)) == is_broken
