"""pandapower's JSON and Excel files, read as plain tables.

pandapower's own loaders import the modules and build the objects that a file names, so they are not used.
"""

from __future__ import annotations

import copy
import functools
import io
import json
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from typing import Any

from dispreg.errors import Fault, InputError, raise_faults
from dispreg.readers.pandapower.characteristics import SavedCurve
from dispreg.readers.pandapower.tables import NEEDED, refuse_many_buses
from dispreg.text import MAX_FILE_BYTES, SAVE_AS_UTF8, UNDECODED

MAX_SHEET_CELLS = 20_000_000

_PARAMETERS = ("sn_mva", "sn_kva", "f_hz", "version", "format_version")
_OBJECT_TABLES = ("controller", "characteristic")
# These cannot change a region, and their old forms often fail to convert.
_IRRELEVANT = ("measurement", "cost", "geodata", "profiles", "std_types")
_RESAVE = "Load it with pandapower and save it again with to_json."


def net_from_json(text: str) -> Any:
    try:
        items = _json_items(json.loads(text))
        tables = {key: _json_table(key, items[key]) for key in _bus_first(items) if _is_json_table(key, items[key])}
        options = {key: _plain(value) for key, value in (items.get("user_pf_options") or {}).items()}
        parameters = {key: _plain(items[key]) for key in _PARAMETERS if key in items}
    except InputError:
        raise
    except RecursionError:
        raise InputError(Fault("is nested too deeply", _RESAVE)) from None
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError) as error:
        raise InputError(Fault(f"is not valid pandapower JSON ({str(error)[:200]})", _RESAVE)) from error
    return _net(tables, parameters, options)


def _json_items(document: Any) -> dict[str, Any]:
    """pandapower 1 wrote the net's items with no wrapper, and for a time its parameters as a table."""
    if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
        return json.loads(items) if isinstance(items := document["_object"], str) else items
    if isinstance(document, dict) and {"bus", "line"} <= document.keys():
        return document | document.get("parameters", {}).get("parameter", {})
    raise InputError(Fault("is not a pandapower net", "Give a file written by pandapower.to_json."))


def _bus_first(names: Iterable[str]) -> list[str]:
    """So that a net with too many buses is refused before the rest is read."""
    return sorted(names, key=lambda name: name != "bus")


def _is_json_table(key: str, value: Any) -> bool:
    is_table = isinstance(value, dict) and (_is_by_column(value) or value.get("_class") == "DataFrame")
    is_table = is_table and value.get("orient", "columns") in ("split", "columns")
    if key in NEEDED and not is_table:
        raise InputError(Fault("is not a plain table", _RESAVE, key))
    return is_table and _is_wanted(key) and key not in ("dtypes", "parameters", "user_pf_options")


def _is_by_column(value: dict[str, Any]) -> bool:
    return all(isinstance(column, dict) for column in value.values())


def _is_wanted(table: str) -> bool:
    return not table.startswith(("_", "res_")) and not table.endswith(_IRRELEVANT)


def _json_table(key: str, value: dict[str, Any]) -> Any:
    saved = value.get("_object", value)
    saved = json.loads(saved) if isinstance(saved, str) else saved
    if value.get("orient") == "split":
        return _frame(key, saved["columns"], saved["index"], saved["data"])
    index = list(dict.fromkeys(label for column in saved.values() for label in column))
    return _frame(key, list(saved), index, ([column.get(label) for column in saved.values()] for label in index))


def _plain(value: Any) -> Any:
    """A number that was saved with its NumPy type is that number. Any other object is just a word."""
    if isinstance(value, int) and abs(value) >= 2**63:  # pandas has no room for it.
        return "a huge number"
    if isinstance(value, dict) and value.get("_module") == "numpy":
        value = value.get("_object")
        value = {"true": True, "false": False}.get(value, value) if isinstance(value, str) else value
    return "object" if isinstance(value, dict | list) else value


