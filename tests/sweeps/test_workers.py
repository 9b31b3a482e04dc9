"""Real processes: crashes, kills, Ctrl-C and a Dask cluster."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import dask
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import dispreg as dr
from sweeps.line import headroom, line_study, quiet_sweep, troublemaker

REGIONS = ("region", "inner_region")
ONE_CORE = "RuntimeError: 0 forks, 0 native threads"

# No main guard, and a family that only the script defines. Its third step waits while the file "hold" exists.
SCRIPT = """
import os, time
from dataclasses import dataclass

import dispreg as dr
from sweeps.line import line_study

@dataclass(frozen=True)
class Gate(dr.ConstraintFamily):
    number: float = 0.0
    name: str = "gate"

    def add_to(self, model, feeder):
        for _ in range(1200):
            if self.number < 3 or not os.path.exists("hold"):
                return model
            open("waiting", "w").close()
            time.sleep(0.1)

print("started")
dr.sweep(line_study(constraints=Gate()), {"gate.number": [1, 2, 3]}, out="day.nc", workers=1)
"""


def wait_until(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("it never happened")


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def held_script(tmp_path):
    """Starts the script, and returns it once it is held in its third step."""
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "hold").touch()
    started = []

    def start():
        (tmp_path / "waiting").unlink(missing_ok=True)
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parent.parent), *sys.path])}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        run = subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, env=environment, process_group=0, **pipes)
        started.append(run)
        wait_until(lambda: (tmp_path / "waiting").exists() or run.poll() is not None)
        assert run.poll() is None, run.communicate()
        return run

    yield start
    for run in started:
        run.kill()
        run.communicate()


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_killed_run_resumes_and_ctrl_c_keeps_what_is_done(held_script, tmp_path):
    killed = held_script()
    wait_until(lambda: len(list(tmp_path.glob("day.steps/step-*.json"))) == 2)
    children = psutil.Process(killed.pid).children()
    killed.send_signal(signal.SIGKILL)
    wait_until(lambda: all(map(has_ended, children)))
    assert children and not (tmp_path / "day.nc").exists()

    resumed = held_script()
    os.killpg(resumed.pid, signal.SIGINT)  # as a terminal does
    out, err = resumed.communicate()
    assert (resumed.returncode, out) == (0, "started\n")
    assert "1 of 3 steps were not run" in err and "Traceback" not in err
    day = dr.load_sweep(tmp_path / "day.nc")
    assert day.status.values.tolist() == ["converged", "converged", "not run"]
    assert day.reused.values.tolist() == [True, True, False]
    assert day.upper[:2].values == pytest.approx(headroom(), abs=0.05)


def test_errors_and_crashes_are_recorded_and_the_rest_go_on(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    monkeypatch.setenv("DISPREG_CORES", "2")
    study = line_study(constraints=troublemaker())
    with pytest.warns(dr.DispregWarning, match="3 of 5 steps failed. The first: the worker process died"):
        data = dr.sweep(study, {"trouble.kind": [0, 2, 1, 3, 4]}, workers=2, out=tmp_path / "day.nc")
    assert data.status.values.tolist() == ["converged", "failed", "failed", "failed", "converged"]
    assert data.message.values[2:4].tolist() == ["ZeroDivisionError: as planned", ONE_CORE]
    assert data.upper[1:4].isnull().all() and len(list((tmp_path / "day.steps").iterdir())) == 2


def test_the_result_is_the_same_on_any_workers_and_after_resuming(tmp_path):
    table = pd.DataFrame({"town.p_mw": [1.0, 0.4, 1.0, 0.7], "wind.forecast_mw": [0.5, 1.0, 0.5, 2.0]})
    quiet_sweep(line_study(), table[1:3], out=tmp_path / "day.nc")
    resumed = quiet_sweep(line_study(), table, workers=2, out=tmp_path / "day.nc")
    assert resumed.reused.values.tolist() == [True, True, True, False]

    def without_times(data):
        regions = [[json.loads(text) | {"seconds": 0} for text in data[name].values] for name in REGIONS]
        return data.drop_vars(["seconds", "reused", *REGIONS]), regions

    (one, regions), (other, same_regions) = map(without_times, (resumed, quiet_sweep(line_study(), table)))
    assert one.identical(other) and regions == same_regions


def test_a_daemon_runs_the_steps_itself(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert dr.sweep([line_study()], relaxation="inner").status.item() == "converged"


def test_a_dask_cluster_by_client_and_by_address(tmp_path, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    monkeypatch.delenv("DISPREG_CORES", raising=False)
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    study = line_study(constraints=troublemaker())
    with (
        # By default the cluster gives up on a worker that is slow to restart.
        dask.config.set({"distributed.scheduler.allowed-failures": 0, "distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        first = quiet_sweep(study, {"trouble.kind": [2, 0, 1, 3]}, client=client, out=tmp_path / "day.nc")
        assert client.status == "running"
        second = dr.sweep(study, {"trouble.kind": [0, 4]}, client=cluster.scheduler_address, out=tmp_path / "day.nc")
    assert first.status.values.tolist() == ["failed", "converged", "failed", "failed"]
    assert first.message[3].item() == ONE_CORE
    assert "died" in first.message[0].item() and "as planned" in first.message[2].item()
    assert second.reused.values.tolist() == [True, False]
    assert second.upper.values == pytest.approx(headroom(), abs=0.05)
    with pytest.raises(dr.InputError, match="client is closed"):
        dr.sweep([study], client=client)
