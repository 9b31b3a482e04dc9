"""The engine's lines, transformers, capacitors, reactors and sources, each as a matrix."""

from __future__ import annotations

import cmath
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dispreg.base.errors import Fault, InputError
from dispreg.data.phases import EARTH, PHASES, Source
from dispreg.io.readers.opendss.engine import DssEngine, phasors
from dispreg.io.readers.opendss.stated import Stated

TRANSFORMERS = ("transformer", "autotrans")
LINEAR = ("line", *TRANSFORMERS, "reactor", "capacitor", "fault")
DEFAULT_AMPS, _DEFAULT_KVA = 400.0, 1000.0
# As a share of a winding's own admittance. OpenDSS earths every winding by far less, so that none floats.
_LEAST_EARTHING = 1e-5

Node = tuple[str, int]
Terminal = tuple[str, tuple[int, ...]]


@dataclass
class WiredPart:
    """A line, transformer, reactor, capacitor or fault.

    ``max_ka`` has the limit at each terminal. ``wires`` are the pairs of nodes that a conductor or an earthing
    impedance joins, ``windings`` those that a winding or a series capacitor joins, and ``stars`` the star points and
    centre taps.
    """

    name: str
    terminals: list[Terminal]
    siemens: Any
    max_ka: list[float | None] = field(default_factory=list)
    wires: list[tuple[Node, Node]] = field(default_factory=list)
    windings: list[tuple[Node, Node]] = field(default_factory=list)
    stars: list[Node] = field(default_factory=list)
    has_default_rating: bool = False
    enabled: bool = True
    open_terminals: list[int] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0].lower()

    @property
    def is_closed(self) -> bool:
        return self.enabled and not self.open_terminals


def terminals(element: Any) -> list[Terminal]:
    nodes, count = element.NodeOrder.tolist(), element.NumConductors
    names = (name.partition(".")[0].lower() for name in element.BusNames)
    return [(bus, tuple(nodes[number * count : (number + 1) * count])) for number, bus in enumerate(names)]


def admittance(element: Any) -> Any:
    entries = phasors(element.Yprim)
    return entries.reshape(2 * (math.isqrt(len(entries)),), order="F")


def closed_parts(engine: DssEngine, stated: Stated, only: Collection[str] | None = None) -> Iterator[WiredPart]:
    season = present_season(engine, stated)
    for kind in LINEAR:
        for element in engine.each(kind):
            if only is not None and element.Name not in only:
                continue
            if element.Enabled and not (kind in _SWITCHED and _open_terminals(element)):
                yield _part(engine, kind, element, stated, season)


_SWITCHED = ("line", *TRANSFORMERS, "reactor")


def open_parts(engine: DssEngine, stated: Stated) -> list[WiredPart]:
    """The open or disabled parts, which a study may close. The engine has to close them to give their matrices."""
    states, season = {}, present_season(engine, stated)
    for kind in _SWITCHED:
        for element in engine.each(kind):
            if (opened := _open_terminals(element)) or not element.Enabled:
                states[element.Name] = element.Enabled, opened
                element.Enabled = True
                for terminal in opened:
                    element.Close(terminal + 1, 0)
    if states:
        engine.run("calcvoltagebases")
        engine.run("buildy")
    parts = []
    for name, state in states.items():
        engine.circuit.SetActiveElement(name)
        parts.append(_part(engine, name.partition(".")[0].lower(), engine.circuit.ActiveCktElement, stated, season))
        parts[-1].enabled, parts[-1].open_terminals = state
    return parts


def _open_terminals(element: Any) -> list[int]:
    phases = range(1, element.NumPhases + 1)
    return [
        terminal
        for terminal in range(element.NumTerminals)
        if element.IsOpen(terminal + 1, 0) and all(element.IsOpen(terminal + 1, phase) for phase in phases)
    ]


def present_season(engine: DssEngine, stated: Stated) -> int | None:
    """The place in each line's Ratings that holds at the engine's hour. None unless SeasonRating is on."""
    if not stated.is_on("seasonrating") or not (signal := stated.options.get("seasonsignal")):
        return None
    curves = engine.circuit.XYCurves
    if signal not in map(str.lower, curves.AllNames):
        raise InputError(Fault("names no XYCurve", "Define the curve.", field="SeasonSignal", value=signal))
    curves.Name = signal
    curves.x = engine.circuit.Solution.Hour
    return int(curves.y)


def _seasonal_amps(engine: DssEngine, season: int | None) -> float | None:
    """The active line's rating in this season. None if NormAmps holds, as it does unless Ratings has several."""
    if season is None:
        return None
    ratings = numbers(engine.get("ratings"))
    return ratings[season] if len(ratings) > max(season, 1) and season >= 0 else None


