"""Integers are honoured: the outer side is the convex hull, and the inner side a union over choices."""

import numpy as np
import pandas as pd
import pytest

import dispreg as dr
from dispreg_direct import DirectBackend
from regions.small import ends, line, one_unit, two_units


class OnOff(dr.ConstraintFamily):
    name = "on off"

    def add_to(self, model, feeder):
        model = model.with_variables("on", [0], 0, 1, integer=True, scale=8)
        output = model.select("p_mw", "G")
        return model.with_rows("least", output >= 0.8 * model["on"]).with_rows("most", output <= model["on"])


def on_off(count=1):
    """With next to no loss, the units' deviations and G's output must add up to 0.9 ± 0.1 MW.

    So their sum is feasible from -0.2 to 0.2 MW with G on, and from 0.8 to 1 MW with G off.
    """
    units = [dr.Renewable(f"W{k}", 2, capacity_mw=2 / count, forecast_mw=0.6 / count) for k in range(count)]
    parts = {"grid": dr.Grid(p_mw=0.5, ramp_mw=0.1), "generators": [dr.Generator("G", 2, max_p_mw=1)]}
    return dr.Study(line(1e-4, 1e-4, load_mw=2), renewables=units, constraints=[OnOff()], **parts)


def test_the_inner_side_is_a_union_with_the_hole_left_out(tmp_path):
    found = dr.enclose(on_off())
    assert np.ravel(sorted(map(ends, found.inner.parts))) == pytest.approx([-0.2, 0.2, 0.8, 1], abs=2e-3)
    assert ends(found.outer) == pytest.approx((-0.2, 1), abs=2e-3)
    assert any("rests on the solver's bound" in note for note in found.notes)
    found.save(tmp_path / "union.json")
    inner = dr.load(tmp_path / "union.json", study=on_off()).inner
    assert [inner.dispatch([dw]).p_mw["G"] >= 0.8 - 1e-9 for dw in (0.1, 0.9)] == [True, False]


@pytest.mark.parametrize("count", [1, 2])
def test_cells_cut_the_hole_out_of_the_outer_side(count):
    found = dr.enclose(on_off(count), gap=0.02)
    assert found.finished
    zones = found.zone(np.outer([-0.4, 0, 0.3, 0.5, 0.7, 0.9], np.ones(count) / count))
    assert zones.tolist() == ["impossible", "safe", "impossible", "impossible", "impossible", "safe"]


def test_the_analyses_see_the_hole():
    study = on_off()
    found = dr.ranges(study)
    assert (found.inner_upper[0], found.outer_upper[0]) == pytest.approx((0.2, 1), abs=2e-3)
    assert dr.limits(study).upper[0] == pytest.approx(0.2, abs=2e-3)
    assert dr.margin(study, [0.9]).lower_mw == pytest.approx(0.1, abs=2e-3)
    in_hole = dr.margin(study, [0.45])
    assert (in_hole.lower_mw, in_hole.upper_mw) == pytest.approx((-0.25, -0.25), abs=2e-3)
    assert [dr.check(study, [dw]).verdict for dw in (0.1, 0.5, 0.9)] == ["feasible", "infeasible", "feasible"]


@pytest.mark.parametrize("count", [1, 6])
def test_risk_sees_the_hole_with_few_units_or_many(count):
    study = on_off(count)
    errors = pd.DataFrame(np.outer([0.1, 0.5, 0.9, 1.2], np.ones(count) / count), columns=study.units)
    assert dr.risk(study, errors).zones.tolist() == ["safe", "impossible", "safe", "impossible"]


class Blocks(dr.ConstraintFamily):
    """Either unit may rise, but not both: an L of area 3/4, whose hull has 7/8."""

    name = "either"

    def add_to(self, model, feeder):
        model = model.with_variables("first", [0], 0, 1, integer=True)
        model = model.with_rows("A", model.select("dw_mw", "A") <= 0.7 * model["first"])
        return model.with_rows("B", model.select("dw_mw", "B") <= 0.7 * (1 - model["first"]))


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_overlapping_choices_count_once_and_the_outer_side_is_their_hull(solver):
    study = two_units(line(1e-3, 1e-3), constraints=[Blocks()])
    found = dr.enclose(study, solver=solver)
    assert (found.inner.volume, found.outer.volume) == pytest.approx((3 / 4, 7 / 8), rel=1e-3)
    assert found.inner.slice({"A": -0.1}).volume == pytest.approx(1)


def test_cells_cut_a_dent_out_of_the_outer_side():
    found = dr.enclose(two_units(line(1e-3, 1e-3), constraints=[Blocks()]), gap=0.02)
    assert found.finished
    assert found.outer.volume == pytest.approx(3 / 4, rel=0.021)


class Steps(dr.Relaxation):
    """The deviation is at most a fifth of a whole number that is at most 2.9."""

    guarantee = "outer"

    def apply(self, model, context):
        model = model.with_variables("steps", [0], 0, 9, integer=True)
        return model.with_rows("few", model["steps"] <= 2.9).with_rows("tied", model["dw_mw"] <= 0.2 * model["steps"])


class InnerSteps(Steps):
    guarantee = "inner"

    def apply(self, model, context):
        return super().apply(dr.Inner().apply(model, context), context)


@pytest.mark.parametrize("relaxation", [Steps() >> dr.SOC(), Steps() >> dr.relaxation("paper"), InnerSteps()], ids=str)
def test_a_relaxation_may_bring_its_own_integers(relaxation):
    assert ends(dr.region(one_unit(), relaxation)) == pytest.approx((-0.5, 0.4), abs=1e-3)


class LinearOnly(DirectBackend):
    solvers = {"highs": dr.Capabilities(duals=True, warm=True)}  # noqa: RUF012


def test_a_solver_with_no_integers_is_refused():
    with pytest.raises(dr.InputError, match="cannot solve for the integers on"):
        dr.region(on_off(), backend=LinearOnly())


def test_more_pieces_give_a_smaller_region_that_keeps_every_safe_point():
    study = dr.read_study("bus33-w2")
    chains = [f"tighten(rounds=0) >> piecewise(pieces={pieces}, branches=4) >> tangents" for pieces in (1, 2, 4)]
    regions = [dr.region(study, chain) for chain in chains]
    assert regions[0].volume > 1.001 * regions[1].volume > 1.001**2 * regions[2].volume
    assert regions[2].contains(dr.region(study, "inner").vertices).all()


def test_a_union_has_vertices_and_projections():
    found = dr.enclose(on_off(2), gap=0.05)
    sums = found.inner.vertices.sum(axis=1)
    assert (sums.min(), sums.max()) == pytest.approx((-0.2, 1), abs=2e-3)
    inner, outer = (side.project(["W0"]) for side in (found.inner, found.outer))
    assert (inner.volume, outer.volume, outer.guarantee) == (pytest.approx(1), pytest.approx(1), "outer")
    assert inner.dispatch([0.65]).dw_mw["W0"] == 0.65


def test_a_false_infeasible_from_branch_and_bound_empties_no_region():
    class Denying(DirectBackend):
        def open(self, model, solver):
            session = super().open(model, solver)
            if model.integers:
                session.solve = lambda time_limit=None: dr.Solution("infeasible")
            return session

    with pytest.warns(dr.DispregWarning, match="overlooks an integer solution"):
        found = dr.region(on_off(1), backend=Denying())
    assert found.status == "solver failure"
    assert found.contains(dr.region(on_off(1)).vertices, 1e-3).all()
