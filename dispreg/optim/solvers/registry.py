"""Choosing a pair of backend and solver."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points

from dispreg.base.errors import Fault, InputError, raise_faults, suggest
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.interface import Backend, Capabilities, Session, SolverOptions


@cache
def _entry_points() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="dispreg.backends")}


def backend_names() -> list[str]:
    """The installed backends."""
    return sorted(_entry_points())


def find_backend(backend: str | Backend) -> Backend:
    if isinstance(backend, Backend):
        return backend
    if backend not in backend_names():
        raise InputError(Fault("is not installed", suggest(backend, backend_names()), field="backend", value=backend))
    return _entry_points()[backend].load()()


def backend(name: str | Backend = "direct", options: Mapping[str, SolverOptions] | None = None) -> Backend:
    """A backend with options for its solvers, in their own words: ``backend("pyomo", {"gurobi": {"Method": 2}})``.

    Pass it as ``backend=`` to any call. The options go over the backend's own, and over any that it already carries.
    """
    found = find_backend(name)
    if options is None:
        return found
    raise_faults(_option_faults(found, options))
    found = copy.copy(found)
    merged = {solver: {**found.options.get(solver, {}), **own} for solver, own in options.items()}
    found.options = {**found.options, **merged}
    return found


def _option_faults(found: Backend, options: object) -> Iterator[Fault]:
    if not isinstance(options, Mapping) or not all(isinstance(own, Mapping) for own in options.values()):
        remedy = 'Write them like {"highs": {"presolve": "off"}}.'
        yield Fault("are not grouped by solver", remedy, field="options", value=options)
        return
    if any(options.values()) and not found.takes_options:
        yield Fault(f"the backend {found.name} takes no solver options", "Leave them out, or choose another backend.")
    for solver, own in options.items():
        for key, value in own.items():
            if not (isinstance(key, str) and key and isinstance(value, int | float | str)):
                remedy = 'Give a name and a number, a text, True or False; a flag takes "".'
                yield Fault("is not an option", remedy, element=f"options of {solver}", field=str(key), value=value)


@dataclass(frozen=True)
class Engine:
    """A backend together with one of its solvers."""

    backend: Backend
    solver: str

    @classmethod
    def choose(cls, backend: str | Backend = "direct", solver: str = "highs") -> Engine:
        found = find_backend(backend)
        if not isinstance(solver, str):
            raise found.unknown_solver(solver)
        found.capabilities(solver)
        if solver not in found.options and (strays := [name for name in found.options if not found.offers(name)]):
            raise found.unknown_solver(strays[0])
        return cls(found, solver)

    def __str__(self) -> str:
        return f"{self.backend.name} with {self.solver}"

    @property
    def can(self) -> Capabilities:
        return self.backend.capabilities(self.solver)

    @property
    def options(self) -> SolverOptions:
        """The user's options for this solver."""
        return self.backend.options.get(self.solver, {})

    def open(self, model: Model) -> Session:
        needs = {
            "integers": any(block.integer for block in model.variables.values()),
            "cones": bool(model.cones_of("cone", "disc")),
            "equations": bool(model.cones_of("equation")),
        }
        for feature, needed in needs.items():
            if needed and not getattr(self.can, feature):
                raise InputError(f"{self} cannot solve a model with {feature}. Choose another backend or solver.")
        return self.backend.open(model, self.solver)
