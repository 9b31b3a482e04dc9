"""A plot shows what was computed, and no more."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color
from matplotlib.lines import Line2D

from sweeps.line import headroom, line_study, quiet_sweep


def drawn(data):
    """The panel, and the finite heights of the lines that look like each entry of the legend."""
    figure = data.dispreg.plot()
    (ax,), (legend,) = figure.axes, figure.legends
    heights = {}
    for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
        lines = [
            line for line in ax.lines if isinstance(handle, Line2D) and same_color(line.get_color(), handle.get_color())
        ]
        heights[text.get_text()] = sorted(y for line in lines for y in line.get_ydata() if np.isfinite(y))
    return ax, heights


def test_a_parameter_is_drawn_only_at_its_values_and_capacity_is_no_limit():
    ax, heights = drawn(quiet_sweep(line_study(), {"limits.max_vm_pu": [1.02, 1.2]}))
    assert [bar[:, 0].tolist() for bar in ax.collections[0].get_segments()] == [[1.02, 1.02], [1.2, 1.2]]
    assert len(ax.collections) == 1 and {line.get_linestyle() for line in ax.lines} == {"None"}
    assert heights["on its own: impossible beyond"] == [pytest.approx(headroom(0, max_vm_pu=1.02), abs=0.02)]
    assert heights["end of the unit's own capacity"] == [0, 0, 5]


def test_a_band_does_not_bridge_missing_times():
    times = pd.to_datetime(["2030-06-01 00:00", "2030-06-01 00:15", "2030-06-01 06:00"])
    day = quiet_sweep(line_study(), pd.DataFrame({"town.p_mw": [1, 0.9, 0.8]}, times), relaxation="inner")
    for data, minutes in ((day, [30, 15]), (day.isel(step=[0, 2]), [15, 15])):
        pieces = drawn(data)[0].collections[0].get_paths()
        assert [1440 * np.ptp(piece.vertices[:, 0]) for piece in pieces] == pytest.approx(minutes)
