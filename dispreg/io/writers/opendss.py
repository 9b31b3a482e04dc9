"""A dispatch written as a script for OpenDSS."""

from __future__ import annotations

import cmath
import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, cast

from dispreg.base.errors import Fault, InputError, warn
from dispreg.base.files import PathLike
from dispreg.data.network import Network
from dispreg.data.phases import PHASES, PhaseBus, PhaseLoad
from dispreg.data.study import Study
from dispreg.io.readers.builder import Builder
from dispreg.io.readers.opendss import bases, injections, wiring
from dispreg.io.readers.opendss.agreement import MOST_DIFFERENCE_PU
from dispreg.io.readers.opendss.controls import ScriptControls
from dispreg.io.readers.opendss.engine import DssEngine, own_engine
from dispreg.io.readers.opendss.network import read_engine
from dispreg.io.readers.opendss.process import in_engine, on_script
from dispreg.io.readers.opendss.snapshot import frozen_settings, settled
from dispreg.io.readers.opendss.words import Word
from dispreg.io.writers.phase_powers import phase_powers
from dispreg.io.writers.unit_powers import refuse_laws
from dispreg.physics.ports.held import held_voltages
from dispreg.results.dispatch import Dispatch

_CONSTANT_POWER = "model=1 status=fixed vminpu=0.15 vmaxpu=100"


class _ScriptLoads:
    """The script's enabled loads. Under AllowDuplicates several may share a name, and only their indices differ."""

    def __init__(self, engine: DssEngine) -> None:
        self._shared = engine.shared_load_names()
        self.unclaimed = {self._key(load): load for load, _ in injections.loads(engine)}

    def claim(self, element: object) -> PhaseLoad | None:
        """The script's own load for an element of the study's network, if it has one."""
        return self.unclaimed.pop(self._key(element), None) if isinstance(element, PhaseLoad) else None

    def address(self, load: PhaseLoad) -> Word:
        """The word by which a command changes this load and no other."""
        if load.name in self._shared:
            problem = "must be changed, but under AllowDuplicates several loads have this name"
            raise InputError(Fault(problem, "Give each load a name of its own in the script.", load.title))
        return _named(f"load.{load.name}")

    def _key(self, load: PhaseLoad) -> tuple[str, int | None]:
        return load.name, load.index if load.name in self._shared else None


def to_opendss(master: PathLike, study: Study, dispatch: Dispatch) -> str:
    """The text of one script with which OpenDSS reproduces ``dispatch``. ``master`` is that of the study's network.

    It has the commands that define the circuit, then its frozen controls, then the study's switching and powers.
    The script is tried in OpenDSS, and a warning says so if it gives other voltages than the dispatch has.
    """
    study = study.operated
    refuse_laws(study.network, "OpenDSS")
    lines, sources, loads, has_growth = on_script(_circuit, master, study.network)
    lines += _sources(study, sources)
    # Even a load whose status is fixed grows with the year, and the powers that are written have their growth.
    lines += ["set year=0"] * has_growth
    lines += _powers(study, dispatch, loads, has_growth)
    lines.append("solve")
    _warn_unless_reproduced(in_engine(_solution, lines), study.network, dispatch)
    return "\n".join([*lines, ""])


def _circuit(master: Path, network: Network) -> tuple[list[str], dict[str, Any], _ScriptLoads, bool]:
    """The commands up to the network's switching, the script's sources and loads, and whether the loads grow."""
    build, controls = Builder(warns=False), network.local_controls
    with settled(master, build) as (engine, stated):
        # The network may have the state of another load case than the script's own.
        frozen = controls.frozen if isinstance(controls, ScriptControls) else frozen_settings(engine)
        # The default frequency outlasts Clear, so the user's OpenDSS may have another.
        lines = ["clear", *["set defaultbasefrequency=60"] * ("defaultbasefrequency" not in stated.options)]
        lines += [*engine.history, "", "! The controls, frozen.", *frozen, "", "! The dispatch."]
        sources, has_growth = dict(_source_settings(engine)), engine.circuit.Solution.Year != 0
        loads = _ScriptLoads(engine)
        lines += [f"batchedit {kind}..* enabled=no" for kind in injections.GENERATORS if engine.enabled(kind)]
        lines += _bases(engine, network)
        levels = sorted({bus.vn_kv for bus in network.buses if bus.vn_kv})
        original = read_engine(engine, stated, build, "feeder", levels)
        _check_match(original, network, controls.parts if isinstance(controls, ScriptControls) else ())
        return [*lines, *_switching(engine, original, network)], sources, loads, has_growth


def _solution(lines: list[str]) -> dict[str, dict[int, complex]] | None:
    """OpenDSS's voltages in kV at the end of these commands, or None if it finds no power flow."""
    with own_engine() as engine:
        engine.replay([line for line in lines if line and not line.startswith("!")])
        return engine.voltages_kv() if engine.circuit.Solution.Converged else None


