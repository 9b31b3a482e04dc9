"""Solving a script's circuit once with its controls acting, and then freezing them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dispreg.base.errors import Fault, InputError, listed, raise_faults
from dispreg.base.notes import Note
from dispreg.data.local_controls import FROZEN_CONTROLS
from dispreg.io.readers.builder import Builder
from dispreg.io.readers.opendss import injections, wiring
from dispreg.io.readers.opendss.child import now_at
from dispreg.io.readers.opendss.engine import DssEngine, own_engine
from dispreg.io.readers.opendss.script import Script
from dispreg.io.readers.opendss.stated import Stated
from dispreg.io.readers.opendss.words import Word

# A load on a dead phase must still draw nothing.
ON_DECLARED_MODEL = "vlowpu=0.1 vminpu=0.15 vmaxpu=100"
# Each class of control that sets the output of generators, and the classes that it can act on.
OUTPUT_CONTROLS = {
    "invcontrol": ("pvsystem", "storage"),
    "expcontrol": ("pvsystem",),
    "storagecontroller": ("storage",),
    "gendispatcher": ("generator",),
    "espvlcontrol": ("generator",),
}
PROTECTION = ("relay", "recloser", "fuse")
_DEFAULT_KV = 12.47
_NOT_MODELLED = ("isource", "vccs", "upfc", "indmach012", "vsconverter", "gicsource", "gicline", "gictransformer")
# The number of the model that calls a library.
_USER_MODELS = {"generator": "6", "pvsystem": "3", "storage": "3"}


@contextmanager
def compiled(path: Path, build: Builder) -> Iterator[tuple[DssEngine, Stated]]:
    """An engine that has carried out the script, but for a last Solve."""
    with own_engine() as engine:
        script = Script(engine)
        script.read(path)
        now_at()
        _check_circuit(engine, script.stated)
        _without_libraries(engine, script.stated, build)
        # A load whose kV is left at the default is rated at a rounded 7.2 kV until it is set.
        shared = engine.shared_load_names()
        for name in [load.Name for load in engine.circuit.Loads if load.kV == _DEFAULT_KV and load.Name not in shared]:
            engine.run(f"edit {Word('', f'Load.{name}')} kv={_DEFAULT_KV}")
        yield engine, script.stated


@contextmanager
def settled(path: Path, build: Builder) -> Iterator[tuple[DssEngine, Stated]]:
    """An engine that has solved the script's circuit, with its controls frozen and each load on its declared model."""
    with compiled(path, build) as (engine, stated):
        settle(engine, build)
        yield engine, stated


def controls_act(engine: DssEngine) -> bool:
    return engine.ask("get controlmode").lower() != "off"


def settle(engine: DssEngine, build: Builder) -> bool:
    """Lets the controls come to rest, freezes them, and solves with each element on its declared model.

    Returns whether OpenDSS finds that power flow. If not, its voltages are those with each load as an impedance.
    """
    if controls_act(engine):
        # In the other modes a control waits for its delay, and no time passes in a snapshot.
        engine.run("set controlmode=static")
    has_settled = engine.snapshot()
    if not has_settled:
        # Controls act only after a power flow that converges, which it may do once no load changes its model.
        engine.run(f"batchedit load..* {ON_DECLARED_MODEL}")
        engine.snapshot()
    engine.run("set controlmode=off tolerance=1e-8")
    has_settled = has_settled and _solve_closely(engine)
    loads = injections.outside_their_band(engine) if has_settled else []
    generators = injections.generators_outside_their_band(engine)
    before = injections.load_mw(engine) if loads else 0.0
    engine.run(f"batchedit load..* {ON_DECLARED_MODEL}")
    for name in generators:
        engine.run(f"edit {Word('', name)} vminpu=0.15 vmaxpu=100")
    if not _solve_closely(engine):
        how = ", unless it turns loads outside vminpu to vmaxpu into impedances. Here each keeps its declared model"
        text = f"OpenDSS finds no power flow at the script's own load{how * has_settled}."
        build.warn(f"{text} Check the loads' sizes and voltage ratings, or scale them down.")
        return False
    if generators:
        build.warn(
            f"OpenDSS takes {listed(generators, 4)} off its declared power, being outside vminpu to vmaxpu. Here each "
            "keeps that power."
        )
    if loads:
        build.warn(
            f"OpenDSS turns load {listed(loads, 4)} into an impedance, being outside vminpu to vmaxpu. Here each "
            f"keeps its declared model, so the load is {injections.load_mw(engine):.6g} MW and not {before:.6g} MW."
        )
    return True


def _solve_closely(engine: DssEngine) -> bool:
    """Rounding keeps some feeders with no earth from the tighter tolerance."""
    if engine.snapshot():
        return True
    engine.run("set tolerance=1e-4")
    return engine.snapshot()


