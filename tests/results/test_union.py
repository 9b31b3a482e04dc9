from dataclasses import replace

import pytest

import dispreg as dr
from dispreg.optim.geometry.polytope import Polytope


def square(left, guarantee, note):
    box = Polytope.box([left, 0], [left + 1, 1])
    return dr.Region(("a", "b"), box, guarantee, 0.0, "converged", provenance={"notes": [note]})


@pytest.mark.parametrize(("guarantee", "of_parts"), [("inner", "inner"), ("outer", "none")])
def test_a_projection_keeps_what_every_part_assumed(guarantee, of_parts):
    union = dr.RegionUnion((square(0, of_parts, "first"), square(1, of_parts, "second")), guarantee)
    assert union.notes == union.project("b").notes == ("first", "second")


def test_an_empty_inner_region_says_that_the_point_is_outside_it():
    nothing = replace(square(0, "inner", ""), polytope=Polytope.empty(2))
    with pytest.raises(dr.InputError, match="is not in the region"):
        nothing.dispatch()
