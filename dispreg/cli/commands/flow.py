"""Run an AC power flow, to confirm that a network was read correctly.

Generators keep their stated outputs, the substations are the slack, and no limit is enforced.
"""

from argparse import ArgumentParser, Namespace

from dispreg.cli import arguments
from dispreg.cli.output import cell, print_facts, print_json, print_notes, print_table, say
from dispreg.cli.paths import InputFile
from dispreg.cli.table_arguments import add_table_arguments, table_keywords
from dispreg.errors import Fault, InputError


def add_arguments(parser: ArgumentParser) -> None:
    text = "a MATPOWER, PYPOWER or pandapower file, a table of branches, a study file, or a bundled study"
    parser.add_argument("source", type=InputFile, metavar="NETWORK_OR_STUDY", help=text)
    arguments.add_dw(parser, "a study's deviation from the forecast")
    arguments.add_json(parser)
    add_table_arguments(parser)


def run(args: Namespace) -> None:
    from dispreg.ac.flow import flow
    from dispreg.readers.study import read_any

    source = read_any(args.source, **table_keywords(args))
    if args.dw is not None and not getattr(source, "units", ()):
        raise InputError(Fault("has no uncertain unit", "Leave --dw out, or give a study.", file=args.source))
    arguments.match_units(args, getattr(source, "units", ()))
    found = flow(source, args.dw)
    if args.json:
        print_json(found.to_dict())
        return

    def voltage(vm_pu: float) -> str:
        return f"{vm_pu:.5f} p.u. at bus {min(found.vm_pu, key=lambda bus: abs(found.vm_pu[bus] - vm_pu))}"

    print_facts(
        {
            "load": f"{cell(found.load_mw)} MW, {cell(found.load_mvar)} Mvar",
            "losses": f"{cell(found.loss_mw)} MW",
            "lowest voltage": voltage(found.min_vm_pu),
            "highest voltage": voltage(found.max_vm_pu),
        }
    )
    say()
    outputs = [(name, round(p_mw, 9), round(found.q_mvar[name], 9)) for name, p_mw in found.p_mw.items()]
    print_table(("source", "p_mw", "q_mvar"), outputs)
    print_notes(found.notes)
