"""What a backend provides: a model in, a solver session out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, ClassVar, Literal

from dispreg.base.arrays import Indices, Sparse, Vector
from dispreg.base.errors import Fault, InputError, suggest
from dispreg.optim.model.model import Model

Status = Literal["optimal", "infeasible", "unbounded", "limit", "failed"]
SolverOptions = Mapping[str, bool | int | float | str]

# The primal and dual feasibility tolerance that a session asks of its solver on a linear programme.
LP_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Capabilities:
    """What one pair of backend and solver can do. Every pair solves linear programmes."""

    duals: bool = False  # row multipliers of a linear programme; they are checked before any use
    integers: bool = False
    cones: bool = False  # blocks of kind "cone" and "disc"
    equations: bool = False  # blocks of kind "equation", to global optimality
    warm: bool = False  # the solver keeps its state between solves


@dataclass(frozen=True, eq=False)
class Solution:
    """The outcome of one solve.

    ``values`` has an entry for each column, whenever the solver has a feasible point. ``duals`` has one for each row,
    the model's first and then the added ones, signed so that ``cost - matrix.T @ duals`` are the reduced costs.
    ``bound`` is the solver's lower bound on the objective of a problem with integers, cones or equations. It is None
    if the solver gives none, and is never just the objective at ``values``.
    """

    status: Status
    values: Vector | None = None
    duals: Vector | None = None
    bound: float | None = None
    message: str = ""


class Session(ABC):
    """A model loaded into a solver. It minimises a cost that starts at zero, prints nothing and is deterministic.

    Each session is used by one thread at a time, but several sessions may be in use at once.
    """

    @abstractmethod
    def set_cost(self, cost: Vector) -> None:
        """Replace the cost of every column."""

    @abstractmethod
    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        """Replace the bounds of some columns."""

    @abstractmethod
    def add_rows(self, matrix: Sparse, lower: Vector, upper: Vector) -> None:
        """Append ``lower <= matrix @ x <= upper``."""

    @abstractmethod
    def solve(self, time_limit: float | None = None) -> Solution:
        """Solve, for at most ``time_limit`` seconds. Ctrl-C raises KeyboardInterrupt."""


class Backend(ABC):
    """A modelling library. It is found through the entry-point group ``dispreg.backends``, or passed as an object.

    ``solvers`` are those that it always has. One that sets ``takes_options`` passes on ``options.get(solver, {})``.
    """

    name: ClassVar[str]
    solvers: ClassVar[Mapping[str, Capabilities]]
    takes_options: ClassVar[bool] = False
    options: Mapping[str, SolverOptions] = MappingProxyType({})

    @abstractmethod
    def open(self, model: Model, solver: str) -> Session:
        """Load a model that is within the solver's capabilities."""

    def installed(self) -> list[str]:
        """The solvers that it finds on this machine."""
        return list(self.solvers)

    def capabilities(self, solver: str) -> Capabilities:
        """Raises InputError if the solver cannot be used. It is asked often, so it should remember what it finds."""
        if solver not in list(self.solvers):
            raise self.unknown_solver(solver)
        return self.solvers[solver]

    def offers(self, solver: str) -> bool:
        """Whether the solver is there, in working order or not."""
        try:
            self.capabilities(solver)
        except InputError:
            return solver in self.installed()
        return True

    def unknown_solver(self, solver: str) -> InputError:
        remedy = f"{suggest(solver, self.installed())} `dispreg solvers` lists what each backend finds."
        return InputError(Fault(f"is not a solver of the backend {self.name}", remedy, field="solver", value=solver))

    def build(self, model: Model) -> Any:
        """The library's own labelled model, with no objective."""
        raise InputError(f"the backend {self.name!r} has no model of its own to hand out")
