"""Choosing a pair of backend and solver."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points

from dispreg.errors import Fault, InputError, suggest
from dispreg.model.model import Model
from dispreg.solvers.interface import Backend, Capabilities, Session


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


@dataclass(frozen=True)
class Engine:
    """A backend together with one of its solvers."""

    backend: Backend
    solver: str

    @classmethod
    def choose(cls, backend: str | Backend = "direct", solver: str = "highs") -> Engine:
        found = find_backend(backend)
        if solver not in list(found.solvers):
            problem = f"is not a solver of the backend {found.name}"
            raise InputError(Fault(problem, suggest(solver, found.solvers), field="solver", value=solver))
        return cls(found, solver)

    def __str__(self) -> str:
        return f"{self.backend.name} with {self.solver}"

    @property
    def can(self) -> Capabilities:
        return self.backend.solvers[self.solver]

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
