import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dispreg import InputError
from dispreg.optim.geometry.polytope import Polytope


def cross_polytope(count):
    signs = np.array(list(itertools.product([-1, 1], repeat=count)))
    return Polytope(signs, np.ones(len(signs)))


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5])
def test_cross_polytope(count):
    polytope = cross_polytope(count)
    assert len(polytope.vertices) == 2 * count
    assert len(polytope.b) == 2**count
    assert polytope.volume == pytest.approx(2**count / math.factorial(count), rel=1e-7)


def test_half_a_cube_in_eight_dimensions():
    assert Polytope.box([0] * 8, [2] * 8).cut([1] * 8, 8).volume == pytest.approx(2**7, rel=1e-7)


def test_redundant_repeated_and_grazing_rows_go():
    square = Polytope.box([0, 0], [1, 1]).cut([[1, 1], [2, 0], [1, 1], [0, 0]], [2, 2, 5, 1])
    assert len(square.b) == 4


@pytest.mark.parametrize("thickness", [1e-3, 1e-7])
def test_a_thin_slab_keeps_its_volume(thickness):
    slab = Polytope.box([0, 0, 0], [1, 1, 1]).cut([[1, -1, 0], [-1, 1, 0]], [thickness, 0])
    assert slab.volume == pytest.approx(thickness - thickness**2 / 2, rel=1e-6)


def test_flat_and_empty():
    cube = Polytope.box([0, 0, 0], [1, 1, 1])
    triangle = cube.cut([[1, 1, 1], [-1, -1, -1]], [1, -1])
    assert (triangle.dimension, triangle.volume) == (2, 0)
    np.testing.assert_allclose(triangle.vertices, np.eye(3)[::-1], atol=1e-12)
    assert cube.cut([1, 1, 1], 0).dimension == 0
    nothing = cube.cut([1, 1, 1], -0.001)
    assert nothing.is_empty
    assert not nothing.contains([0, 0, 0], tolerance=10)
    assert nothing.support([1, 0, 0]) == -math.inf


def test_slices_and_projections():
    octahedron = cross_polytope(3)
    assert octahedron.slice([0, 1], np.array([0, 0, 0.5])).volume == pytest.approx(0.5)
    assert octahedron.slice([0, 1], np.array([0, 0, 1.0])).dimension == 0
    assert octahedron.slice([0], np.array([0, 0.7, 0.7])).is_empty
    assert octahedron.project([2, 0]).volume == pytest.approx(2)


def test_unbounded_is_refused():
    with pytest.raises(InputError, match="do not bound"):
        Polytope([[1, 0], [-1, 0], [0, 1]], [1, 1, 1])


@given(st.integers(1, 4), st.integers(1, 12), st.sampled_from([1e-4, 1, 1e3]), st.integers(0, 10**6))
def test_a_hull_has_the_support_of_its_points(count, corners, size, seed):
    generator = np.random.default_rng(seed)
    points, directions = size * generator.normal(size=(corners, count)), generator.normal(size=(20, count))
    hull = Polytope.around(points)
    assert hull.dimension == min(count, corners - 1)
    np.testing.assert_allclose(hull.support(directions), (directions @ points.T).max(axis=1), atol=1e-8 * size)
