"""Customers: loads that each become a unit, free to import or export."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from dataclasses import field as plain_field

from dispreg.base.errors import Fault, raise_faults, suggest
from dispreg.data import rules
from dispreg.data.chooser import Chooser, named
from dispreg.data.elements import FixedPower, Load, StaticGenerator
from dispreg.data.network import Network
from dispreg.data.phases import Connected, PhaseBus
from dispreg.data.rules import NON_NEGATIVE, Validated, field, many
from dispreg.data.units import Axis, Share


@dataclass(frozen=True, kw_only=True)
class Customers(Chooser):
    """Each chosen load becomes a unit of its own, named after it. Its reactive power stays as it is.

    Its net active injection runs from ``-max_import_mw`` to ``max_export_mw``, with a forecast of 0.
    ``behind_meter`` names the static generators that are the customers' own, such as rooftop PV. Their active power is
    then part of the net injection, and no longer comes on top of it.
    """

    kind = "customers"

    max_import_mw: float = field(NON_NEGATIVE)
    max_export_mw: float = field(NON_NEGATIVE)
    behind_meter: Sequence[str] = field(many(rules.text), ())


@dataclass(frozen=True)
class Customer(Validated):
    """One load of a `Customers` table, with the generators behind its meter."""

    kind = "customer"

    name: str
    load: Load = plain_field(repr=False)
    table: Customers = plain_field(repr=False)
    generators: tuple[StaticGenerator, ...] = plain_field(default=(), repr=False)

    def axis(self, network: Network) -> Axis:
        # The whole net power passes through the load's connection. A generator only keeps its reactive power.
        shares = [Share(self.load.bus, 1.0, 0.0, -self.load.q_mvar)]
        shares += [Share(generator.bus, 0.0, 0.0, generator.q_mvar) for generator in self.generators]
        low, high = 0.0 - self.table.max_import_mw, self.table.max_export_mw
        return Axis(self.name, 0.0, low, high, tuple(shares), (self.load, *self.generators))


def each_customer(tables: Sequence[Customers], network: Network, taken: Iterable[str]) -> tuple[Customer, ...]:
    """A load whose name is ``taken``, or is another customer's too, gets its index appended, as in "house #7"."""
    chosen = [(load, table) for table in tables for load in table.choose(network.loads)]
    uses = Counter([*taken, *(load.name for load, _ in chosen)])
    places = {id(load): place if load.index is None else load.index for place, load in enumerate(network.loads)}
    own = _behind_meters(tables, network)
    customers = []
    for load, table in chosen:
        name = load.name if uses[load.name] == 1 else f"{load.name} #{places[id(load)]}"
        customers.append(Customer(name, load, table, tuple(own[id(load)])))
    return tuple(customers)


def _behind_meters(tables: Sequence[Customers], network: Network) -> dict[int, list[StaticGenerator]]:
    """The generators of each customer, by the ``id`` of its load.

    Of several customers on one connection the first gets them, since the network cannot tell one choice from another.
    """
    owners: dict[int, tuple[Load, StaticGenerator]] = {}
    faults = []
    for table in (table for table in tables if table.behind_meter):
        meters = {_connection(load, network): load for load in reversed(table.choose(network.loads))}
        for name in table.behind_meter:
            matching = named(name, network.static_generators)
            metered = [(meters[place], one) for one in matching if (place := _connection(one, network)) in meters]
            owners |= {id(generator): (load, generator) for load, generator in metered}
            if not matching:
                remedy = suggest(name, (generator.name for generator in network.static_generators))
                faults.append(Fault("matches no static generator", remedy, table.title, "behind_meter", name))
            elif not metered:
                problem = "is not on the same bus and phases as any of these customers"
                remedy = "Leave it out, or choose it in a [[renewable]] to give it a limit of its own."
                faults.append(Fault(problem, remedy, table.title, "behind_meter", name))
    raise_faults(faults)
    generators = defaultdict(list)
    for load, generator in owners.values():
        generators[id(load)].append(generator)
    return generators


def _connection(element: FixedPower, network: Network) -> Hashable:
    """Equal for elements that have the same effect on the network for each MW: one bus, and the same phases' shares."""
    place = network.position[element.bus]
    bus = network.buses[place]
    if not isinstance(bus, PhaseBus):
        return place
    pairs, shares = (element.pairs, element.shares) if isinstance(element, Connected) else (bus.pairs(), ())
    active = [share for share, _ in shares] or [1 / len(pairs)] * len(pairs)
    return place, frozenset((frozenset(pair), round(share, 9)) for pair, share in zip(pairs, active, strict=True))
