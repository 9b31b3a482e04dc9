import math

import pytest

import dispreg as dr
from regions.small import ends, line, one_unit, two_units


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("paper", dr.ConvexHull() >> dr.Polyhedral(k=6) >> dr.Circle(t=4)),
        (
            " Hull>>polyhedral( 5, scaled = False ) >> circle(t=2)",
            dr.ConvexHull() >> dr.Polyhedral(5, False) >> dr.Circle(2),
        ),
        ("tighten(rounds=1) >> paper", dr.BoundTightening(1) >> dr.relaxation("paper")),
        ("tangents(error=0.02)", dr.TangentPlanes(0.02)),
    ],
)
def test_chains_are_parsed_and_print_back(text, expected):
    assert dr.relaxation(text) == expected == dr.relaxation(str(expected))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("polyhedral >> hull", "hull needs the branch-flow cones, which polyhedral"),
        ("circle >> hull", "needs the rating circles"),
        ("lindistflow >> soc", "already replaced"),
        ("soc >> inner", "would prove nothing"),
        ("hul", "Did you mean 'hull'"),
        ("polyhedral(k=1)", "from 2 to 20"),
        ("polyhedral(k=1e9)", "from 2 to 20"),
        ("circle(t=99999)", "from 1 to 1024"),
        ("circle(k=2)", "no argument 'k'"),
        ("paper(k=2)", "preset"),
        ("hull >>", "cannot be read"),
        ("__import__('os').getcwd()", "cannot be read"),
    ],
)
def test_a_senseless_chain_is_refused_with_the_reason(text, reason):
    with pytest.raises(dr.InputError, match=reason):
        dr.relaxation(text)


def test_a_chain_derives_its_claims():
    paper = dr.relaxation("paper")
    assert paper.guarantee == "outer"
    assert paper.error_bound == pytest.approx(1 / (math.cos(math.pi / 64) ** 2 * math.cos(math.pi / 16)) - 1)
    assert (dr.LinDistFlow() >> dr.Circle()).guarantee == "none"


def test_a_chain_must_end_convex():
    with pytest.raises(dr.InputError, match="not convex"):
        dr.region(one_unit(), dr.Circle())


class Silent(dr.Relaxation):
    def apply(self, model, context):
        return model.convexified()


def test_a_relaxation_that_declares_nothing_guarantees_nothing():
    region = dr.region(one_unit(), Silent() >> dr.Circle())
    assert (region.guarantee, region.provenance["relaxation"]) == ("none", "silent >> circle(t=4)")


class Ceiling(dr.ConstraintFamily):
    name = "voltage"

    def add_to(self, model, feeder):
        return model.with_rows(self.name, model.select("v", 2) <= 1.06)


def test_families_can_be_left_out_and_replaced():
    # With no losses, v = 1 + 2 r w.
    assert ends(dr.region(one_unit(), "lindistflow"))[1] == pytest.approx(0.1025 / 0.08 - 0.5)
    assert ends(dr.region(one_unit(constraints=[Ceiling()]), "lindistflow"))[1] == pytest.approx(0.06 / 0.08 - 0.5)
    assert ends(dr.region(one_unit(without=["voltage"]), "lindistflow"))[1] == pytest.approx(2.5)


@pytest.mark.parametrize("relaxation", ["paper", "tight", "inner"])
def test_constraints_on_named_variables(relaxation):
    together = dr.Constraint("together", {"A.p_mw": 1, "B.p_mw": 1}, upper=1)
    region = dr.region(two_units(constraints=[together, dr.Constraint("own", {"A.dw_mw": 2}, lower=-0.5)]), relaxation)
    assert region.volume == pytest.approx(0.75**2 / 2, rel=1e-5)


def test_inner_refuses_other_physics():
    with pytest.raises(dr.InputError, match="built-in power flow"):
        dr.region(one_unit(without=["voltage_drop"]), "inner")


def test_lindistflow_reads_a_current_limit_as_power():
    region = dr.region(one_unit(line(max_i_ka=0.05)), "lindistflow")
    assert ends(region)[1] == pytest.approx(math.sqrt(3) * 10 * 0.05 - 0.5, abs=region.error_mw)


def test_a_formulation_prints_its_blocks_and_guarantee():
    text = repr(dr.formulate(one_unit(line(max_s_mva=2)), "paper"))
    assert all(word in text for word in ("guarantee outer", "balance_p", "rating", "hull"))
    assert dr.formulate(one_unit(), None).guarantee == "exact"


def test_the_predispatch_has_the_least_loss():
    # The loss is least when the generator covers all that the unit does not, so that the line carries nothing.
    generator = dr.Generator("G", 2, max_p_mw=2, ramp_mw=0.1)
    study = dr.predispatch(one_unit(line(load_mw=1.2), generators=[generator], grid=dr.Grid(ramp_mw=0.2)))
    assert [source.p_mw for source in study.sources] == pytest.approx([0, 0.7], abs=1e-3)
    assert ends(dr.region(study, "lindistflow")) == pytest.approx((-0.3, 0.3), abs=1e-6)


def test_a_predispatch_that_breaks_a_limit_is_warned_of():
    with pytest.warns(dr.DispregWarning, match="breaks a limit"):
        study = dr.predispatch(one_unit(line(load_mw=4), grid=dr.Grid(ramp_mw=1)))
    assert study.sources[0].p_mw == pytest.approx(dr.flow(study).p_mw["grid"])


def test_an_impossible_predispatch_is_refused():
    with pytest.raises(dr.InputError, match="no predispatch"):
        dr.predispatch(one_unit(line(load_mw=2), grid=dr.Grid(ramp_mw=1, max_p_mw=1)))


@pytest.mark.parametrize("relaxation", ["hull >> polyhedral(k=10)", "tight"])
def test_a_user_solves_an_opf_on_the_labelled_models(relaxation):
    import pyomo.environ as pyo

    # The least import is at the most wind, which leaves a load of 1 MW: P = 1 + r l with l = P² + (x l)².
    loss = (0.92 - math.sqrt(0.92**2 - 4 * 0.0025)) / (2 * 0.0025) * 0.04
    formulation = dr.formulate(one_unit(line(load_mw=4)), relaxation)
    in_linopy, in_pyomo = formulation.to_linopy(), formulation.to_pyomo()
    in_linopy.add_objective(1 * in_linopy.variables["p_mw"].sel(generator="grid"))
    in_linopy.solve("highs", output_flag=False)
    in_pyomo.cost = pyo.Objective(expr=in_pyomo.p_mw["grid"])
    pyo.SolverFactory("highs").solve(in_pyomo)
    assert in_linopy.objective.value == pytest.approx(pyo.value(in_pyomo.cost), abs=1e-7)
    assert 0 <= 1 + loss - in_linopy.objective.value < 3e-3
    assert in_pyomo.dw_mw["W"].value == pytest.approx(2.5)
