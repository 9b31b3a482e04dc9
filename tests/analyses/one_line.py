"""Units at the end of one resistive line, where an export of P MW raises the voltage to V with P = V (V - 1) / R."""

import dispreg as dr

R, LOAD = 0.02, 1.0
MOST_EXPORT = 1.05 * 0.05 / R
MOST_IMPORT = 0.95 * 0.05 / R


def line_study(*units, load=LOAD, **more):
    """Each unit is (capacity, forecast). They are named A, B and so on."""
    network = dr.Network(
        buses=[dr.Bus(1, vn_kv=10), dr.Bus(2, vn_kv=10)],
        branches=[dr.Branch(1, 2, R, 0)],
        grids=[dr.Grid(bus=1, vm_pu=1.0)],
        loads=[dr.Load("load", 2, load)],
    )
    renewables = [
        dr.Renewable(chr(ord("A") + k), 2, capacity_mw=capacity, forecast_mw=forecast)
        for k, (capacity, forecast) in enumerate(units)
    ]
    return dr.Study(network, renewables=renewables, **{"limits": dr.Limits(min_vm_pu=0.95, max_vm_pu=1.05), **more})


def headroom(study):
    """By how much the units together may rise, with the default load."""
    return MOST_EXPORT + LOAD - sum(unit.forecast_mw for unit in study.renewables)
