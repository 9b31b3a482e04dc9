"""OpenDSS's engine, with its errors as InputErrors and a record of the commands that it was given."""

from __future__ import annotations

import locale
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dispreg.base.errors import Fault, InputError
from dispreg.io.readers.opendss.child import SOLUTION_SECONDS, allow
from dispreg.io.readers.opendss.words import Word

_FORBIDDEN = ("AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms", "AdvancedTypes")
# DSS-Python never frees a context, so one that has met no error serves again.
_SPARE: list[Any] = []
_SOLUTION = "set maxiterations=500 maxcontroliter=1000"
SOLVE = "solve"


class DssEngine:
    """``circuit`` is DSS-Python's active circuit, and ``commands`` and ``options`` are all that OpenDSS knows.

    ``history`` is a script that brings any OpenDSS to the present state.
    """

    def __init__(self, context: Any) -> None:
        self._context, self.circuit = context, context.ActiveCircuit
        self.commands, self.options, self.properties = _vocabulary()
        self.history: list[str] = []

    @property
    def has_circuit(self) -> bool:
        return bool(self._context.NumCircuits)

    def run(self, command: str) -> None:
        with _errors():
            self._context.Text.Command = command
        self.history.append(command)

    def replay(self, commands: Sequence[str]) -> None:
        """Carries out another engine's history, much faster than reading its script again."""
        with _errors():
            self._context.Text.Commands(list(commands))
        self.history += commands

    def ask(self, query: str) -> str:
        """The answer to a command such as "get controlmode" or "? loadshape.day.npts"."""
        with _errors():
            self._context.Text.Command = query
        return self._context.Text.Result

    def snapshot(self) -> bool:
        """One power flow, with the controls acting unless they were turned off. Returns whether it converged.

        If not, the voltages are those with each load as an impedance, so that the next solution has a sound start.
        """
        allow(SOLUTION_SECONDS)
        self.run(_SOLUTION)
        self.run(SOLVE)
        converged = self.circuit.Solution.Converged and self._has_voltages()
        if not converged:
            self.run("_solvedirect")
        if not self._has_voltages():
            remedy = "Check the loads' sizes, the voltage ratings, and that no load's star point floats."
            raise InputError(Fault("OpenDSS finds no power flow", remedy))
        return converged

    def _has_voltages(self) -> bool:
        return bool(np.isfinite(self.circuit.AllBusVolts).all())

    def enabled(self, *kinds: str) -> list[str]:
        """The full names of the enabled elements of these classes."""
        return [element.Name for kind in kinds for element in self.each(kind) if element.Enabled]

    def shared_load_names(self) -> Collection[str]:
        """The names that several loads have, under AllowDuplicates. A command reaches only one load of each."""
        return {name for name, count in Counter(self.circuit.Loads.AllNames).items() if count > 1}

    def disable(self, *kinds: str) -> None:
        for kind in kinds:
            self.run(f"batchedit {kind}..* enabled=no")

    def each(self, kind: str) -> Iterator[Any]:
        """Makes each element of a class the active one in turn, enabled or not."""
        self.circuit.SetActiveClass(kind)
        members = self.circuit.ActiveClass
        # Counted, since an edit by name moves the engine back to an earlier namesake.
        for number in range(members.Count):
            if members.Next if number else members.First:
                yield self.circuit.ActiveCktElement

    def get(self, name: str) -> str:
        """A property of the active element."""
        return self.circuit.ActiveDSSElement.Properties(name).Val

    def set(self, name: str, value: object) -> None:
        self.run(f"edit {Word('', self.circuit.ActiveDSSElement.Name)} {name}={value}")

    def voltages_kv(self) -> dict[str, dict[int, complex]]:
        """The last solution, by bus and node."""
        buses: dict[str, dict[int, complex]] = {}
        for name, kv in zip(self.circuit.AllNodeNames, phasors(self.circuit.AllBusVolts) / 1e3, strict=True):
            bus, _, node = name.lower().rpartition(".")
            buses.setdefault(bus, {0: 0j})[int(node)] = complex(kv)
        return buses


def phasors(parts: Any) -> NDArray[np.complex128]:
    """DSS-Python gives real and imaginary parts in turn."""
    return np.asarray(parts).view(complex)


@contextmanager
def own_engine() -> Iterator[DssEngine]:
    """An engine with no circuit. Use it only in a function that `process.in_engine` calls."""
    with _context() as context, _errors():
        yield DssEngine(context)


@cache
def _loaded() -> Any:
    """Loading it sets the process's locale from the environment, so that is put back."""
    before = locale.setlocale(locale.LC_ALL)
    from dss import DSS

    locale.setlocale(locale.LC_ALL, before)
    for flag in _FORBIDDEN:
        setattr(DSS, flag, False)
    return DSS


@contextmanager
def _context() -> Iterator[Any]:
    context = _SPARE.pop() if _SPARE else _loaded().NewContext()
    try:
        # The one option that outlasts a circuit.
        context.Text.Command = "set defaultbasefrequency=60"
        yield context
    finally:
        context.ClearAll()
    _SPARE.append(context)


@contextmanager
def _errors() -> Iterator[None]:
    from dss import DSSException

    try:
        yield
    except DSSException as error:
        said = " ".join(str(error.args[-1]).split()).rstrip(".")
        raise InputError(Fault(f"OpenDSS says: {said[:400]}", "Mend the script so that OpenDSS solves it.")) from None


@cache
def _vocabulary() -> tuple[list[str], list[str], dict[str, list[str]]]:
    """The commands, the options, and each class's properties, in lower case and in OpenDSS's own order."""
    from dss import DSSException

    with _context() as context:
        executive, properties = context.Executive, {}
        context.Text.Command = "new circuit.probe"
        for kind in context.Classes:
            # A control complains that it has nothing to control, but is made all the same.
            with suppress(DSSException):
                context.Text.Command = f"new {kind}.probe"
            properties[kind.lower()] = [
                name.lower() for name in context.ActiveCircuit.ActiveDSSElement.AllPropertyNames
            ]
        commands = [executive.Command(number + 1).lower() for number in range(executive.NumCommands)]
        return commands, [executive.Option(number + 1).lower() for number in range(executive.NumOptions)], properties
