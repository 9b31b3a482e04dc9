"""The proof of the convex restriction, step by step, at solutions that dispreg certifies."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dispreg.testing import OperatingPoints, operating_points
from dispreg.testing.guarantees import BROKEN
from dispreg.testing.phasors import ReferenceCircuit
from dispreg.testing.readings import broken_limits
from dispreg.testing.solutions import solutions_of
from properties.hard_cases import TAPS_AND_CAPACITORS, examples
from properties.internals import LINEAR_EQUATIONS, NOT_LIMITS, Inspector, certified_intervals
from properties.support import few, unless_inner_refuses

ROUNDING = 1e-7  # of a variable's typical size


def response(study, intervals):
    """How every column follows a change in each l and each deviation, by the linear equations and the proof's rule."""
    exact, circuit, identity = intervals.exact, ReferenceCircuit(study), np.eye(intervals.exact.size)
    along = {name: identity[block.columns] for name, block in exact.variables.items()}
    tree = {root: root for root in circuit.roots}
    for link in circuit.study.network.links:
        tree[link.down] = tree[link.up]
    source_tree = np.array([tree[bus] for bus in circuit.source_bus])

    def shares(weights, root):
        weights = weights * (source_tree == root)
        return weights / weights.sum() if weights.any() else np.eye(len(weights))[circuit.roots.index(root)]

    active, reactive, opposite = intervals.weights
    free = [*along["P"], *along["Q"], *along["v"]]
    for root in circuit.roots:
        free += [shares(active, root) @ along["p_mw"], shares(reactive, root) @ along["q_mvar"]]
    holds = np.array([source.vm_pu is not None for source in study.sources])
    for bus in set(circuit.source_bus[holds]) - set(circuit.roots):
        own = holds & (circuit.source_bus == bus)
        free.append((own / own.sum() - shares(opposite, tree[bus])) @ along["q_mvar"])
    free, given = np.array(free).T, np.r_[along["l"], along["dw_mw"]].T
    equations = exact.without(*exact.rows.keys() - LINEAR_EQUATIONS).flat_rows[0].toarray()
    return given - free @ np.linalg.solve(equations @ free, equations @ given)


def assert_within(intervals, distances, what, columns=slice(None)):
    exact = intervals.exact
    beyond = (distances - intervals.spread[columns]) / exact.scale[columns]
    if not beyond.max() <= ROUNDING:
        names = np.array([f"{name} {label}" for name, block in exact.variables.items() for label in block.labels])
        pytest.fail(f"{what}, {names[columns][beyond.argmax()]} leaves its interval by a relative {beyond.max():.3g}")


def assert_the_proof_holds(study, intervals, random):
    exact, centre, slopes = intervals.exact, intervals.centre, response(study, intervals)
    currents, deviations = (exact.variables[name].columns for name in ("l", "dw_mw"))
    widths = intervals.spread[np.r_[currents, deviations]]
    assert_within(intervals, abs(slopes) @ widths, "by the linear equations")

    parts = np.array([[part.at(column) for column in np.eye(exact.size)] for part in exact.cones["branch_flow"].parts])

    def squared_current(point):
        p, q, u, _ = point @ parts
        return (p * p + q * q) / u

    limits = Inspector(exact.without(*NOT_LIMITS))
    corners = np.array([*itertools.product((-1, 1), repeat=len(widths)), np.zeros(len(widths))])
    for point in centre + corners * widths @ slopes.T:
        assert_within(intervals, abs(squared_current(point) - centre[currents]), "under the fixed-point map", currents)
        # The lower end of l may be negative.
        assert [str(broken) for broken in limits.violations(point, ROUNDING) if broken.block != "l"] == []

    point = start = centre + slopes[:, len(currents) :] @ (random.choice(corners) * widths)[len(currents) :]
    for _ in range(200):
        point = start + slopes[:, : len(currents)] @ (squared_current(point) - centre[currents])
    dw, p, q = (exact[name].at(point) for name in ("dw_mw", "p_mw", "q_mvar"))
    (solution,) = solutions_of(OperatingPoints(study, [dw], [p], [q]), exact)
    assert_within(intervals, abs(solution - centre), "in the phasor power flow")
    circuit = ReferenceCircuit(study)
    assert broken_limits(circuit, circuit.solve(dw, p + 1j * q), BROKEN) == []


@pytest.mark.parametrize("boxed", [False, True], ids=["one deviation", "a box of them"])
def test_a_certified_box_maps_into_itself_within_every_limit_and_holds_the_power_flow(boxed):
    @few
    @examples(TAPS_AND_CAPACITORS, seed=0)
    @given(points=operating_points(max_buses=5, max_units=2, binding=False), seed=st.integers(0, 99))
    def holds(points, seed):
        random = np.random.default_rng(seed)
        found = unless_inner_refuses(lambda: certified_intervals(points.study, boxed, random, count=3))
        assert found or points not in TAPS_AND_CAPACITORS
        for intervals in found:
            assert_the_proof_holds(points.study, intervals, random)

    holds()