def _part(engine: DssEngine, kind: str, element: Any, stated: Stated, season: int | None) -> WiredPart:
    part = WiredPart(element.Name, terminals(element), admittance(element))
    if kind == "autotrans":
        part.terminals, part.siemens = _auto_terminals(part.terminals, part.siemens)
    nodes = [[(bus, node) for node in numbers] for bus, numbers in part.terminals]
    amps, is_rated = element.NormalAmps, stated.has_rating(part.name)
    factors = [1.0] * len(nodes)
    if kind in TRANSFORMERS:
        kvs, kvas = (numbers(engine.get(key)) for key in ("kvs", "kvas"))
        is_rated |= kvas[0] != _DEFAULT_KVA
        factors = [kva / kv * kvs[0] / kvas[0] for kv, kva in zip(kvs, kvas, strict=True)]
        if kind == "autotrans":
            # The engine's own NormAmps divides by the voltage of the series winding, and not by the terminal's.
            phases = element.NumPhases
            amps = float(engine.get("normhkva")) / phases / (kvs[0] / math.sqrt(3) if phases > 1 else kvs[0])
        _add_windings(part, nodes, _items(engine.get("conns").lower()))
    elif kind in ("line", "reactor"):
        part.wires = list(zip(nodes[0], nodes[-1], strict=True))
    elif kind == "fault" or nodes[0][0][0] != nodes[-1][0][0]:
        part.windings = list(zip(nodes[0], nodes[-1], strict=True))
    if kind == "line":
        is_rated |= amps != DEFAULT_AMPS
        if seasonal := _seasonal_amps(engine, season):
            amps, is_rated = seasonal, True
    is_rated &= amps > 0
    part.max_ka = [amps * factor / 1e3 if is_rated else None for factor in factors]
    part.has_default_rating = not is_rated and kind in ("line", *TRANSFORMERS)
    return part


def _auto_terminals(ends: list[Terminal], siemens: Any) -> tuple[list[Terminal], Any]:
    """An autotransformer's terminals and matrix with one conductor for each node.

    OpenDSS lists both ends of each winding, and the series winding ends at the second terminal's phases.
    """
    count = len(ends[0][1]) // 2
    conductors = [(number, node) for number, (_, nodes) in enumerate(ends) for node in nodes]
    conductors[count : 2 * count] = conductors[2 * count : 3 * count]
    distinct = sorted(set(conductors), key=lambda one: (one[0], one[1] or math.inf))
    merge = np.array([[one == other for other in distinct] for one in conductors], dtype=float)
    merged = [(bus, tuple(node for end, node in distinct if end == number)) for number, (bus, _) in enumerate(ends)]
    return merged, merge.T @ siemens @ merge


def _add_windings(part: WiredPart, nodes: list[list[Node]], connections: list[str]) -> None:
    if part.kind == "autotrans":
        part.windings += zip(nodes[0], nodes[1], strict=False)
    # A centre tap is the node that two single-phase windings share, whatever its number.
    halves = [set(winding) for winding in nodes[1:] if len(winding) == 2]
    if len(halves) == 2 and len(shared := halves[0] & halves[1]) == 1:
        part.stars += [node for node in shared if node[1] != EARTH]
    first = 0
    for winding, connection in zip(nodes, connections, strict=True):
        # A delta has no use for its last conductor, unless it has one phase.
        is_delta = connection != "wye" and len(winding) > 2
        part.windings += ((winding[0], node) for node in winding[1 : -1 if is_delta else None])
        own, first = slice(first, first + len(winding)), first + len(winding)
        bus, last = winding[-1]
        if connection == "wye" and last != EARTH:
            part.stars += [(bus, last)] * (len(winding) > 2 or last not in PHASES)
            # The entries of a winding sum to its admittance to earth, which Rneut and Xneut give it.
            block = part.siemens[own, own]
            if part.kind == "transformer" and abs(block.sum()) > _LEAST_EARTHING * abs(block[0, 0]):
                part.wires.append(((bus, last), (bus, EARTH)))


def numbers(array: str) -> list[float]:
    return [float(number) for number in _items(array)]


def _items(array: str) -> list[str]:
    return array.strip("[] ").replace(",", " ").split()


def sources(engine: DssEngine) -> Iterator[tuple[str, Source]]:
    """Each enabled Vsource, with its bus."""
    for element in engine.each("vsource"):
        if not element.Enabled:
            continue
        (bus, nodes), (other, returns) = terminals(element)
        if (other != bus and any(returns)) or _open_terminals(element):
            problem = "lies between two buses or is open, which is not modelled"
            raise InputError(Fault(problem, "Connect it to one bus, or disable it.", element.Name))
        if not math.isclose(own := float(engine.get("frequency")), hertz := engine.circuit.Solution.Frequency):
            problem = f"has a frequency of {own:g} Hz, so it has no voltage in a circuit that is solved at {hertz:g} Hz"
            remedy = "Put Set DefaultBaseFrequency before New Circuit, and give the source no other frequency."
            raise InputError(Fault(problem, remedy, element.Name))
        count = len(nodes)
        kv = float(engine.get("basekv")) * float(engine.get("pu")) / (2 * math.sin(math.pi / count) if count > 1 else 1)
        step = {"p": -1, "z": 0, "n": 1}[engine.get("sequence")[0].lower()] * math.tau / count
        voltages = (cmath.rect(kv, math.radians(float(engine.get("angle"))) + step * phase) for phase in range(count))
        ohm = np.linalg.inv(admittance(element)[:count, :count])
        yield bus, Source(element.Name, tuple(zip(nodes, returns, strict=True)), tuple(voltages), flat(ohm))


def flat(matrix: Any) -> tuple[complex, ...]:
    return tuple(matrix.ravel().tolist())
