"""One resistive line from a substation at 1 p.u., where a net injection P gives V (V - 1) = R P."""

import math

import dispreg as dr

R = 0.05
MAX_VM = 1.05
MOST_MW = MAX_VM * (MAX_VM - 1) / R
# Two units of 1 MW, whose sum may not exceed MOST_MW.
EXACT_AREA = 1 - (2 - MOST_MW) ** 2 / 2


def voltage(injection_mw):
    return (1 + math.sqrt(1 + 4 * R * injection_mw)) / 2


def line_study(units=1, capacity_mw=2.0, load_mw=0.0, **changes):
    """Every forecast is zero, so a deviation is the unit's output."""
    buses = [dr.Bus("source", vn_kv=10), dr.Bus("end", vn_kv=10)]
    loads = [dr.Load("load", "end", load_mw)]
    network = dr.Network(buses, [dr.Branch("source", "end", R, 0)], [dr.Grid(bus="source")], loads=loads)
    renewables = [dr.Renewable(f"W{k}", "end", capacity_mw=capacity_mw, forecast_mw=0) for k in range(units)]
    return dr.Study(
        network, **{"renewables": renewables, "limits": dr.Limits(min_vm_pu=0.9, max_vm_pu=MAX_VM), **changes}
    )


def cut_square():
    return line_study(units=2, capacity_mw=1.0)
