"""Building validated objects from a file's records, and keeping every fault for one report."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from dispreg.base.errors import Fault, InputError, listed, raise_faults, suggest, warn
from dispreg.data.network import Network
from dispreg.data.note_kinds import default_voltage_limits
from dispreg.data.rules import Rule, Validated

T = TypeVar("T", bound=Validated)
Table = dict[str, Any]

DEFAULT_MIN_VM_PU, DEFAULT_MAX_VM_PU = 0.9, 1.1
_MOST_FAULTS = 200


class Builder:
    """Collects the faults and the notes of one input. Unless it ``warns``, a warning is only a note."""

    def __init__(self, *, warns: bool = True) -> None:
        self._warns = warns
        self.faults: list[Fault] = []
        self.notes: list[str] = []
        self._defaulted: list[object] = []

    def add(self, *faults: Fault) -> None:
        self.faults += faults
        if len(self.faults) > _MOST_FAULTS:
            raise InputError([*self.faults[:_MOST_FAULTS], Fault("has more faults", "Mend these first.")])

    def raise_faults(self) -> None:
        raise_faults(dict(zip(map(str, self.faults), self.faults, strict=True)).values())

    def warn(self, note: str) -> None:
        """For what was approximated or left out. A default that was applied is a plain note."""
        self.notes.append(note)
        if self._warns:
            warn(note, stacklevel=2)

    def noted(self, network: Network, warning: str | None) -> Network:
        """For a warning that only the finished network shows."""
        if warning is None:
            return network
        self.warn(warning)
        return network.replace(notes=[*network.notes, warning])

    @contextmanager
    def collecting(self, element: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.add(*(dataclasses.replace(fault, element=element or fault.element) for fault in error.faults))

    def make(self, kind: type[T], element: str = "", /, **values: Any) -> list[T]:
        """The object in a list, or an empty list once its faults are kept."""
        with self.collecting(element):
            return [kind(**values)]
        return []

    def checked(self, rule: Rule, value: Any, element: str, field: str, fallback: Any = None) -> Any:
        try:
            return rule(value)
        except ValueError as error:
            self.add(Fault(error.args[0], error.args[-1], element, field, value))
            return fallback

    def known_keys(self, table: Mapping[str, Any], keys: Collection[str], element: str = "") -> Table:
        """The table with each misspelt key reported, and then read as what was meant so that its value is checked."""
        known = {key: value for key, value in table.items() if key in keys}
        for key in (key for key in table if key not in keys):
            remedy = suggest(key, [name for name in keys if name not in table] or keys)
            self.add(Fault("is not a known key", remedy, element, key[:80]))
            if meant := next((name for name in keys if remedy == f"Did you mean {name!r}?"), None):
                known.setdefault(meant, table[key])
        return known

    def tables(self, document: Mapping[str, Any], key: str) -> Iterator[tuple[str, Table]]:
        """The entries of ``[key]`` or ``[[key]]``, each with the title by which messages name it."""
        value = document.get(key, [])
        for number, table in enumerate(value if isinstance(value, list) else [value], 1):
            if not isinstance(table, dict):
                self.add(Fault("is not a table", f"Write its keys under a [[{key}]] line.", field=key, value=table))
            elif "name" in table or "id" in table:
                yield f"{key} {str(table.get('name', table.get('id')))[:80]}", table
            elif "from_bus" in table and "to_bus" in table:
                yield f"{key} {table['from_bus']}-{table['to_bus']}"[:80], table
            else:
                yield f"{key} number {number}" if isinstance(value, list) else key, table

    def from_table(self, kind: type[T], element: str, table: Mapping[str, Any]) -> list[T]:
        """Like ``make``, for keys that a user typed."""
        specs = dataclasses.fields(kind)
        values = self.known_keys(table, [spec.name for spec in specs], element)
        missing = [spec.name for spec in specs if spec.default is dataclasses.MISSING and spec.name not in values]
        if not missing:
            return self.make(kind, element, **values)
        self.add(*(Fault("is missing", f"Add {name} = ...", element, name) for name in missing))
        for spec in specs:
            if spec.name in values:
                self.checked(spec.metadata["rule"], values[spec.name], element, spec.name)
        return []

    def voltage_limits(self, bus: object, low: float | None, high: float | None) -> Table:
        """A bus's limits, with the defaults for those that are None. ``final_notes`` reports them."""
        if low is None or high is None:
            self._defaulted.append(bus)
        return {
            "min_vm_pu": DEFAULT_MIN_VM_PU if low is None else low,
            "max_vm_pu": DEFAULT_MAX_VM_PU if high is None else high,
        }

    def final_notes(self) -> list[str]:
        note = default_voltage_limits(DEFAULT_MIN_VM_PU, DEFAULT_MAX_VM_PU, listed(self._defaulted), switched=False)
        return [note, *self.notes] if self._defaulted else self.notes
