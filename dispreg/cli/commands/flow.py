"""Run an AC power flow, to confirm that a network was read correctly.

Generators keep their stated outputs, the substations are the slack, and no limit is enforced.
"""

from argparse import ArgumentParser, Namespace

from dispreg.base.errors import Fault, InputError
from dispreg.cli import arguments
from dispreg.cli.output import present
from dispreg.cli.paths import InputFile
from dispreg.cli.table_arguments import add_table_arguments, table_keywords


def add_arguments(parser: ArgumentParser) -> None:
    text = "a MATPOWER, PYPOWER, pandapower or OpenDSS file, a table of branches, a study file, or a bundled study"
    parser.add_argument("source", type=InputFile, metavar="NETWORK_OR_STUDY", help=text)
    arguments.add_dw(parser, "a study's deviation from the forecast")
    arguments.add_json(parser)
    add_table_arguments(parser)


def run(args: Namespace) -> None:
    from dispreg.analyses.points.flow import flow
    from dispreg.data.power_unit import shown_unit
    from dispreg.io.readers.study import read_any
    from dispreg.presentation.summaries.verdicts import dispatch_summary

    source = read_any(args.source, **table_keywords(args))
    if args.dw is not None and not getattr(source, "units", ()):
        raise InputError(Fault("has no uncertain unit", "Leave --dw out, or give a study.", file=args.source))
    arguments.match_units(args, getattr(source, "units", ()))
    found = flow(source, args.dw)

    def voltage(vm_pu: float) -> str:
        return f"{vm_pu:.5f} p.u. at bus {min(found.vm_pu, key=lambda bus: abs(found.vm_pu[bus] - vm_pu))}"

    voltages = {"lowest voltage": voltage(found.min_vm_pu), "highest voltage": voltage(found.max_vm_pu)}
    present(args, found, lambda found: dispatch_summary(found, shown_unit(source), voltages))
