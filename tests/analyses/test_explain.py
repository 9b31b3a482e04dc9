import math

import pytest

import dispreg as dr
from analyses.one_line import R, headroom, line_study
from regions.small import line, one_unit
from regions.test_integers import on_off


def gains_by_name(found):
    return {cause.name: gain for cause, gain in found.gains.items()}


@pytest.mark.parametrize("relaxation", ["tight", "inner"])
def test_the_gain_is_what_moving_the_facet_adds(relaxation):
    study = line_study((5, 0.5), (5, 0.5))
    found = dr.explain(study, relaxation)
    assert sorted(set(found.labels)) == ["A minimum power", "B minimum power", "upper voltage at bus 2"]
    # The region is a triangle with legs of headroom + 1, and P = V (V - 1) / R rises by (2 V - 1) / R.
    leg, shift = headroom(study) + 1, (2 * 1.05 - 1) / R * 0.0105
    expected = ((leg + shift) ** 2 - leg**2) / 2
    assert gains_by_name(found) == pytest.approx({"upper voltage at bus 2": expected}, rel=0.03)


@pytest.mark.parametrize(
    ("capacities", "cut_off"), [([3.7], 0.075), ([2, 1.8], 0.175**2 / 2), ([1.3] * 3, 0.275**3 / 6)]
)
def test_a_gain_ends_at_the_capacity_box(capacities, cut_off):
    """The line takes 3.625 MW, which cuts off one corner of the box. A step of the voltage limit adds 0.58 MW."""
    found = dr.explain(line_study(*((capacity, 0.5) for capacity in capacities)), "inner", tol=1e-4)
    assert list(found.gains.values()) == pytest.approx([math.prod(capacities) - found.region.volume])
    assert list(found.gains.values()) == pytest.approx([cut_off], rel=0.2)
    assert "first-order" in found.to_dict()["notes"][-1]


@pytest.mark.parametrize("relaxation", ["soc", "paper", "tight"])
def test_a_rating_is_traced_through_discs_and_polygons(relaxation):
    study = line_study((2, 2), load=2, limits=dr.Limits(min_vm_pu=0.9, max_vm_pu=1.1, max_s_mva=1))
    ((cause, gain),) = dr.explain(study, relaxation).gains.items()
    # What arrives of an import S is S - R S².
    assert (cause.kind, cause.step, gain) == ("rating", 0.01, pytest.approx(0.01 * (1 - 2 * R), rel=0.02))


def test_equal_currents_in_series_are_one_cause():
    buses = [dr.Bus(bus, vn_kv=10) for bus in (1, 2, 3)]
    network = dr.Network(buses, [dr.Branch(1, 2, R, 0), dr.Branch(2, 3, R, 0)], [dr.Grid(bus=1, vm_pu=1.0)])
    unit, limits = dr.Renewable("A", 3, capacity_mw=5, forecast_mw=0), dr.Limits(min_vm_pu=0.9, max_i_ka=0.1)
    study = dr.Study(network, renewables=[unit], limits=limits)
    ((cause, gain),) = dr.explain(study, "inner").gains.items()
    assert list(dr.explain(study).gains) == [cause]
    assert cause.names == ("current on branch 1-2", "current on branch 2-3")
    current = 0.1 * 10 * math.sqrt(3)  # it carries I + 2 R I² from the unit
    assert gain == pytest.approx(0.01 * current * (1 + 4 * R * current), rel=0.01)


def test_a_ramp_that_ends_at_the_capacity_is_its_twin():
    generator = dr.Generator("G", 2, p_mw=0.3, max_p_mw=1, ramp_mw=0.3)
    gains = gains_by_name(dr.explain(line_study((5, 0.5), generators=[generator])))
    assert gains["G minimum output = G ramping down"] == pytest.approx(0.05, rel=0.03)
    assert len(gains) == 2


def eased(study, names, step):
    buses = [
        bus.replace(max_vm_pu=study.limits.max_vm_pu + step * (f"upper voltage at bus {bus.id}" in names))
        for bus in study.network.buses
    ]
    generators = [
        one.replace(
            ramp_mw=one.ramp_mw + step * (f"{one.name} ramping down" in names),
            min_q_mvar=one.min_q_mvar - step * (f"{one.name} minimum reactive output" in names),
        )
        for one in study.generators
    ]
    network, limits = study.network.replace(buses=buses), study.limits.replace(max_vm_pu=None)
    return study.replace(network=network, limits=limits, generators=generators)


def test_easing_and_recomputing_confirms_the_ranking():
    study = dr.read_study("bus33-volt")
    found = dr.explain(study)

    def gain(names, step):
        return dr.region(eased(study, names, step)).volume - found.region.volume

    best = list(found.gains)[:3]
    measured = [gain(cause.names + found.followers[cause], cause.step) for cause in best]
    assert measured == sorted(measured, reverse=True)
    assert measured == pytest.approx([found.gains[cause] for cause in best], rel=0.1)
    assert (best[0].name, found.followers[best[0]]) == ("upper voltage at bus 17", ("upper voltage at bus 18",))
    assert gain(best[0].names, best[0].step) < 0.1 * measured[0]


def test_generators_that_bind_together_are_named_together():
    found = dr.explain(dr.read_study("bus33-w2"))
    label = "G18, G22, G31, G6, grid ramping down"
    assert label in found.to_xarray().label
    assert len(repr(found)) < 120
    assert any(text.get_text().endswith(label) for text in found.plot().findobj(lambda a: hasattr(a, "get_text")))


def test_an_empty_region_has_nothing_to_explain():
    found = dr.explain(line_study((1, 0.5), load=9))
    assert (found.facets, found.gains, found.to_xarray().sizes["facet"]) == ((), {}, 0)


def test_the_limits_of_a_pq_area():
    # With next to no loss, the area is a rectangle: G's range. A step is 1% of W's 3 MW.
    generator = dr.Generator("G", 2, max_p_mw=1, min_q_mvar=-0.5, max_q_mvar=0.5)
    study = one_unit(line(1e-4, 1e-4), generators=[generator])
    found = dr.explain(study, over=["grid.p_mw", "grid.q_mvar"], fixed="forecast")
    sides = {tuple(facet.normal.round(1) + 0): facet.label for facet in found.facets}
    assert sides == {
        (1, 0): "G minimum output",
        (-1, 0): "G maximum output",
        (0, 1): "G minimum reactive output",
        (0, -1): "G maximum reactive output",
    }
    assert list(found.gains.values()) == pytest.approx([0.03] * 4, rel=0.02)
    certain = study.replace(renewables=[])
    assert set(dr.explain(certain, over=["grid.p_mw", "grid.q_mvar"]).labels) == set(sides.values())
    with pytest.raises(dr.InputError, match="no uncertain unit"):
        dr.explain(certain)
    with pytest.raises(dr.InputError, match="Explain an outer"):
        dr.explain(study, "inner", over=["grid.p_mw"], progress=pytest.fail)


def test_each_facet_is_explained_under_the_integers_that_reach_it():
    found = dr.explain(on_off())
    upper = next(facet for facet in found.facets if facet.normal[0] > 0)
    assert upper.offset == pytest.approx(1, abs=2e-3)
    shifts = {cause.name: shift for cause, shift in upper.shifts.items()}
    assert shifts["grid ramping down"] == pytest.approx(0.02, 0.01)
    with pytest.raises(dr.InputError, match="is a union"):
        dr.explain(on_off(), "inner", progress=pytest.fail)
