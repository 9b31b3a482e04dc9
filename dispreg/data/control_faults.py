"""What is wrong with a study's controls, taken together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from dispreg.base.errors import Fault
from dispreg.data.controls import Control, Flexibility
from dispreg.data.elements import Generator, Grid, duplicate_names
from dispreg.data.network import Network
from dispreg.data.taps import TapChanger, changer_faults, range_faults
from dispreg.data.units import Axis


def control_faults(
    network: Network,
    axes: Sequence[Axis],
    sources: Sequence[Generator],
    substations: Sequence[Grid],
    changers: Sequence[TapChanger],
) -> Iterator[Fault]:
    yield from changer_faults(changers, network)
    if changers:
        yield from duplicate_names([*substations, *changers])
    for grid in substations:
        yield from range_faults(grid)
    moving = {root for root, grid in zip(network.roots, substations, strict=True) if grid.min_vm_pu}
    for source in sources[len(substations) :]:
        if source.vm_pu is not None and network.position.get(source.bus, -1) in moving:
            yield source.fault("vm_pu", "holds a substation whose voltage is a control", "Remove one of the two.")
        if source.min_power_factor is not None and source.min_p_mw < 0 and not isinstance(source, Control):
            remedy = "Give max_s_mva instead, or a min_p_mw of at least 0."
            yield source.fault("min_power_factor", "is not convex for a generator that may also consume", remedy)
    yield from _member_faults(axes, [source for source in sources if isinstance(source, Flexibility)])


def _member_faults(axes: Sequence[Axis], flexible: Sequence[Flexibility]) -> Iterator[Fault]:
    owners = {id(member): axis.name for axis in axes for member in axis.members}
    reported = set()
    for source in flexible:
        if source.member is None:
            continue
        if id(source.member) in owners and source.owner not in reported:
            problem = f"chooses {source.member.title}, which is already in {owners[id(source.member)]}"
            yield Fault(problem, "Put each element in one group only.", f"flexible load {source.owner}")
            reported.add(source.owner)
        owners[id(source.member)] = source.owner
