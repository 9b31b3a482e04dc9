"""Customers: loads that each become a unit, free to import or export."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from dataclasses import field as plain_field

from dispreg.data.chooser import Chooser
from dispreg.data.elements import Load
from dispreg.data.network import Network
from dispreg.data.rules import NON_NEGATIVE, Validated, field
from dispreg.data.units import Axis, Share


@dataclass(frozen=True, kw_only=True)
class Customers(Chooser):
    """Each chosen load becomes a unit of its own, named after it. Its reactive power stays as it is.

    Its net active injection runs from ``-max_import_mw`` to ``max_export_mw``, with a forecast of 0.
    """

    kind = "customers"

    max_import_mw: float = field(NON_NEGATIVE)
    max_export_mw: float = field(NON_NEGATIVE)


@dataclass(frozen=True)
class Customer(Validated):
    kind = "customer"

    name: str
    load: Load = plain_field(repr=False)
    table: Customers = plain_field(repr=False)

    def axis(self, network: Network) -> Axis:
        share = Share(self.load.bus, 1.0, 0.0, -self.load.q_mvar)
        return Axis(self.name, 0.0, 0.0 - self.table.max_import_mw, self.table.max_export_mw, (share,), (self.load,))


def each_customer(tables: Sequence[Customers], network: Network, taken: Iterable[str]) -> tuple[Customer, ...]:
    """A load whose name is not its own alone gets its place in the network too."""
    chosen = [(load, table) for table in tables for load in table.choose(network.loads)]
    uses = Counter([*taken, *(load.name for load, _ in chosen)])
    places = {id(load): place if load.index is None else load.index for place, load in enumerate(network.loads)}
    return tuple(
        Customer(load.name if uses[load.name] == 1 else f"{load.name} #{places[id(load)]}", load, table)
        for load, table in chosen
    )
