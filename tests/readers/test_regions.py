"""Differences between files that must, or must not, show in the region."""

import pytest

import dispreg as dr
from readers.samples import read_case


def reach(network, relaxation="paper", **options):
    """The least and the most output of a unit at the far end."""
    study = dr.Study(network, renewables=dr.Renewable("W", 3, capacity_mw=6, forecast_mw=0))
    return sorted(dr.region(study, relaxation, **options).vertices.ravel())


def test_another_base_gives_the_same_region(tmp_path):
    rebased = read_case(tmp_path, "mpc.branch(:, 3:4) = mpc.branch(:, 3:4) * 100; mpc.bus(:, 10) = 0;", base="1000")
    assert reach(rebased) == pytest.approx(reach(read_case(tmp_path)), abs=1e-6)


@pytest.mark.parametrize("backend", ["direct", "linopy", "pyomo"])
def test_an_impedance_near_zero_gives_the_same_region_on_every_backend(tmp_path, backend):
    tiny = read_case(tmp_path, "mpc.branch(1, 3:4) = [0 1e-10];")
    zero = read_case(tmp_path, "mpc.branch(1, 3:4) = 0;")
    assert reach(tiny, backend=backend) == pytest.approx(reach(zero), abs=1e-6)


def test_a_slack_with_no_export_keeps_that_limit(tmp_path):
    assert reach(read_case(tmp_path, "mpc.gen(10) = 0;"), "lindistflow") == pytest.approx([0, 0.4 + 0.6], abs=1e-6)
