import math
from dataclasses import replace

import numpy as np
import pytest

import dispreg as dr
from dispreg.analyses.points.estimates import Lattice, Scatter
from points.resistive import EXACT_AREA, MAX_VM, MOST_MW, R, cut_square, line_study


@pytest.fixture(scope="module")
def enclosure():
    """With its inner side cut back, so that some points fall in the gap."""
    found = dr.enclose(cut_square())
    return replace(found, inner=replace(found.inner, polytope=found.inner.polytope.cut([1, 1], 0.98 * MOST_MW)))


@pytest.fixture(scope="module")
def scattered(enclosure):
    return dr.sample(cut_square(), points=512, enclosure=enclosure)


def test_the_volume_matches_the_closed_form(scattered):
    volume = scattered.volume
    assert volume.low <= EXACT_AREA <= volume.high < 1.02 * volume.low
    assert len(scattered.points) == 512
    assert 0 < scattered.solved.sum() < 100


@pytest.mark.parametrize("options", [{"points": 16}, {"grid": 3}])
def test_without_the_enclosure_every_point_is_judged_rightly(options):
    found = dr.sample(cut_square(), enclosure=False, **options)
    assert found.solved.all()
    assert list(found.verdicts) == list(np.where(found.points.sum(axis=1) <= MOST_MW, "feasible", "infeasible"))
    assert found.volume.low <= EXACT_AREA <= found.volume.high
    assert found.plot().axes


def test_a_grid_brackets_the_volume(enclosure):
    volume = dr.sample(cut_square(), grid=15, enclosure=enclosure).volume
    assert enclosure.inner.volume <= volume.low <= EXACT_AREA <= volume.high <= enclosure.outer.volume


def test_the_missed_share_shows_what_the_ratio_hides(scattered):
    # Without losses V² = 1 + 2 R P, which stops short of the exact limit.
    linear = dr.region(cut_square(), "lindistflow")
    area = 1 - (2 - (MAX_VM**2 - 1) / (2 * R)) ** 2 / 2
    percentage, missed = scattered.effective_percentage(linear), scattered.missed_share(linear)
    assert percentage.low <= 100 * EXACT_AREA / area <= percentage.high
    assert 0 < missed.low <= 1 - area / EXACT_AREA <= missed.high
    assert scattered.missed_share(dr.region(cut_square(), "soc")).value == 0


def test_a_regions_units_are_matched_by_name():
    study = cut_square().replace(constraints=[dr.Constraint("half", {"W0.p_mw": 1}, upper=0.4)])
    swapped = dr.region(study, "soc", over=["W1", "W0"])
    assert dr.sample(study, points=32).missed_share(swapped).value == 0


def test_the_seed_fixes_the_points(enclosure):
    one, same, other = (dr.sample(cut_square(), points=8, seed=k, enclosure=enclosure).points for k in (1, 1, 2))
    assert np.array_equal(one, same)
    assert not np.array_equal(one, other)


def test_undecided_points_are_counted_and_widen_the_interval(enclosure, scattered):
    hurried = dr.sample(cut_square(), points=512, enclosure=enclosure, time_limit=0)
    assert hurried.counts["undecided"] == scattered.solved.sum() > 0
    assert (hurried.volume.low, hurried.volume.high) == pytest.approx((enclosure.inner.volume, enclosure.outer.volume))
    assert hurried.volume.std_error > scattered.volume.std_error
    assert hurried.to_xarray().attrs["undecided"] == hurried.counts["undecided"]


def test_an_empty_region_has_no_volume_and_no_percentage():
    study = line_study(load_mw=4, limits=dr.Limits(min_vm_pu=0.95))
    found, empty = dr.sample(study), dr.region(study)
    assert (found.volume.value, found.volume.high) == (0, 0)
    assert math.isnan(found.effective_percentage(empty).value)
    assert math.isnan(found.missed_share(empty).value)


def test_intervals_are_clopper_and_pearsons():
    everywhere, nowhere = np.ones(20, dtype=bool), np.zeros(20, dtype=bool)
    assert Scatter(1, 3, everywhere).volume(everywhere, nowhere).low == pytest.approx(1 + 2 * 0.025 ** (1 / 20))


def test_a_lattice_counts_whole_cells():
    feasible = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 0]], dtype=bool).ravel()
    volume = Lattice((3, 3), 4, 0, 4).volume(feasible, np.zeros(9, dtype=bool))
    assert (volume.low, volume.value, volume.high) == (1, 1 + 0.5 + 0.5 + 0.25, 4)


def test_labelled_output(scattered):
    data = scattered.to_xarray()
    feasible = data.dw_mw.where(data.verdict == "feasible").sum("unit")
    assert feasible.max() <= MOST_MW
    assert list(data.unit) == ["W0", "W1"]
    assert data.volume == scattered.volume.value


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"points": 8, "grid": 8}, "either"),
        ({"points": 0}, "points"),
        ({"grid": 10**4}, "more than"),
        ({"seed": -1}, "seed"),
        ({"enclosure": "yes"}, "enclosure"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.sample(cut_square(), **options)


def test_results_of_other_studies_are_refused(enclosure, scattered):
    with pytest.raises(dr.InputError, match="not that of this study"):
        dr.sample(cut_square().replace(limits=dr.Limits(max_vm_pu=1.01)), enclosure=enclosure)
    with pytest.raises(dr.InputError, match="units"):
        scattered.effective_percentage(dr.region(line_study(), "soc"))
