"""A Dask cluster in this process, whose worker has threads and whose scheduler can be stopped."""

import sys
import threading
import warnings
from dataclasses import dataclass
from types import SimpleNamespace

import dask
import pytest
from distributed import Client, LocalCluster

import dispreg as dr
from sweeps.line import headroom, line_study, quiet_sweep, troublemaker


@pytest.fixture
def cluster():
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, protocol="tcp://", **local) as started,
    ):
        yield started


def test_steps_on_threads_keep_their_own_warnings(cluster, monkeypatch):
    shared = SimpleNamespace(both=threading.Barrier(2, timeout=120), met=set(), filters=[])
    monkeypatch.setitem(sys.modules, "shared_by_steps", shared)

    @dataclass(frozen=True)
    class Meeting(dr.ConstraintFamily):
        """It warns while the other step is certain to be running."""

        number: float = 0.0
        name: str = "meeting"

        def add_to(self, model, feeder):
            shared = __import__("shared_by_steps")
            if self.number not in shared.met:
                shared.met.add(self.number)
                shared.both.wait()
                warnings.warn(f"from step {self.number:g}", dr.DispregWarning, stacklevel=1)
                shared.filters.append([entry for entry in warnings.filters if entry[2] is dr.DispregWarning])
                shared.both.wait()
            return model

    with Client(cluster, set_as_default=False) as client:
        data = quiet_sweep(line_study(constraints=Meeting()), {"meeting.number": [1, 2]}, client=client)
    assert data.message.values.tolist() == ["from step 1", "from step 2"]
    assert shared.filters == [[("ignore", None, dr.DispregWarning, None, 0)]] * 2


def test_a_step_on_a_thread_does_not_fork(cluster, monkeypatch):
    monkeypatch.delenv("DISPREG_CORES", raising=False)
    with Client(cluster, set_as_default=False) as client:
        data = quiet_sweep(line_study(constraints=troublemaker()), {"trouble.kind": [3]}, client=client)
    assert data.message.item().startswith("RuntimeError: 0 forks")


@pytest.mark.parametrize("saved", [True, False])
def test_a_lost_scheduler_loses_no_finished_step(cluster, tmp_path, saved):
    def stop_after_one(line):
        if line.startswith("1 of"):
            cluster.sync(cluster.scheduler.close)

    loads, out = {"town.p_mw": [1 - k / 100 for k in range(8)]}, tmp_path / "day.nc" if saved else None
    options = {"relaxation": "inner", "out": out}
    with pytest.raises(dr.DispregError, match=r"scheduler was lost after \d of 8 steps") as caught:
        dr.sweep(line_study(), loads, client=cluster.scheduler_address, progress=stop_after_one, **options)
    data = dr.load_sweep(out) if saved else caught.value.finished
    done = data.status == "converged"
    assert set(data.status.values) == {"converged", "not run"}
    assert data.upper[done].values.ravel() == pytest.approx(headroom(0.5, data["town.p_mw"][done].values), abs=0.05)
    if saved:
        assert (quiet_sweep(line_study(), loads, **options).reused == done).all()
