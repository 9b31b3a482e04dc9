"""The unit in which powers are shown to a reader. Files and JSON stay in MW."""

from __future__ import annotations

from collections.abc import Iterable

from dispreg.data.network import Network
from dispreg.data.rules import BusId
from dispreg.data.study import Study

_LOW_VOLTAGE_KV = 1.0
_KILO = {"MW": "kW", "Mvar": "kvar", "MVA": "kVA"}


def power_unit(network: Network, buses: Iterable[BusId]) -> tuple[str, float]:
    """kW if most of these buses are low-voltage and otherwise MW, with the factor that takes MW to it."""
    levels = [network.buses[network.position[bus]].vn_kv for bus in buses]
    low = sum(level is not None and level <= _LOW_VOLTAGE_KV for level in levels)
    return unit_named("kW" if 2 * low > len(levels) else "MW")


def shown_unit(source: Study | Network) -> str:
    """By the buses of a study's units, or by all buses if there are none."""
    network, axes = (source.operated.network, source.axes) if isinstance(source, Study) else (source, ())
    buses = [share.bus for axis in axes for share in axis.shares]
    return power_unit(network, buses or [bus.id for bus in network.buses])[0]


def unit_named(name: object) -> tuple[str, float]:
    """The unit and factor for what a saved result names. An older one names none."""
    return ("kW", 1e3) if name == "kW" else ("MW", 1.0)


def converted(measure: str, unit: str) -> tuple[str, float]:
    """A measure, such as Mvar, as it is shown beside ``unit``, with its factor. What is no power stays as it is."""
    return (_KILO[measure], 1e3) if unit == "kW" and measure in _KILO else (measure, 1.0)


def reminder(unit: str) -> list[str]:
    """What a reader of kW must know before typing a number."""
    text = "Shown in kW. Inputs such as --dw, --fix and --vary are in MW, and so are --json, --out and Python's values."
    return [text] if unit == "kW" else []
