"""List the installed solvers, and what each can do through each backend.

Each is tried on a small problem, so one without a licence says so.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

from dispreg.base.errors import DispregError
from dispreg.cli import arguments
from dispreg.cli.output import FAILED, print_json, print_table, say
from dispreg.cli.progress import progress

if TYPE_CHECKING:
    from dispreg.optim.solvers.interface import Backend


def add_arguments(parser: ArgumentParser) -> None:
    for flag, text in (("--backend", "only these backends"), ("--solver", "these solvers, listed or not")):
        parser.add_argument(flag, type=arguments.names, action="extend", metavar="NAME,...", help=text)
    parser.add_argument("--check", action="store_true", help="run the battery of problems with known answers on each")
    arguments.add_json(parser)


def run(args: Namespace) -> int | None:
    from dispreg.optim.solvers.interface import Capabilities
    from dispreg.optim.solvers.registry import backend_names, find_backend

    rows = []
    with progress("solvers") as report:
        for name in args.backend or backend_names():
            try:
                backend = find_backend(name)
                solvers = args.solver or backend.installed()
            except Exception as error:  # one broken package must not hide the others
                if args.backend:
                    raise
                rows.append({"backend": name, "solver": None, "capabilities": None, "problems": [_said(error)]})
                continue
            for solver in solvers:
                if report:
                    report(f"{name} with {solver}")
                rows.append({"backend": name, "solver": solver, **_tried(backend, solver, args.check)})
    if args.json:
        print_json({"solvers": rows})
    else:
        _print(rows, [field.name for field in fields(Capabilities)], args.check)
    return FAILED if args.check and any(row["problems"] for row in rows) else None


def _tried(backend: Backend, solver: str, check: bool) -> dict[str, Any]:
    from dispreg.optim.solvers.registry import Engine
    from dispreg.testing.backend_battery import failed_checks

    try:
        engine = Engine.choose(backend, solver)
    except Exception as error:
        return {"capabilities": None, "problems": [_said(error)]}
    return {"capabilities": asdict(engine.can), "problems": failed_checks(engine) if check else []}


def _said(error: Exception) -> str:
    return str(error) if isinstance(error, DispregError) else f"{type(error).__name__}: {error}"


def _print(rows: list[dict[str, Any]], features: list[str], checked: bool) -> None:
    def line(row: dict[str, Any]) -> list[Any]:
        can = row["capabilities"]
        battery = f"fails {len(row['problems'])}" if row["problems"] else "passes"
        status = "unusable" if can is None else battery if checked else "ready"
        return [row["backend"], row["solver"], status, *("yes" if can and can[key] else None for key in features)]

    print_table(["backend", "solver", "status", *features], map(line, rows))
    for row in rows:
        for problem in row["problems"]:
            say(f"{row['backend']}{' with ' + row['solver'] if row['solver'] else ''}: {problem}")
