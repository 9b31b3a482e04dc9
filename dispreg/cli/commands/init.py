"""Write a commented study for a network, with its real limits and two uncertain units that meet one."""

import os
import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from dispreg.base.errors import Fault, InputError, listed
from dispreg.base.files import check_output, write_text
from dispreg.cli import arguments
from dispreg.cli.output import say
from dispreg.cli.paths import InputFile, OutputFile
from dispreg.cli.table_arguments import add_table_arguments, table_keywords


def add_arguments(parser: ArgumentParser) -> None:
    text = "a MATPOWER, PYPOWER, pandapower, OpenDSS or dispreg network, or a table of branches"
    parser.add_argument("network", type=InputFile, metavar="NETWORK", help=text)
    arguments.add_out(parser, "the study to write (default: NAME-study.toml in the current folder)", OutputFile)
    parser.add_argument("--force", action="store_true", help="replace the study if it exists")
    text = "ease each limit that is already broken to its present reading, plus this share of the limit: 0.01 or 1%%"
    parser.add_argument("--ease-broken", type=arguments.share, metavar="SHARE", help=text)
    arguments.add_time_limit(parser, "stop sizing the units then, and write the study with rough sizes")
    add_table_arguments(parser)


def run(args: Namespace) -> None:
    from dispreg.workflows.init.study import study_template

    out = args.out or f"{Path(args.network).stem}-study.toml"
    check_output(out)
    if Path(out).suffix.lower() != ".toml":
        raise InputError(Fault("is not the name of a study", "End it in .toml.", file=out))
    if os.path.exists(out) and not args.force:
        raise InputError(Fault("exists already", "Name another file with --out, or replace it with --force.", file=out))
    template = study_template(
        args.network, out, ease_broken=args.ease_broken, time_limit=args.time_limit, **table_keywords(args)
    )
    write_text(out, template.text, ".toml")
    if template.faults and not template.missing:
        remedy = "If that is at fault, correct it there, or with flags and --force."
        raise InputError(
            [*template.faults, Fault("was written with only the mapping that was found", remedy, file=out)]
        )
    for line in template.report:
        say(line)
    if template.missing:
        say(f"Wrote {out} with the mapping so far. Missing from its [table]: {listed(template.missing, 20)}.")
        say("Fill them in and add your units, or run init again with their flags and --force to have units chosen.")
    else:
        say(f"Wrote {out}. Edit it, then run: dispreg enclose {shlex.quote(out)} --plot zones.png")
