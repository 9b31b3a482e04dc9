"""The built-in limits as the user reads them. Every formulation and proof takes its names from here."""

from __future__ import annotations

from dispreg.optim.model.blocks import Limit


def voltage_limit(place: str, vm_pu: float, is_upper: bool) -> Limit:
    """``place`` reads like "bus 7 phase 2"."""
    name = f"{'upper' if is_upper else 'lower'} voltage at {place}"
    return Limit(name, "voltage", "p.u.", float(vm_pu), is_lower=not is_upper)


def current_limit(conductor: str, max_ka: float) -> Limit:
    return Limit(f"current on {conductor}", "current", "kA", float(max_ka))


def power_rating(conductor: str, max_mva: float) -> Limit:
    return Limit(f"rating of {conductor}", "rating", "MVA", float(max_mva))


def output_limit(source: str, value: float, is_upper: bool, is_reactive: bool) -> Limit:
    what = f"{'maximum' if is_upper else 'minimum'} {'reactive output' if is_reactive else 'output'}"
    unit = "Mvar" if is_reactive else "MW"
    return Limit(f"{source} {what}", "capacity", unit, float(value), is_lower=not is_upper, source=source)


def ramp_limit(source: str, ramp_mw: float, is_upwards: bool) -> Limit:
    return Limit(f"{source} ramping {'up' if is_upwards else 'down'}", "ramping", "MW", float(ramp_mw), source=source)
