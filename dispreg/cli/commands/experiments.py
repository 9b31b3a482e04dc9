"""Rerun the paper's figures and tables on the bundled studies.

Each table is saved as NAME.csv, and each figure as NAME.png, as soon as it is done. The tables are also printed.
"""

import csv
import io
import tempfile
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from dispreg.base.errors import Fault, InputError
from dispreg.base.files import write_text
from dispreg.cli import arguments
from dispreg.cli.output import print_table, say
from dispreg.cli.progress import progress


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the files; it is made if need be")
    parser.add_argument("--quick", action="store_true", help="small samples and the smaller cases only")
    text = "some of fig5 to fig10, table1 to table3, and headroom"
    parser.add_argument("--only", type=arguments.names, action="extend", metavar="NAME,...", help=text)
    arguments.add_time_limit(parser, "stop then, with the experiments that have ended")


def run(args: Namespace) -> None:
    from dispreg.presentation.plots.canvas import save
    from dispreg.workflows.experiments import run_experiments

    done = []
    try:
        with progress("experiments") as report:
            outcomes = run_experiments(args.only, quick=args.quick, time_limit=args.time_limit, progress=report)
            folder = _writable_folder(args.out)
            for name, outcome in outcomes:
                write_text(folder / f"{name}.csv", _as_csv(outcome.rows))
                if outcome.figure is not None:
                    save(outcome.figure, folder / f"{name}.png")
                done.append(outcome)
    finally:
        for outcome in done:
            say(outcome.title)
            header = [key.replace("effective_percentage", "ep") for key in outcome.rows[0]]
            print_table(header, [list(row.values()) for row in outcome.rows])
            say()
    say(f"Saved in {folder}.")


def _writable_folder(path: str) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=path):
            return Path(path)
    except (OSError, ValueError) as error:
        problem = f"cannot be used as a folder ({getattr(error, 'strerror', None) or error})"
        raise InputError(Fault(problem, "Choose another.", file=path)) from error


def _as_csv(rows: list[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
