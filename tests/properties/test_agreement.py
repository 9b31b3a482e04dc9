"""A region does not depend on how it is solved, nor on how its study is written down or it is stored."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dispreg as dr
from dispreg.testing import operating_points
from dispreg.testing.guarantees import assert_region_keeps
from dispreg.testing.readings import size_mva
from properties.internals import distance_to
from properties.support import (
    assert_same,
    coarse,
    few,
    region,
    small_points,
    small_studies,
    times,
    unless_inner_refuses,
)

relaxations = st.sampled_from(["tight", "paper", "soc", "hull"])


@pytest.mark.parametrize(
    ("backend", "solver"),
    [("direct", "scip"), ("linopy", "highs"), ("linopy", "scip"), ("pyomo", "highs"), ("pyomo", "scip")],
)
@times(1 / 5)
@given(points=operating_points(max_buses=3, max_units=2), relaxation=relaxations)
def test_backends_and_solvers_agree(backend, solver, points, relaxation):
    found = region(points.study, relaxation, backend=backend, solver=solver)
    assert_region_keeps(found, points)
    assert_same(found, region(points.study, relaxation), points.study)


@few
@given(small_points, st.sampled_from(["hull >> polyhedral(k=3) >> circle(t=2)", "hull"]))
def test_the_searches_agree(points, relaxation):
    found = region(points.study, relaxation, search="milp")
    assert_region_keeps(found, points)
    assert_same(found, region(points.study, relaxation), points.study)


@few
@given(small_studies, st.sampled_from(["paper", "tight"]), st.integers(0, 99))
def test_warm_solves_agree_with_cold_ones(study, relaxation, seed):
    model = dr.formulate(study, relaxation).model
    units, warm = model.variables["dw_mw"], distance_to(model)
    for point in np.random.default_rng(seed).uniform(units.lower, units.upper, (4, len(units))):
        cold = distance_to(model).measure(point).objective
        assert warm.measure(point).objective == pytest.approx(cold, abs=1e-6 * size_mva(study))


def renumbered(study, draw):
    """New ids for the buses, and a new order for them and the branches."""
    network = study.network
    new = dict(enumerate(draw(st.permutations([f"n{bus.id}" for bus in network.buses]))))

    def moved(elements):
        keys = {"id", "bus", "from_bus", "to_bus"}
        return [one.replace(**{key: new[getattr(one, key)] for key in keys & vars(one).keys()}) for one in elements]

    grids = [grid.replace(name=name) for grid, name in zip(network.grids, network.grid_names, strict=True)]
    network = network.replace(
        buses=draw(st.permutations(moved(network.buses))),
        branches=draw(st.permutations(moved(network.branches))),
        grids=moved(grids)[::-1],
        loads=moved(network.loads),
        static_generators=moved(network.static_generators),
    )
    parts = ("renewables", "loads", "generators", "grid", "branches")
    return study.replace(network=network, **{key: moved(getattr(study, key)) for key in parts})


def reversed_branches(study, _):
    def turned(branch):
        """The same two-port, with its pi section referred to the other side of the tap."""
        square = branch.tap**2
        to_end = {"g_pu": branch.g_pu + 2 * branch.g_asym_pu, "b_pu": branch.b_pu + 2 * branch.b_asym_pu}
        shunts = to_end | {"g_asym_pu": -branch.g_asym_pu, "b_asym_pu": -branch.b_asym_pu}
        if branch.to_max_i_ka is not None:
            branch = branch.replace(max_i_ka=branch.to_max_i_ka, to_max_i_ka=branch.max_i_ka or np.inf)
        return branch.replace(
            from_bus=branch.to_bus,
            to_bus=branch.from_bus,
            r_pu=branch.r_pu * square,
            x_pu=branch.x_pu * square,
            tap=1 / branch.tap,
            shift_degree=-branch.shift_degree,
            **{key: value / square for key, value in shunts.items()},
        )

    return study.replace(network=study.network.replace(branches=map(turned, study.network.branches)))


def reordered_units(study, _):
    return study.replace(**{key: getattr(study, key)[::-1] for key in ("renewables", "loads", "generators")})


def rebased(study, draw):
    factor = draw(st.sampled_from([100, 0.03]))
    powers = {"r_pu": 1, "x_pu": 1, "g_pu": -1, "b_pu": -1, "g_asym_pu": -1, "b_asym_pu": -1}
    branches = [
        branch.replace(**{key: getattr(branch, key) * factor**power for key, power in powers.items()})
        for branch in study.network.branches
    ]
    return study.replace(network=study.network.replace(branches=branches, sn_mva=study.network.sn_mva * factor))


@few
@given(operating_points(max_buses=5, max_units=2), relaxations, st.data())
def test_numbering_direction_order_and_base_change_nothing(points, relaxation, data):
    study = rewritten = points.study
    for rewrite in (renumbered, reversed_branches, reordered_units, rebased):
        rewritten = rewrite(rewritten, data.draw)
    assert_same(region(rewritten, relaxation), region(study, relaxation), study)


@few
@given(small_studies, st.sampled_from(["inner", "hull", "lindistflow"]), st.sampled_from([None, 1]))
def test_a_saved_region_loads_equal(study, relaxation, iterations):
    found = unless_inner_refuses(lambda: dr.region(study, relaxation, tol=coarse(study), max_iterations=iterations))
    with tempfile.TemporaryDirectory() as folder:
        found.save(Path(folder) / "region.json")
        loaded = dr.load(Path(folder) / "region.json", study)
    assert loaded == found
    assert loaded.dimension == found.dimension
    assert_same(loaded, found, study)
