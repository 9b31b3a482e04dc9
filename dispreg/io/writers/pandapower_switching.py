"""A network's open and closed branches, written into the pandapower net that it came from."""

from __future__ import annotations

from typing import Any

from dispreg.data.layout import SwitchingLayout
from dispreg.data.network import Network
from dispreg.data.rules import BusId
from dispreg.io.readers.pandapower.tables import SWITCHED

_SWITCH_TYPES = {table: kind for kind, table in SWITCHED.items()}


def write_switching(net: Any, original: Network, switched: Network) -> bool:
    """Changes ``net``, which reads as ``original``, and says whether there was anything to change."""
    before, after = _states(original), _states(switched)
    changed = [title.split() for title in before if after.get(title, before[title]) != before[title]]
    for table, number, *winding in changed:
        index = int(number)
        # A three-winding transformer is in service as a whole, so the switches of all its windings count.
        titles = [f"{table} {number} {side}" for side in ("hv", "mv", "lv")] if winding else [f"{table} {number}"]
        states = [after[title] for title in titles if title in after]
        in_service = any(state for state, _ in states)
        net[table].loc[index, "closed" if table == "switch" else "in_service"] = in_service
        if in_service and table in _SWITCH_TYPES:
            _set_switches(net, table, index, {bus for _, open_at in states for bus in open_at})
    return bool(changed)


def _states(network: Network) -> dict[str, tuple[bool, set[BusId]]]:
    """For each branch and switch, whether it is in service and the buses from which it is switched off."""
    layout = SwitchingLayout(network)
    return {part.title: (part.in_service, {*layout.ends(part)} - {*part.ends}) for part in layout.parts}


def _set_switches(net: Any, table: str, index: int, open_at: set[BusId]) -> None:
    import pandapower

    own = _switches_of(net, table, index)
    net.switch.loc[own, "closed"] = ~net.switch.bus[own].isin(open_at)
    for bus in open_at - set(net.switch.bus[own]):
        pandapower.create_switch(net, bus, index, _SWITCH_TYPES[table], closed=False)


def _switches_of(net: Any, table: str, index: int) -> Any:
    return (net.switch.et == _SWITCH_TYPES[table]) & (net.switch.element == index)


def replace_lines_of_no_length(net: Any) -> None:
    """``runpp`` divides by their impedance, so each becomes a switch between its buses."""
    import pandapower

    for index in net.line.index[net.line.in_service & (net.line.length_km == 0)]:
        closed = bool(net.switch.closed[_switches_of(net, "line", index)].all())
        ends = net.line.at[index, "from_bus"], net.line.at[index, "to_bus"]
        pandapower.create_switch(net, *ends, "b", closed=closed, name=f"line {index}")
        net.line.loc[index, "in_service"] = False
