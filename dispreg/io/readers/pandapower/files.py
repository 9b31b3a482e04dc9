"""pandapower's JSON and Excel files, in the forms of all its versions."""

from __future__ import annotations

import json
import re
import zipfile
from pathlib import Path
from typing import Any

from dispreg.base.errors import Fault, InputError, raise_faults
from dispreg.base.text import read_bytes, read_text
from dispreg.io.readers.pandapower.saved import (
    PARAMETERS,
    RESAVE,
    bus_first,
    is_wanted,
    plain_table,
    plain_value,
    saved_net,
)
from dispreg.io.readers.pandapower.tables import NEEDED, refuse_many_buses
from dispreg.io.readers.spreadsheet.workbook import opened, sheet_values, worksheets

NET_SUFFIXES = (".json", ".xlsx")


def read_net(path: Path) -> Any:
    return _net_from_json(read_text(path)) if path.suffix.lower() == ".json" else _net_from_excel(read_bytes(path))


def _net_from_json(text: str) -> Any:
    try:
        items = _json_items(json.loads(text))
        tables = {key: _json_table(key, items[key]) for key in bus_first(items) if _is_json_table(key, items[key])}
        options = {key: plain_value(value) for key, value in (items.get("user_pf_options") or {}).items()}
        parameters = {key: plain_value(items[key]) for key in PARAMETERS if key in items}
    except InputError:
        raise
    except RecursionError:
        raise InputError(Fault("is nested too deeply", RESAVE)) from None
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError) as error:
        remedy = "Check that the file is complete and unedited, or write it again with pandapower.to_json."
        raise InputError(Fault(f"is not valid pandapower JSON ({str(error)[:200]})", remedy)) from error
    return saved_net(tables, parameters, options)


def _json_items(document: Any) -> dict[str, Any]:
    """pandapower 1 wrote the net's items with no wrapper, and for a time its parameters as a table."""
    if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
        return json.loads(items) if isinstance(items := document["_object"], str) else items
    if isinstance(document, dict) and {"bus", "line"} <= document.keys():
        return document | document.get("parameters", {}).get("parameter", {})
    raise InputError(Fault("is not a pandapower net", "Give a file written by pandapower.to_json."))


def _is_json_table(key: str, value: Any) -> bool:
    is_table = isinstance(value, dict) and (_is_by_column(value) or value.get("_class") == "DataFrame")
    is_table = is_table and value.get("orient", "columns") in ("split", "columns")
    if key in NEEDED and not is_table:
        raise InputError(Fault("is not a plain table", RESAVE, key))
    return is_table and is_wanted(key) and key not in ("dtypes", "parameters", "user_pf_options")


def _is_by_column(value: dict[str, Any]) -> bool:
    return all(isinstance(column, dict) for column in value.values())


def _json_table(key: str, value: dict[str, Any]) -> Any:
    saved = value.get("_object", value)
    saved = json.loads(saved) if isinstance(saved, str) else saved
    if value.get("orient") == "split":
        return plain_table(key, saved["columns"], saved["index"], saved["data"])
    index = list(dict.fromkeys(label for column in saved.values() for label in column))
    return plain_table(key, list(saved), index, ([column.get(label) for column in saved.values()] for label in index))


def _net_from_excel(data: bytes) -> Any:
    with opened(data) as archive:
        refuse_many_buses(_bus_count(archive))
        sheets = {sheet.title.strip().lower(): sheet for sheet in worksheets(data)}
        tables = {name: _sheet_table(name, sheets[name]) for name in bus_first(sheets) if is_wanted(name)}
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
    return saved_net(tables, {key: parameters[key] for key in PARAMETERS if key in parameters}, options)


def _first_row(frame: Any) -> dict[str, Any]:
    return {} if frame is None or frame.empty else frame.iloc[0].dropna().to_dict()


def _bus_count(archive: zipfile.ZipFile) -> int:
    """The numbers in the bus sheet's first column, counted in a fraction of the time that parsing takes."""
    from openpyxl.reader.workbook import WorkbookParser

    if (listing := "xl/workbook.xml") not in archive.namelist():
        return 0
    (parser := WorkbookParser(archive, listing)).parse()
    parts = [part.target for sheet, part in parser.find_sheets() if sheet.name.strip().lower() == "bus"]
    return sum(len(re.findall(rb'<c r="A\d++"(?: s="\d++"| t="n")*+><v>', archive.read(part))) for part in parts)


def _sheet_table(name: str, sheet: Any) -> Any:
    """The index is the full column that has no title, or else the first."""
    lines: list[dict[int, Any]] = []
    for line in sheet_values(sheet):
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
    return plain_table(name, columns, [line.get(key) for line in body], data)
