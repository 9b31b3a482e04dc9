import numpy as np
import pyomo.environ as pyo
import pytest
import xarray as xr
from pyomo.contrib.solver.common.factory import SolverFactory

from dispreg.base.errors import InputError
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.registry import find_backend

INF = np.inf
ODD = ["a, b", "a\nb", "[1]", 1, "1", "風", ""]


def build(backend, model):
    return find_backend(backend).build(model)


def dispatch():
    """Two generators meet 3 MW. The cheap one raises the voltage at bus 7, whose limit stops it at 2 MW."""
    model = Model().with_variables("p_mw", ["cheap one", "dear"], 0, 5, dim="generator")
    model = model.with_variables("v", [3, 7, 9], dim="bus")
    p, v = model["p_mw"], model["v"]
    model = model.with_rows("balance_p", p.sum().equals(3), [3], dim="bus")
    model = model.with_rows("rise", v.equals(1 + p[[0, 0, 0]] * [0, 0.05, 0.01]), [3, 7, 9], dim="bus")
    return model.with_rows("voltage", v[[1, 2, 0]].between([0.9, 0.9, -INF], [1.1, INF, INF]), [7, 9, 3], dim="bus")


@pytest.mark.parametrize(("solver", "options"), [("highs", {"output_flag": False}), ("scip", {})])
def test_a_user_solves_an_opf_on_the_linopy_model(solver, options, recwarn):
    native = build("linopy", dispatch())
    assert list(native.variables) == ["p_mw", "v"]
    assert list(native.constraints) == ["balance_p", "rise", "voltage"]
    p = native.variables["p_mw"]
    native.add_objective(p * xr.DataArray([10, 30], p.coords))
    native.solve(solver, **options)
    assert p.solution.to_series().to_dict() == pytest.approx({"cheap one": 2, "dear": 1})
    assert native.variables["v"].solution.sel(bus=9) == pytest.approx(1.02)
    if solver == "highs":
        assert native.constraints["voltage"].dual.sel(bus=7, side="upper") == pytest.approx(-20 / 0.05)
    assert not [str(warning.message) for warning in recwarn]


@pytest.mark.parametrize("solver", ["highs", "scip_direct"])
def test_a_user_solves_an_opf_on_the_pyomo_model(solver):
    native = build("pyomo", dispatch())
    assert list(native.bus) == [3, 7, 9]
    assert (native.voltage[7].lb, native.voltage[7].ub, native.voltage[9].ub) == (0.9, 1.1, None)
    native.cost = pyo.Objective(expr=10 * native.p_mw["cheap one"] + 30 * native.p_mw["dear"])
    SolverFactory(solver).solve(native)
    assert native.p_mw.extract_values() == pytest.approx({"cheap one": 2, "dear": 1})


def oddly_named():
    model = Model().with_variables("name", ODD, 0, 9, dim="upper", integer=True).with_variables("upper", [], dim="none")
    return model.with_rows("name", model["name"].between(np.arange(len(ODD)) + 0.5, 20), ODD, dim="side")


def test_linopy_keeps_any_label():
    native = build("linopy", oddly_named())
    native.add_objective(native.variables["name"].sum())
    native.solve("highs", output_flag=False)
    assert native.variables["name"].solution.to_series().to_dict() == {label: i + 1 for i, label in enumerate(ODD)}


def test_pyomo_keeps_any_label_and_steps_round_taken_names():
    native = build("pyomo", oddly_named())
    native.cost = pyo.Objective(expr=sum(native.name_.values()))
    SolverFactory("highs").solve(native)
    assert native.name_.extract_values() == {label: i + 1 for i, label in enumerate(ODD)}
    assert native.upper.ctype is pyo.Var
    assert list(native.name__) == ODD


def colliding():
    """Blocks named like dimensions, like the libraries' own things, and like what those are renamed to."""
    model = Model()
    for name, dim in (("bus", "bus"), ("dual", "lower"), ("rc", "dim_lower"), ("dual_", "row_side")):
        model = model.with_variables(name, [name], 0, 9, dim=dim)
    for least, name in enumerate(model.variables):
        model = model.with_rows(["side", "slack", "dim_bus", "rows"][least], model[name].between(least, 8), dim="rows")
    return model


def test_no_dimension_hides_a_block_in_linopy():
    model = colliding()
    native = build("linopy", model)
    native.add_objective(sum(native.variables[name].sum() for name in model.variables))
    native.solve("highs", output_flag=False)
    assert {name: found.item() for name, found in native.solution.items()} == {"bus": 0, "dual": 1, "rc": 2, "dual_": 3}
    assert list(native.dual.data_vars) == list(model.rows)


def test_no_block_is_taken_for_a_suffix_in_pyomo():
    native = build("pyomo", colliding())
    native.cost = pyo.Objective(expr=sum(native.component_data_objects(pyo.Var)))
    native.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("highs").solve(native)
    found = {block.doc: block[block.doc].value for block in native.component_objects(pyo.Var)}
    assert found == {"bus": 0, "dual": 1, "rc": 2, "dual_": 3}


def with_cone(kind):
    model = Model().with_variables("v", "xuw", [3, -5, -20], [3, 5, 20])
    x, u, w = (model["v"][i] for i in range(3))
    return model.with_cones("flow", x, Affine.of(4), u, w, ["line"], kind=kind)


@pytest.mark.parametrize(("kind", "least", "most"), [("cone", 10, 25), ("equation", 10, 21.25)])
def test_pyomo_holds_cones_and_equations(kind, least, most):
    native = build("pyomo", with_cone(kind))
    assert native.flow["line"].body.polynomial_degree() == 2
    native.cost = pyo.Objective(expr=native.v["u"] + native.v["w"])  # on u w >= 25, or u w = 25
    for sense, optimum in ((pyo.minimize, least), (pyo.maximize, most)):
        native.cost.sense = sense
        assert SolverFactory("scip_direct").solve(native).incumbent_objective == pytest.approx(optimum, abs=1e-5)


def test_linopy_refuses_cones():
    with pytest.raises(InputError, match=r"'flow' are quadratic.*polyhedral"):
        build("linopy", with_cone("cone"))


def test_a_row_that_cannot_hold_is_never_dropped():
    model = Model().with_variables("x", [0], 0, 1).with_rows("demand", Affine.of([0, 0]) >= [-1, 1], "ab")
    with pytest.raises(InputError, match="'b' of 'demand' cannot hold"):
        build("linopy", model)
    native = build("pyomo", model)
    assert {label: pyo.value(row.expr) for label, row in native.demand.items()} == {"b": False}


@pytest.mark.parametrize("backend", ["linopy", "pyomo"])
def test_repeated_labels_are_refused(backend):
    with pytest.raises(InputError, match="'x' needs 2 different labels"):
        build(backend, Model().with_variables("x", "aa"))
