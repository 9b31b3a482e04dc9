"""The user's own options for the solvers that dispreg runs itself."""

from __future__ import annotations

from dispreg.optim.solvers.authoring import Fault, InputError, SolverOptions

# Each solve sets its own time limit from the deadline, which would silently override these options.
_SET_FOR_EACH_SOLVE = ("time_limit", "simplex_iteration_limit", "limits/time")


def refused_option(solver: str, key: str, value: object) -> InputError:
    remedy = f"See {solver}'s manual for its options and their ranges."
    return InputError(Fault(f"is refused by {solver}", remedy, element="solver options", field=key, value=value))


def refuse_limits(options: SolverOptions) -> None:
    for key in _SET_FOR_EACH_SOLVE:
        if key in options:
            remedy = "Use the time limit of the call or command."
            raise InputError(Fault("is set anew for each solve", remedy, element="solver options", field=key))
