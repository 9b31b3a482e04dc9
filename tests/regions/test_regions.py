import itertools
import json

import numpy as np
import pytest

import dispreg as dr
from regions.small import ends, export_at_voltage, line, one_unit, two_units

OUTER = ["soc", "hull", "paper", "tight"]
PAIRS = list(itertools.product(["direct", "linopy", "pyomo"], ["highs", "scip"]))


def test_one_unit_is_enclosed_around_the_closed_form():
    truth, enclosure = export_at_voltage() - 0.5, dr.enclose(one_unit())
    assert truth - 0.01 < ends(enclosure.inner)[1] <= truth <= ends(enclosure.outer)[1] < truth + 0.01
    assert ends(enclosure.inner)[0] == ends(enclosure.outer)[0] == pytest.approx(-0.5)
    assert enclosure.zone([[0], [truth], [2]]).tolist() == ["safe", "undecided", "impossible"]


@pytest.mark.parametrize("relaxation", OUTER)
def test_the_shortfall_side_is_exact(relaxation):
    # The substation gives at most P = 1 at v = 1 with Q = x l, so l = 1 + x² l² and the load gets 1 - r l.
    loss = 0.04 * (1 - np.sqrt(1 - 4 * 0.03**2)) / (2 * 0.03**2)
    region = dr.region(one_unit(line(load_mw=1.3), grid=dr.Grid(max_p_mw=1)), relaxation)
    assert -1e-3 < ends(region)[0] - (1.3 - 1 + loss - 0.5) <= 0


@pytest.mark.parametrize(("backend", "solver"), PAIRS)
def test_every_pair_and_search_gives_one_region(backend, solver):
    study = two_units(line(load_mw=1.3, max_i_ka=0.06, max_s_mva=1.0), grid=dr.Grid(min_p_mw=0))
    for relaxation, search in (
        ("paper", "milp"),
        ("soc", "vertex"),
        ("soc", "milp"),
        ("tight", "milp"),
        ("inner", "vertex"),
    ):
        expected = dr.region(study, relaxation)
        region = dr.region(study, relaxation, backend=backend, solver=solver, search=search)
        assert region.finished
        assert region.volume == pytest.approx(expected.volume, rel=2e-3)


@pytest.mark.parametrize("search", ["vertex", "milp"])
@pytest.mark.parametrize("relaxation", [*OUTER, "lindistflow", "inner"])
def test_an_empty_region_is_a_result(relaxation, search):
    region = dr.region(two_units(line(load_mw=4), grid=dr.Grid(max_p_mw=1)), relaxation, search=search)
    assert region.is_empty and region.finished
    assert (region.volume, region.contains(), len(region.vertices)) == (0, False, 0)


@pytest.mark.parametrize("search", ["vertex", "milp"])
def test_a_flat_region_is_a_result(search):
    region = dr.region(two_units(line(load_mw=1), grid=dr.Grid(p_mw=0, ramp_mw=0)), "lindistflow", search=search)
    assert (region.dimension, region.volume) == (1, 0)
    np.testing.assert_allclose(region.vertices, [[-0.5, 0.5], [0.5, -0.5]], atol=1e-8)


@pytest.mark.parametrize("relaxation", ["tight", "inner"])
def test_a_unit_with_no_capacity_gives_a_flat_region(relaxation):
    study = one_unit()
    study = study.replace(renewables=[*study.renewables, dr.Renewable("off", 2, capacity_mw=0, forecast_mw=0)])
    region = dr.region(study, relaxation)
    assert region.dimension == 1
    assert region.support({"W": 1}) == pytest.approx(export_at_voltage() - 0.5, abs=0.01)


def test_the_forecast_may_lie_outside():
    region = dr.region(two_units(line(load_mw=2), grid=dr.Grid(max_p_mw=0.5)), "lindistflow")
    assert not region.contains()
    assert region.volume == pytest.approx(0.5**2 / 2)


def test_the_same_input_gives_the_same_output():
    study = dr.read_study("bus33-w2")
    assert json.dumps(dr.enclose(study).to_dict()) == json.dumps(dr.enclose(study).to_dict())


def test_queries_take_names_arrays_and_labelled_data():
    region = dr.region(two_units(line(load_mw=1), grid=dr.Grid(min_p_mw=0)), "lindistflow")
    data = region.to_xarray()
    assert region.contains({"B": -0.2}) is True
    assert region.contains({"A": [0.1, -0.1]}).tolist() == [False, True]
    assert region.contains(data.vertices.sel(unit=["B", "A"])).all()
    assert region.support({"A": 1, "B": 1}) == pytest.approx(0, abs=1e-9)
    assert ends(region.slice({"B": 0.2})) == pytest.approx((-0.5, -0.2))
    assert ends(region.project(["B"])) == pytest.approx((-0.5, 0.5))
    assert (data.A.dims, data.attrs["guarantee"]) == (("facet", "unit"), "none")
    for point, reason in (({"a": 1}, "Did you mean 'A'"), ([1, 2, 3], "needs 2 values"), ([np.nan, 0], "NaN")):
        with pytest.raises(dr.InputError, match=reason):
            region.contains(point)


def test_many_units_give_slices_and_projections_but_no_full_region():
    units = [dr.Renewable(f"W{k}", 2, capacity_mw=1, forecast_mw=0.02) for k in range(50)]
    study = dr.Study(line(load_mw=1.5), renewables=units, grid=dr.Grid(min_p_mw=0))
    with pytest.raises(dr.InputError, match=r"limit is 8.*slice or projection"):
        dr.region(study)
    assert dr.region(study, "lindistflow", over=["W3", "W7"], fixed="forecast").volume == pytest.approx(0.54**2 / 2)
    assert dr.region(study, "lindistflow", over=["W3", "W7"]).volume == pytest.approx(1 - 0.5**2 / 2)
    assert dr.region(study, "inner", over=["W3"], fixed={"W4": 0.5}).dispatch([0.5]).dw_mw["W4"] == 0.5


@pytest.mark.parametrize("x", [0, 1e-11, 1e-9, 1e-7])
@pytest.mark.parametrize("backend", ["direct", "linopy", "pyomo"])
def test_an_impedance_near_zero_changes_nothing(backend, x):
    plain = one_unit(line(load_mw=1, max_s_mva=1.5), grid=dr.Grid(min_p_mw=-0.5))
    buses = [*plain.network.buses, dr.Bus(3, min_vm_pu=0.9, max_vm_pu=1.05)]
    network = plain.network.replace(buses=buses, branches=[*plain.network.branches, dr.Branch(2, 3, 0, x)])
    longer = plain.replace(network=network, renewables=[plain.renewables[0].replace(bus=3)])
    assert ends(dr.region(longer, "paper", backend=backend)) == pytest.approx(ends(dr.region(plain, "paper")), abs=1e-4)


@pytest.mark.parametrize(
    ("option", "reason"),
    [({"tol": 0}, "tol"), ({"tol": 1e-12}, "finer"), ({"search": "mlp"}, "milp"), ({"solver": "gurobi"}, "highs")],
)
def test_bad_options_are_named(option, reason):
    with pytest.raises(dr.InputError, match=reason):
        dr.region(one_unit(), **option)
