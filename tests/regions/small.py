"""Feeders small enough to solve on paper."""

import math

import dispreg as dr

R, X, MAX_VM = 0.04, 0.03, 1.05


def line(r=R, x=X, load_mw=0.0, **branch):
    buses = [dr.Bus(1, vn_kv=10), dr.Bus(2, vn_kv=10, min_vm_pu=0.9, max_vm_pu=MAX_VM)]
    return dr.Network(buses, [dr.Branch(1, 2, r, x, **branch)], [dr.Grid(bus=1)], loads=[dr.Load("L", 2, load_mw)])


def one_unit(network=None, **options):
    """A 3 MW unit with a forecast of 0.5 MW at the end of one line."""
    unit = dr.Renewable("W", 2, capacity_mw=3, forecast_mw=0.5)
    return dr.Study(network or line(), renewables=[unit], **options)


def two_units(network=None, **options):
    """Two 1 MW units at half their capacity, at the end of one line."""
    units = [dr.Renewable(name, 2, capacity_mw=1, forecast_mw=0.5) for name in "AB"]
    return dr.Study(network or line(), renewables=units, **options)


def export_at_voltage(vm=MAX_VM):
    """The smaller root of 1 = v - 2 r w + |z|² w² / v: the injection that lifts the far end to ``vm``."""
    v, zz = vm**2, R**2 + X**2
    return (R - math.sqrt(R**2 - zz * (v - 1) / v)) * v / zz


def ends(region):
    return -region.support([-1]), region.support([1])
