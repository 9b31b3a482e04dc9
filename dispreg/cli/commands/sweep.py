"""Compute limits, ranges and regions at each step of a time series or parameter grid.

TABLE is a CSV or Excel file with a row for each step. Its columns are named like W12.forecast_mw, loads.scaling or
limits.max_vm_pu, or are mapped to such names with --column. It may also be an OpenDSS script (.dss), whose load shapes
are the steps; --sheet daily, yearly or duty chooses their kind.
With --schedule, the limits are saved as the watts that each customer may import and export from each time.
With --out, each step is stored as it finishes, and the same command resumes a run that was stopped.
"""

from __future__ import annotations

import json
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from typing import TYPE_CHECKING, Any

from dispreg.base.errors import DispregError, Fault, InputError
from dispreg.cli import arguments
from dispreg.cli.output import FAILED, INTERRUPTED, note, print_json, print_summary, write_each
from dispreg.cli.paths import CsvFile, InputFile, OutputFile
from dispreg.cli.progress import progress
from dispreg.cli.series_arguments import add_series_arguments, series_keywords

if TYPE_CHECKING:
    import xarray as xr

_OPTIONS: tuple[str, ...] = ("relaxation", "weights", "backend", "solver", "tol", "time_limit")
_OPTIONS += ("fairness", "curtail", "ranges", "out", "workers", "client")


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_study(parser)
    table = parser.add_argument("table", type=InputFile, metavar="[TABLE]", help="a file with a row for each step")
    table.required = False  # with nargs="?", argparse refuses a table that comes after a flag
    vary = "in place of a table: values of one parameter; repeat it for every combination"
    parser.add_argument("--vary", type=_values, action="append", metavar="NAME=V,...", help=vary)
    add_series_arguments(parser, "W12.forecast_mw")
    arguments.add_relaxation(parser)
    arguments.add_sharing(parser)
    ranges = "compute own ranges and regions beside the limits (default: unless the study has customers)"
    parser.add_argument("--ranges", action=BooleanOptionalAction, help=ranges)
    arguments.add_solver(parser)
    arguments.add_tol(parser)
    arguments.add_time_limit(parser, "a step that takes longer fails")
    workers = "local processes (default: one for each core; 0 runs in this process)"
    parser.add_argument("--workers", type=int, metavar="N", help=workers)
    parser.add_argument("--client", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    arguments.add_json(parser)
    arguments.add_out(parser, "save as netCDF (NAME.nc), and store the steps in the folder NAME.steps", OutputFile)
    parser.add_argument("--csv", type=CsvFile, metavar="FILE", help="save a table with a row for each step")
    schedule = "save each site's import and export limits in watts, as .csv or .nc; repeat it for both"
    parser.add_argument("--schedule", type=OutputFile, action="append", default=[], metavar="FILE", help=schedule)
    arguments.add_plot(parser, "draw the limits through the steps")


def run(args: Namespace) -> int:
    from dispreg.workflows.sweeps import step
    from dispreg.workflows.sweeps.csv_export import refuse_foreign_csv
    from dispreg.workflows.sweeps.parameters import Parameters
    from dispreg.workflows.sweeps.run import sweep
    from dispreg.workflows.sweeps.schedule_files import check_schedule_path

    if (args.table is None) == (args.vary is None):
        raise InputError(Fault("a sweep takes either a TABLE or --vary", "See `dispreg sweep --help`."))
    if args.vary and len(dict(args.vary)) < len(args.vary):
        raise InputError(Fault("--vary names a parameter twice", "Give all its values at once."))
    study = arguments.read_study(args)
    if args.csv:
        refuse_foreign_csv(args.csv)
    for path in args.schedule:
        check_schedule_path(path)
    options = arguments.keywords(args, *_OPTIONS) | series_keywords(args, Parameters(study).names)
    try:
        with progress("sweep") as report:
            data = sweep(study, dict(args.vary) if args.vary else args.table, progress=report, **options)
    except DispregError as error:  # A lost cluster or a full disk leaves the steps that were done.
        if (finished := getattr(error, "finished", None)) is not None:
            try:
                _deliver(finished, args)
            except InputError as unwritten:
                for fault in unwritten.faults:
                    note(f"error: {fault}")
        raise
    _deliver(data, args)
    if (data["status"] == step.NOT_RUN).any():
        return INTERRUPTED
    return FAILED if (data["status"] == step.FAILED).all() else 0


def _deliver(data: xr.Dataset, args: Namespace) -> None:
    schedules = [(data.dispreg.save_schedule, path) for path in args.schedule]
    try:
        write_each([(data.dispreg.to_csv, args.csv), *schedules, (data.dispreg.plot, args.plot)])
    finally:
        _print(data, args.json)


def _print(data: xr.Dataset, as_json: bool) -> None:
    from dispreg.presentation.summaries.sweep import schedule_summary, sweep_summary
    from dispreg.workflows.sweeps.layout import LIMITS_ONLY, in_one_row

    steps, name = in_one_row(data.drop_vars(["region", "inner_region"]))
    index, zone = steps.indexes["step"], "Z" * ("time_zone" in data.attrs)
    labels = [time.isoformat() for time in index] if index.dtype.kind == "M" else index.tolist()
    if as_json:
        columns: dict[Any, Any] = {key: values.to_numpy().tolist() for key, values in steps.items()}
        columns["step_notes"] = [text.splitlines() for text in columns["step_notes"]]
        axes = {"units": steps["unit"].to_numpy().tolist(), "steps": labels, "parameters": data["parameter"].data}
        facts = {key: json.loads(data.attrs[key]) for key in ("assumptions", "note_facts") if key in data.attrs}
        print_json({**data.attrs, "notes": data.attrs["notes"].splitlines(), **facts, **axes, **columns})
        return
    labels = [label + zone for label in labels] if zone else labels
    if data.attrs["computed"] == LIMITS_ONLY:
        schedule = data.dispreg.schedule()
        starts = [time.isoformat() + zone for time in schedule.indexes["start"]] if index.dtype.kind == "M" else labels
        blocks = schedule_summary(schedule, name, starts, data.attrs["shown_in"])
        print_summary(blocks, schedule.attrs["notes"].splitlines())
    else:
        print_summary(sweep_summary(steps, name, labels), data.attrs["notes"].splitlines())


def _values(text: str) -> tuple[str, list[float]]:
    name, _, values = text.rpartition("=")
    if not name.strip():
        raise ArgumentTypeError(f"{text!r} is not of the form NAME=value,value")
    return name.strip(), arguments.numbers(values)
