"""Write a commented study for a network, which runs as it stands."""

import os
import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from dispreg.cli import arguments
from dispreg.cli.output import say
from dispreg.cli.paths import InputFile, OutputFile, check_outputs
from dispreg.errors import Fault, InputError
from dispreg.files import write_text


def add_arguments(parser: ArgumentParser) -> None:
    text = "a MATPOWER (.m, .mat), pandapower (.json, .xlsx) or dispreg (.toml) network"
    parser.add_argument("network", type=InputFile, metavar="NETWORK", help=text)
    arguments.add_out(parser, "the study to write (default: NAME-study.toml in the current folder)")
    parser.add_argument("--force", action="store_true", help="replace the study if it exists")


def run(args: Namespace) -> None:
    from dispreg.template.study import study_template

    out = args.out or OutputFile(f"{Path(args.network).stem}-study.toml")
    check_outputs(Namespace(network=args.network, out=out))
    if Path(out).suffix.lower() != ".toml":
        raise InputError(Fault("is not the name of a study", "End it in .toml.", file=out))
    if os.path.exists(out) and not args.force:
        raise InputError(Fault("exists already", "Name another file with --out, or replace it with --force.", file=out))
    text, report = study_template(args.network, out)
    write_text(out, text)
    for line in report:
        say(line)
    say(f"Wrote {out}. Edit it, then run: dispreg enclose {shlex.quote(out)} --plot zones.png")
