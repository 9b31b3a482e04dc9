"""Opening a saved sweep for a user, who expects ``dataset.dispreg`` on it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dispreg.base.files import PathLike
from dispreg.workflows.sweeps.sweep_format import read_sweep

if TYPE_CHECKING:
    import xarray as xr


def load_sweep(path: PathLike) -> xr.Dataset:
    """The sweep that was saved at ``path``, whole and in memory, as `sweep` returned it."""
    from dispreg.workflows.sweeps import accessor  # noqa: F401  (registers Dataset.dispreg)

    return read_sweep(path)
