"""A model as a linopy model that a person can read and extend."""

from __future__ import annotations

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from dispreg.optim.solvers.authoring import LP_TOLERANCE, InputError, Model, Rows, Variables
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
    dims, side = _dimensions(model)

    def index(block: Variables | Rows) -> pd.Index:
        return pd.Index(plain_labels(block), name=dims[block.dim])

    for block in model.variables.values():
        lower, upper = (xr.DataArray(ends.copy(), [index(block)]) for ends in (block.lower, block.upper))
        native.add_variables(lower, upper, name=block.name, integer=block.integer)
    for rows in model.rows.values():
        _add_rows(native, rows, index(rows), side)
    return native


def _dimensions(model: Model) -> tuple[dict[str, str], str]:
    """A name for each of the model's dimensions, and one for the sides of ranged rows.

    ``solution`` and ``dual`` are datasets, in which a dimension would hide a block of the same name.
    """
    blocks: list[Variables | Rows] = [*model.variables.values(), *model.rows.values()]
    taken = _RESERVED | {block.name for block in blocks}
    names = {block.dim: block.dim for block in blocks if block.dim not in taken and not block.dim.startswith("_")}

    def unused(name: str, prefix: str) -> str:
        while name in taken or name in names.values() or name.startswith("_"):
            name = prefix + name
        return name

    for block in blocks:
        if block.dim not in names:
            names[block.dim] = unused(block.dim, "dim_")
    return names, unused("side", "row_")


def _add_rows(native: linopy.Model, block: Rows, index: pd.Index, side: str) -> None:
    lower, upper = block.lower, block.upper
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
        coords = [index, pd.Index(["lower", "upper"], name=side)]
        signs, sides = np.tile([">=", "<="], (len(block), 1)), np.c_[lower, upper]
    else:
        coords = [index]
        signs, sides = np.where(equal, "=", np.where(has_lower, ">=", "<=")), np.where(has_lower, lower, upper)
    finite = np.isfinite(sides)
    present = xr.DataArray(finite, coords) & xr.DataArray(terms > 0, [index])
    data = data.assign(sign=xr.DataArray(signs, coords), rhs=xr.DataArray(np.where(finite, sides, 0.0), coords))
    native.add_constraints(linopy.Constraint(data, native), name=block.name, mask=present)
