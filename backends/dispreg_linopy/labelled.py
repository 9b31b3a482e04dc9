"""A model as a linopy model that a person can read and extend."""

from __future__ import annotations

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from dispreg.errors import InputError
from dispreg.model.blocks import Rows, Variables
from dispreg.model.model import Model
from dispreg.solvers.interface import LP_TOLERANCE
from dispreg_common.labels import plain_labels

# linopy keeps its own arrays under these names, beside the dimensions.
_RESERVED = {"labels", "lower", "upper", "solution", "scaling", "coeffs", "vars", "const", "sign", "rhs", "dual"}


def labelled_model(model: Model) -> linopy.Model:
    """One block for each of the model's. A variable's linopy label is its column."""
    if model.cones:
        raise InputError(
            f"linopy holds only linear constraints, and {', '.join(map(repr, model.cones))} are quadratic. "
            "Use a polyhedral relaxation, such as 'paper', or build the model with Pyomo."
        )
    native = linopy.Model()
    for block in model.variables.values():
        lower, upper = (xr.DataArray(ends.copy(), [_index(block)]) for ends in (block.lower, block.upper))
        native.add_variables(lower, upper, name=block.name, integer=block.integer)
    for rows in model.rows.values():
        _add_rows(native, rows)
    return native


def _index(block: Variables | Rows) -> pd.Index:
    reserved = block.dim in _RESERVED or block.dim.startswith("_")
    return pd.Index(plain_labels(block), name=f"dim_{block.dim}" if reserved else block.dim)


def _add_rows(native: linopy.Model, block: Rows) -> None:
    index, lower, upper = _index(block), block.lower, block.upper
    terms = np.diff(block.matrix.indptr)
    # linopy drops a constraint that has no terms or an infinite side, even one that cannot hold.
    impossible = (terms == 0) & ((lower > LP_TOLERANCE) | (upper < -LP_TOLERANCE))
    impossible |= (lower == np.inf) | (upper == -np.inf)
    if impossible.any():
        label = block.labels[impossible.argmax()]
        raise InputError(f"the row {label!r} of {block.name!r} cannot hold, whatever the variables")
    used = np.arange(max(terms.max(), 1)) < terms[:, None]
    columns, coefficients = np.full(used.shape, -1), np.full(used.shape, np.nan)
    columns[used], coefficients[used] = block.matrix.indices, block.matrix.data
    dims = index.name, "_term"
    data = xr.Dataset({"coeffs": (dims, coefficients), "vars": (dims, columns)}, {index.name: index})

    has_lower, has_upper, equal = np.isfinite(lower), np.isfinite(upper), lower == upper
    if (has_lower & has_upper & ~equal).any():  # linopy has no ranged rows
        coords = [index, pd.Index(["lower", "upper"], name="row_side" if index.name == "side" else "side")]
        signs, sides = np.tile([">=", "<="], (len(block), 1)), np.c_[lower, upper]
    else:
        coords = [index]
        signs, sides = np.where(equal, "=", np.where(has_lower, ">=", "<=")), np.where(has_lower, lower, upper)
    finite = np.isfinite(sides)
    present = xr.DataArray(finite, coords) & xr.DataArray(terms > 0, [index])
    data = data.assign(sign=xr.DataArray(signs, coords), rhs=xr.DataArray(np.where(finite, sides, 0.0), coords))
    native.add_constraints(linopy.Constraint(data, native), name=block.name, mask=present)
