"""A commented study for a network, which runs as it stands."""

from __future__ import annotations

import json
import os
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from dispreg.data.elements import Generator
from dispreg.data.study import Study
from dispreg.data.units import Renewable, RenewableGroup
from dispreg.errors import DispregWarning, listed
from dispreg.files import PathLike
from dispreg.readers.builder import Table
from dispreg.readers.network import read_network
from dispreg.template.overrides import Override, base_case_overrides
from dispreg.template.units import example_units, existing_groups

_HELP = {
    "limits": "Replaces the network's limits on every bus but the substations, and on every branch.",
    "grid": "The substation. With no ramp_mw it takes up any deviation that its range and the network allow.",
    "generator": "A unit that can be redispatched within p_mw +/- ramp_mw. With no p_mw, the predispatch is computed.",
    "branch": "Replaces the limits of one branch.",
    "renewable": "Each is one axis of the region, in MW from its forecast.",
    "load": "An uncertain load is an axis too.",
}


def study_template(network_path: PathLike, study_path: PathLike) -> tuple[str, list[str]]:
    """The text of a study that is to be saved at ``study_path``, and the lines of a report for the user."""
    with warnings.catch_warnings(action="ignore", category=DispregWarning):  # The report repeats them.
        network = read_network(network_path)
    units: Sequence[Renewable | RenewableGroup] = existing_groups(network) or example_units(network)
    study = Study(network, renewables=units)
    overrides = base_case_overrides(study)
    report = [_printable(line) for line in _report(study, overrides)]
    lines = [wrapped for line in report for wrapped in _comment(line)]
    lines += ["", f"network = {_toml(_relative(network_path, study_path))}"]
    examples = _examples(study)
    for table, help_text in _HELP.items():
        own = [override for override in overrides or () if override.table == table]
        lines += ["", *_comment(help_text)]
        for override in own:
            lines += [*_comment(f"OVERRIDE: {override.reason}"), *_table(table, override.values), ""]
        if table == "renewable":
            lines += [line for unit in units for line in (*_table(table, _unit_values(unit)), "")]
        elif not own and table in examples:
            lines += [f"# {line}" for line in _table(table, examples[table])]
    return "\n".join(lines).replace("\n\n\n", "\n\n") + "\n", report


def _report(study: Study, overrides: list[Override] | None) -> Iterator[str]:
    network = study.network
    real = sum(1 + len(bus.aliases) for bus in network.buses if not bus.auxiliary)
    loads = f"{len(network.loads)} ({sum(load.p_mw for load in network.loads):.4g} MW)"
    static = f"{len(network.static_generators)} ({sum(unit.p_mw for unit in network.static_generators):.4g} MW)"
    sizes = f"buses {real}, branches {len(network.branches)}, loads {loads}, static generators {static}"
    yield f"Found in {network.name}: {sizes}."
    movable = [unit for unit in study.sources if unit.min_p_mw < unit.max_p_mw or unit.min_q_mvar < unit.max_q_mvar]
    yield f"Dispatchable: {listed([_ranges(unit) for unit in movable]) or 'nothing'}."
    for unit, axis in zip(study.renewables, study.axes, strict=True):
        what = f"static generators: {len(axis.members)}"
        what = what if isinstance(unit, RenewableGroup) else "an example, to be replaced by your own"
        yield f"Uncertain: {axis.name} ({what}), 0 to {axis.max_mw:.4g} MW, forecast {axis.forecast_mw:.4g} MW."
    yield from (f"Note: {note}" for note in network.notes)
    if not any(branch.max_i_ka or branch.max_s_mva for branch in network.branches):
        yield "Note: No branch has a rating. Give max_i_ka or max_s_mva under [limits]."
    lifted = [one.values["bus"] for one in overrides or () if one.table == "grid" and "min_p_mw" in one.values]
    for grid in study.sources[: len(network.grids)]:
        if grid.min_p_mw >= 0 and grid.bus not in lifted:
            yield f"Note: {grid.name} cannot export (min_p_mw = {grid.min_p_mw:g}). To let it, give -inf in [[grid]]."
    if overrides is None:
        yield "Warning: The power flow does not converge, so the region may be empty. Check the network's units."
    elif overrides:
        yield "The power flow at the forecast breaks the network's own limits, so the study overrides them:"
        yield from (f"Override: {override.reason}" for override in overrides[:10])
        yield f"Check each table marked OVERRIDE ({len(overrides)} in all). Remove it to keep the network's limit."


def _ranges(unit: Generator) -> str:
    p, q = f"{unit.min_p_mw:g} to {unit.max_p_mw:g} MW", f"{unit.min_q_mvar:g} to {unit.max_q_mvar:g} Mvar"
    return f"{unit.name} at bus {unit.bus} ({p}, {q})"


def _examples(study: Study) -> dict[str, Table]:
    """Tables to uncomment, sized for this network."""
    network = study.network
    bus, grid, size = study.axes[0].shares[0].bus, study.sources[0], study.axes[0].max_mw
    small, large = float(f"{size / 20:.2g}"), float(f"{size / 5:.2g}")
    examples: dict[str, Table] = {
        "limits": {"min_vm_pu": 0.95, "max_vm_pu": 1.05},
        "grid": {"bus": grid.bus, "vm_pu": grid.vm_pu, "min_p_mw": float("-inf"), "ramp_mw": large},
        "generator": {"name": "reserve", "bus": bus, "max_p_mw": large, "ramp_mw": small},
        "load": {"name": "new load", "bus": bus, "forecast_mw": small, "max_mw": large},
    }
    for branch in network.branches[:1]:
        examples["branch"] = {"from_bus": branch.from_bus, "to_bus": branch.to_bus, "max_s_mva": large * 10}
    return examples


def _unit_values(unit: Renewable | RenewableGroup) -> Table:
    if isinstance(unit, RenewableGroup):
        keys = ["name", "types" if unit.types else "indices", "forecast_mw"]
    else:
        keys = ["name", "bus", "capacity_mw", "forecast_mw", "power_factor"]
    return {key: getattr(unit, key) for key in keys}


def _relative(network_path: PathLike, study_path: PathLike) -> str:
    network = Path(network_path).parent.resolve() / Path(network_path).name
    try:
        return Path(os.path.relpath(network, Path(study_path).parent.resolve())).as_posix()
    except ValueError:  # On another drive.
        return network.as_posix()


def _table(name: str, values: Table) -> list[str]:
    header = "[limits]" if name == "limits" else f"[[{name}]]"
    return [header, *(f"{key} = {_toml(value)}" for key, value in values.items() if value is not None)]


def _toml(value: Any) -> str:
    if isinstance(value, str):
        quoted = json.dumps(value, ensure_ascii=False)
        return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in quoted)
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, tuple) else repr(value)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(_printable(text), 120, initial_indent="# ", subsequent_indent="#   ")
