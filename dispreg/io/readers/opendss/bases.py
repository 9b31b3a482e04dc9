"""The voltage base of each bus, checked against the ratings of the source and the transformers."""

from __future__ import annotations

import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

from dispreg.base.errors import Fault, listed
from dispreg.data.phases import EARTH, PHASES, PhaseLoad
from dispreg.data.topology import components
from dispreg.io.readers.builder import Builder
from dispreg.io.readers.opendss.engine import DssEngine
from dispreg.io.readers.opendss.wiring import TRANSFORMERS, WiredPart, numbers

# A transformer of 433 V is common on a base of 400 V.
_MOST_MISMATCH = 0.09
# A winding may be rated this far from its level on purpose, as a booster is.
_MOST_BOOST = 0.2
# Ratings such as 7.2 kV and 12.47 kV / √3 differ by their rounding.
_SAME = 0.01
# A bus below this voltage at no load is dead, or an earth.
_LEAST_KV = 0.02
# A node below this share of its bus's highest voltage is no live phase.
LEAST_LIVE = 0.5
_REMEDY = "State the bases with voltage_bases_kv."


def engine_bases(engine: DssEngine) -> dict[str, float]:
    """The base that OpenDSS has for each bus, in kV between phases, or 0 if it has none."""
    return {bus.Name.lower(): bus.kVBase * math.sqrt(3) for bus in engine.circuit.ActiveBus}


def level_taps(engine: DssEngine) -> None:
    """Puts the taps of the closed transformers, and each source, at 1 p.u."""
    for kind in TRANSFORMERS:
        for element in engine.each(kind):
            taps = numbers(engine.get("taps"))
            if element.Enabled and set(taps) != {1} and not any(element.IsOpen(n + 1, 0) for n in range(len(taps))):
                engine.set("taps", [1] * len(taps))
    engine.run("batchedit vsource..* pu=1")


def unloaded_kv(engine: DssEngine) -> dict[str, dict[int, complex]]:
    """The voltages with no load, generator or shunt, by bus and node."""
    engine.run("calcvoltagebases")
    return engine.voltages_kv()


def rated_kv(nodes: Mapping[int, complex], earthed: bool, floating_neutral: int | None = None) -> float:
    """The voltage base that suits a bus's voltages at no load: √3 times that of a phase, or that between phases."""
    if floating_neutral:
        against_it = {node: kv - nodes[floating_neutral] for node, kv in nodes.items() if node != EARTH}
        return rated_kv(against_it, earthed=True)
    phases = [nodes[phase] for phase in PHASES if phase in nodes]
    if len(phases) > 1 and (not earthed or has_high_leg(nodes)):
        return max(abs(a - b) for a in phases for b in phases)
    of_phases, of_all = max(map(abs, phases), default=0), max(map(abs, nodes.values()))
    return math.sqrt(3) * (of_phases if of_phases > LEAST_LIVE * of_all else of_all)


def has_high_leg(nodes: Mapping[int, complex]) -> bool:
    """Whether the bus is a delta that is earthed at the middle of one side, so that one phase is √3 times as high."""
    low, middle, high = sorted(abs(nodes.get(phase, 0)) for phase in PHASES)
    return low > 0 and _agree(middle, low) and _agree(high, math.sqrt(3) * low)


def load_bases(
    loads: Iterable[PhaseLoad], unloaded: Mapping[str, Mapping[int, complex]], rated: Mapping[str, float]
) -> dict[str, list[float]]:
    """For each load of each bus, the base at which the load would have its own rated voltage."""
    bases = defaultdict(list)
    for load in loads:
        bus, (a, b) = str(load.bus), load.pairs[0]
        if load.rated_kv and (kv := abs(unloaded[bus][a] - unloaded[bus][b])) > rated[bus] / 4:
            bases[bus].append(rated[bus] * load.rated_kv / kv)
    return bases


def levelled(rated: Mapping[str, float], parts: Iterable[WiredPart]) -> dict[str, float]:
    """Buses that lines join are on one voltage level, even one that is only fed backwards on an open phase."""
    places = {bus: place for place, bus in enumerate(rated)}
    lines = ([bus for bus, _ in part.terminals] for part in parts if part.kind == "line" and part.is_closed)
    labels = components(len(places), ((places[a], places[b]) for a, b in lines))
    highest: dict[int, float] = defaultdict(float)
    for label, kv in zip(labels, rated.values(), strict=True):
        highest[label] = max(highest[label], kv)
    return {
        bus: kv if kv < _LEAST_KV or _agree(kv, highest[label], _MOST_BOOST) else highest[label]
        for label, (bus, kv) in zip(labels, rated.items(), strict=True)
    }


