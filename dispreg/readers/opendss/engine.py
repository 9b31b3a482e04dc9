"""An OpenDSS engine of our own, which shares no circuit with the user's."""

from __future__ import annotations

import locale
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dispreg.errors import Fault, InputError
from dispreg.readers.opendss.words import Word

_LOCK = threading.RLock()
# These hold for the whole process, so they are put back. Even a new context would change the working directory.
_FORBIDDEN = ("AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms", "AdvancedTypes")
# DSS-Python never frees a context, so one that has met no error serves again.
_SPARE: list[Any] = []
_SOLUTION = "set maxiterations=500 maxcontroliter=1000"


class Engine:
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

    def snapshot(self) -> None:
        """One power flow, with the controls acting unless they were turned off."""
        self.run(_SOLUTION)
        self.run("solve")
        if not self.circuit.Solution.Converged:
            remedy = "Check the loads' sizes, the voltage ratings, and that no load's star point floats."
            raise InputError(Fault("OpenDSS finds no power flow", remedy))

    def each(self, kind: str) -> Iterator[Any]:
        """Makes each element of a class the active one in turn, enabled or not."""
        self.circuit.SetActiveClass(kind)
        members = self.circuit.ActiveClass
        found = members.First
        while found:
            yield self.circuit.ActiveCktElement
            found = members.Next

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
def own_engine() -> Iterator[Engine]:
    with _LOCK, _context() as context, _errors():
        yield Engine(context)


@cache
def _loaded() -> Any:
    """Loading the engine sets the process's locale from the environment, which breaks the user's own SCIP."""
    user_locale = locale.setlocale(locale.LC_ALL)
    from dss import DSS

    locale.setlocale(locale.LC_ALL, user_locale)
    return DSS


@contextmanager
def _context() -> Iterator[Any]:
    DSS = _loaded()
    before = {flag: getattr(DSS, flag) for flag in _FORBIDDEN}
    try:
        for flag in _FORBIDDEN:
            setattr(DSS, flag, False)
        context = _SPARE.pop() if _SPARE else DSS.NewContext()
        try:
            # The one option that outlasts a circuit.
            context.Text.Command = "set defaultbasefrequency=60"
            yield context
        finally:
            context.ClearAll()
        _SPARE.append(context)
    finally:
        for flag, value in before.items():
            setattr(DSS, flag, value)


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
