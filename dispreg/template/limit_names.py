"""The element of a study that each limit in a conflict belongs to."""

from __future__ import annotations

import re
from dataclasses import dataclass

from dispreg.data.study import Study

_OF_A_SOURCE = {
    "minimum output": "min_p_mw",
    "maximum output": "max_p_mw",
    "minimum reactive output": "min_q_mvar",
    "maximum reactive output": "max_q_mvar",
    "ramping up": "ramp_mw",
    "ramping down": "ramp_mw",
}


@dataclass(frozen=True)
class Owner:
    """``key`` sets the limit on the element with this ``number``. Power fed in from ``bus`` on bears on it."""

    element: str
    number: int
    key: str
    bus: int


def without_phase(name: str) -> str:
    """The name that the limits on all phases of a bus or branch share."""
    return re.sub(r" (phase \d|phases \d-\d|neutral|node \d+)$", "", name)


def owners(study: Study) -> dict[str, list[Owner]]:
    """By the names that `check` gives the limits. Branches may share a name."""
    network = study.network
    found: dict[str, list[Owner]] = {}
    for place, bus in enumerate(network.buses):
        found[f"lower voltage at bus {bus.id}"] = [Owner("bus", place, "min_vm_pu", place)]
        found[f"upper voltage at bus {bus.id}"] = [Owner("bus", place, "max_vm_pu", place)]
    for number, link in enumerate(network.all_links):
        for title in {network.branches[branch].title for branch in link.branches}:
            found.setdefault(f"current on {title}", []).append(Owner("link", number, "max_i_ka", link.down))
            found.setdefault(f"rating of {title}", []).append(Owner("link", number, "max_s_mva", link.down))
    for number, source in enumerate(study.sources):
        for words, key in _OF_A_SOURCE.items():
            found[f"{source.name} {words}"] = [Owner("source", number, key, network.position[source.bus])]
    return found
