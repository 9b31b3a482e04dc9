"""A user's names are only names."""

import pytest

import dispreg as dr
from dispreg.data.study import FAMILIES
from regions.small import ends, export_at_voltage, line, one_unit

MOST = export_at_voltage() - 0.5


@pytest.mark.parametrize("name", FAMILIES)
def test_a_plain_constraint_replaces_no_family(name):
    parts = {"generators": [dr.Generator("G", 2, max_p_mw=0.4, p_mw=0.2, ramp_mw=0.1)], "network": line(max_i_ka=1)}
    named, other = (
        dr.formulate(one_unit(constraints=[dr.Constraint(own, {"W.p_mw": 1}, upper=2.5)], **parts), None).model
        for own in (name, "other")
    )
    assert set(named.rows) - {f"constraint_{name}"} == set(other.rows) - {"constraint_other"}
    assert set(named.cones) == set(other.cones)


def test_a_generator_stays_within_its_capacity_beside_a_constraint_of_that_name():
    own = dr.Constraint("capacity", {"G.p_mw": 1, "W.p_mw": 1}, upper=9)
    study = one_unit(generators=[dr.Generator("G", 2, max_p_mw=0.4)], constraints=[own])
    assert [dr.check(study, [MOST + beyond]).verdict for beyond in (-0.01, 0.01)] == ["feasible", "infeasible"]


class Cap(dr.ConstraintFamily):
    name = "cap"

    def __init__(self, block):
        self.block = block

    def add_to(self, model, feeder):
        model = model.with_variables(self.block, [0], 0, 0.3)
        return model.with_rows(self.block, model["dw_mw"] <= model[self.block])


@pytest.mark.parametrize(
    "block", ["kirchhoff", "target", "distance", "away", "side", "magnitude", "box", "bounds_v", "utility", "envelope"]
)
def test_a_family_may_use_the_names_of_our_helpers(block):
    study = one_unit(constraints=[Cap(block)])
    found = dr.enclose(study)
    assert [ends(found.inner)[1], ends(found.outer)[1], dr.limits(study).upper[0]] == pytest.approx([0.3] * 3, abs=1e-5)


class Lossless(dr.ConstraintFamily):
    name = "my own"

    def add_to(self, model, feeder):
        drop = model["v"][feeder.up] - model["v"][feeder.down]
        return model.without("voltage_drop").with_rows("voltage_drop", drop.equals(0))


def test_a_family_of_any_name_that_alters_the_physics_voids_the_inner_proof():
    study = one_unit(constraints=[Lossless()])
    with pytest.raises(dr.InputError, match="built-in power flow"):
        dr.region(study, "inner")
    assert "voltage_drop" in dr.check(study, [2]).reason


def test_branches_that_share_a_name_keep_their_own_limits():
    buses = [dr.Bus(number, vn_kv=10) for number in (1, 2, 3)]
    branches = [dr.Branch(1, far, 0.001, 0.001, max_s_mva=1, name="cable") for far in (2, 3)]
    loads = [dr.Load(f"L{far}", far, far) for far in (2, 3)]
    conflicts = dr.check(one_unit(dr.Network(buses, branches, [dr.Grid(bus=1)], loads=loads))).conflicts
    amounts = {conflict.name: conflict.amount for conflict in conflicts}
    assert amounts == pytest.approx({"rating of cable (1-2)": 0.5, "rating of cable (1-3)": 2}, abs=0.02)