def _check_circuit(engine: DssEngine, stated: Stated) -> None:
    if not engine.has_circuit:
        raise InputError(Fault("defines no circuit", "Give the master script, which has the line New Circuit."))
    if stated.options.get("cktmodel", "").startswith("p"):
        raise InputError(Fault("is a positive-sequence model", "Give the script that has the phases."))
    raise_faults(
        Fault("is of a class that is not modelled", "Disable it, or put a Load or Generator in its place.", name)
        for name in engine.enabled(*_NOT_MODELLED)
    )
    if not [*engine.each("pvsystem"), *engine.each("storage")]:
        problem = "has no PVSystem or Storage to control, so OpenDSS solves nothing"
        raise_faults(Fault(problem, "Remove it.", name) for name in engine.enabled("invcontrol"))


def _without_libraries(engine: DssEngine, stated: Stated, build: Builder) -> None:
    for kind, model in _USER_MODELS.items():
        for element in engine.each(kind):
            if engine.get("model") == model:
                stated.with_library[element.Name.lower()] = None
                engine.set("model", 1)
    if stated.with_library:
        build.warn(f"No user-model library is loaded, so {listed(stated.with_library)} has OpenDSS's own model.")


def switched_parts(engine: DssEngine) -> list[str]:
    """The transformers that regulators tap and the capacitors that controls switch, by their full names."""
    circuit = engine.circuit
    names = [f"{kind}.{control.Transformer}" for control in circuit.RegControls for kind in wiring.TRANSFORMERS]
    names += [f"capacitor.{control.Capacitor}" for control in circuit.CapControls]
    return [circuit.ActiveCktElement.Name for name in dict.fromkeys(names) if circuit.SetActiveElement(name) >= 0]


def frozen_settings(engine: DssEngine) -> Iterator[str]:
    """Commands that state the present taps and capacitors outright. Another OpenDSS may settle on other ones."""
    for name in switched_parts(engine):
        engine.circuit.SetActiveElement(name)
        key = "states" if name.startswith("Capacitor.") else "taps"
        values = " ".join(f"{value:.15g}" for value in wiring.numbers(engine.get(key)))
        element = Word("", name.lower())
        if key == "states":  # A control also opens the terminal of a bank that it turns off.
            yield f"{'open' if engine.circuit.ActiveCktElement.IsOpen(1, 0) else 'close'} {element} 1"
        yield f"edit {element} {key}=[{values}]"


def state_notes(engine: DssEngine, where: str) -> Iterator[Note]:
    """The taps and the capacitors' states. ``where`` says how they came about."""
    circuit = engine.circuit
    if taps := {control.Name: control.TapNumber for control in circuit.RegControls}:
        shown = listed([f"{name} at tap {tap}" for name, tap in taps.items()], 12)
        yield Note(f"Regulators are frozen where {where}: {shown}.", FROZEN_CONTROLS, taps=taps)
    is_on = {}
    for name in [control.Capacitor for control in circuit.CapControls]:
        circuit.Capacitors.Name = name
        is_on[name] = bool(any(circuit.Capacitors.States))
    if is_on:
        shown = listed([f"{name} {'on' if on else 'off'}" for name, on in is_on.items()], 12)
        yield Note(f"Capacitor controls are frozen where {where}: {shown}.", FROZEN_CONTROLS, capacitors=is_on)


def note_snapshot(engine: DssEngine, stated: Stated, build: Builder) -> None:
    """What the user should know of how the script was solved."""
    build.notes += state_notes(engine, "one snapshot leaves them")
    if names := engine.enabled(*OUTPUT_CONTROLS):
        build.warn(f"The control {listed(names)} acts in the snapshot only, and in that of each load case or step.")
    if names := engine.enabled(*PROTECTION):
        build.notes.append(f"Protection stays as the snapshot leaves it, and never trips: {listed(names, 4)}.")
    if stated.options.get("loadmodel", "").startswith("a"):
        build.warn("The script's LoadModel=Admittance is left out, and each load keeps its declared model.")
    if stated.redefined:
        build.warn(f"{listed(stated.redefined)} is defined twice. As in OpenDSS, the second only edits the first.")
    if stated.skipped:
        build.notes.append(f"These commands of the script were not carried out: {listed(stated.skipped)}.")
    if not stated.options.get("mode", "snapshot").startswith("s"):
        build.notes.append(f"One snapshot is read, although the script sets the mode {stated.options['mode'][:20]}.")
    if stated.missing_coordinates:
        build.notes.append(f"The file of coordinates {listed(stated.missing_coordinates)} does not exist.")
