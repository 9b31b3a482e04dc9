"""The variables of a .mat file, and the fields of the MATPOWER case among them."""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dispreg.base.errors import Fault, InputError
from dispreg.base.text import MAX_FILE_BYTES

_REMEDY = "Save the case with: save -v7 NAME.mat mpc."
_HEADER_BYTES, _COMPRESSED = 128, 15


def mat_variables(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        _refuse_large_content(data)
        variables = loadmat(io.BytesIO(data))
    except InputError:
        raise
    except Exception as error:  # SciPy raises many kinds of error on a damaged file.
        raise InputError(
            Fault("is damaged, or is not a MAT-file of version 7 or below", "Save it with save -v7.")
        ) from error
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def mat_matrices(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Each matrix of numbers. Those in a structure have dotted names."""
    for name, value in variables.items():
        if _is_matrix(value):
            yield prefix + name, value
        elif isinstance(value, np.ndarray) and value.size == 1 and value.dtype.names:
            yield from mat_matrices(dict(zip(value.dtype.names, value.item(0), strict=True)), f"{prefix}{name}.")


def mat_fields(variables: Mapping[str, Any]) -> dict[str, Any]:
    """The case's fields. Each is a matrix, or the Fault that it is none."""
    cases = {
        name: value.item(0)
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.size == 1 and "bus" in (value.dtype.names or ())
    }
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(Fault(f"holds several cases ({', '.join(cases)})", _REMEDY))
    if cases:
        name = "mpc" if "mpc" in cases else next(iter(cases))
        variables = dict(zip(variables[name].dtype.names, cases[name], strict=True))
    return {key: _matrix(key, value) for key, value in variables.items()}


def _is_matrix(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "biufc"


def _matrix(key: str, value: Any) -> np.ndarray | Fault:
    if _is_matrix(value) and not value.imag.any():
        return value.real.astype(float)
    return Fault("is not a full matrix of real numbers", _REMEDY, field=f"mpc.{key}")


def _refuse_large_content(data: bytes) -> None:
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    at, room = _HEADER_BYTES, MAX_FILE_BYTES
    while order and at + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind == _COMPRESSED:
            room -= len(zlib.decompressobj().decompress(data[at + 8 : at + 8 + size], room + 1))
        if room < 0:
            raise InputError(Fault("is too large once unpacked", f"The limit is {MAX_FILE_BYTES // 2**20} MiB."))
        at += 8 + max(size, 1)
