"""The call `sweep`: its options, where its steps run, and what it returns, saves and warns of."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dispreg.analyses.fairness import checked_rule
from dispreg.analyses.limits import as_weights
from dispreg.analyses.regions.axes import require_units
from dispreg.analyses.regions.options import Options, Progress
from dispreg.base.errors import DispregWarning, Fault, InputError
from dispreg.base.files import PathLike
from dispreg.data import rules
from dispreg.data.rules import field
from dispreg.data.study import Study
from dispreg.io.readers.series.columns import ColumnMap
from dispreg.optim.solvers.interface import Backend
from dispreg.optim.solvers.registry import Engine
from dispreg.proofs.relaxations import presets
from dispreg.proofs.relaxations.base import Relaxation
from dispreg.workflows.sweeps.cluster import ClusterLost, connected, run_on_cluster
from dispreg.workflows.sweeps.ledger import Ledger
from dispreg.workflows.sweeps.plan import plan
from dispreg.workflows.sweeps.pools import run_locally
from dispreg.workflows.sweeps.step import FAILED, NOT_RUN, Method
from dispreg.workflows.sweeps.store import Store
from dispreg.workflows.sweeps.sweep_format import refuse_foreign, save_sweep

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class _Options(Options):
    workers: int | None = field(rules.whole(0, 4096), None)


def sweep(
    study: Study | Iterable[Study] | Mapping[Any, Study],
    steps: Any = None,
    *,
    relaxation: str | Relaxation = "tight",
    fairness: str = "proportional",
    weights: Mapping[str, float] | Sequence[float] | None = None,
    curtail: bool = False,
    ranges: bool | None = None,
    backend: str | Backend = "direct",
    solver: str = "highs",
    tol: float | None = None,
    time_limit: float | None = None,
    strict: bool = False,
    out: PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
    columns: ColumnMap | None = None,
    time: str | None = None,
    start: Any = None,
    end: Any = None,
    resample: Any = None,
    sheet: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """The do-not-exceed limits, own ranges and regions of a study at each step.

    ``steps`` is a table (CSV or Excel file, DataFrame or DataArray) with a row for each step and columns such as
    "W12.forecast_mw", or a mapping of such names to lists, for every combination. Or give several studies.
    An OpenDSS script stands for its shapes. A script's controls settle anew at each step, and are then frozen.

    ``columns`` maps such names to a table's own columns, as in {"W12.forecast_mw": ("Power (kW)", 0.001)}. The rows
    from ``start`` to ``end`` are used, and averaged over each ``resample``, such as "1h". ``time`` (the column of
    times), ``sheet``, ``decimal`` and ``dayfirst`` settle what a file leaves open.

    ``ranges`` says whether own ranges and regions are computed beside the limits. By default they are, unless the study
    has customers. ``dataset.dispreg.schedule()`` gives the limits in watts of import and export.

    ``out`` is the netCDF file to save. Each step is then stored as it finishes, and a later call reuses those whose
    inputs are unchanged. Steps with the same values are computed once. They run on ``workers`` processes (one for each
    core; 0 for this process), or on the Dask cluster of ``client``. A failed step is recorded, and Ctrl-C returns what
    is done. A step that exceeds ``time_limit`` seconds fails. The other options are those of `region` and `limits`.
    """
    from dispreg.workflows.sweeps import accessor  # noqa: F401  (registers Dataset.dispreg)

    options = _Options(tol=tol, time_limit=time_limit, strict=strict, workers=workers)
    if workers is not None and client is not None:
        raise InputError(Fault("workers and client exclude each other", "A cluster brings its own workers."))
    engine = Engine.choose(backend, solver)
    rows = {"time": time, "start": start, "end": end, "resample": resample}
    planned = plan(study, steps, columns=columns, sheet=sheet, decimal=decimal, dayfirst=dayfirst, **rows)
    require_units(planned.base.units)
    shares = tuple(as_weights(weights, planned.base.units).tolist())
    ranges = not planned.base.customers if ranges is None else bool(ranges)
    asked = options.tol, options.time_limit, checked_rule(fairness), bool(curtail), ranges
    method = Method(
        presets.relaxation(relaxation), shares, backend, solver, *asked, type(engine.backend), options.strict
    )
    if not ranges and method.relaxation.guarantee == "none":
        remedy = "Add ranges=True (--ranges) for its regions, or leave it out."
        raise InputError(Fault("proves nothing, so it has no part in the limits", remedy, field="relaxation"))
    lost = False
    with ExitStack() as stack:
        cluster = None if client is None else stack.enter_context(connected(client))
        ledger = Ledger(planned, method, None if out is None else _store_beside(out), progress)
        jobs = ledger.jobs()
        outcomes = run_locally(jobs, options.workers) if cluster is None else run_on_cluster(jobs, cluster)
        try:
            with suppress(KeyboardInterrupt), closing(outcomes):
                for step, outcome in outcomes:
                    ledger.finish(step, outcome)
        except ClusterLost:
            lost = True
    data = ledger.recorder.dataset(method)
    if out is not None:
        try:
            save_sweep(data, out)
        except InputError as error:
            error.finished = data  # type: ignore[attr-defined]
            raise
    if lost:
        raise _lost(data, out)
    _warn_of_trouble(data)
    return data


def _lost(data: xr.Dataset, out: PathLike | None) -> ClusterLost:
    count = f"{int((data['status'] != NOT_RUN).sum())} of {data['status'].size} steps"
    remedy = f"They are saved in {out}. Run the same sweep again to resume."
    if out is None:
        remedy = "In Python, this error's attribute `finished` holds them. With out (--out), a sweep can be resumed."
    error = ClusterLost(f"the connection to the Dask scheduler was lost after {count}. {remedy}")
    error.finished = data
    return error


def _store_beside(out: PathLike) -> Store:
    if Path(out).suffix.lower() != ".nc":
        raise InputError(Fault("is not the name of a netCDF file", "End it in .nc.", file=str(out)))
    refuse_foreign(out)
    return Store(Path(out).with_suffix(".steps"))


def _warn_of_trouble(data: xr.Dataset) -> None:
    status, messages = data["status"].to_numpy().ravel(), data["message"].to_numpy().ravel()
    kinds = {
        "failed. The first": status == FAILED,
        "gave a warning. The first": (status != FAILED) & (messages != ""),
        "were not run, since the sweep was interrupted": status == NOT_RUN,
    }
    for what, chosen in kinds.items():
        if chosen.any():
            text = ": ".join(filter(None, (what, messages[np.argmax(chosen)].partition("\n")[0])))
            warnings.warn(f"{chosen.sum()} of {len(status)} steps {text}", DispregWarning, stacklevel=3)
