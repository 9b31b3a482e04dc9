"""The candidates for a study's axes: groups of the network's static generators, and example units."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

from dispreg.data.elements import StaticGenerator
from dispreg.data.network import Network
from dispreg.data.units import Renewable, RenewableGroup
from dispreg.workflows.init.kinds import UNTYPED, uncertain_kind
from dispreg.workflows.init.sites import ExampleSites

LEAST_SHARE = 0.05  # of an axis's capacity; a smaller unit beside it changes nothing that the eye can see


def existing_groups(network: Network) -> list[RenewableGroup]:
    """A group for each kind of uncertain static generator, at its present output. Known and large kinds come first."""
    by_kind: dict[str, list[StaticGenerator]] = defaultdict(list)
    for member in network.static_generators:
        if member.index is not None and member.installed_mw > 0 and (kind := uncertain_kind(member)):
            by_kind[kind].append(member)
    ranked = sorted(by_kind, key=lambda kind: (kind == UNTYPED, -_capacity(by_kind[kind])))
    return [_group(f"all {kind}", by_kind[kind], network) for kind in ranked]


def halves(group: RenewableGroup, network: Network) -> list[RenewableGroup]:
    """The group in two parts, cut at the bus that divides its capacity most evenly. Empty if no bus divides it."""
    chosen = {id(member) for member in group.axis(network).members}
    members = [member for member in network.static_generators if id(member) in chosen]
    sites, total = ExampleSites(network), _capacity(members)
    shares = sites.totals_beyond((network.position[one.bus], one.installed_mw / total) for one in members)
    from_the_top = [*network.roots, *(link.down for link in network.spanning_links)]
    cut = min((bus for bus in from_the_top if not network.buses[bus].auxiliary), key=lambda bus: abs(shares[bus] - 0.5))
    if not LEAST_SHARE < shares[cut] < 1 - LEAST_SHARE:
        return []
    beyond, kind = sites.beyond(cut), group.name.removeprefix("all ")
    inside, outside = ([one for one in members if (network.position[one.bus] in beyond) == side] for side in (1, 0))
    return [_group(f"{kind} from bus {sites.id(cut)} on", inside, network), _group(f"other {kind}", outside, network)]


def example_units(network: Network) -> list[Renewable]:
    """Two new units that compete for the weakest feeder, roughly sized and with a forecast of 0."""
    sites = ExampleSites(network)
    first = sites.farthest()
    second = None if first is None else sites.partner({first: 1.0}, [first])
    return [example_at(bus, sites, network) for bus in (first, second) if bus is not None]


def example_at(bus: int, sites: ExampleSites, network: Network) -> Renewable:
    name = _unused(f"example at bus {sites.id(bus)}", network)
    phases = getattr(network.buses[bus], "phases", None)
    capacity_mw = rounded(sites.rough_mw(bus) * (len(phases) / 3 if phases else 1))
    return Renewable(name, sites.id(bus), capacity_mw=capacity_mw, forecast_mw=0.0, phases=phases)


def rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


def _capacity(members: Sequence[StaticGenerator]) -> float:
    return math.fsum(member.installed_mw for member in members)


def _group(name: str, members: Sequence[StaticGenerator], network: Network) -> RenewableGroup:
    name = _unused(name, network)
    forecast = min(max(round(math.fsum(member.p_mw for member in members), 9), 0.0), _capacity(members))
    types = {member.type.lower(): member.type for member in members if member.type}
    of_these_types = [one for one in network.static_generators if (one.type or "").lower() in types]
    if of_these_types == list(members) and not set("".join(types)) & set("*?"):
        return RenewableGroup(name, types=list(types.values()), forecast_mw=forecast)
    return RenewableGroup(name, indices=[one.index for one in members if one.index is not None], forecast_mw=forecast)


def _unused(name: str, network: Network) -> str:
    taken = {*network.grid_names, *(generator.name for generator in network.generators)}
    while name in taken:
        name += " (uncertain)"
    return name