def chosen_bases(
    rated: Mapping[str, float],
    by_loads: Mapping[str, list[float]],
    stated: Mapping[str, float],
    choices: Sequence[float],
    supplied: Collection[str],
    build: Builder,
    *,
    from_study: bool,
) -> dict[str, float | None]:
    """Each bus's ``stated`` base, or else the nearest of ``choices``, or else its rating. Wrong ones are corrected."""
    levels: dict[tuple[float | None, float], list[str]] = defaultdict(list)
    bases: dict[str, float | None] = dict.fromkeys(rated)
    for bus, kv in rated.items():
        if kv >= _LEAST_KV:
            # OpenDSS gives a bus with no supply any base.
            base = (stated.get(bus) if bus in supplied else None) or _nearest(choices, kv)
            levels[base and float(f"{base:.12g}"), float(f"{kv:.4g}")].append(bus)
    unstated, corrected, doubted = set(), [], []
    for (base, kv), buses in levels.items():
        first = next((bus for bus in buses if bus in supplied), None)
        chosen = base or kv
        if base:
            loads = [one for bus in buses for one in by_loads.get(bus, ())]
            chosen = _checked(base, kv, statistics.median(loads) if loads else None, choices, from_study)
        bases |= dict.fromkeys(buses, chosen or kv)
        if first is None:
            continue
        if not chosen:
            problem = f"gets {kv:g} kV from the source and the transformers, but its base and its loads say {base:g} kV"
            remedy = "Mend the source's basekv or the windings' kV, or confirm the bases with voltage_bases_kv."
            build.add(Fault(problem, remedy, f"bus {first}"))
        elif not base:
            unstated.add(kv)
        elif chosen != base:
            corrected.append(f"{chosen:.4g} kV in place of {base:.4g} kV (bus {first})")
        elif not _agree(kv, base):
            doubted.append(f"{base:.4g} kV where the rating is {kv:.3g} kV (bus {first})")
    if unstated:
        said = listed([f"{kv:g}" for kv in sorted(unstated, reverse=True)])
        build.warn(f"The script sets no voltage bases, so the equipment's ratings serve: {said} kV. {_REMEDY}")
    if corrected:
        build.warn(f"Voltage bases look wrong, and are corrected to the ratings: {listed(corrected, 4)}. {_REMEDY}")
    if doubted:
        keeper = "they are given" if from_study else "the loads are rated for them"
        build.warn(f"Voltage bases look wrong, but are kept since {keeper}: {listed(doubted, 4)}. {_REMEDY}")
    return bases


def _checked(base: float, rated: float, loads: float | None, choices: Sequence[float], from_study: bool) -> float:
    """The base of one voltage level, given the ratings of its supply and of its loads. 0 if these two contradict."""
    nearest = _nearest(choices, rated)
    right = nearest if nearest and _agree(rated, nearest) else rated
    if _agree(rated, base):
        # CalcVoltageBases goes by the taps and the source's pu, so it may take 13.2 kV for 12.47 kV at 1.05 p.u.
        is_misled = not _agree(rated, base, _SAME) and any(math.isclose(base, choice) for choice in choices)
        return right if is_misled and loads and _agree(rated, right, _SAME) and _agree(loads, right, _SAME) else base
    loads_side_with_base = loads is not None and _agree(loads, base) and abs(loads - base) < abs(loads - rated)
    if _agree(rated, base, _MOST_BOOST):
        return base if from_study or loads_side_with_base else right
    if not loads_side_with_base:
        return right
    return base if from_study else 0.0


def _nearest(choices: Sequence[float], kv: float) -> float | None:
    return min(choices, key=lambda choice: abs(1 - kv / choice), default=None)


def _agree(kv: float, base: float, share: float = _MOST_MISMATCH) -> bool:
    return abs(kv / base - 1) <= share


def lend_bases(bases: dict[str, float | None], parts: Sequence[WiredPart]) -> None:
    """A bus with no voltage, such as an earth rod or one behind an open wire, takes the base of a neighbour."""
    near: dict[str, list[str]] = defaultdict(list)
    for part in parts:
        for (a, _), (b, _) in itertools.permutations(part.terminals, 2):
            near[a].append(b)
    queue = [bus for bus, base in bases.items() if base]
    for bus in queue:
        for other in near[bus]:
            if not bases.get(other):
                bases[other] = bases[bus]
                queue.append(other)
