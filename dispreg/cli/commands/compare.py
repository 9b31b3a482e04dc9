"""Compare relaxations, backends, solvers and searches on one study.

Every combination is run and measured against the sampled exact region. One that fails or times out is a row that says
so. The options that take lists may also be repeated.
"""

from __future__ import annotations

import json
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING, Any

from dispreg.cli import arguments
from dispreg.cli.output import INTERRUPTED, cell, note, print_json, print_table, say
from dispreg.cli.progress import progress
from dispreg.files import write_text

if TYPE_CHECKING:
    from dispreg.analyses.comparison import Comparison

_LISTS = ("relaxation", "k", "t", "backend", "solver", "search")


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    for flag, kind, metavar, text in (
        ("--relaxation", _chains, "R,...", "presets or chains (default: lindistflow,soc,paper,tight,inner)"),
        ("--k", _wholes, "K,...", "in place of the k of each polyhedral step"),
        ("--t", _wholes, "T,...", "in place of the t of each circle step"),
        ("--backend", arguments.names, "NAME,...", "direct (default), linopy or pyomo"),
        ("--solver", arguments.names, "NAME,...", "highs (default) or scip"),
        ("--search", arguments.names, "NAME,...", "vertex (default) or milp"),
    ):
        parser.add_argument(flag, type=kind, action="extend", metavar=metavar, help=text)
    arguments.add_tol(parser)
    arguments.add_time_limit(parser, "for each combination")
    parser.add_argument("--points", type=int, metavar="N", help="of the exact region (default: 1024; 0 for no sample)")
    parser.add_argument("--seed", type=int, metavar="N", help="of the sample (default: 0)")
    arguments.add_json(parser)
    arguments.add_out(parser, "save the table as JSON")
    arguments.add_plot(parser, "draw the regions over one another")


def run(args: Namespace) -> int | None:
    from dispreg.analyses.compare import compare

    study = arguments.read_study(args)
    with progress("compare") as report:
        options = arguments.keywords(args, *_LISTS, "tol", "time_limit", "points", "seed")
        found = compare(study, progress=report, **options)
    if args.json:
        print_json(found.to_dict())
    else:
        _print(found)
    if args.out:
        write_text(args.out, json.dumps(found.to_dict()) + "\n")
    if args.plot and any(run.region for run in found.runs):
        found.plot(path=args.plot)
    elif args.plot:
        note("warning: no combination gave a region, so nothing was drawn")
    return INTERRUPTED if found.runs[-1].status == "interrupted" else None


def _print(found: Comparison) -> None:
    def line(row: dict[str, Any]) -> list[Any]:
        measured = _with_interval(row, "effective_percentage", 1), _with_interval(row, "missed_share", 100)
        sizes = [row[key] for key in ("iterations", "variables", "rows", "cones")]
        seconds = [round(row[key], 2) for key in ("build_seconds", "solve_seconds")]
        return [row["status"], row["guarantee"] or None, row["volume"], *measured, *sizes, *seconds]

    header = "run,status,guarantee,volume,effective %,missed %,iterations,variables,rows,cones,build s,solve s"
    print_table(header.split(","), [[label, *line(row)] for label, row in zip(found.labels, found.rows, strict=True)])
    for label, one in zip(found.labels, found.runs, strict=True):
        if one.message:
            say(f"{label}: {one.message}")
    if found.sample:
        counts = ", ".join(f"{count} {verdict}" for verdict, count in found.sample.counts.items())
        say()
        say(f"exact volume {found.sample.volume}, from points: {counts}. Intervals are at 95%.")


def _with_interval(row: dict[str, Any], key: str, factor: float) -> str:
    value, low, high = (factor * row[key + end] for end in ("", "_low", "_high"))
    return f"{value:.1f} ({low:.1f} to {high:.1f})" if value == value else cell(value)


def _chains(text: str) -> list[str]:
    """Split at the commas that are not within a step's brackets."""
    return [part.strip() for part in re.split(r",(?![^()]*\))", text)]


def _wholes(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a list of whole numbers") from None
