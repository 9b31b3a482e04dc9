"""Where a new unit best shows a network's limits, and roughly how much it can feed in there."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping

from dispreg.data.elements import Bus
from dispreg.data.network import Network
from dispreg.data.phases import PhaseBus
from dispreg.data.rules import BusId
from dispreg.data.topology import Link, in_parallel

_VOLTAGE_RISE_PU = 0.1
_SERVICE_SHARE = 0.05  # of all load
# A bus that takes this many times the network's load, and as many times what the weakest bus takes, is as good as the
# source itself. A unit that meets a limit there is of no real size, and dwarfs the other axis.
_BESIDE_THE_SOURCE = 20


class ExampleSites:
    """Chooses buses for example units. Buses are positions, and distances are p.u. on 1 MVA along a spanning tree."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._load_mw = math.fsum(abs(load.p_mw) for load in network.loads)
        self._feeding = {link.down: link for link in network.spanning_links}
        self._impedance = {link.down: self._of_link(link) for link in network.spanning_links}
        self._distance = self._along_paths(self._impedance)
        real = [place for place, bus in enumerate(network.buses) if _takes_a_unit(bus)]
        self._real = [place for place in real if place in self._feeding] or real
        feeders = {link.up for link in network.spanning_links}
        self._preferred = [bus for bus in self._real if bus in feeders or not self._is_on_weak_spur(bus)]
        if not network.is_balanced:
            services = self._services()
            self._preferred = [bus for bus in self._preferred if bus not in services] or self._preferred

    def farthest(self, beyond: int | None = None, taken: Collection[int] = ()) -> int | None:
        """The bus with the most impedance to its substation, where a MW moves the voltage most."""
        free = set(self._preferred if beyond is None else self.beyond(beyond) & set(self._real)) - set(taken)
        return max(sorted(free), key=self._distance.__getitem__, default=None)

    def partner(self, shares: Mapping[int, float], taken: Collection[int] = ()) -> int | None:
        """The bus that competes with a unit spread over ``shares`` for the same branches, and yet lies apart from it.

        Units on separate feeders would give a plain rectangle, and units side by side would only show their sum.
        """
        carried = self.totals_beyond(shares.items())
        common = self._along_paths({bus: z * carried[bus] for bus, z in self._impedance.items()})
        own = math.fsum(z * carried[bus] ** 2 for bus, z in self._impedance.items())

        def score(bus: int) -> tuple[float, float]:
            apart = own + self._distance[bus] - 2 * common[bus]
            return common[bus] * apart, apart

        weakest = self.farthest()
        most_mw = _BESIDE_THE_SOURCE * max(self._load_mw, 0.0 if weakest is None else self.rough_mw(weakest))
        for sites in (self._preferred, self._real):
            for bus in sorted(sorted(set(sites) - set(taken)), key=score, reverse=True):
                if self.rough_mw(bus) <= most_mw:
                    return bus
        return None

    def rough_mw(self, bus: int) -> float:
        """A guess of the bus's capacity: the least that the ratings, the voltage rise or the export limit allow."""
        network = self._network
        bounds = [_VOLTAGE_RISE_PU / self._distance[bus]] if self._distance[bus] else []
        while link := self._feeding.get(bus):
            bounds.append(self._rating_mva(link))
            bus = link.up
        if (least := network.grids[network.roots.index(bus)].min_p_mw) is not None:
            bounds.append(self._load_mw - least)
        return min((bound for bound in bounds if 0 < bound < math.inf), default=self._load_mw or network.sn_mva)

    def beyond(self, bus: int) -> set[int]:
        """The bus and all that it feeds."""
        found = {bus}
        for link in self._network.spanning_links:
            if link.up in found:
                found.add(link.down)
        return found

    def totals_beyond(self, amounts: Iterable[tuple[int, float]]) -> list[float]:
        """For each bus, the sum of the amounts at it and at all that it feeds."""
        totals = [0.0] * len(self._network.buses)
        for bus, amount in amounts:
            totals[bus] += amount
        for link in reversed(self._network.spanning_links):
            totals[link.up] += totals[link.down]
        return totals

    def id(self, bus: int) -> BusId:
        return self._network.buses[bus].id

    def _along_paths(self, lengths: Mapping[int, float]) -> dict[int, float]:
        sums = dict.fromkeys(self._network.roots, 0.0)
        for link in self._network.spanning_links:
            sums[link.down] = sums[link.up] + lengths[link.down]
        return sums

    def _of_link(self, link: Link) -> float:
        members = [self._network.branches[number] for number in link.branches]
        return in_parallel([math.hypot(branch.r_pu, branch.x_pu) / self._network.sn_mva for branch in members])

    def _services(self) -> set[int]:
        """The buses behind the transformers that serve a few customers, where a unit would only show their rating."""
        network, found = self._network, set()
        served = self.totals_beyond((network.position[load.bus], abs(load.p_mw)) for load in network.loads)
        least = _SERVICE_SHARE * sum(served[root] for root in network.roots)
        for link in network.spanning_links:
            steps_down = network.buses[link.up].vn_kv != network.buses[link.down].vn_kv
            if link.up in found or (steps_down and served[link.down] < least):
                found.add(link.down)
        return found

    def _is_on_weak_spur(self, bus: int) -> bool:
        """Whether the bus ends a thin service cable, where a unit would only show that cable's rating."""
        last = self._feeding.get(bus)
        if last is None or last.up not in self._feeding or self._network.buses[last.up].auxiliary:
            return False
        rating = self._rating_mva(last)
        is_thinner = rating < self._rating_mva(self._feeding[last.up]) < math.inf
        return is_thinner and rating * self._distance[bus] < _VOLTAGE_RISE_PU

    def _rating_mva(self, link: Link) -> float:
        network, total = self._network, 0.0
        for branch in (network.branches[number] for number in link.branches):
            vn_kv = network.buses[network.position[branch.from_bus]].vn_kv or math.inf
            total += min(branch.max_s_mva or math.inf, math.sqrt(3) * vn_kv * (branch.max_i_ka or math.inf))
        return total


def _takes_a_unit(bus: Bus) -> bool:
    return bool(bus.pairs()) if isinstance(bus, PhaseBus) else not bus.auxiliary
