"""A script's controls, which OpenDSS lets settle anew for each load case or step.

The network keeps the script's commands. For another state the engine replays them, takes the study's conditions, and
solves one snapshot. Only the parts that controls act on are then read again.
"""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from dispreg.base.notes import Note
from dispreg.data.elements import FixedPower
from dispreg.data.local_controls import FROZEN_CONTROLS, LocalControls
from dispreg.data.network import Network
from dispreg.data.phases import Matrix
from dispreg.data.study import Study
from dispreg.io.readers.builder import Builder
from dispreg.io.readers.opendss import injections, snapshot, wiring
from dispreg.io.readers.opendss.branches import Branches
from dispreg.io.readers.opendss.conditions import Conditions, conditions_of, full_name, impose, opened
from dispreg.io.readers.opendss.engine import SOLVE, DssEngine, own_engine
from dispreg.io.readers.opendss.process import in_engine
from dispreg.io.readers.opendss.stated import Stated
from dispreg.io.readers.opendss.unfollowed import following_the_voltage

_SHAPE = re.compile(r'(new|edit|batchedit) ("(?:load|t|price)shape\.[^"]*"|(?:load|t|price)shape\.\S*)')
_NO_POWER_FLOW = "OpenDSS finds no power flow at these powers, so the controls may not have come to rest."


@dataclass(frozen=True, kw_only=True, repr=False)
class ScriptControls(LocalControls):
    """Elements go by their full names, and powers are in MVA.

    ``commands`` define the circuit, with the controls where the script leaves them and the branches ``opened``.
    ``parts`` are the transformers and capacitors that controls switch, and ``generators`` those whose output they set.
    If there are such generators, ``free`` has each generator's output with no control.

    The network's state is that for ``conditions``. The ``frozen`` commands state its taps and capacitors, and
    ``outputs`` has what each controlled generator gives in it, and what it would give with no control.
    """

    commands: tuple[str, ...]
    stated: Stated = field(compare=False)
    parts: tuple[str, ...]
    generators: tuple[str, ...]
    hour: float | None
    free: Mapping[str, complex] = field(default_factory=dict, hash=False)
    opened: Mapping[str, frozenset[str]] = field(default_factory=dict, hash=False)
    conditions: Conditions | None = field(default=None, hash=False)
    frozen: tuple[str, ...] = ()
    outputs: Mapping[str, tuple[complex, complex]] = field(default_factory=dict, hash=False)

    def __repr__(self) -> str:
        return f"<controls of {len(self.parts)} transformers and capacitors, and {len(self.generators)} generators>"

    def in_snapshot(self, network: Network, free: Mapping[str, complex], frozen: tuple[str, ...]) -> ScriptControls:
        """In the state of the script's own snapshot, which ``network`` has."""
        own = [one for one in network.static_generators if full_name(one) in self.generators]
        outputs = {full_name(one): (_mva(one), free[full_name(one)]) for one in own}
        return dataclasses.replace(self, free=free, opened=dict(opened(network)), frozen=frozen, outputs=outputs)

    def attached_to(self, network: Network, study: Study | None = None) -> Network:
        """The network with these controls, whose state it has for ``study``, or for no study at all."""
        study = Study(network) if study is None else study.replace(network=network)
        return network.replace(local_controls=dataclasses.replace(self, conditions=conditions_of(study, self.hour)))

    @property
    def definition(self) -> object:
        return self.commands, self.hour

    def fit(self, study: Study) -> bool:
        return conditions_of(study, self.hour) == self.conditions

    def released(self, network: Network) -> Network:
        free = {name: free for name, (controlled, free) in self.outputs.items() if controlled != free}
        # An output that was changed since is taken as given.
        present = {full_name(one): _mva(one) for one in network.static_generators} if free else {}
        free = {name: mva for name, mva in free.items() if present.get(name) == self.outputs[name][0]}
        return network.replace(static_generators=with_outputs(network, free)) if free else network

    def settled(self, study: Study) -> Network:
        network = self.released(study.network)
        study = study if network is study.network else study.replace(network=network)
        rest = in_engine(_come_to_rest, self, conditions_of(study, self.hour))
        notes = [note for note in network.notes if not (isinstance(note, Note) and note.kind == FROZEN_CONTROLS)]
        settled = network.replace(
            buses=[_with_shunts(bus, rest.siemens) for bus in network.buses],
            branches=[_with_siemens(branch, rest.siemens) for branch in network.branches],
            static_generators=with_outputs(network, rest.outputs),
            notes=[*notes, *rest.notes],
        )
        own = [one for one in network.static_generators if full_name(one) in rest.outputs]
        outputs = {full_name(one): (rest.outputs[full_name(one)], _mva(one)) for one in own}
        return dataclasses.replace(self, frozen=rest.frozen, outputs=outputs).attached_to(settled, study)


