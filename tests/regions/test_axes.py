"""Regions whose axes are quantities, such as the P-Q area at the substation."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import dispreg as dr
from regions.small import R, X, ends, export_at_voltage, line, one_unit, two_units

AREA = ["grid.p_mw", "grid.q_mvar"]


def test_the_area_of_one_provider_is_enclosed_around_the_closed_form():
    provider = dr.Generator("G", 2, min_p_mw=-0.5, max_p_mw=0.5, min_q_mvar=-0.4, max_q_mvar=0.4)
    found = dr.enclose(dr.Study(line(load_mw=0.2), generators=[provider]), over=AREA)
    assert found.min_effective_percentage > 96
    assert found.outer.quantities == {"grid.p_mw": "MW", "grid.q_mvar": "Mvar"}
    points = np.random.default_rng(0).uniform(-0.8, 0.8, (4000, 2))
    # The substation's voltage is 1, so its power gives the current, and with that the provider's output.
    power = points @ [1, 1j]
    output = 0.2 - power + complex(R, X) * abs(power) ** 2
    feasible, zones = (abs(output.real) <= 0.5) & (abs(output.imag) <= 0.4), found.zone(points)
    assert feasible[zones == "safe"].all()
    assert not feasible[zones == "impossible"].any()


def test_the_bundled_area_is_proven_closely():
    assert dr.enclose(dr.read_study("bus33-volt"), over=AREA, fixed="forecast").min_effective_percentage >= 95


def test_pandapower_confirms_each_dispatch_of_a_split_and_saved_area(tmp_path):
    net = pandapower.networks.case33bw()
    ranges = {"max_p_mw": 1.5, "min_q_mvar": -0.5, "max_q_mvar": 1}
    study = dr.Study(dr.from_pandapower(net), generators=[dr.Generator(f"G{bus}", bus, **ranges) for bus in (17, 32)])
    dr.enclose(study, over=AREA, gap=0, max_cells=4).save(tmp_path / "area.json")
    found = dr.load(tmp_path / "area.json", study=study)
    assert len(found.inner.parts) == 4
    assert found.outer.forecast == pytest.approx([3.715 + 0.2027, 2.3 + 0.1351], abs=1e-4)  # Baran and Wu's losses
    assert found.min_effective_percentage > 93
    for part in found.inner.parts:
        for point in (*part.vertices[:: len(part.vertices) // 4], part.vertices.mean(axis=0)):
            solved = dr.to_pandapower(copy.deepcopy(net), study, found.inner.dispatch(point))
            pp.runpp(solved, numba=False, tolerance_mva=1e-10)
            assert solved.res_ext_grid.iloc[0].tolist() == pytest.approx(point, abs=1e-6)
            assert solved.res_bus.vm_pu.between(0.9 - 1e-7, 1.1).all()


def test_an_axis_is_attained_by_the_free_units_where_nothing_is_dispatched():
    found = dr.enclose(one_unit(), over=["grid.p_mw"])
    most = export_at_voltage()
    least_import = R * most**2 / 1.05**2 - most
    assert ends(found.outer)[0] <= least_import <= ends(found.inner)[0] <= 0.98 * least_import
    dispatch = found.inner.dispatch([-1.0])
    assert dispatch.p_mw["grid"] == pytest.approx(-1, abs=1e-8)
    assert 0.5 + dispatch.dw_mw["W"] == pytest.approx(1 + dispatch.loss_mw)


def test_a_state_is_an_axis_too():
    found = dr.enclose(one_unit(), over=["v[2]"])
    (low, high), (inner_low, inner_high) = ends(found.outer), ends(found.inner)
    assert low <= 1 <= inner_low < inner_high <= 1.05**2 <= high
    assert found.min_effective_percentage > 90
    assert found.inner.dispatch([1.03**2]).vm_pu[2] == pytest.approx(1.03)


@pytest.mark.parametrize("over", [["together"], {"together": {"A.p_mw": 1, "B.p_mw": 1}}])
def test_a_named_sum_is_an_axis(over):
    study = two_units(constraints=[dr.Constraint("together", {"A.p_mw": 1, "B.p_mw": 1}, upper=1.2)])
    for relaxation in ("tight", "paper", "inner"):
        assert ends(dr.region(study, relaxation, over=over, fixed="forecast")) == pytest.approx((0, 1.2), abs=1e-4)


def test_an_area_with_no_width_says_so():
    found = dr.enclose(one_unit(), over=AREA)
    assert found.status == "no inner side"
    assert "move these axes by less than" in found.notes[-1]


@pytest.mark.parametrize(
    ("over", "message"),
    [(["grid.q_mva"], "Did you mean 'grid.q_mvar'"), (["v[9]"], "no entry '9'"), (AREA * 2, "twice"), ([3], "as text")],
)
def test_a_bad_axis_is_named(over, message):
    with pytest.raises(dr.InputError, match=message):
        dr.region(one_unit(), over=over)
