"""Find how much more generation, or load, each bus can take, as a proven interval with the limit that binds.

It needs only a network. With several files or scale factors, the worst load case counts. A study's units stay at
their forecast, and its controls are redispatched.
"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace

from dispreg.base.errors import warn
from dispreg.cli import arguments
from dispreg.cli.output import present
from dispreg.cli.paths import CsvFile, InputFile
from dispreg.cli.progress import progress
from dispreg.cli.table_arguments import add_table_arguments, table_keywords

_KEYWORDS = (
    *("direction", "absorbs", "phases", "min_vm_pu", "max_vm_pu", "load_scale", "generation_scale"),
    *("ease_broken", "relaxation", "backend", "solver", "time_limit", "strict"),
)


def add_arguments(parser: ArgumentParser) -> None:
    text = "a network, a study file or a bundled study; several are load cases"
    parser.add_argument("sources", type=InputFile, nargs="+", metavar="NETWORK_OR_STUDY", help=text)
    text = "the buses to try (default: all)"
    parser.add_argument("--bus", "--buses", dest="buses", action="append", metavar="BUS,...", help=text)
    unit = parser.add_argument_group("the new unit")
    unit.add_argument("--load", dest="direction", action="store_const", const="load", help="a load, not generation")
    text = "its power factor (default: 1)"
    unit.add_argument("--unit-power-factor", type=arguments.number, metavar="PF", help=text)
    unit.add_argument("--absorbs", action="store_true", help="the generation takes reactive power, and gives none")
    unit.add_argument("--phases", type=_phases, metavar="N,...", help="its phases (default: all of the bus's)")
    cases = parser.add_argument_group("limits and load cases")
    for flag, side in (("--min-vm-pu", "lower"), ("--max-vm-pu", "upper")):
        cases.add_argument(flag, type=arguments.number, metavar="PU", help=f"replaces every {side} voltage limit")
    text = "ease each limit that is already broken to its present reading, plus this share of the limit: 0.01 or 1%%"
    cases.add_argument("--ease-broken", type=arguments.share, metavar="SHARE", help=text)
    for flag, what in (("--load-scale", "loads"), ("--generation-scale", "static generators")):
        text = f"multiplies the network's {what}; each factor is a load case"
        cases.add_argument(flag, type=arguments.numbers, action="extend", metavar="FACTOR,...", help=text)
    arguments.add_strict(parser)
    arguments.add_sides(parser)
    arguments.add_solver(parser)
    arguments.add_time_limit(parser, "stop then, with the intervals so far")
    parser.add_argument("--csv", type=CsvFile, metavar="FILE", help="write the table, in MW")
    arguments.add_plot(parser, "draw a map of the feeder")
    arguments.add_json(parser)
    add_table_arguments(parser)


def run(args: Namespace) -> None:
    from dispreg.analyses.hosting.capacity import hosting
    from dispreg.data.study import Study
    from dispreg.io.readers.study import read_any
    from dispreg.presentation.summaries.hosting import hosting_summary

    if args.power_factor is not None and args.unit_power_factor is None:
        warn("--power-factor is that of a table's loads. For the new unit's, give --unit-power-factor")
    sources = {str(path): read_any(path, **table_keywords(args)) for path in args.sources}
    first = next(iter(sources.values()))
    ids = (first.network if isinstance(first, Study) else first).position
    # A bus's own name may hold a comma.
    buses = args.buses and [bus for text in args.buses for bus in ([text] if text in ids else arguments.names(text))]
    with progress("hosting") as report:
        options = arguments.keywords(args, *_KEYWORDS)
        if args.unit_power_factor is not None:
            options["power_factor"] = args.unit_power_factor
        found = hosting(sources, buses, progress=report, **options)
    present(args, found, hosting_summary, {"csv": found.to_csv, "plot": found.plot})


def _phases(text: str) -> list[int]:
    if not set(parts := arguments.names(text)) <= {"1", "2", "3"}:
        raise ArgumentTypeError(f"{text!r} is not a list of the phases 1, 2 and 3")
    return [int(part) for part in parts]
