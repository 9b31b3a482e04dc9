"""The arguments that several commands share. Each is stored under the name of the Python call's keyword."""

from __future__ import annotations

import math
from argparse import Action, ArgumentError, ArgumentParser, ArgumentTypeError, Namespace, _ActionsContainer
from typing import TYPE_CHECKING, Any

from dispreg.cli.paths import InputFile, JsonFile, PlotFile
from dispreg.cli.solver_options import add_solver_options, apply_solver_options
from dispreg.cli.unit_names import Name, matched_keys, matched_list, pieces

if TYPE_CHECKING:
    from dispreg.data.study import Study


class _Merged(Action):
    """Repeats add up where they name different units."""

    def __call__(self, parser: ArgumentParser, args: Namespace, values: Any, flag: str | None = None) -> None:
        if (earlier := getattr(args, self.dest)) is not None:
            if not (isinstance(earlier, dict) and isinstance(values, dict)):
                raise ArgumentError(self, "it can be repeated only in the form NAME=value")
            if twice := [name for name in values if name in earlier]:
                raise ArgumentError(self, f"{twice[0]!r} is given twice")
            values = earlier | values
        setattr(args, self.dest, values)


def add_study(parser: ArgumentParser) -> None:
    """`read_study` reads it, and applies --strict."""
    parser.add_argument("study", type=InputFile, metavar="STUDY", help="a study file, or a name from `dispreg cases`")
    add_strict(parser)


def add_relaxation(parser: _ActionsContainer) -> None:
    presets = "tight, inner, paper, soc, hull, first_order, lindistflow"
    text = f'{presets}, or a chain like "hull >> polyhedral(k=5) >> circle(t=2)" (default: %(default)s)'
    parser.add_argument("--relaxation", default="tight", metavar="R", help=text)


def add_sides(parser: ArgumentParser) -> None:
    """--relaxation for a command that proves from both sides."""
    text = "an outer or an inner relaxation, in place of that side's default; repeat it for the other side"
    parser.add_argument("--relaxation", action="append", metavar="R", help=text)


def add_plugin(parser: ArgumentParser) -> None:
    """Every command that takes a relaxation gets it."""
    if any(action.dest == "relaxation" for action in parser._actions):
        text = "run this Python file, so that --relaxation can name its relaxations; may be repeated"
        parser.add_argument("--plugin", type=InputFile, action="append", metavar="FILE", help=text)


def add_solver(parser: ArgumentParser) -> None:
    """--backend and --solver. They have no fixed choices, since anyone may install a backend."""
    parser.add_argument("--backend", default="direct", metavar="NAME", help="direct (default), linopy or pyomo")
    text = "highs (default), scip, or another from `dispreg solvers`"
    parser.add_argument("--solver", default="highs", metavar="NAME", help=text)
    add_solver_options(parser)


def add_search(parser: ArgumentParser) -> None:
    text = "how the worst point is found (default: vertex)"
    parser.add_argument("--search", default="vertex", choices=("vertex", "milp"), help=text)


def add_tol(parser: ArgumentParser) -> None:
    text = "largest distance from a vertex to the relaxed set (default: 0.02%% of the widest unit's range)"
    parser.add_argument("--tol", type=number, metavar="MW", help=text)


def add_time_limit(parser: ArgumentParser, text: str = "stop then, with the valid result so far") -> None:
    parser.add_argument("--time-limit", type=number, metavar="SECONDS", help=text)


def add_strict(parser: ArgumentParser) -> None:
    text = 'let no claim of "impossible" rest on an assumption; more may then be undecided'
    parser.add_argument("--strict", action="store_true", help=text)


def add_axes(parser: ArgumentParser) -> None:
    """--over and --fix, stored as ``over`` and ``fixed``."""
    over = "the axes: units, or quantities such as grid.p_mw; other units are projected out unless they are fixed"
    parser.add_argument("--over", type=_unit_names, action="extend", metavar="NAME,...", help=over)
    fix = 'hold units at these deviations; "forecast" holds all that --over leaves out at 0'
    parser.add_argument("--fix", dest="fixed", type=_fixed, action=_Merged, metavar="NAME=MW,...", help=fix)


def add_dw(parser: ArgumentParser, text: str = "the deviation from the forecast") -> None:
    """--dw: None, a list in the units' order, or a dict by name. Every call that takes a point takes all three."""
    text = f"{text}: 0.1,-0.2 or NAME=0.1,NAME=-0.2"
    parser.add_argument("--dw", type=unit_values, action=_Merged, metavar="MW,...", help=text)


