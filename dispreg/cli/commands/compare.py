"""Compare relaxations, backends, solvers and searches on one study.

Every combination is run and measured against the sampled exact region. One that fails or times out is a row that says
so. The options that take lists may also be repeated.
"""

from __future__ import annotations

import json
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable

from dispreg.base.files import write_text
from dispreg.cli import arguments
from dispreg.cli.output import INTERRUPTED, note, present
from dispreg.cli.paths import PlotFile
from dispreg.cli.progress import progress
from dispreg.cli.solver_options import add_solver_options

_LISTS = ("relaxation", "k", "t", "backend", "solver", "search")


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    for flag, kind, metavar, text in (
        ("--relaxation", _chains, "R,...", "presets or chains (default: lindistflow,soc,paper,tight,inner)"),
        ("--k", _wholes, "K,...", "in place of the k of each polyhedral step"),
        ("--t", _wholes, "T,...", "in place of the t of each circle step"),
        ("--backend", arguments.names, "NAME,...", "direct (default), linopy or pyomo"),
        ("--solver", arguments.names, "NAME,...", "highs (default), scip, or others from `dispreg solvers`"),
        ("--search", arguments.names, "NAME,...", "vertex (default) or milp"),
    ):
        parser.add_argument(flag, type=kind, action="extend", metavar=metavar, help=text)
    add_solver_options(parser)
    arguments.add_tol(parser)
    arguments.add_time_limit(parser, "for each combination; the sample gets as long as all of them together")
    parser.add_argument("--points", type=int, metavar="N", help="of the exact region (default: 1024; 0 for no sample)")
    parser.add_argument("--seed", type=int, metavar="N", help="of the sample (default: 0)")
    arguments.add_json(parser)
    arguments.add_out(parser, "save the table as JSON")
    arguments.add_plot(parser, "draw the regions over one another")
    parser.add_argument("--plot-accuracy", type=PlotFile, metavar="FILE", help="draw accuracy against processor time")


def run(args: Namespace) -> int | None:
    from dispreg.analyses.compare import compare
    from dispreg.presentation.summaries.verdicts import comparison_summary

    study = arguments.read_study(args)
    with progress("compare") as report:
        options = arguments.keywords(args, *_LISTS, "tol", "time_limit", "points", "seed")
        found = compare(study, progress=report, **options)
    files: dict[str, Callable[..., object]] = {"out": lambda path: write_text(path, json.dumps(found.to_dict()) + "\n")}
    if any(run.region for run in found.runs):
        files |= {"plot": found.plot, "plot_accuracy": found.plot_accuracy}
    elif args.plot or args.plot_accuracy:
        note("warning: no combination gave a region, so nothing was drawn")
    present(args, found, comparison_summary, files)
    return INTERRUPTED if found.runs[-1].status == "interrupted" else None


def _chains(text: str) -> list[str]:
    """Split at the commas that are not within a step's brackets."""
    return [part.strip() for part in re.split(r",(?![^()]*\))", text)]


def _wholes(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a list of whole numbers") from None
