"""A pandapower net as a network."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from dispreg.base.errors import Fault, InputError, listed
from dispreg.data.network import Network
from dispreg.data.offline import unsupplied_note
from dispreg.data.phases import CONSTANT_POWER, DependentLoad
from dispreg.io.readers.builder import Builder, Table
from dispreg.io.readers.pandapower.asymmetric import has_phases
from dispreg.io.readers.pandapower.circuit import PandapowerCircuit
from dispreg.io.readers.pandapower.injections import InjectionReader, label
from dispreg.io.readers.pandapower.sequences import three_phase_network
from dispreg.io.readers.pandapower.switchgear import offline_parts
from dispreg.io.readers.pandapower.tables import NO_WORD, checked_copy, flow_options, rows

_UNREAD_OPTIONS = ("tdpf", "distributed_slack", "enforce_p_lims", "enforce_q_lims")
_ANGLES = (
    ("trafo", "shift_degree"),
    ("trafo3w", "shift_mv_degree"),
    ("trafo3w", "shift_lv_degree"),
    ("ext_grid", "va_degree"),
)


def from_pandapower(net: Any) -> Network:
    """The net as ``runpp`` sees it, with the limits that ``runopp`` takes. ``net`` is left untouched.

    A net with unequal phases, and the data for it, is read as ``runpp_3ph`` sees it.
    Whatever is approximated or left out raises a DispregWarning. ``Network.notes`` lists that, and the defaults used.
    """
    build = Builder()
    net = checked_copy(net, build)
    if not rows(net, "ext_grid") and not any(row.get("slack") for row in rows(net, "gen").values()):
        raise InputError(Fault("has no substation", "Add an external grid that is in service.", "network"))
    by_power = flow_options(net).get("trafo_loading") == "power"
    if unread := unread_options(net) + ["trafo_loading"] * by_power:
        build.warn(f"The net's power flow option {listed(unread)} is not followed.")
    network = _network(net, build)
    option = flow_options(net).get("calculate_voltage_angles", True)
    if option == "auto" or not option:
        return _without_angles(network, net, option, build)
    return network


def _without_angles(network: Network, net: Any, option: object, build: Builder) -> Network:
    """Unless it calculates voltage angles, ``runpp`` leaves out phase shifts. Those only matter in a loop."""
    angles = [(table, column) for table, column in _ANGLES if any(row.get(column) for row in rows(net, table).values())]
    if not angles or (network.is_radial and not (network.offline.branches or network.offline.switches)):
        return network
    if network.is_radial or option == "auto":
        where = " in a loop that a study closes" * network.is_radial
        return build.noted(
            network, f"The net's option calculate_voltage_angles is not followed: phase shifts act{where}."
        )
    for table, column in angles:
        net[table][column] = 0.0
    note = "As calculate_voltage_angles is off in the net, its phase shifts and substation angles are left out."
    return _network(net, Builder(warns=False)).replace(notes=[*network.notes, note])


def _network(net: Any, build: Builder) -> Network:
    circuit = PandapowerCircuit(net, build)
    if dead := [bus for bus in rows(net, "bus") if bus not in circuit.node]:
        build.warn(unsupplied_note(dead))
    in_phases = has_phases(net, circuit.node, build)
    injections = InjectionReader(net, circuit.node, build, in_phases)
    _report_switches_and_taps(net, build)
    build.raise_faults()
    network = Network(
        circuit.buses,
        circuit.branches,
        injections.grids,
        loads=injections.loads,
        static_generators=injections.static_generators,
        generators=injections.generators,
        sn_mva=net.sn_mva,
        name=label(net.get("name")),
        notes=build.final_notes(),
        offline=offline_parts(net, circuit, in_phases),
        corrections=[*injections.corrections, *circuit.corrections],
    )
    network = three_phase_network(network, net) if in_phases else network
    return build.noted(network, blending_note(network))


def unread_options(net: Any) -> list[str]:
    """The net's own options that make ``runpp`` solve other equations than dispreg's."""
    return [key for key in _UNREAD_OPTIONS if flow_options(net).get(key)]


def blending_note(network: Network) -> str | None:
    """Where pandapower's power flow treats the loads' dependence on the voltage otherwise than they state it."""
    kinds: dict[int, set[Any]] = defaultdict(set)
    # Of the generators, only a gen stands apart from its bus's load.
    blended = (one for one in network.generators if not one.name.startswith(("gen", "xward")))
    elements: list[Any] = [*network.loads, *network.static_generators, *blended]
    for element in elements:
        terms = (element.p_terms, element.q_terms) if isinstance(element, DependentLoad) else None
        kinds[network.position[element.bus]].add(None if terms == 2 * (CONSTANT_POWER,) else terms)
    if network.is_balanced:
        places, cause = [n for n in kinds if len(kinds[n]) > 1], "runpp gives their mean to all the power at a bus"
    else:
        places, cause = [n for n in kinds if kinds[n] != {None}], "runpp_3ph leaves it out"
    buses = listed([network.buses[place].id for place in sorted(places)])
    return (
        f"At bus {buses} each load keeps its own dependence on the voltage. {cause}, so it differs." if places else None
    )


def _report_switches_and_taps(net: Any, build: Builder) -> None:
    closed = {index: row for index, row in rows(net, "switch").items() if row["closed"] and row.get("in_ka", 0) > 0}
    if rated := [index for index, row in closed.items() if row["et"] != "b" or row["z_ohm"] <= 0]:
        build.warn(f"The rating in_ka of switch {listed(rated)} is left out.")
    for table, tap in (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap")):
        position, kind = f"{tap}_pos", f"{tap}_changer_type"
        if idle := [n for n, row in rows(net, table).items() if _is_idle(row, tap)]:
            remedy = f'Set {kind} to "Ratio" if the tap should act.'
            build.warn(f"As in runpp, the {position} of {table} {listed(idle)} is ignored: it has no {kind}. {remedy}")


def _is_idle(trafo: Table, tap: str) -> bool:
    """Whether only the lack of a changer type keeps the tap from acting."""
    neutral = trafo.get(f"{tap}_neutral", 0)
    steps = trafo.get(f"{tap}_step_percent") or trafo.get(f"{tap}_step_degree")
    untyped = trafo.get(f"{tap}_changer_type") in NO_WORD and not trafo.get("tap_dependency_table")
    return bool(untyped and steps and trafo.get(f"{tap}_pos", neutral) != neutral)