def add_sharing(parser: ArgumentParser) -> None:
    """--fairness, --weights and --curtail."""
    text = "equal: the same limit for all; proportional (default): more for those who burden the network less; "
    text += "total: the most in all"
    parser.add_argument("--fairness", default="proportional", choices=("equal", "proportional", "total"), help=text)
    text = "each unit's claim on the headroom, by default 1: 2,1 or NAME=2"
    parser.add_argument("--weights", type=unit_values, action=_Merged, metavar="W,...", help=text)
    text = "if the forecast is not proven safe, give the caps that make it so, and the least curtailment"
    parser.add_argument("--curtail", action="store_true", help=text)


def add_table_spelling(parser: ArgumentParser) -> None:
    """What a CSV file may leave open, stored as ``decimal`` and ``dayfirst``."""
    parser.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the table's decimal mark: . or ,")
    order = parser.add_mutually_exclusive_group()
    order.add_argument("--dayfirst", action="store_const", const=True, help="01/02/2024 is 1 February")
    order.add_argument("--monthfirst", dest="dayfirst", action="store_const", const=False, help="it is 2 January")


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the text")


def add_out(parser: ArgumentParser, text: str = "save the result as JSON", kind: type = JsonFile) -> None:
    parser.add_argument("--out", type=kind, metavar="FILE", help=text)


def add_plot(parser: ArgumentParser, text: str = "draw the result") -> None:
    parser.add_argument("--plot", type=PlotFile, metavar="FILE", help=f"{text}, as .png, .svg or .pdf")


def read_study(args: Namespace) -> Study:
    """The study, to whose units the names in the other arguments are then matched."""
    from dispreg.analyses.regions.options import made_strict
    from dispreg.io.readers import study as reader

    study = made_strict(reader.read_study(args.study), args.strict)
    owners = (*study.units, *(source.name for source in study.sources))
    match_units(args, (*study.units, *(f"{owner}.{what}" for owner in owners for what in ("p_mw", "q_mvar"))))
    return study


def match_units(args: Namespace, units: tuple[str, ...]) -> None:
    """Splits the names in --dw, --fix, --weights and --over, now that the study's units are known.

    Only the units' names tell whether a comma, quote or space belongs to one.
    """
    for key in ("dw", "fixed", "weights"):
        if isinstance(values := getattr(args, key, None), dict):
            setattr(args, key, matched_keys(values, units))
    if getattr(args, "over", None):
        args.over = matched_list(args.over, units)


def keywords(args: Namespace, *keys: str) -> dict[str, Any]:
    """Those of the named arguments that have a value, to pass on with ``**``."""
    if "backend" in keys:
        apply_solver_options(args)
    return {key: value for key in keys if (value := getattr(args, key)) is not None}


def number(text: str) -> float:
    value = _as_float(text)
    if value is None or not math.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def numbers(text: str) -> list[float]:
    return [number(part) for part in text.split(",")]


def share(text: str) -> float:
    """Either 0.02 or 2%."""
    if (value := number(text[:-1]) / 100 if text.endswith("%") else number(text)) > 1:
        raise ArgumentTypeError(f"{text!r} is more than the whole. Give at most 1, or a percentage like 2%")
    return value


def names(text: str) -> list[str]:
    """A list separated by commas."""
    return [name.strip() for name in text.split(",")]


def unit_values(text: str) -> list[float] | dict[Name, float]:
    """Either 0.1,-0.2 or NAME=0.1,NAME=-0.2."""
    return named_values(text) if "=" in text else numbers(text)


def named_values(text: str) -> dict[Name, float]:
    """Reads NAME=value,NAME=value. A name may hold commas: it ends at the first = that a number follows."""
    values: dict[Name, float] = {}
    parts, begun = pieces(text), ""
    for count, part in enumerate(parts, 1):
        written, equals, value = (begun + part).rpartition("=")
        is_number = _as_float(begun + part) is not None
        if count < len(parts) and part and not is_number and not (equals and _as_float(value) is not None):
            begun += f"{part},"
            continue
        if not (name := Name(written)):
            raise ArgumentTypeError(f"{begun + part!r} is not of the form NAME=value")
        if name in values:
            raise ArgumentTypeError(f"{name!r} is given twice")
        values[name], begun = number(value.strip()), ""
    return values


def _as_float(text: str) -> float | None:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None


def _unit_names(text: str) -> list[Name]:
    return [Name(piece) for piece in pieces(text)]


def _fixed(text: str) -> dict[Name, float] | str:
    return text if text == "forecast" else named_values(text)
