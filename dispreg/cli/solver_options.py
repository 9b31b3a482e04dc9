"""--solver-option, which puts the user's own options on the backend."""

from __future__ import annotations

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import suppress

from dispreg.base.errors import Fault, InputError, suggest

_Value = bool | int | float | str


def add_solver_options(parser: ArgumentParser) -> None:
    text = "an option in the solver's own words; repeat it for more. SOLVER:KEY=VALUE is for one solver of several"
    parser.add_argument("--solver-option", type=_option, action="append", metavar="KEY=VALUE", help=text)


def apply_solver_options(args: Namespace) -> None:
    """Replaces the name in ``args.backend``, or each of several, with a backend that carries the options."""
    if not getattr(args, "solver_option", None):
        return
    from dispreg.optim.solvers.registry import backend

    chosen = [args.solver] if isinstance(args.solver, str) else args.solver or ["highs"]
    options: dict[str, dict[str, _Value]] = {}
    for solver, key, value in args.solver_option:
        if solver and solver not in chosen:
            raise InputError(Fault(f"--solver-option is for {solver!r}, which is not in use", suggest(solver, chosen)))
        for name in [solver] if solver else chosen:
            options.setdefault(name, {})[key] = value
    if isinstance(args.backend, list):
        args.backend = [backend(name, options) for name in args.backend]
    else:
        args.backend = backend(args.backend or "direct", options)


def _option(text: str) -> tuple[str, str, _Value]:
    name, _, value = text.partition("=")
    solver, _, key = (part.strip() for part in name.rpartition(":"))
    if not key:
        raise ArgumentTypeError(f"{text!r} is not of the form KEY=VALUE")
    return solver, key, _value(value.strip())


def _value(text: str) -> _Value:
    for kind in (int, float):
        with suppress(ValueError, OverflowError):
            if not math.isnan(number := kind(text)):
                return number
    return {"true": True, "false": False}.get(text.lower(), text)
