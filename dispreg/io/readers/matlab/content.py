"""Telling a MATPOWER case from a MATLAB file with its author's own matrices."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dispreg.base.errors import InputError
from dispreg.base.text import MAX_TEXT_BYTES, read_bytes, read_text
from dispreg.io.readers.matlab.mat_file import mat_fields, mat_matrices, mat_variables
from dispreg.io.readers.matlab.script import Variables, case_fields
from dispreg.io.readers.matlab.workspace import Version, script_variables
from dispreg.io.readers.matpower.size import refuse_many_buses

# The least number of columns in each table of a case.
_WIDTHS = {"bus": 13, "gen": 10, "branch": 11}


@dataclass(frozen=True)
class MatlabContent:
    """The ``fields`` of a case, or else all the file's ``variables``."""

    fields: Variables | None = None
    variables: dict[str, list[Version]] = field(default_factory=dict)


def matlab_content(path: Path, *, as_case: bool) -> MatlabContent:
    if path.suffix.lower() == ".mat":
        saved = mat_variables(read_bytes(path))
        if as_case and _is_case(fields := mat_fields(saved)):
            return MatlabContent(fields)
        return MatlabContent(variables={name: [Version(matrix)] for name, matrix in mat_matrices(saved)})
    text, fields, refusal = read_text(path, MAX_TEXT_BYTES), {}, None
    if as_case:
        refuse_many_buses(text)
    try:
        if as_case and _is_case(fields := case_fields(text)):
            return MatlabContent(fields)
    except InputError as error:
        refusal = error
    variables = script_variables(text)
    if as_case and _is_case({name.partition(".")[2]: versions[0].value for name, versions in variables.items()}):
        if refusal:
            raise refusal
        return MatlabContent(fields)
    return MatlabContent(variables=variables)


def _is_case(fields: Mapping[str, Any]) -> bool:
    """Two of the three tables must be a case's, so that a faulty case is reported as one."""
    tables = [(fields[key], width) for key, width in _WIDTHS.items() if key in fields]
    return sum(not isinstance(table, np.ndarray) or table.shape[1] >= width for table, width in tables) >= 2
