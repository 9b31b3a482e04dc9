"""A dispatch written into a copy of the pandapower net that its study came from."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from dispreg.base.errors import Fault, InputError, collected_warnings, listed, warn
from dispreg.data.controls import Control, Flexibility, Inverter, Storage
from dispreg.data.elements import FixedPower, Generator, Load
from dispreg.data.network import Network
from dispreg.data.rules import BusId
from dispreg.data.study import Study
from dispreg.io.readers.pandapower.injections import SIGNS, depends_on_voltage
from dispreg.io.readers.pandapower.net import blending_note, from_pandapower, unread_options
from dispreg.io.readers.pandapower.tables import rows
from dispreg.io.writers.pandapower_phases import write_phases
from dispreg.io.writers.pandapower_switching import replace_lines_of_no_length, write_switching
from dispreg.io.writers.pandapower_taps import write_taps
from dispreg.io.writers.unit_powers import refuse_laws, unit_powers
from dispreg.results.dispatch import Dispatch


def to_pandapower(net: Any, study: Study, dispatch: Dispatch) -> Any:
    """A copy of ``net`` on which ``runpp`` reproduces ``dispatch``.

    The net's own elements get their new power, with a scaling of 1. The study's generators and renewables are added
    as static generators, and its uncertain loads as loads, under their names. Branches and switches are set as in the
    study. Curtailment and an inverter's reactive power are part of their unit's power. Flexible loads are loads,
    batteries are storage, and transformers are at their tap positions. Where ``runpp`` will give another result, a
    DispregWarning says so. With unequal phases the copy is for ``runpp_3ph``, and has only asymmetric elements.
    """
    study = study.operated
    refuse_laws(study.network, "pandapower")
    with collected_warnings():
        original = from_pandapower(net)
        net = copy.deepcopy(net)
        if write_switching(net, original, study.network):
            original = from_pandapower(net)
    _check_match(original, study.network)
    if not study.network.is_balanced:
        write_phases(net, study, dispatch)
        replace_lines_of_no_length(net)
        if note := blending_note(study.network):
            warn(note, stacklevel=2)
        return net
    _set_fixed_power(net, original, study, dispatch)
    _set_generators(net, original, study, dispatch)
    for table in ("ext_grid", "gen"):
        held = zip(net[table]["bus"], net[table]["vm_pu"], strict=True)
        net[table]["vm_pu"] = [float(dispatch.vm_pu.get(bus, vm_pu)) for bus, vm_pu in held]
    write_taps(net, study, dispatch.tap_positions)
    replace_lines_of_no_length(net)
    _warn_of_other_physics(net)
    return net


def _warn_of_other_physics(net: Any) -> None:
    if options := unread_options(net):
        problem = f"runpp may give another result, since dispreg leaves out the net's option {listed(options)}"
        unset = ", ".join(f"{key}=False" for key in options)
        remedy = f"Check the limits on its result. After pandapower.set_user_pf_options(net, {unset}) the two agree."
        warn(f"{problem}. {remedy}", stacklevel=3)
    if any(map(depends_on_voltage, rows(net, "load").values())):
        with collected_warnings():
            network = from_pandapower(net)
        if note := blending_note(network):
            warn(note, stacklevel=3)


def _check_match(original: Network, network: Network) -> None:
    ours, theirs = list(_circuit_values(network)), list(_circuit_values(original))
    if len(ours) != len(theirs) or not all(
        a == b or (isinstance(a, float) and math.isclose(a, b, rel_tol=1e-7, abs_tol=1e-12))
        for a, b in zip(ours, theirs, strict=True)
    ):
        problem = "the net's buses or branches differ from those of the study's network"
        raise InputError(Fault(problem, "Give the net from which the study was made."))


def _circuit_values(network: Network) -> Iterator[Any]:
    yield network.is_balanced, [network.buses[root].id for root in network.roots]
    for bus in sorted(network.buses, key=lambda bus: bus.title):
        yield from (bus.id, bus.shunt_mw, bus.shunt_mvar)
    for branch in sorted(network.branches, key=lambda branch: branch.title):
        yield from (branch.from_bus, branch.to_bus, branch.r_pu, branch.x_pu, branch.g_pu, branch.b_pu, branch.tap)


def _set_fixed_power(net: Any, original: Network, study: Study, dispatch: Dispatch) -> None:
    """Writes the power of each load and static generator. All powers here are injections."""
    new_units, moved = unit_powers(study, dispatch)
    controls = [source for source in study.sources if isinstance(source, Control)]
    of_units = {one.owner: _output(one, dispatch) for one in controls if isinstance(one, Inverter) and not one.member}
    of_members = {id(one.member): _output(one, dispatch) for one in controls if one.member}
    for axis, power in new_units:
        [share] = axis.shares
        _add(net, "sgen" if share.p > 0 else "load", axis.name, share.bus, power + of_units.get(axis.name, 0))

    # What has no row of its own to set, such as a motor in a group of loads, is made up by one more load on its bus.
    rest: dict[BusId, complex] = defaultdict(complex)
    own_rows = {}
    for element in (*original.loads, *original.static_generators):
        if element.index is None:
            rest[element.bus] -= _injection(element)
        else:
            own_rows[_table(element), element.index, element.bus] = _injection(element)
    for element in (*study.network.loads, *study.network.static_generators):
        power = sum(moved.get(id(element), [_injection(element)])) + of_members.get(id(element), 0)
        before = None if element.index is None else own_rows.pop((_table(element), element.index, element.bus), None)
        if before is None:
            rest[element.bus] += power
        elif power != before:
            _set(net, _table(element), element.index, power)
        if before is not None and isinstance(element, Load) and id(element) in moved:
            _make_constant(net, element.index)
    for table, index, _ in own_rows:
        net[table].loc[index, "in_service"] = False
    for bus, power in rest.items():
        if abs(power) > 1e-12:
            _add(net, "load", "dispreg balance", bus, power)


def _set_generators(net: Any, original: Network, study: Study, dispatch: Dispatch) -> None:
    unused: dict[str, Generator] = {generator.name: generator for generator in original.generators}
    for source in study.sources[len(study.network.grids) :]:
        power = _output(source, dispatch)
        if isinstance(source, Control):
            _add_control(net, source, power)
            continue
        if source.name not in unused or unused[source.name].bus != source.bus:
            _add(net, "sgen", source.name, source.bus, power)
            continue
        table, index = unused.pop(source.name).name.split()
        if table == "xward":
            net.xward.loc[int(index), "vm_pu"] = dispatch.vm_pu[source.bus]
        elif table == "gen":
            net.gen.loc[int(index), ["p_mw", "scaling"]] = power.real, 1.0
        else:
            _set(net, table, int(index), power)
            if table == "load":
                _make_constant(net, int(index))
    for table, index in map(str.split, unused):
        net[table].loc[int(index), "in_service"] = False


def _add_control(net: Any, source: Control, power: complex) -> None:
    """Adds a row for a battery or a new flexible load. Other controls only change an existing element's power."""
    if isinstance(source, Storage):
        own = source.battery
        state = {
            "max_e_mwh": own.max_e_mwh,
            "min_e_mwh": own.min_e_mwh,
            "soc_percent": 100 * own.e_mwh / (own.max_e_mwh or 1),
        }
        _add(net, "storage", source.name, source.bus, power, **state)
    elif isinstance(source, Flexibility) and not source.member:
        _add(net, "load", source.name, source.bus, power)


def _output(source: Generator, dispatch: Dispatch) -> complex:
    return complex(dispatch.p_mw[source.name], dispatch.q_mvar[source.name])


def _table(element: FixedPower) -> str:
    return "load" if isinstance(element, Load) else "sgen"


def _injection(element: FixedPower) -> complex:
    return SIGNS[_table(element)] * complex(element.p_mw, element.q_mvar)


def _columns(table: str, power: complex) -> Mapping[str, float]:
    return {"p_mw": SIGNS[table] * power.real, "q_mvar": SIGNS[table] * power.imag, "scaling": 1.0}


def _set(net: Any, table: str, index: int | None, power: complex) -> None:
    for column, value in _columns(table, power).items():
        net[table].loc[index, column] = value


def _make_constant(net: Any, load: int | None) -> None:
    net.load.loc[load, [column for column in net.load if depends_on_voltage({column: 1})]] = 0.0


def _add(net: Any, table: str, name: str, bus: BusId, power: complex, **more: float) -> None:
    import pandapower

    if bus not in net.bus.index:
        raise InputError(Fault("exists only inside a branch of the net", "Choose a real bus.", name, "bus", bus))
    getattr(pandapower, f"create_{table}")(net, bus, name=name, **_columns(table, power), **more)
