"""An OpenDSS feeder as a Network."""

from __future__ import annotations

import cmath
import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

from dispreg.base.errors import Fault, InputError, listed
from dispreg.data.layout import SwitchingLayout
from dispreg.data.network import Network
from dispreg.data.offline import unsupplied_note
from dispreg.data.phases import EARTH, PHASES, PhaseBus, PhaseGenerator, PhaseGrid, PhaseLoad, Source
from dispreg.data.topology import distances
from dispreg.io.readers.builder import Builder
from dispreg.io.readers.offline import OfflineBuilder
from dispreg.io.readers.opendss import bases, injections, wiring
from dispreg.io.readers.opendss.branches import Branches
from dispreg.io.readers.opendss.connections import connected
from dispreg.io.readers.opendss.engine import DssEngine
from dispreg.io.readers.opendss.roles import Roles, floating_neutrals, node_roles
from dispreg.io.readers.opendss.stated import Stated
from dispreg.io.readers.opendss.unfollowed import note_unfollowed
from dispreg.io.readers.opendss.wiring import Node, WiredPart

_BAND = ("NormVminpu", "NormVmaxpu")


def read_engine(
    engine: DssEngine, stated: Stated, build: Builder, name: str, voltage_bases_kv: Sequence[float] | None = None
) -> Network:
    """The network that a solved engine holds. This changes the engine's taps and switches, so read it last."""
    return _Reading(engine, stated, build, voltage_bases_kv).network(name)


