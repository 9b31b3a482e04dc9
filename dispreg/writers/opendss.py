"""A dispatch written as a script for OpenDSS."""

from __future__ import annotations

import cmath
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from dispreg.data.network import Network
from dispreg.data.phases import PHASES, PhaseLoad
from dispreg.data.study import Study
from dispreg.equations.ports.held import held_voltages
from dispreg.errors import Fault, InputError
from dispreg.files import PathLike
from dispreg.readers.builder import Builder
from dispreg.readers.opendss import bases, injections, wiring
from dispreg.readers.opendss.engine import Engine
from dispreg.readers.opendss.network import read_engine
from dispreg.readers.opendss.snapshot import settled
from dispreg.readers.opendss.words import Word
from dispreg.results.dispatch import Dispatch
from dispreg.writers.phase_powers import phase_powers

_CONSTANT_POWER = "model=1 status=fixed vminpu=0.15 vmaxpu=100"


def to_opendss(master: PathLike, study: Study, dispatch: Dispatch) -> str:
    """The text of one script with which OpenDSS reproduces ``dispatch``. ``master`` is that of the study's network.

    It has the commands that define the circuit, then its frozen controls, then the study's switching and powers.
    """
    study, build = study.operated, Builder(warns=False)
    with settled(Path(master), build) as (engine, stated):
        lines = ["clear", *engine.history, "", "! The controls, frozen.", *_frozen(engine), "", "! The dispatch."]
        sources, has_growth = dict(_source_settings(engine)), engine.circuit.Solution.Year != 0
        loads = {load.name: load for load, _ in injections.loads(engine)}
        lines += [f"disable {_named(f'{one.type}.{one.name}')}" for one in injections.generators(engine)]
        lines += _bases(engine, study.network)
        levels = sorted({bus.vn_kv for bus in study.network.buses if bus.vn_kv})
        original = read_engine(engine, stated, build, "feeder", levels)
        _check_match(original, study.network)
        lines += _switching(engine, original, study.network)
    lines += _sources(study, sources)
    # Even a load whose status is fixed grows with the year, and the powers that are written have their growth.
    lines += ["set year=0"] * has_growth
    lines += _powers(study, dispatch, loads, has_growth)
    return "\n".join([*lines, "solve", ""])


def _named(element: str) -> Word:
    return Word("", element)


def _frozen(engine: Engine) -> Iterator[str]:
    """Stated outright, since another version of OpenDSS may settle on another tap."""
    circuit = engine.circuit
    controlled = [(f"transformer.{control.Transformer}", "taps") for control in circuit.RegControls]
    controlled += [(f"capacitor.{control.Capacitor}", "states") for control in circuit.CapControls]
    for name, key in dict.fromkeys(controlled):
        if circuit.SetActiveElement(name) >= 0:
            yield f"edit {_named(name)} {key}=[{' '.join(f'{x:.15g}' for x in wiring.numbers(engine.get(key)))}]"


def _bases(engine: Engine, network: Network) -> Iterator[str]:
    """The bases that the script lacks or has otherwise, so that OpenDSS shows the same voltages in p.u."""
    own = bases.engine_bases(engine)
    for bus in (*network.buses, *network.offline.buses):
        if bus.vn_kv and bus.id in own and not math.isclose(own[str(bus.id)], bus.vn_kv):
            yield f"setkvbase {Word('bus', str(bus.id))} kvll={bus.vn_kv:.12g}"


def _branches(network: Network) -> dict[str, Any]:
    return {branch.title: branch for branch in (*network.branches, *network.offline.branches)}


def _check_match(original: Network, network: Network) -> None:
    def matrices(one: Network) -> list[Any]:
        return [(title, getattr(branch, "siemens", None)) for title, branch in sorted(_branches(one).items())]

    if matrices(original) != matrices(network):
        problem = "has other branches than the study's network"
        raise InputError(Fault(problem, "Give the script from which the study was made."))


def _switching(engine: Engine, original: Network, network: Network) -> Iterator[str]:
    before = _branches(original)
    for title, branch in _branches(network).items():
        old, new = ({*one.ends} if one.in_service else set() for one in (before[title], branch))
        if old != new:
            engine.circuit.SetActiveElement(element := title.partition(" to ")[0])
            yield from [f"enable {_named(element)}"] * bool(new - old)
            for terminal, (bus, _) in enumerate(wiring.terminals(engine.circuit.ActiveCktElement), 1):
                if bus in old ^ new:
                    yield f"{'close' if bus in new else 'open'} {_named(element)} {terminal}"


def _source_settings(engine: Engine) -> Iterator[tuple[str, tuple[complex, float]]]:
    """Each source's first voltage in kV, and its pu."""
    for _, source in wiring.sources(engine):
        yield source.name, (source.kv[0], float(engine.get("pu")))


def _sources(study: Study, settings: Mapping[str, tuple[complex, float]]) -> Iterator[str]:
    grids: Any = study.network.grids
    for grid, held in zip(grids, held_voltages(study), strict=True):
        for source in grid.sources:
            (before, pu), kv = settings[source.name], complex(held) * source.kv[0]
            angle = math.degrees(cmath.phase(kv))
            yield f"edit {_named(source.name)} pu={pu * abs(kv / before):.12g} angle={angle:.12g}"


def _powers(study: Study, dispatch: Dispatch, loads: dict[str, PhaseLoad], write_all: bool) -> Iterator[str]:
    """The script's ``loads`` keep their names. All else becomes single-phase elements of constant power."""
    numbers = itertools.count(1)
    for one in phase_powers(study, dispatch):
        if isinstance(one.element, PhaseLoad) and one.name in loads:
            own = loads.pop(one.name)
            # OpenDSS shares the power among dead phases too.
            power = -sum(one.injected.values()) * len(own.pairs) / len(one.injected)
            if one.is_unit or write_all or not cmath.isclose(power, complex(own.p_mw, own.q_mvar), rel_tol=1e-12):
                model = _CONSTANT_POWER if one.is_unit else "status=fixed"
                yield f"edit {_named(f'load.{one.name}')} {_kva(power)} {model}"
            continue
        kind, sign = ("load", -1) if one.is_load else ("generator", 1)
        for (a, b), power in one.injected.items():
            element = f"{kind}.{re.sub(r'[^A-Za-z0-9_-]+', '_', one.name)}_dispreg{next(numbers)}"
            kv = (one.bus.vn_kv or 0) / (1 if b in PHASES else math.sqrt(3))
            nodes = ".".join(str(one.bus.number_in_file(node)) for node in (a, b))
            place = f"phases=1 {Word('bus1', f'{one.bus.id}.{nodes}')} kv={kv:.6g}"
            yield f"new {element} {place} {_kva(sign * power)} {_CONSTANT_POWER}"
    yield from (f"disable {_named(f'load.{name}')}" for name in loads)


def _kva(mva: complex) -> str:
    return f"kw={mva.real * 1e3:.12g} kvar={mva.imag * 1e3:.12g}"
