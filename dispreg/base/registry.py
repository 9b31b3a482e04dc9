"""Things that are chosen by name: dispreg's own, and those that installed packages declare as entry points."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from dispreg.base.errors import Fault, InputError


@cache
def _installed(group: str) -> tuple[EntryPoint, ...]:
    return tuple(entry_points(group=group))


@dataclass(frozen=True)
class Registry:
    """The entry points of the group "dispreg.<kind>s". Nothing is imported until its name is loaded.

    ``built_in`` maps a name to "module:attribute", as an entry point does. No package can take over such a name.
    """

    kind: str
    built_in: Mapping[str, str] = field(default_factory=dict)

    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.built_in, *(point.name.lower() for point in _installed(self._group))]))

    def load(self, name: str) -> Any:
        """The object that one of the `names` stands for."""
        if name in self.built_in:
            return EntryPoint(name, self.built_in[name], self._group).load()
        points = {point.value: point for point in _installed(self._group) if point.name.lower() == name}
        if len(points) > 1:
            raise InputError(Fault(f"the {self.kind} {name} is installed as {' and '.join(points)}", "Uninstall one."))
        [point] = points.values()
        try:
            with redirect_stdout(sys.stderr):  # Standard output may be a command's JSON.
                return point.load()
        except (Exception, SystemExit) as error:
            raise self.refusal(
                name, f"cannot be loaded from {point.value} ({type(error).__name__}: {error})"
            ) from error

    def refusal(self, name: str, problem: str) -> InputError:
        return InputError(Fault(problem, "Mend or reinstall its package.", f"the installed {self.kind} {name}"))

    @property
    def _group(self) -> str:
        return f"dispreg.{self.kind}s"


RELAXATIONS = Registry("relaxation")  # The built-in ones are in relaxations/presets.py.
FORMULATIONS = Registry(
    "formulation",
    {
        "branch_flow": "dispreg.proofs.formulations.branch_flow:BranchFlowModel",
        "ports": "dispreg.proofs.formulations.ports:PortModel",
    },
)
