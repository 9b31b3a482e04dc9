"""The voltage base of each bus, checked against the ratings of the source and the transformers."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from dispreg.data.phases import PHASES
from dispreg.errors import listed
from dispreg.readers.builder import Builder
from dispreg.readers.opendss.engine import Engine
from dispreg.readers.opendss.wiring import TRANSFORMERS, Part, numbers

# A transformer of 433 V is common on a base of 400 V.
_MOST_MISMATCH = 0.09
_LEAST_KV = 0.02
_REMEDY = "State the bases with voltage_bases_kv."


def engine_bases(engine: Engine) -> dict[str, float]:
    """In kV between phases, and 0 where there is none."""
    return {bus.Name.lower(): bus.kVBase * math.sqrt(3) for bus in engine.circuit.ActiveBus}


def level_taps(engine: Engine) -> None:
    """Puts the taps of the closed transformers, and each source, at 1 p.u."""
    for kind in TRANSFORMERS:
        for element in engine.each(kind):
            taps = numbers(engine.get("taps"))
            if element.Enabled and set(taps) != {1} and not any(element.IsOpen(n + 1, 0) for n in range(len(taps))):
                engine.set("taps", [1] * len(taps))
    engine.run("batchedit vsource..* pu=1")


def unloaded_kv(engine: Engine) -> dict[str, dict[int, complex]]:
    engine.run("calcvoltagebases")
    return engine.voltages_kv()


def rated_kv(nodes: Mapping[int, complex], earthed: bool) -> float:
    """√3 times the voltage of a phase with no load."""
    phases = [nodes[phase] for phase in PHASES if phase in nodes]
    if earthed or len(phases) < 2:
        return math.sqrt(3) * max(map(abs, phases or nodes.values()))
    return max(abs(a - b) for a in phases for b in phases)


def chosen_bases(
    rated: Mapping[str, float],
    stated: Mapping[str, float],
    choices: Sequence[float],
    supplied: Collection[str],
    build: Builder,
) -> dict[str, float | None]:
    """A bus's ``stated`` base, or else the nearest of ``choices``, or else its rating."""
    bases: dict[str, float | None] = {}
    unstated: set[float | None] = set()
    off: dict[str, str] = {}
    for bus, kv in rated.items():
        if kv < _LEAST_KV:
            bases[bus] = None
            continue
        # OpenDSS gives a bus with no supply any base.
        base = (stated.get(bus) if bus in supplied else None) or min(
            choices, key=lambda choice: abs(1 - kv / choice), default=None
        )
        bases[bus] = float(f"{base:.12g}" if base else f"{kv:.4g}")
        if bus in supplied and not base:
            unstated.add(bases[bus])
        elif bus in supplied and base and abs(kv / base - 1) > _MOST_MISMATCH:
            off.setdefault(f"{base:.4g} kV where the rating is {kv:.3g} kV", bus)
    if unstated:
        levels = listed([f"{kv:g}" for kv in sorted(filter(None, unstated), reverse=True)])
        build.warn(f"The script sets no voltage bases, so the equipment's ratings serve: {levels} kV. {_REMEDY}")
    if off:
        cases = listed([f"{said} (bus {bus})" for said, bus in off.items()], 4)
        build.warn(f"Voltage bases look wrong, and limits in p.u. depend on them: {cases}. {_REMEDY}")
    return bases


def lend_bases(bases: dict[str, float | None], parts: Sequence[Part]) -> None:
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
