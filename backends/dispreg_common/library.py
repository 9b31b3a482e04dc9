"""A backend on a modelling library: any solver by name, and faster sessions for some, if they pass a self-test."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import ClassVar

import numpy as np
from scipy import sparse

from dispreg.optim.solvers.authoring import Backend, Capabilities, Fault, InputError, Model, Session, SolverOptions

Opener = Callable[[Model, SolverOptions], Session]


class LibraryBackend(Backend):
    takes_options: ClassVar[bool] = True

    @abstractmethod
    def _by_name(self, model: Model, solver: str, options: SolverOptions) -> Session:
        """A session through the library's public interface."""

    @abstractmethod
    def _tuned(self, solver: str) -> Opener:
        """The session for one of ``solvers``. It may rest on the library's internals."""

    @abstractmethod
    def _takes_integers(self, solver: str) -> bool | None:
        """None if the library does not find the solver."""

    def capabilities(self, solver: str) -> Capabilities:
        options = tuple(self.options.get(solver, {}).items())
        return _route(type(self), solver, options)[0]

    def open(self, model: Model, solver: str) -> Session:
        options = self.options.get(solver, {})
        return _route(type(self), solver, tuple(options.items()))[1](model, options)


@cache
def _route(kind: type[LibraryBackend], solver: str, options: tuple) -> tuple[Capabilities, Opener]:
    backend = kind()
    declared = backend.solvers.get(solver)
    if declared:
        try:
            tuned = backend._tuned(solver)
            if _trial(tuned, dict(options)):
                return declared, tuned
        except InputError:
            raise
        except Exception:  # this version of the library has other internals
            pass
    integers = backend._takes_integers(solver)
    if integers is None:
        raise backend.unknown_solver(solver)

    def by_name(model: Model, given: SolverOptions) -> Session:
        return backend._by_name(model, solver, given)

    try:
        duals = _trial(by_name, dict(options))
    except _WrongAnswer as error:
        remedy = f"Check its installation and licence{', and the solver options' if options else ''}."
        problem = f"does not solve a small test problem through {backend.name} ({error})"
        raise InputError(Fault(problem, remedy, field="solver", value=solver)) from None
    return replace(declared or Capabilities(), duals=duals, integers=integers, warm=False), by_name


class _WrongAnswer(Exception):
    pass


def _trial(opener: Opener, options: SolverOptions) -> bool:
    """Solves a small programme, then changes it in every way and solves again. Returns whether its duals are right."""
    model = Model().with_variables("x", range(2), 0, 10)
    session = opener(model.with_rows("rows", model["x"].combined(np.array([[1.0, 2], [3, 1]])) <= [8, 9]), options)

    def duals_at(cost: list[float], point: list[float]) -> np.ndarray | None:
        session.set_cost(np.array(cost))
        found = session.solve()
        if found.status != "optimal" or found.values is None or not np.allclose(found.values, point):
            raise _WrongAnswer(found.message if found.status != "optimal" else f"it gave {found.values} for {point}")
        return found.duals

    duals_at([-1.0, -1.0], [2, 3])
    session.set_bounds(np.array([0]), np.array([0.0]), np.array([1.0]))
    session.add_rows(sparse.csr_array([[1.0, -1.0]]), np.array([-1.0]), np.array([5.0]))
    duals = duals_at([0.0, -1.0], [1, 2])
    return duals is not None and np.allclose(duals, [0, 0, 1], atol=1e-6)
