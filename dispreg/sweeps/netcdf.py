"""A sweep saved as versioned netCDF."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from dispreg.errors import Fault, InputError
from dispreg.files import PathLike, atomic_path
from dispreg.sweeps.layout import FORMAT, VARIABLES, step_dims
from dispreg.text import reading

if TYPE_CHECKING:
    import xarray as xr

# A parameter's name may hold characters that netCDF forbids in the name of a dimension.
_AXIS = "axis_"


def save_sweep(data: xr.Dataset, path: PathLike) -> None:
    refuse_foreign(path)
    names = [name for name in data.coords if "." in str(name)]
    labelled = data.assign_coords({name: data[name].assign_attrs(parameter=name) for name in names})
    renamed = labelled.rename({name: f"{_AXIS}{k}" for k, name in enumerate(names)}).drop_encoding()
    with atomic_path(path) as scratch:
        renamed.to_netcdf(scratch, engine="netcdf4")


def load_sweep(path: PathLike) -> xr.Dataset:
    """The sweep that was saved at ``path``, whole and in memory, as `sweep` returned it."""
    from dispreg.sweeps import accessor  # noqa: F401  (registers Dataset.dispreg)

    with reading(path), _opened(path) as file:
        try:
            data = file.load().drop_encoding()
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(Fault(f"is damaged ({error})", "Run the sweep again.")) from None
        axes = [name for name in data.coords if "parameter" in data[name].attrs]
        data = data.rename({name: data[name].attrs.pop("parameter") for name in axes})
        missing = [name for name in VARIABLES if name not in data]
        if missing or any(not set(step_dims(data)) <= set(data[name].dims) for name in VARIABLES):
            problem = f"lacks {', '.join(missing)}" if missing else "has variables that do not fit its steps"
            raise InputError(Fault(problem, "Open a part of a sweep with xarray.open_dataset."))
    # As objects, each text takes the memory of its own length and not that of the longest.
    return data.assign({name: values.astype(object) for name, values in data.items() if values.dtype.kind == "U"})


def refuse_foreign(path: PathLike) -> None:
    """Only a saved sweep of a known format may be replaced."""
    if os.path.lexists(path):
        try:
            _opened(path).close()
        except InputError:
            problem = "exists, and is not a sweep that this release saved"
            raise InputError(Fault(problem, "Choose another name, or move it away.", file=str(path))) from None


def _opened(path: PathLike) -> xr.Dataset:
    import xarray as xr

    if not os.path.isfile(path):
        raise InputError(Fault("is not a file" if os.path.exists(path) else "does not exist", "Check the path."))
    remedy = "Give a whole file that `sweep` wrote."
    try:
        # An absolute path is never taken for a URL.
        file = xr.open_dataset(os.path.abspath(path), engine="netcdf4", decode_timedelta=False)
    except (OSError, RuntimeError, ValueError):
        raise InputError(Fault("is not a netCDF file, or is damaged", remedy)) from None
    if (name := str(file.attrs.get("format"))) == FORMAT:
        return file
    file.close()
    if name.startswith("dispreg.sweep/"):
        remedy = "If a newer dispreg saved it, upgrade dispreg."
        raise InputError(Fault("is not one that this release reads", remedy, field="format", value=name))
    raise InputError(Fault("is not a saved sweep", remedy))
