"""The state in which a feeder is read: one snapshot with its controls acting, which are then frozen."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dispreg.errors import Fault, InputError, listed, raise_faults
from dispreg.readers.builder import Builder
from dispreg.readers.opendss import injections
from dispreg.readers.opendss.engine import Engine, own_engine
from dispreg.readers.opendss.script import Script
from dispreg.readers.opendss.stated import Stated
from dispreg.readers.opendss.words import Word
from dispreg.text import reading

# A load on a dead phase must still draw nothing.
ON_DECLARED_MODEL = "vlowpu=0.1 vminpu=0.15 vmaxpu=100"
_DEFAULT_KV = 12.47
_NOT_MODELLED = ("isource", "vccs", "upfc", "indmach012", "vsconverter", "gicsource", "gicline", "gictransformer")
_OTHER_CONTROLS = ("invcontrol", "expcontrol", "storagecontroller", "gendispatcher", "espvlcontrol")
_PROTECTION = ("relay", "recloser", "fuse")
# The number of the model that calls a library.
_USER_MODELS = {"generator": "6", "pvsystem": "3", "storage": "3"}


@contextmanager
def settled(path: Path, build: Builder) -> Iterator[tuple[Engine, Stated]]:
    """An engine that has solved the script's circuit, with its controls frozen and each load on its declared model."""
    with reading(path), own_engine() as engine:
        stated = _compiled(engine, path)
        _settle(engine, stated, build)
        yield engine, stated


def _compiled(engine: Engine, path: Path) -> Stated:
    script = Script(engine)
    script.read(path)
    if not engine.has_circuit:
        raise InputError(Fault("defines no circuit", "Give the master script, which has the line New Circuit."))
    if script.stated.options.get("cktmodel", "").startswith("p"):
        raise InputError(Fault("is a positive-sequence model", "Give the script that has the phases."))
    raise_faults(
        Fault("is of a class that is not modelled", "Disable it, or put a Load or Generator in its place.", name)
        for kind in _NOT_MODELLED
        for name in _enabled(engine, kind)
    )
    return script.stated


def _settle(engine: Engine, stated: Stated, build: Builder) -> None:
    _without_libraries(engine, stated, build)
    # A load whose kV is left at the default is rated at a rounded 7.2 kV until it is set.
    for _ in (load for load in engine.circuit.Loads if load.kV == _DEFAULT_KV):
        engine.set("kv", _DEFAULT_KV)
    engine.snapshot()
    engine.run("set controlmode=off tolerance=1e-8")
    _solve_closely(engine)
    outside = injections.outside_their_band(engine)
    before = injections.load_mw(engine) if outside else 0.0
    engine.run(f"batchedit load..* {ON_DECLARED_MODEL}")
    if names := injections.generators_outside_their_band(engine):
        build.warn(
            f"OpenDSS takes {listed(names, 4)} off its declared power, being outside vminpu to vmaxpu. Here each keeps "
            "that power."
        )
        for name in names:
            engine.run(f"edit {Word('', name)} vminpu=0.15 vmaxpu=100")
    _solve_closely(engine)
    if outside:
        build.warn(
            f"OpenDSS turns load {listed(outside, 4)} into an impedance, being outside vminpu to vmaxpu. Here each "
            f"keeps its declared model, so the load is {injections.load_mw(engine):.6g} MW and not {before:.6g} MW."
        )
    _note_controls(engine, build)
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


def _solve_closely(engine: Engine) -> None:
    """Rounding keeps some feeders with no earth from the tighter tolerance."""
    try:
        engine.snapshot()
    except InputError:
        engine.run("set tolerance=1e-4")
        engine.snapshot()


def _enabled(engine: Engine, *kinds: str) -> list[str]:
    return [element.Name for kind in kinds for element in engine.each(kind) if element.Enabled]


def _without_libraries(engine: Engine, stated: Stated, build: Builder) -> None:
    for kind, model in _USER_MODELS.items():
        for element in engine.each(kind):
            if engine.get("model") == model:
                stated.with_library[element.Name.lower()] = None
                engine.set("model", 1)
    if stated.with_library:
        build.warn(f"No user-model library is loaded, so {listed(stated.with_library)} has OpenDSS's own model.")


def _note_controls(engine: Engine, build: Builder) -> None:
    circuit = engine.circuit
    if taps := [f"{control.Name} at tap {control.TapNumber}" for control in circuit.RegControls]:
        build.notes.append(f"Regulators are frozen where one snapshot leaves them: {listed(taps, 12)}.")
    states = []
    for name in [control.Capacitor for control in circuit.CapControls]:
        circuit.Capacitors.Name = name
        states.append(f"{name} {'on' if any(circuit.Capacitors.States) else 'off'}")
    if states:
        build.notes.append(f"Capacitor controls are frozen where one snapshot leaves them: {listed(states, 12)}.")
    if names := _enabled(engine, *_OTHER_CONTROLS):
        build.warn(f"The control {listed(names)} acts in the snapshot only, and is left out after that.")
    if names := _enabled(engine, *_PROTECTION):
        build.notes.append(f"Protection stays as the snapshot leaves it, and never trips: {listed(names, 4)}.")
