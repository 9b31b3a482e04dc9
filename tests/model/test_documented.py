"""docs/reference/extending.md and the classes that it describes stay in step."""

import re

import pytest

import dispreg as dr
from dispreg.analyses.regions.formulate import prepare
from dispreg.optim.model.affine import Affine, Relation
from dispreg.optim.model.blocks import Cones, Limit, Rows, Variables
from dispreg.physics.base import Feeder
from dispreg.proofs.formulations.base import PowerFlowModel
from dispreg.proofs.relaxations.base import Context
from manual import read
from regions.small import one_unit

PAGE = read("reference/extending.md")


def documented(title):
    section = PAGE.partition(f"\n### {title}\n")[2].partition("\n### ")[0]
    cells = re.findall(r"^\| (`.*?`) \|", section, re.MULTILINE)
    return set(re.findall(r"`(\w+)(?:\([^`]*\))?`", " ".join(cells)))


def public(kind):
    annotated = [name for base in kind.__mro__ for name in getattr(base, "__annotations__", ())]
    return {name for name in (*dir(kind), *annotated) if not name.startswith("_")}


# Not for users. Most were in the manual of release 0.2.0, and so must keep working.
INTERNAL = {
    dr.Model: "lift in_use lifted lifted_cost lazy",
    Affine: "columns",
    Relation: "lower expression upper",
    Variables: "start freed",
    Rows: "implied lifting bound_slopes",
    Cones: "sides rays scaled_parts",
    Limit: "scaled scale is_lower source",
    dr.Relaxation: "needs removes steps",
    Context: "",
    PowerFlowModel: "states squares with_implied_bounds convex tightening least_loss reduced refinements keeps_states "
    "with_assumed_bounds law_tangents",
}
INTERNAL_TO_FEEDER = "equations injection carried_mw holds_voltage flow_factors"


@pytest.mark.parametrize("kind", INTERNAL)
def test_every_member_is_documented_or_known_as_internal(kind):
    assert documented(kind.__name__) ^ set(INTERNAL[kind].split()) == public(kind)


def test_the_feeders_arrays_are_documented():
    feeder = prepare(one_unit())[0]
    shared = type("Bare", (Feeder,), {"flow_factors": None})(feeder.study, feeder.equations)
    assert documented("Feeder") ^ set(INTERNAL_TO_FEEDER.split()) == public(Feeder) | set(vars(shared))
    assert set() < documented("RadialFeeder") <= set(dir(feeder))
