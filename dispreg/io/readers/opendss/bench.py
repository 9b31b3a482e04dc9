"""A test bench in the engine, which tells the power that OpenDSS gives each load and generator at its rated voltage.

All of them are moved to one stiff bus, with the controls off. So no voltage bears on a power, and each solution is
quick and converges, however the feeder itself is loaded.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from dispreg.base.errors import Fault, InputError
from dispreg.io.readers.opendss import injections, wiring
from dispreg.io.readers.opendss.child import SOLUTION_SECONDS, allow
from dispreg.io.readers.opendss.engine import SOLVE, DssEngine, own_engine, phasors

INJECTIONS = ("load", *injections.GENERATORS)
_BUS = "dispreg_bench"
HOLDS_VOLTAGE = "3"  # a generator's model
_ZIP_MODEL = "8"


class Bench:
    """``names`` are those of the loads and generators, like "pvsystem.roof", and ``phases`` their own counts."""

    def __init__(self, engine: DssEngine) -> None:
        self.engine, circuit = engine, engine.circuit
        refuse_namesakes(engine)
        own = {one.Name.lower(): one.NumPhases for kind in INJECTIONS for one in engine.each(kind) if one.Enabled}
        self.names, self.phases = list(own), list(own.values())
        self.sources = [name.lower() for name in engine.enabled("vsource")]
        engine.disable(*wiring.LINEAR, "energymeter", "sensor", *_controls(engine))
        engine.run(f"new vsource.{_BUS} bus1={_BUS} basekv=1 z1=[1e-16 1e-16] z0=[1e-16 1e-16]")
        engine.run(f"edit vsource.{_BUS} frequency={circuit.Solution.Frequency}")
        for kind in INJECTIONS:
            engine.run(f"batchedit {kind}..* phases=3 conn=wye bus1={_BUS} kv=1 vminpu=0.5 vmaxpu=2")
        for _ in (one for one in engine.each("generator") if engine.get("model") == HOLDS_VOLTAGE):
            engine.set("model", 1)
        # The shares of a ZIP load need not add up to 1.
        for _ in (load for load in engine.each("load") if engine.get("model") == _ZIP_MODEL):
            engine.set("model", 1)
        engine.run("batchedit load..* vlowpu=0.4")
        engine.run("set controlmode=off")
        engine.run(SOLVE)
        places = {name.lower(): place for place, name in enumerate(circuit.AllElementNames)}
        self._places = np.array([places[name] for name in self.names], dtype=int)
        self._signs = np.array([1 if name.startswith("load.") else -1 for name in self.names])

    def solve_at(self, hour: float, lasting_hours: float) -> None:
        """One step of the engine's present mode, which also charges or discharges storage for that long."""
        allow(SOLUTION_SECONDS)
        solution = self.engine.circuit.Solution
        solution.StepSize = 3600 * lasting_hours
        solution.dblHour = hour - lasting_hours  # The engine moves its clock before it solves.
        solution.Solve()

    def mva(self) -> NDArray[np.complex128]:
        """What each load consumes and each generator injects. The engine calls the power into an element its loss."""
        return np.round(phasors(self.engine.circuit.AllElementLosses)[self._places] * self._signs / 1e3, 12) + 0j

    def source_volts(self) -> list[float]:
        circuit, sizes = self.engine.circuit, []
        for name in self.sources:
            circuit.SetActiveElement(name)
            sizes.append(abs(phasors(circuit.ActiveCktElement.Voltages)[0]))
        return sizes


@contextmanager
def on_bench(commands: Sequence[str], controls_act: bool) -> Iterator[Bench]:
    """``commands`` define the circuit. If its controls act, what they did in the script's own solutions is undone."""
    with own_engine() as engine:
        engine.replay([command for command in commands if not (controls_act and command == SOLVE)])
        yield Bench(engine)


def refuse_namesakes(engine: DssEngine) -> None:
    """AllowDuplicates lets a script define them, but a command can reach only one."""
    for name, count in Counter(engine.enabled(*INJECTIONS)).items():
        if count > 1:
            problem = f"{count} elements are named {name}, so their powers cannot be told apart"
            raise InputError(Fault(problem, "Give each its own name."))


def _controls(engine: DssEngine) -> list[str]:
    others = ("storagecontroller", "gendispatcher", "relay", "recloser", "fuse")
    return [kind for kind in engine.properties if kind.endswith("control") or kind in others]
