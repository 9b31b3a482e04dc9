"""On-load tap changers: on a transformer, or behind a substation whose voltage they set."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass

from dispreg.base.errors import Fault
from dispreg.data import rules
from dispreg.data.elements import Grid
from dispreg.data.network import Network
from dispreg.data.rules import FINITE, BusId, Validated, field

MOST_STEPS = 200
_POSITION = rules.whole(-1000, 1000)


@dataclass(frozen=True)
class Tap:
    """A tap changer as the equations see it: a ``setting`` that is one of ``steps``, or with none any in its range.

    A substation's setting is its voltage in p.u. A transformer's is the turns of its winding at ``bus``, over those
    that it has in the network. The steps belong to the positions from ``first`` upwards.
    """

    name: str
    bus: BusId
    other_bus: BusId | None
    setting: float
    lowest: float
    highest: float
    steps: tuple[float, ...] = ()
    first: int = 0

    def position(self, setting: float) -> int | None:
        """That of the step with this setting, if there is one."""
        return next((k for k, step in enumerate(self.steps, self.first) if abs(step - setting) < 1e-7), None)


@dataclass(frozen=True)
class TapChanger(Validated):
    """Moves all the transformers between two buses together. The tapped winding is the one at ``tap_bus``.

    That winding has ``1 + (position - neutral) * step_percent / 100`` times its rated turns. ``position`` is where the
    network has it, by default at ``neutral``.
    """

    kind = "tap changer"
    ordered = (("min_position", "max_position"),)

    name: str = field(rules.text)
    tap_bus: BusId = field(rules.bus_id)
    other_bus: BusId = field(rules.bus_id)
    _: KW_ONLY
    step_percent: float = field(FINITE)
    min_position: int = field(_POSITION)
    max_position: int = field(_POSITION)
    neutral: float = field(FINITE, 0.0)
    position: float | None = field(FINITE, None)

    def turns(self, position: float | None) -> float:
        return 1.0 if position is None else 1 + (position - self.neutral) * self.step_percent / 100

    @property
    def tap(self) -> Tap:
        positions = range(self.min_position, self.max_position + 1)
        steps = tuple(self.turns(position) / self.turns(self.position) for position in positions)
        return Tap(self.name, self.tap_bus, self.other_bus, 1.0, min(steps), max(steps), steps, self.min_position)

    def joint_faults(self) -> Iterator[Fault]:
        if abs(self.step_percent) < 1e-3:
            yield self.fault("step_percent", "moves nothing", "Give the change of one step in percent, such as 1.25.")
        if self.max_position - self.min_position >= MOST_STEPS:
            yield self.fault("max_position", f"gives more than {MOST_STEPS} positions", "Give fewer.")
        if not all(0.5 <= self.turns(end) <= 1.5 for end in (self.min_position, self.max_position, self.position)):
            remedy = "Check it, the positions and neutral."
            yield self.fault("step_percent", "changes the winding by more than half", remedy)


def substation_tap(grid: Grid) -> Tap | None:
    """For a substation with the study's values applied."""
    low, high, step = grid.min_vm_pu, grid.max_vm_pu, grid.step_vm_pu
    if low is None or high is None or grid.bus is None:
        return None
    steps = tuple(low + k * step for k in range(math.floor((high - low) / step + 1e-9) + 1)) if step else ()
    return Tap(str(grid.name), grid.bus, None, grid.vm_pu or 1.0, low, steps[-1] if steps else high, steps)


def range_faults(grid: Grid) -> Iterator[Fault]:
    low, high, step = grid.min_vm_pu, grid.max_vm_pu, grid.step_vm_pu
    if low is not None and high is not None:
        if step and (high - low) / step >= MOST_STEPS:
            remedy = "Give a larger step, or none for a continuous range."
            yield grid.fault("step_vm_pu", f"gives more than {MOST_STEPS} steps", remedy)
    elif (low, high, step) != (None, None, None):
        remedy = "Give both min_vm_pu and max_vm_pu. The other buses' voltage limits belong under [limits]."
        yield Fault("has only part of a voltage range", remedy, grid.title)


def changer_faults(changers: Sequence[TapChanger], network: Network) -> Iterator[Fault]:
    position, seen = network.position, set()
    joined = {frozenset(position[bus] for bus in branch.ends) for branch in network.branches} if changers else ()
    for changer in changers:
        ends = frozenset(position.get(bus, -1) for bus in (changer.tap_bus, changer.other_bus))
        if -1 in ends:
            yield from network.unknown_buses([changer], "tap_bus", "other_bus")
        elif ends not in joined:
            yield Fault("is on no branch", "Give the two buses of a transformer in service.", changer.title)
        elif ends in seen:
            yield Fault("is on a branch that has one", "Keep one: parallel transformers move together.", changer.title)
        seen.add(ends)
