"""The unit in which powers are shown to a reader. Files and JSON stay in MW."""

from __future__ import annotations

from collections.abc import Iterable

from dispreg.data.network import Network
from dispreg.data.rules import BusId
from dispreg.data.study import Study

_LOW_VOLTAGE_KV = 1.0


def power_unit(network: Network, buses: Iterable[BusId]) -> tuple[str, float]:
    """kW if most of these buses are low-voltage and otherwise MW, with the factor that takes MW to it."""
    levels = [network.buses[network.position[bus]].vn_kv for bus in buses]
    low = sum(level is not None and level <= _LOW_VOLTAGE_KV for level in levels)
    return unit_named("kW" if 2 * low > len(levels) else "MW")


def shown_unit(study: Study) -> str:
    """By the buses of the study's units, or by all buses if it has none."""
    network = study.operated.network
    buses = [share.bus for axis in study.axes for share in axis.shares]
    return power_unit(network, buses or [bus.id for bus in network.buses])[0]


def unit_named(name: object) -> tuple[str, float]:
    """The unit and factor for what a saved result names. An older one names none."""
    return ("kW", 1e3) if name == "kW" else ("MW", 1.0)
