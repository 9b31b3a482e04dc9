"""More cores change nothing but the time."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import highspy
import loky
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import dispreg as dr
from dispreg.analyses.hosting import one_case
from dispreg.analyses.regions import cores, enclose, forks
from dispreg.analyses.regions.forks import Copy, in_order
from dispreg.analyses.regions.job import Job
from dispreg.base.errors import collected_warnings, warn
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.registry import Engine
from dispreg.proofs.relaxations.conic import SOC
from dispreg_direct import DirectBackend

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")


@pytest.fixture(autouse=True)
def nothing_outlives_the_call():
    before = set(multiprocessing.active_children())
    yield
    assert set(multiprocessing.active_children()) <= before


@pytest.fixture
def alone(monkeypatch):
    """A main process with four cores and no other thread, whatever runs the tests."""
    monkeypatch.delenv(cores.CORES, raising=False)
    monkeypatch.setattr(loky, "cpu_count", lambda: 4)
    monkeypatch.setattr(multiprocessing, "parent_process", lambda: None)
    frames, before = sys._current_frames, set(sys._current_frames())
    monkeypatch.setattr(
        sys, "_current_frames", lambda: {key: top for key, top in frames().items() if key not in before}
    )


def test_results_come_in_order_from_other_processes():
    found = list(in_order([partial(lambda k: (k, os.getpid()), k) for k in range(7)], 3))
    assert [k for k, _ in found] == list(range(7))
    assert len({pid for _, pid in found} - {os.getpid()}) == 3


def test_shared_objects_stay_themselves():
    shared = [1, 2]
    assert list(in_order([int, lambda: {"own": shared}], 2, [shared]))[1]["own"] is shared


def test_errors_warnings_and_deaths_are_settled_by_the_caller():
    caller = os.getpid()

    def dies():
        return os.getpid() == caller or os._exit(1)

    assert list(in_order([dies] * 3, 2)) == [True] * 3
    with pytest.raises(ZeroDivisionError):
        list(in_order([int, lambda: 1 / 0], 2))
    with collected_warnings() as said:
        list(in_order([partial(warn, "first"), partial(warn, "second")], 2))
    assert said == ["first", "second"]
    with pytest.warns(RuntimeWarning, match="foreign"):
        list(in_order([int, partial(warnings.warn, "foreign", RuntimeWarning)], 2))


def test_ctrl_c_ends_the_copies():
    with pytest.raises(KeyboardInterrupt), closing(in_order([partial(signal.raise_signal, 2), signal.pause], 2)) as run:
        list(run)


def test_cells_are_the_same_to_the_last_bit(monkeypatch):
    study, found = dr.read_study("bus33-volt"), []
    for count in (1, 2):
        monkeypatch.setattr(enclose, "cores_for", lambda *_, count=count: count)
        lines = []
        both = dr.enclose(study, gap=0, max_cells=4, progress=lines.append)
        parts = [*both.inner.parts, *both.outer.parts]
        assert len(both.outer.parts) == 4
        found.append((lines, [(part.A.tobytes(), part.b.tobytes(), part.notes) for part in parts]))
    assert found[0] == found[1]


def test_ctrl_c_keeps_what_the_other_core_has_proven(monkeypatch):
    """The copy asks for the signal after its third cut, and waits to be told of it."""
    caller, study, report = os.getpid(), dr.read_study("bus33-volt"), Job._report_iteration

    def reporting(job, number, distance):
        report(job, number, distance)
        if os.getpid() != caller and number == 3:
            waiting.wait()
            os.kill(caller, signal.SIGINT)
            signal.pause()

    def received(copy, deadline):
        waiting.set()
        return receive(copy, deadline)

    waiting, receive = multiprocessing.get_context("fork").Event(), Copy.received
    monkeypatch.setattr(Copy, "received", received)
    monkeypatch.setattr(enclose, "cores_for", lambda *_: 2)
    monkeypatch.setattr(Job, "_report_iteration", reporting)
    found = dr.enclose(study)
    assert (found.status, found.outer.status) == ("interrupted", "converged")
    assert len(found.inner.vertices) and len(found.inner.history) == 3
    assert all(found.inner.dispatch(vertex).max_vm_pu <= 1.05 for vertex in found.inner.vertices)


def test_a_copy_that_hangs_does_not_outlast_the_deadline(monkeypatch):
    caller = os.getpid()
    monkeypatch.setattr(forks, "_GRACE", 0.01)
    tasks = [lambda: os.getpid() == caller or signal.pause()] * 3
    assert list(in_order(tasks, 2, deadline=Deadline.after(0))) == [True] * 3


def test_a_copy_solves_after_the_callers_own_threads_and_starts_none():
    def solved():
        session = Engine.choose().open(dr.Model().with_variables("x", [0], 0, 1))
        return session.solve().status, os.getpid(), {pool["num_threads"] for pool in threadpool_info()}

    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 4)
    highs.addVariable(0, 1)
    highs.run()
    with threadpool_limits(2):
        status, process, threads = list(in_order([int, solved], 2))[1]
        assert {pool["num_threads"] for pool in threadpool_info()} == {2}
    assert (status, threads) == ("optimal", {1}) and process != os.getpid()


def test_hosting_is_the_same_to_the_last_bit(monkeypatch):
    study, found = dr.read_study("bus33-volt"), []
    for count in (1, 2):
        monkeypatch.setattr(one_case, "cores_for", lambda *_, count=count: count)
        found.append(dr.hosting(study, [5, 17]))
    assert np.array_equal([found[0].lower_mw, found[0].upper_mw], [found[1].lower_mw, found[1].upper_mw])
    assert (found[0].lower_mw > 0).all()


def test_the_setting_limits_the_cores(alone, monkeypatch):
    for text, count in (("", 4), ("1", 1), (" 3", 3), ("64", 4)):
        monkeypatch.setenv(cores.CORES, text)
        assert cores.cores_for(Engine.choose(), dr.relaxation("tight")) == count
    for text in ("0", "-1", "two", "1.5"):
        monkeypatch.setenv(cores.CORES, text)
        with pytest.raises(dr.InputError, match=r"DISPREG_CORES.*whole number"):
            cores.usable_cores()


def test_a_users_own_code_and_threads_keep_to_one_core(alone):
    class Own(SOC):
        pass

    class OwnBackend(DirectBackend):
        pass

    engine, done = Engine.choose(), threading.Event()
    assert cores.cores_for(engine, Own() >> dr.relaxation("circle")) == 1
    assert cores.cores_for(Engine.choose(OwnBackend())) == 1
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(cores.cores_for, engine).result() == 1
        pool.submit(done.wait)
        beside_a_thread = cores.cores_for(engine)
        done.set()
    assert beside_a_thread == 1
