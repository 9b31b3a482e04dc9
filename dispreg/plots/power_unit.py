"""The unit in which powers are shown to a reader. Files and JSON stay in MW."""

from __future__ import annotations

from collections.abc import Iterable

from dispreg.data.network import Network
from dispreg.data.rules import BusId

_LOW_VOLTAGE_KV = 1.0


def power_unit(network: Network, buses: Iterable[BusId]) -> tuple[str, float]:
    """kW if most of these buses are low-voltage and otherwise MW, with the factor that takes MW to it."""
    levels = [network.buses[network.position[bus]].vn_kv for bus in buses]
    low = sum(level is not None and level <= _LOW_VOLTAGE_KV for level in levels)
    return ("kW", 1e3) if 2 * low > len(levels) else ("MW", 1.0)
