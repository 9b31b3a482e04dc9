import numpy as np
import pytest

import dispreg as dr
from analyses.one_line import MOST_IMPORT, headroom, line_study


def test_each_unit_alone_may_use_all_the_headroom():
    study = line_study((0.5, 0.25), (0, 0), *[(5, 0.25)] * 6)
    found = dr.ranges(study)
    assert found.inner_lower.tolist() == found.outer_lower.tolist() == [-0.25, 0] + [-0.25] * 6
    assert found.inner_upper[:2].tolist() == found.outer_upper[:2].tolist() == [0.25, 0]
    assert (found.inner_upper[2:] <= headroom(study)).all()
    assert (found.outer_upper[2:] >= headroom(study)).all()
    assert found.inner_upper == pytest.approx(found.outer_upper, rel=0.02)


def test_a_range_may_miss_the_forecast_or_be_empty():
    found = dr.ranges(line_study((2, 0), (0.1, 0), load=3)).to_xarray()
    large, small = found.sel(unit="A"), found.sel(unit="B")
    assert large.outer_lower <= 3 - MOST_IMPORT <= large.inner_lower < large.outer_lower + 0.02
    assert np.isnan(small.to_dataarray()).all()


def test_the_limit_beyond_each_end_is_named():
    found = dr.ranges(line_study((9, 3), (0.2, 0.1), load=4))
    assert found.stopped_by == (("lower voltage at bus 2", ""), ("upper voltage at bus 2", ""))
    assert found.to_dict()["upper_stopped_by"] == ["upper voltage at bus 2", ""]
