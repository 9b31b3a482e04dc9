"""docs/reference/extending.md and the classes that it describes stay in step."""

import re

import pytest

import dispreg as dr
from compute.small import one_unit
from dispreg.compute.formulate import prepare
from dispreg.equations.base import Feeder
from dispreg.formulations.base import PowerFlowModel
from dispreg.model.affine import Affine, Relation
from dispreg.model.blocks import Cones, Limit, Rows, Variables
from dispreg.relaxations.base import Context
from manual import read

PAGE = read("reference/extending.md")


def documented(title):
    section = PAGE.partition(f"\n### {title}\n")[2].partition("\n### ")[0]
    cells = re.findall(r"^\| (`.*?`) \|", section, re.MULTILINE)
    return set(re.findall(r"`(\w+)(?:\([^`]*\))?`", " ".join(cells)))


def public(kind):
    annotated = [name for base in kind.__mro__ for name in getattr(base, "__annotations__", ())]
    return {name for name in (*dir(kind), *annotated) if not name.startswith("_")}


@pytest.mark.parametrize(
    "kind", [dr.Model, Affine, Relation, Variables, Rows, Cones, Limit, dr.Relaxation, Context, PowerFlowModel]
)
def test_every_member_is_documented_and_no_other(kind):
    assert documented(kind.__name__) == public(kind)


def test_the_feeders_arrays_are_documented():
    feeder = prepare(one_unit())[0]
    shared = type("Bare", (Feeder,), {"flow_factors": None})(feeder.study, feeder.equations)
    assert documented("Feeder") == public(Feeder) | set(vars(shared))
    assert set() < documented("RadialFeeder") <= set(dir(feeder))
