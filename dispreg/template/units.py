"""A first choice of uncertain units for a network."""

from __future__ import annotations

import math
from collections import defaultdict

from dispreg.data.elements import StaticGenerator
from dispreg.data.network import Network
from dispreg.data.units import Renewable, RenewableGroup

# Two axes make a plot that is easy to read.
_AXES = 2


def existing_groups(network: Network) -> list[RenewableGroup]:
    """The types of static generator with the most capacity, each as a group."""
    by_type: dict[str, list[StaticGenerator]] = defaultdict(list)
    for member in network.static_generators:
        if member.index is not None:
            by_type[(member.type or "").lower()].append(member)
    ranked = sorted(by_type.values(), key=_capacity, reverse=True)
    return [_group(members) for members in ranked[:_AXES] if _capacity(members) > 0]


def _capacity(members: list[StaticGenerator]) -> float:
    return math.fsum(member.installed_mw for member in members)


def _group(members: list[StaticGenerator]) -> RenewableGroup:
    kind = members[0].type
    forecast = min(max(round(math.fsum(member.p_mw for member in members), 9), 0.0), _capacity(members))
    if kind and not set(kind) & set("*?"):
        return RenewableGroup(f"all {kind}", types=[kind], forecast_mw=forecast)
    indices = [member.index for member in members if member.index is not None]
    return RenewableGroup(f"all {kind or 'untyped'}", indices=indices, forecast_mw=forecast)


def example_units(network: Network) -> list[Renewable]:
    """New units at remote ends. Each is as large as the whole load, and forecast at 0 so that the base case stands."""
    load = math.fsum(abs(load.p_mw) for load in network.loads)
    capacity = float(f"{load or network.sn_mva:.2g}")
    feeding = {link.down: link for link in network.links}
    real = [place for place, bus in enumerate(network.buses) if not bus.auxiliary]
    candidates = [place for place in real if place in feeding] or real
    chosen: list[int] = []
    shared: set[int] = set()
    for _ in range(min(_AXES, len(candidates))):
        distance = dict.fromkeys(network.roots, 0.0)
        for link in network.links:
            branch = network.branches[link.branches[0]]
            distance[link.down] = distance[link.up] + math.hypot(branch.r_pu, branch.x_pu) * (link.down not in shared)
        # On a plain chain every distance is then 0, and the middle is taken.
        others = sorted(set(candidates) - set(chosen), key=lambda place: abs(place - len(network.buses) // 2))
        chosen.append(bus := max(others, key=distance.__getitem__))
        while bus in feeding:
            shared.add(bus)
            bus = feeding[bus].up
    ids = [network.buses[place].id for place in chosen]
    return [Renewable(f"new at bus {bus}", bus, capacity_mw=capacity, forecast_mw=0.0) for bus in ids]