def _warn_unless_reproduced(
    solved: Mapping[str, Mapping[int, complex]] | None, network: Network, dispatch: Dispatch
) -> None:
    if solved is None:
        warn("OpenDSS finds no power flow for the written script, although the dispatch is one.", stacklevel=3)
        return
    differences = {}
    for bus in (bus for bus in network.buses if isinstance(bus, PhaseBus) and bus.vn_kv):
        for a, b in bus.pairs():
            first, second = (solved.get(str(bus.id), {}).get(bus.number_in_file(node), 0) for node in (a, b))
            name = f"{bus.id} phases {a}-{b}" if b in PHASES else f"{bus.id} phase {a}"
            differences[name] = abs(abs(first - second) / _base_kv(bus, b) - dispatch.vm_pu[name])
    worst = max(differences, key=differences.__getitem__, default=None)
    if worst and differences[worst] > MOST_DIFFERENCE_PU:
        warn(
            f"In OpenDSS the written script differs from the dispatch by {differences[worst]:.2g} p.u. at bus {worst}. "
            "The study's network may have changes that a script cannot hold.",
            stacklevel=3,
        )


def _base_kv(bus: PhaseBus, other_node: int) -> float:
    """The voltage base between a phase and another node."""
    return (bus.vn_kv or 0) / (1 if other_node in PHASES else math.sqrt(3))


def _named(element: str) -> Word:
    return Word("", element)


def _bases(engine: DssEngine, network: Network) -> Iterator[str]:
    """The bases that the script lacks or has otherwise, so that OpenDSS shows the same voltages in p.u."""
    own = bases.engine_bases(engine)
    for bus in (*network.buses, *network.offline.buses):
        if bus.vn_kv and bus.id in own and not math.isclose(own[str(bus.id)], bus.vn_kv):
            yield f"setkvbase {Word('bus', str(bus.id))} kvll={bus.vn_kv:.12g}"


def _branches(network: Network) -> dict[str, Any]:
    return {branch.title: branch for branch in (*network.branches, *network.offline.branches)}


def _check_match(original: Network, network: Network, controlled: Collection[str]) -> None:
    def matrices(one: Network) -> dict[str, Any]:
        return {title: title in controlled or getattr(b, "siemens", None) for title, b in _branches(one).items()}

    if matrices(original) != matrices(network):
        problem = "has other branches than the study's network"
        raise InputError(Fault(problem, "Give the script from which the study was made."))


def _switching(engine: DssEngine, original: Network, network: Network) -> Iterator[str]:
    before = _branches(original)
    for title, branch in _branches(network).items():
        old, new = ({*one.ends} if one.in_service else set() for one in (before[title], branch))
        if old != new:
            engine.circuit.SetActiveElement(element := title.partition(" to ")[0])
            yield from [f"enable {_named(element)}"] * bool(new - old)
            for terminal, (bus, _) in enumerate(wiring.terminals(engine.circuit.ActiveCktElement), 1):
                if bus in old ^ new:
                    yield f"{'close' if bus in new else 'open'} {_named(element)} {terminal}"


def _source_settings(engine: DssEngine) -> Iterator[tuple[str, tuple[complex, float]]]:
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


def _powers(study: Study, dispatch: Dispatch, loads: _ScriptLoads, write_all: bool) -> Iterator[str]:
    """The script's own ``loads`` are edited. All other powers become single-phase elements of constant power."""
    numbers = itertools.count(1)
    for one in phase_powers(study, dispatch):
        if own := loads.claim(one.element):
            # OpenDSS shares the power among dead phases too.
            power = -sum(one.injected.values()) * len(own.pairs) / len(cast(PhaseLoad, one.element).pairs)
            if one.is_unit or write_all or not cmath.isclose(power, complex(own.p_mw, own.q_mvar), rel_tol=1e-12):
                model = _CONSTANT_POWER if one.is_unit else "status=fixed"
                yield f"edit {loads.address(own)} {_kva(power)} {model}"
            continue
        kind, sign = ("load", -1) if one.is_load else ("generator", 1)
        for (a, b), power in one.injected.items():
            element = f"{kind}.{re.sub(r'[^A-Za-z0-9_-]+', '_', one.name)}_dispreg{next(numbers)}"
            nodes = ".".join(str(one.bus.number_in_file(node)) for node in (a, b))
            place = f"phases=1 {Word('bus1', f'{one.bus.id}.{nodes}')} kv={_base_kv(one.bus, b):.6g}"
            yield f"new {element} {place} {_kva(sign * power)} {_CONSTANT_POWER}"
    yield from (f"disable {loads.address(load)}" for load in loads.unclaimed.values())


def _kva(mva: complex) -> str:
    return f"kw={mva.real * 1e3:.12g} kvar={mva.imag * 1e3:.12g}"