class _Reading:
    """Copies the solved state from the engine first. Finding the voltage bases and the open parts then changes it."""

    def __init__(self, engine: DssEngine, stated: Stated, build: Builder, given_bases: Sequence[float] | None) -> None:
        self._stated, self._build, settings = stated, build, engine.circuit.Settings
        self._solved = engine.voltages_kv()
        self._sources = list(wiring.sources(engine))
        self._loads, self._generators = list(injections.loads(engine)), list(injections.generators(engine))
        self._parts = list(wiring.closed_parts(engine, stated))
        note_unfollowed(engine, stated, build)
        self._limits = [getattr(settings, key) if key.lower() in stated.options else None for key in _BAND]
        has_list = "voltagebases" in stated.options
        own = bases.engine_bases(engine) if (has_list or stated.has_bases) and not given_bases else {}
        choices = given_bases or ([kv for kv in settings.VoltageBases if kv > 0] if has_list else [])

        bases.level_taps(engine)
        self._supplied, self._earthed = self._supplied_buses(), self._earthed_buses()
        self._unloaded = bases.unloaded_kv(engine)
        if opened := wiring.open_parts(engine, stated):
            self._parts += opened
            self._unloaded = bases.unloaded_kv(engine) | {bus: self._unloaded[bus] for bus in self._supplied}
            self._earthed |= self._earthed_buses() - self._supplied
        wired = _wired_nodes(self._parts, self._sources, self._supplied)
        floating = floating_neutrals(self._unloaded, wired, self._earthed, self._parts)
        rated = {bus: bases.rated_kv(kv, bus in self._earthed, floating.get(bus)) for bus, kv in self._unloaded.items()}
        by_loads = bases.load_bases((load for load, _ in self._loads), self._unloaded, rated)
        rated = bases.levelled(rated, self._parts)
        self._bases = bases.chosen_bases(
            rated, by_loads, own, choices, self._supplied, build, from_study=bool(given_bases)
        )
        bases.lend_bases(self._bases, self._parts)
        self._roles = self._node_roles(wired, floating)
        self._renumber({bus: roles.numbers for bus, roles in self._roles.items() if roles.numbers})

    def _node_roles(self, wired: Mapping[str, set[int]], floating: Mapping[str, int]) -> dict[str, Roles]:
        stars = [star for part in self._parts for star in part.stars]
        stars += [(bus, b) for bus, source in self._sources for _, b in source.pairs if b not in PHASES]
        elements: list[PhaseLoad | PhaseGenerator] = [*(load for load, _ in self._loads), *self._generators]
        customers = (((str(one.bus), a), (str(one.bus), b)) for one in elements for a, b in one.pairs)
        roles = node_roles(self._unloaded, wired, self._bases, self._earthed, floating, self._parts, stars, customers)
        if any(part.wires for part in self._parts if part.kind == "transformer"):
            # With a neutral, being earthed changes nothing but the fingerprint, which saved results must still match.
            for bus in self._earthed - self._earthed_buses(by_rneut=False):
                roles[bus] = dataclasses.replace(roles[bus], earthed=False) if roles[bus].neutral else roles[bus]
        return roles

    def _renumber(self, numbers: Mapping[str, Mapping[int, int]]) -> None:
        """From here on, nodes have the network's numbers."""

        def nodes(bus: object, old: Iterable[int]) -> Any:
            return tuple(numbers.get(str(bus), {}).get(node, node) for node in old)

        def moved(bus: object, one: Any) -> Any:
            pairs = tuple(nodes(bus, pair) for pair in one.pairs)
            return one if pairs == one.pairs else dataclasses.replace(one, pairs=pairs)

        if not numbers:
            return
        for part in self._parts:
            part.terminals = [(bus, nodes(bus, old)) for bus, old in part.terminals]
        for voltages in (self._solved, self._unloaded):
            for bus in numbers.keys() & voltages.keys():
                voltages[bus] = dict(zip(nodes(bus, voltages[bus]), voltages[bus].values(), strict=True))
        self._sources = [(bus, moved(bus, source)) for bus, source in self._sources]
        self._generators = [moved(one.bus, one) for one in self._generators]
        self._loads = [
            (moved(load.bus, load), earth and dataclasses.replace(earth, nodes=nodes(load.bus, earth.nodes)))
            for load, earth in self._loads
        ]

    def _supplied_buses(self) -> set[str]:
        supply = [("", bus) for bus, _ in self._sources]
        supply += [(part.terminals[0][0], bus) for part in self._parts for bus, nodes in part.terminals if any(nodes)]
        return distances([""], supply).keys() - {""}

    def _earthed_buses(self, by_rneut: bool = True) -> set[str]:
        """The buses whose phases have a conducting path to earth."""
        joined = [pair for part in self._parts for pair in part.windings]
        joined += [pair for part in self._parts if by_rneut or part.kind != "transformer" for pair in part.wires]
        joined += [((bus, a), (bus, b)) for bus, source in self._sources for a, b in source.pairs]
        earth: Node = ("", EARTH)
        nodes = distances([earth], (tuple(node if node[1] else earth for node in pair) for pair in joined))
        return {bus for bus, node in nodes if node in PHASES}

    def network(self, name: str) -> Network:
        build, made = self._build, Branches(self._parts, self._bases)
        for load, earth in self._loads:
            made.shunts[str(load.bus)] += [earth] if earth else []
        wired = _wired_nodes(self._parts, self._sources, self._supplied)
        buses = {bus: self._bus(bus, made) for bus in self._unloaded}
        voltages = self._unloaded | {bus: self._solved[bus] for bus in self._supplied}
        loads, generators = (
            list(connected(elements, buses, wired, self._unloaded, voltages, build))
            for elements in ([load for load, _ in self._loads], self._generators)
        )
        self._note(generators)
        build.raise_faults()
        grids = list(self._grids())
        offline = OfflineBuilder().offline(
            open_ends=made.open_ends, branches=[b for b in made.branches if not b.in_service]
        )
        whole = SimpleNamespace(
            buses=[*buses.values(), *made.auxiliary],
            branches=[branch for branch in made.branches if branch.in_service],
            grids=grids,
            loads=loads,
            static_generators=generators,
            generators=(),
            offline=offline,
        )
        if cut_off := [bus for bus in buses if bus not in self._supplied]:
            build.warn(unsupplied_note(cut_off))
        return Network(**SwitchingLayout(whole).network_fields(), grids=grids, name=name, notes=build.final_notes())

    def _bus(self, name: str, made: Branches) -> PhaseBus:
        roles = self._roles[name]
        live = {roles.numbers.get(node, node) for node in roles.live}
        x, y = self._stated.coordinates.get(name, (None, None))
        return PhaseBus(
            name,
            vn_kv=self._bases[name],
            **self._build.voltage_limits(name, *self._limits),
            x=x,
            y=y,
            phases=tuple(phase for phase in PHASES if phase in live),
            has_neutral=roles.neutral is not None,
            earthed=roles.earthed,
            renumbered=tuple(sorted((new, old) for old, new in roles.numbers.items())),
            shunts=tuple(made.shunts.get(name, ())),
        )

    def _grids(self) -> Iterator[PhaseGrid]:
        """The sources at one bus are one substation, as where each phase has its own."""
        at: dict[str, list[Source]] = defaultdict(list)
        for bus, source in self._sources:
            at[bus].append(source)
        for bus, sources in at.items():
            kvs = [kv for source in sources for kv in source.kv]
            if not (base := self._bases[bus]) or not any(kvs):
                raise InputError(Fault("has no voltage", "Give its basekv and pu.", sources[0].name))
            vm_pu = round(sum(map(abs, kvs)) / len(kvs) * math.sqrt(3) / base, 12)
            va_degree = round(math.degrees(cmath.phase(kvs[0])), 10)
            factor = cmath.rect(vm_pu, math.radians(va_degree))
            level = tuple(dataclasses.replace(one, kv=tuple(kv / factor for kv in one.kv)) for one in sources)
            yield PhaseGrid(bus=bus, vm_pu=vm_pu, va_degree=va_degree, sources=level)
            self._note_drop(bus, sources, base)

    def _note_drop(self, bus: str, sources: Iterable[Source], base: float) -> None:
        nodes = self._solved[bus]
        drops = (kv - nodes[a] + nodes[b] for one in sources for kv, (a, b) in zip(one.kv, one.pairs, strict=True))
        if (drop := max(map(abs, drops)) * math.sqrt(3) / base) > 1e-3:
            self._build.notes.append(
                f"The substation's voltage and power are those behind the source's impedance at bus {bus}, "
                f"over which {drop:.2g} p.u. drops in the snapshot."
            )

    def _note(self, generators: Sequence[Any]) -> None:
        notes = self._build.notes
        self._note_roles()
        if names := [part.name for part in self._parts if part.has_default_rating and part.is_closed]:
            notes.append(
                f"OpenDSS's default rating, such as 400 A for a line, is taken as no limit: {listed(names, 4)}."
            )
        if names := [generator.name for generator in generators]:
            notes.append(f"Unless the study chooses them, these stay at the snapshot's output: {listed(names, 4)}.")

    def _note_roles(self) -> None:
        neutrals, phases, unlimited, high_legs = [], [], [], []
        for bus, roles in self._roles.items():
            neutrals += [f"{bus}.{roles.neutral}"] * (roles.neutral in roles.numbers)
            for node in sorted(roles.live - set(PHASES)):
                if (number := roles.numbers.get(node)) in PHASES:
                    phases.append((f"{bus}.{node}", number))
                else:
                    unlimited.append(f"{bus}.{node}")
            high_legs += [bus] * (bus in self._earthed and not roles.earthed and not roles.neutral)
        if neutrals:
            self._build.notes.append(f"By its wiring, node {listed(neutrals, 4)} is a neutral, and is called node 4.")
        if phases:
            names, numbers = (listed(column, 4) for column in zip(*phases, strict=True))
            self._build.warn(f"Node {names} is live, and is called phase {numbers}.")
        if unlimited:
            self._build.warn(f"Node {listed(unlimited)} is live, but has no voltage limits, since it is no phase.")
        if high_legs:
            self._build.warn(f"Bus {listed(high_legs, 4)} has a high leg, so its limits hold between the phases only.")


def _wired_nodes(
    parts: Iterable[WiredPart], sources: Iterable[tuple[str, Source]], supplied: set[str]
) -> Mapping[str, set[int]]:
    """The nodes of each bus that the network reaches. An open part counts only at a bus that has no supply yet."""
    wired: dict[str, set[int]] = defaultdict(lambda: {EARTH})
    for part in parts:
        for bus, nodes in part.terminals:
            wired[bus].update(nodes if part.is_closed or bus not in supplied else ())
    for bus, source in sources:
        wired[bus].update(*source.pairs)
    return wired
