"""Axes that are quantities themselves, and no unit's deviation."""

import numpy as np
import pytest

import dispreg as dr
from dispreg.optim.geometry.polytope import Polytope
from dispreg.presentation.summaries.regions import enclosure_summary

MEASURES = {"grid.p_mw": "MW", "grid.q_mvar": "Mvar", "G.p_mw": "MW"}


def area(names, point):
    """Boxes around 10, far from the origin."""
    known = {"quantities": MEASURES, "quantities_at_forecast": dict(zip(names, point or (), strict=False))}

    def side(guarantee, half):
        box = Polytope.box([10 - half] * len(names), [10 + half] * len(names))
        return dr.Region(tuple(names), box, guarantee, 0.0, "converged", provenance=known)

    return dr.Enclosure(side("inner", 1), side("outer", 2), "converged")


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_plots_frame_the_region_and_mark_a_known_operating_point(count, known):
    found = area(list(MEASURES)[:count], [10.5] * count if known else None)
    for figure in (found.plot(), found.outer.plot()):
        words = [text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))]
        assert "grid.p_mw (MW)" in words and ("grid.q_mvar (Mvar)" in words) == (count > 1)
        assert ("operating point" in words) == known
        assert not [word for word in words if "forecast" in word or "capacity" in word]
        assert figure.axes[0].get_xlim() == pytest.approx((8, 12), abs=0.5)
        assert [np.ravel(line.get_xdata())[0] for line in figure.axes[0].lines] == [10.5] * known


def test_text_has_each_axis_in_its_own_measure():
    facts, extent = enclosure_summary(area(["grid.p_mw", "grid.q_mvar"], [11.5, 10]))
    assert (facts["outer volume"], facts["operating point"]) == ("16 MW Mvar", "undecided, at (11.5, 10)")
    assert extent.rows[1] == ("grid.q_mvar", "Mvar", 9, 11, 8, 12)
    assert "forecast" not in f"{facts} {extent}"
    assert "operating point" not in enclosure_summary(area(["grid.p_mw"], None))[0]


def test_an_unknown_operating_point_is_not_called_impossible():
    with pytest.raises(dr.InputError, match="no power flow"):
        area(["grid.p_mw"], None).zone()