def _frame(table: str, columns: Sequence[Any], index: Sequence[Any], data: Iterable[Sequence[Any]]) -> Any:
    import pandas

    refuse_many_buses(len(index) if table == "bus" else 0)
    if table == "characteristic" and list(columns) == ["object"]:
        data = [[SavedCurve(label, row[0])] for label, row in zip(index, data, strict=True)]
    cells = [list(map(_plain, row)) for row in data]
    labels = [int(float(label)) if re.fullmatch(r"\d{1,15}(\.0*)?", str(label)) else str(label) for label in index]
    frame = pandas.DataFrame(cells, index=labels, columns=list(map(str, columns)))
    if "geo" in frame:
        frame["geo"] = None
    for column in ("name", "type") if table in ("load", "sgen", "storage") else ():
        for row, text in frame.get(column, {}).items():
            if UNDECODED in str(text):
                problem = "holds characters of an unknown code page"
                raise InputError(Fault(problem, SAVE_AS_UTF8, f"{table} {row}", column, text))
    return frame


def net_from_excel(data: bytes) -> Any:
    try:
        tables = _sheets(data)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds of error on a damaged file.
        problem = f"is not a readable Excel workbook ({str(error)[:200]})"
        raise InputError(Fault(problem, "Save it as .xlsx, with no password.")) from error
    upright = "parameter" in tables.get("parameters", ())
    # The dtypes sheet lists the tables that were written, so a renamed sheet does not pass for an empty one.
    # Beside upright parameters, which pandapower 1 wrote, it lists the empty tables too.
    listed = set(tables.pop("dtypes", {}).get("element", ())) & NEEDED.keys()
    remedy = "Keep the sheets that pandapower.to_excel writes, under their names."
    missing = {"parameters", "bus", *(() if upright else listed)} - set(tables)
    raise_faults(Fault("is missing", remedy, f"sheet {key}") for key in sorted(missing))
    if upright:
        tables["parameters"] = tables["parameters"][["parameter"]].T
    parameters, options = (_first_row(tables.pop(key, None)) for key in ("parameters", "user_pf_options"))
    return _net(tables, {key: parameters[key] for key in _PARAMETERS if key in parameters}, options)


def _first_row(frame: Any) -> dict[str, Any]:
    return {} if frame is None or frame.empty else frame.iloc[0].dropna().to_dict()


def _sheets(data: bytes) -> dict[str, Any]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(Fault("is too large once unpacked", f"The limit is {MAX_FILE_BYTES // 2**20} MiB."))
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {sheet.title.strip().lower(): sheet for sheet in book.worksheets}
        return {name: _sheet_table(name, sheets[name]) for name in _bus_first(sheets) if _is_wanted(name)}


def _sheet_table(name: str, sheet: Any) -> Any:
    """The index is the full column that has no title, or else the first."""
    lines: list[dict[int, Any]] = []
    cells = 0
    sheet.reset_dimensions()
    for line in sheet.iter_rows(values_only=True):
        if (cells := cells + len(line) + 1) > MAX_SHEET_CELLS:
            raise InputError(Fault("is too large", f"The limit is {MAX_SHEET_CELLS} cells.", f"sheet {name}"))
        values = [(value.strip() or None) if isinstance(value, str) else value for value in line]
        filled = {place: value for place, value in enumerate(values) if value is not None}
        # A lone cell above the header is a title, except in the sheets that may have a single column.
        single = name in ("user_pf_options", "characteristic") or list(filled.values()) == ["parameter"]
        if len(filled) > (0 if lines or single else 1):
            lines.append(filled)
    header, *body = lines or [{}]
    used = sorted({place for line in lines for place in line})
    untitled = (place for place in used if place not in header and all(place in line for line in body))
    key = next(untitled, min(used, default=0))
    places = [place for place in header if place != key]
    columns = [re.sub(r"[\s-]+", "_", str(header[place]).lower()) for place in places]
    data = [[line.get(place) for place in places] for line in body]
    return _frame(name, columns, [line.get(key) for line in body], data)


@functools.cache
def _empty_net() -> Any:
    """Kept, since making one takes longer than reading a small file."""
    import pandapower

    return pandapower.create_empty_network(add_stdtypes=False)


def _net(tables: dict[str, Any], parameters: dict[str, Any], options: dict[str, Any]) -> Any:
    import pandapower

    raise_faults(Fault("is missing", _RESAVE, field=key) for key in ("version", "f_hz") if key not in parameters)
    net = copy.deepcopy(_empty_net())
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
    net.update({key: frame for key, frame in objects.items() if len(frame)})
    return net
