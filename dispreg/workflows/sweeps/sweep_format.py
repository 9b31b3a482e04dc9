"""A sweep saved as versioned netCDF."""

from __future__ import annotations

import errno
import os
from typing import TYPE_CHECKING

from dispreg.base.errors import Fault, InputError
from dispreg.base.files import PathLike, atomic_path
from dispreg.base.text import reading
from dispreg.workflows.sweeps.layout import FORMAT, REQUIRED, step_dims

if TYPE_CHECKING:
    import xarray as xr

# A parameter's name may hold characters that netCDF forbids in the name of a dimension.
_AXIS = "axis_"
_WHOLE = "Give a whole file that `sweep` wrote."


def save_sweep(data: xr.Dataset, path: PathLike) -> None:
    refuse_foreign(path)
    names = [name for name in data.coords if "." in str(name)]
    labelled = data.assign_coords({name: data[name].assign_attrs(parameter=name) for name in names})
    renamed = labelled.rename({name: f"{_AXIS}{k}" for k, name in enumerate(names)}).drop_encoding()
    write_netcdf(renamed, path)


def write_netcdf(data: xr.Dataset, path: PathLike) -> None:
    with atomic_path(path) as scratch:
        try:
            data.to_netcdf(scratch, engine="netcdf4")
        except RuntimeError as error:  # netCDF's word for any write that the system refuses
            raise OSError(errno.ENOSPC, f"the disk may be full: {error}") from error


def read_sweep(path: PathLike) -> xr.Dataset:
    with reading(path):
        _require_format(path)
        try:
            data = _loaded(path)
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(Fault(f"is damaged ({error})", "Run the sweep again.")) from None
        axes = [name for name in data.coords if "parameter" in data[name].attrs]
        data = data.rename({name: data[name].attrs.pop("parameter") for name in axes})
        missing = [name for name in REQUIRED if name not in data]
        if missing or any(not set(step_dims(data)) <= set(data[name].dims) for name in REQUIRED):
            problem = f"lacks {', '.join(missing)}" if missing else "has variables that do not fit its steps"
            raise InputError(Fault(problem, "Open a part of a sweep with xarray.open_dataset."))
    return data


def refuse_foreign(path: PathLike) -> None:
    """Only a saved sweep of a known format may be replaced."""
    if os.path.lexists(path):
        try:
            _require_format(path)
        except InputError:
            problem = "exists, and is not a sweep that this release saved"
            raise InputError(Fault(problem, "Choose another name, or move it away.", file=str(path))) from None


def _loaded(path: PathLike) -> xr.Dataset:
    import xarray as xr

    # An absolute path is never taken for a URL.
    raw = xr.load_dataset(os.path.abspath(path), engine="netcdf4", decode_cf=False)
    # Left as objects, each text takes the memory of its own length and not that of the longest.
    return xr.decode_cf(raw.drop_encoding(), decode_timedelta=False).load().drop_encoding()


def format_of(path: PathLike) -> str:
    """The file's attribute ``format``. Opening the file as a Dataset would load all its text, and so every region."""
    import xarray as xr

    if not os.path.isfile(path):
        raise InputError(Fault("is not a file" if os.path.exists(path) else "does not exist", "Check the path."))
    try:
        with xr.backends.NetCDF4DataStore.open(os.path.abspath(path)) as file:
            return str(file.get_attrs().get("format"))
    except (OSError, RuntimeError, ValueError):
        raise InputError(Fault("is not a netCDF file, or is damaged", _WHOLE)) from None


def _require_format(path: PathLike) -> None:
    if (name := format_of(path)) == FORMAT:
        return
    if name.startswith("dispreg.sweep/"):
        remedy = "If a newer dispreg saved it, upgrade dispreg."
        raise InputError(Fault("is not one that this release reads", remedy, field="format", value=name))
    raise InputError(Fault("is not a saved sweep", _WHOLE))