def script_controls(engine: DssEngine, stated: Stated) -> ScriptControls | None:
    """Of an engine that has carried out a script and not yet settled. None if nothing in it responds to the load."""
    generators, parts, hour = list(following_the_voltage(engine)), [], None
    if snapshot.controls_act(engine):
        parts = snapshot.switched_parts(engine)
        for control, kinds in snapshot.OUTPUT_CONTROLS.items():
            generators += engine.enabled(*kinds) if engine.enabled(control) else []
        hour = engine.circuit.Solution.dblHour if any(clocked_controls(engine)) else None
    if not parts and not generators:
        return None
    commands = [*_without_shapes(engine), *[SOLVE] * stated.solve_is_due]
    names = tuple(dict.fromkeys(map(str.lower, generators)))
    return ScriptControls(commands=tuple(commands), stated=stated, parts=tuple(parts), generators=names, hour=hour)


def clocked_controls(engine: DssEngine) -> Iterator[str]:
    """Makes each control that reads the time the active element in turn, and yields its class."""
    for control in engine.each("capcontrol"):
        if control.Enabled and engine.get("type").lower() in ("time", "follow"):
            yield "capcontrol"
    yield from ("storagecontroller" for control in engine.each("storagecontroller") if control.Enabled)


def shapes_of_controls(engine: DssEngine) -> set[str]:
    keys = {"capcontrol": ("controlsignal",), "storagecontroller": ("yearly", "daily", "duty")}
    names = {engine.get(key).lower() for kind in clocked_controls(engine) for key in keys[kind]}
    return {f"loadshape.{name}" for name in names if name}


def _without_shapes(engine: DssEngine) -> Iterator[str]:
    """The engine's history with empty shapes. They take long to load, and a snapshot needs only those of controls."""
    needed = shapes_of_controls(engine)
    for command in engine.history:
        match = _SHAPE.match(command)
        if not match or match[2].strip('"') in needed:
            yield command
        elif match[1] == "new":
            yield match[0]


@dataclass(frozen=True)
class _Rest:
    """Where the controls have come to rest. ``siemens`` is by the name of a branch or shunt."""

    siemens: dict[str, Matrix]
    outputs: dict[str, complex]
    frozen: tuple[str, ...]
    notes: tuple[Note, ...]


def _come_to_rest(controls: ScriptControls, conditions: Conditions) -> _Rest:
    with own_engine() as engine:
        engine.replay(controls.commands)
        # The switches stay as the network has them.
        engine.disable(*snapshot.PROTECTION, "swtcontrol")
        impose(engine, conditions, controls.opened, controls.free)
        has_flow = snapshot.settle(engine, Builder(warns=False))
        made = Branches(wiring.closed_parts(engine, controls.stated, controls.parts), {})
        parts: list[Any] = [*made.branches, *(shunt for shunts in made.shunts.values() for shunt in shunts)]
        generators = injections.generators(engine) if has_flow and controls.generators else ()
        outputs = {full_name(one): _mva(one) for one in generators if full_name(one) in controls.generators}
        notes = [*snapshot.state_notes(engine, "they settle at these powers")]
        notes += [] if has_flow else [Note(_NO_POWER_FLOW, FROZEN_CONTROLS)]
        frozen = tuple(snapshot.frozen_settings(engine))
        return _Rest({part.name: part.siemens for part in parts}, outputs, frozen, tuple(notes))


def _mva(element: FixedPower) -> complex:
    return complex(element.p_mw, element.q_mvar)


def with_outputs(network: Network, outputs: Mapping[str, complex]) -> list[Any]:
    return [
        one if (mva := outputs.get(full_name(one))) is None else one.replace(p_mw=mva.real, q_mvar=mva.imag)
        for one in network.static_generators
    ]


def _with_siemens(part: Any, siemens: Mapping[str, Matrix]) -> Any:
    return dataclasses.replace(part, siemens=siemens[part.name]) if part.name in siemens else part


def _with_shunts(bus: Any, siemens: Mapping[str, Matrix]) -> Any:
    if not any(shunt.name in siemens for shunt in getattr(bus, "shunts", ())):
        return bus
    return bus.replace(shunts=tuple(_with_siemens(shunt, siemens) for shunt in bus.shunts))
