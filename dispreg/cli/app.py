"""Finding the commands, running one, and turning whatever goes wrong into a line or two."""

from __future__ import annotations

import importlib
import os
import pkgutil
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from importlib.metadata import version

from dispreg.base.errors import DispregError, Fault, InputError, suggest
from dispreg.cli import commands
from dispreg.cli.arguments import add_plugin
from dispreg.cli.output import BAD_INPUT, CLOSED_PIPE, FAILED, INTERRUPTED, note, warnings_as_lines
from dispreg.cli.parser import Parser
from dispreg.cli.paths import checked_outputs


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command and returns its exit status."""
    try:
        with warnings_as_lines():
            status = _run(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return status
    except InputError as error:
        for fault in error.faults:
            note(f"error: {fault}")
        return BAD_INPUT
    except DispregError as error:
        note(f"error: {error}")
        return FAILED
    except KeyboardInterrupt:
        note("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        _drop_unwritten_output()
        return CLOSED_PIPE
    except OSError as error:
        note(f"error: {error}")
        _drop_unwritten_output()
        return FAILED
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        note(f"internal error: {type(error).__name__}: {error}")
        note("Run it again with PYTHONDEVMODE=1 for a traceback.")
        return FAILED


def _run(words: list[str]) -> int:
    names = [module.name for module in pkgutil.iter_modules(commands.__path__) if not module.name.startswith("_")]
    if words[:1] in ([], ["help"]):
        words = [*words[1:], "--help"]
    first = words[0]
    if first not in names and not first.startswith("-"):
        raise InputError(Fault(f"{first!r} is not a command", suggest(first, names)))
    try:
        args = _parser([first] if first in names else names).parse_args(words)
    except SystemExit as done:  # after --help or --version
        return int(done.code or 0)
    with checked_outputs(args), _plugins(args):
        return args.run(args) or 0


def _plugins(args: Namespace) -> AbstractContextManager[object]:
    if not getattr(args, "plugin", None):
        return nullcontext()
    from dispreg.proofs.relaxations.plugins import plugged_in
    from dispreg.proofs.relaxations.presets import built_in_names

    return plugged_in(args.plugin, built_in_names())


def _parser(names: list[str]) -> Parser:
    parser = Parser(
        prog="dispreg",
        description="Dispatchable regions of distribution networks.",
        epilog="Try `dispreg enclose bus33-volt --plot zones.png`, or `dispreg COMMAND --help`.",
    )
    parser.add_argument("--version", action="version", version=f"dispreg {version('dispreg')}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in names:
        module = importlib.import_module(f"{commands.__name__}.{name}")
        text = module.__doc__ or ""
        command = choices.add_parser(name, help=text.partition("\n")[0].replace("%", "%%"), description=text)
        module.add_arguments(command)
        add_plugin(command)
        command.set_defaults(run=module.run)
    return parser


def _drop_unwritten_output() -> None:
    """Python flushes standard output at exit, and would report the same failure again, with noise."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
