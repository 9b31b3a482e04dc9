"""A net from the plain tables of a saved file.

pandapower's own loaders import the modules and build the objects that a file names, so they are not used.
"""

from __future__ import annotations

import copy
import functools
import json
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from dispreg.base.errors import Fault, InputError, raise_faults
from dispreg.base.text import SAVE_AS_UTF8, UNDECODED
from dispreg.io.readers.pandapower.characteristics import SavedCurve
from dispreg.io.readers.pandapower.tables import refuse_many_buses

PARAMETERS = ("sn_mva", "sn_kva", "f_hz", "version", "format_version")
_OBJECT_TABLES = ("controller", "characteristic")
# These cannot change a region, and their old forms often fail to convert.
_IRRELEVANT = ("measurement", "cost", "geodata", "profiles", "std_types")
RESAVE = "Load it with pandapower and save it again with to_json."


def bus_first(names: Iterable[str]) -> list[str]:
    """The tables' names with "bus" first, so that a net with too many buses is refused before the rest is read."""
    return sorted(names, key=lambda name: name != "bus")


def is_wanted(table: str) -> bool:
    return table == "bus_geodata" or not (table.startswith(("_", "res_")) or table.endswith(_IRRELEVANT))


def plain_value(value: Any) -> Any:
    """A number that was saved with its NumPy type is that number. Any other object is just a word."""
    if isinstance(value, int) and abs(value) >= 2**63:  # pandas has no room for it.
        return "a huge number"
    if isinstance(value, dict) and value.get("_module") == "numpy":
        value = value.get("_object")
        value = {"true": True, "false": False}.get(value, value) if isinstance(value, str) else value
    return "object" if isinstance(value, dict | list) else value


def plain_table(table: str, columns: Sequence[Any], index: Sequence[Any], data: Iterable[Sequence[Any]]) -> Any:
    import pandas

    refuse_many_buses(len(index) if table == "bus" else 0)
    if table == "characteristic" and list(columns) == ["object"]:
        data = [[SavedCurve(label, row[0])] for label, row in zip(index, data, strict=True)]
    cells = [list(map(plain_value, row)) for row in data]
    labels = [int(float(label)) if re.fullmatch(r"\d{1,15}(\.0*)?", str(label)) else str(label) for label in index]
    frame = pandas.DataFrame(cells, index=labels, columns=list(map(str, columns)))
    for column in ("name", "type") if table in ("load", "sgen", "storage") else ():
        for row, text in frame.get(column, {}).items():
            if UNDECODED in str(text):
                problem = "holds characters of an unknown code page"
                raise InputError(Fault(problem, SAVE_AS_UTF8, f"{table} {row}", column, text))
    return frame


@functools.cache
def _empty_net() -> Any:
    """Kept, since making one takes longer than reading a small file."""
    import pandapower

    return pandapower.create_empty_network(add_stdtypes=False)


def saved_net(tables: dict[str, Any], parameters: dict[str, Any], options: dict[str, Any]) -> Any:
    import pandapower

    raise_faults(Fault("is missing", RESAVE, field=key) for key in ("version", "f_hz") if key not in parameters)
    net = copy.deepcopy(_empty_net())
    points = _taken_points(tables)
    objects = {key: tables.pop(key) for key in _OBJECT_TABLES if key in tables}
    for key, frame in tables.items():
        if len(frame) and (key not in net or hasattr(net[key], "columns")):
            net[key] = frame
    net.update(parameters, user_pf_options=options)
    for key in {"sgen", "gen"} if str(parameters["version"]).startswith(("0", "1.")) else ():
        if not len(net[key]):  # The conversion from kW expects these columns even in an empty table.
            net[key] = net[key].rename(columns={"p_mw": "p_kw", "q_mvar": "q_kvar"})
    try:
        with warnings.catch_warnings(action="ignore"):
            pandapower.convert_format(net)
    except Exception as error:  # It raises many kinds of error on tables that it does not expect.
        problem = f"pandapower {pandapower.__version__} cannot convert this file of version {parameters['version']}"
        remedy = "Upgrade pandapower." if "newer" in str(error) else "Mend it until pandapower itself loads it."
        raise InputError(Fault(f"{problem} ({error!r:.200})", remedy)) from error
    net.bus["geo"] = [points.get(bus) for bus in net.bus.index]
    net.update({key: frame for key, frame in objects.items() if len(frame)})
    return net


def _taken_points(tables: dict[str, Any]) -> dict[Any, Any]:
    """Each bus's GeoJSON. All geodata leave the tables, since the conversion fails on any that are faulty."""
    points = dict(tables.get("bus", {}).get("geo", {}).items())
    if "x" in (former := tables.pop("bus_geodata", ())) and "y" in former:  # pandapower 1 and 2
        places = zip(former.index, former["x"].tolist(), former["y"].tolist(), strict=True)
        points |= {bus: json.dumps({"coordinates": [x, y]}, default=str) for bus, x, y in places}
    for frame in tables.values():
        if "geo" in frame:
            frame["geo"] = None
    return points
