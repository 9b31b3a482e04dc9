"""The errors and the warning that dispreg raises on purpose."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

_COLLECTED: ContextVar[list[str] | None] = ContextVar("dispreg_warnings", default=None)


class DispregError(Exception):
    """Base of every error whose message is written for the user."""


class SolverError(DispregError):
    """A solver failed, or its answer could not be verified."""


class DispregWarning(UserWarning):
    """Something in the input was approximated or left out."""

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        # Python makes a warning before it consults any filter, so a user's own warnings.warn is collected too.
        if (collected := _COLLECTED.get()) is not None:
            collected.append(str(self))


def warn(message: str, stacklevel: int = 1) -> None:
    """Issues a DispregWarning, unless this thread is collecting them."""
    warning = DispregWarning(message)
    if _COLLECTED.get() is None:
        warnings.warn(warning, stacklevel=stacklevel + 1)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The texts of this thread's DispregWarnings. Unlike catch_warnings, it changes nothing that threads share."""
    collected: list[str] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


@dataclass(frozen=True)
class Fault:
    """One thing wrong with an input, and what to do about it."""

    problem: str
    remedy: str = ""
    element: str = ""
    field: str = ""
    value: object = None
    file: str = ""

    def __str__(self) -> str:
        shown = repr(self.value)
        shown = shown if len(shown) <= 80 else shown[:77] + "..."
        field = f"{self.field} = {shown}" if self.field and self.value is not None else self.field
        text = ": ".join(part for part in (self.file, self.element, field, self.problem) if part)
        return f"{text}. {self.remedy}" if self.remedy else text


class InputError(DispregError, ValueError):
    """Bad input. ``faults`` lists everything that was found; the message has a line for each."""

    def __init__(self, faults: str | Fault | Iterable[Fault]) -> None:
        if isinstance(faults, str):
            faults = Fault(faults)
        self.faults = (faults,) if isinstance(faults, Fault) else tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))

    def in_file(self, file: object) -> InputError:
        """The same error, with ``file`` named on each fault that names none."""
        return InputError(replace(fault, file=fault.file or str(file)) for fault in self.faults)


def raise_faults(faults: Iterable[Fault]) -> None:
    if found := tuple(faults):
        raise InputError(found)


def suggest(word: object, choices: Iterable[object]) -> str:
    """A remedy for an unknown word: the nearest choice, or else the first few."""
    names = {str(choice).lower(): str(choice) for choice in choices}
    if close := difflib.get_close_matches(str(word)[:100].lower(), names, n=1):
        return f"Did you mean {names[close[0]]!r}?"
    if not names:
        return "There is none to choose from."
    return f"Choose from {', '.join(list(names.values())[:12])}{' and more' if len(names) > 12 else ''}."


def listed(names: Collection[object], most: int = 8) -> str:
    shown = ", ".join(map(str, list(names)[:most]))
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown
