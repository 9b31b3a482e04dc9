"""Running a sweep: reuse what is stored, compute the rest, and keep each step as it finishes."""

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
from dispreg.compute.job import Options, Progress, require_units
from dispreg.data import rules
from dispreg.data.rules import field
from dispreg.data.study import Study
from dispreg.errors import DispregWarning, Fault, InputError
from dispreg.files import PathLike
from dispreg.readers.series.columns import ColumnMap
from dispreg.relaxations import presets
from dispreg.relaxations.base import Relaxation
from dispreg.solvers.interface import Backend
from dispreg.solvers.registry import Engine
from dispreg.sweeps.cluster import ClusterLost, connected, run_on_cluster
from dispreg.sweeps.layout import Recorder
from dispreg.sweeps.plan import Plan, plan
from dispreg.sweeps.pools import Jobs, run_here, run_locally
from dispreg.sweeps.step import FAILED, NOT_RUN, Method, Outcome, Task, failure
from dispreg.sweeps.store import Store
from dispreg.sweeps.sweep_format import refuse_foreign, save_sweep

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

    ``columns`` maps such names to a table's own columns, as in {"W12.forecast_mw": ("Power (kW)", 0.001)}. The rows
    from ``start`` to ``end`` are used, and averaged over each ``resample``, such as "1h". ``time`` (the column of
    times), ``sheet``, ``decimal`` and ``dayfirst`` settle what a file leaves open.

    ``ranges`` says whether own ranges and regions are computed beside the limits. By default they are, unless the study
    has customers. ``dataset.dispreg.schedule()`` gives the limits in watts of import and export.

    ``out`` is the netCDF file to save. Each step is then stored as it finishes, and a later call reuses those whose
    inputs are unchanged. Steps run on ``workers`` processes (one for each core; 0 for this process), or on the Dask
    cluster of ``client``. A failed step is recorded, and Ctrl-C returns what is done. A step that exceeds
    ``time_limit`` seconds fails. The other options are those of `region` and `limits`.
    """
    from dispreg.sweeps import accessor  # noqa: F401  (registers Dataset.dispreg)

    options = _Options(tol=tol, time_limit=time_limit, workers=workers)
    if workers is not None and client is not None:
        raise InputError(Fault("workers and client exclude each other", "A cluster brings its own workers."))
    Engine.choose(backend, solver)
    rows = {"time": time, "start": start, "end": end, "resample": resample}
    planned = plan(study, steps, columns=columns, sheet=sheet, decimal=decimal, dayfirst=dayfirst, **rows)
    require_units(planned.base.units)
    shares = tuple(as_weights(weights, planned.base.units).tolist())
    ranges = not planned.base.customers if ranges is None else bool(ranges)
    asked = options.tol, options.time_limit, checked_rule(fairness), bool(curtail), ranges
    method = Method(presets.relaxation(relaxation), shares, backend, solver, *asked)
    if not ranges and method.relaxation.guarantee == "none":
        remedy = "Add ranges=True (--ranges) for its regions, or leave it out."
        raise InputError(Fault("proves nothing, so it has no part in the limits", remedy, field="relaxation"))
    lost = False
    with ExitStack() as stack:
        cluster = None if client is None else stack.enter_context(connected(client))
        run = _Run(planned, method, None if out is None else _store_beside(out), progress)
        if cluster is not None:
            outcomes = run_on_cluster(run.jobs(), cluster)
        else:
            outcomes = run_here(run.jobs()) if workers == 0 else run_locally(run.jobs(), options.workers)
        try:
            with suppress(KeyboardInterrupt), closing(outcomes):
                for step, outcome in outcomes:
                    run.finish(step, outcome)
        except ClusterLost:
            lost = True
    data = run.recorder.dataset(method)
    if out is not None:
        save_sweep(data, out)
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


class _Run:
    def __init__(self, planned: Plan, method: Method, store: Store | None, progress: Progress | None) -> None:
        self._plan, self._method, self._store, self._progress = planned, method, store, progress
        self.recorder = Recorder(planned)
        self._done = self._reused = self._failed = 0
        self._keys: dict[int, str | None] = {}  # of the steps in flight
        self._warned: set[str] = set()

    def jobs(self) -> Jobs:
        """The steps that need computing, each made only when a runner asks for it."""
        self._report()
        for step in range(len(self._plan)):
            try:
                task = Task(self._plan.study(step), self._method)
            except Exception as error:  # a user's own family may refuse a value in its own way
                self.finish(step, failure(str(error)))
                continue
            if stored := self._stored(step, task):
                self._reused += 1
                self._record(step, {**stored.values, "reused": True})
            else:
                yield step, task

    def finish(self, step: int, outcome: Outcome) -> None:
        if self._store:
            self._store.put(outcome)
            if self._keys.pop(step, None) != outcome.key and outcome.key:
                self._cannot_resume("a worker runs other code than this process. Restart both with the same code")
        self._record(step, outcome.values)

    def _stored(self, step: int, task: Task) -> Outcome | None:
        if self._store is None:
            return None
        if (key := task.key()) is None:
            self._cannot_resume("an own family or relaxation refers to what cannot be pickled")
        elif stored := self._store.get(key):
            return stored
        self._keys[step] = key
        return None

    def _cannot_resume(self, reason: str) -> None:
        if reason not in self._warned:
            self._warned.add(reason)
            warnings.warn(f"steps cannot be resumed: {reason}", DispregWarning, stacklevel=1)

    def _record(self, step: int, values: Mapping[str, Any]) -> None:
        self.recorder.record(step, values)
        self._done += 1
        self._failed += values["status"] == FAILED
        self._report()

    def _report(self) -> None:
        if self._progress:
            counts = [f"{count} {what}" for count, what in ((self._reused, "reused"), (self._failed, FAILED)) if count]
            self._progress(", ".join([f"{self._done} of {len(self._plan)} steps done", *counts]))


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
