"""The engine's child process: a crash, a hang or Ctrl-C costs one call and no more."""

import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from dss import DSS

import dispreg as dr
from dispreg.io.readers.opendss import child
from dispreg.io.readers.opendss.engine import own_engine
from dispreg.io.readers.opendss.process import in_engine, on_script
from readers.samples import faults
from readers.scripts import read, script

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and fork")


def test_a_crash_names_its_line_and_the_next_script_is_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script(tmp_path, "new transformer.t windings=1")
    [fault] = faults(read, "feeder.dss")
    assert (fault.file, fault.element) == ("feeder.dss", "line 8")
    assert len(read(script(tmp_path)).buses) == 3


def allocate_for_ever(path):
    child.now_at(str(path), 3)
    with own_engine() as engine:
        engine.replay([*path.read_text().splitlines(), "set numallociterations=2000000000"])
        child.allow(0.2)
        engine.run("allocateloads")


def test_an_engine_that_does_not_come_to_an_end_is_stopped(tmp_path):
    [fault] = faults(on_script, allocate_for_ever, script(tmp_path, "new energymeter.m line.l1"))
    assert fault.element == "line 3" and "does not come to an end" in fault.problem


def test_an_engine_that_has_died_meanwhile_is_replaced(tmp_path):
    os.kill(in_engine(os.getpid), signal.SIGTERM)
    assert len(read(script(tmp_path)).buses) == 3


@posix
def test_ctrl_c_ends_the_child_and_leaves_no_folder():
    pid, folder = in_engine(os.getpid), in_engine(os.getcwd)
    before = signal.signal(signal.SIGUSR2, signal.default_int_handler)
    threading.Timer(0.2, signal.pthread_kill, (threading.get_ident(), signal.SIGUSR2)).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            in_engine(time.sleep, 100)
    finally:
        signal.signal(signal.SIGUSR2, before)
    assert not os.path.exists(folder) and in_engine(os.getpid) != pid


def test_threads_get_their_own_answers():
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda number: in_engine(abs, -number), range(50))) == list(range(50))


def test_the_users_settings_of_opendss_hide_no_error(tmp_path, monkeypatch):
    monkeypatch.setattr(DSS.Error, "UseExceptions", False)
    with pytest.raises(dr.InputError, match="OpenDSS says"):
        read(script(tmp_path, "new line.x linecode=gone"))
