import os
import subprocess
import sys

import pytest
from dss import DSS

import dispreg as dr
from dispreg.io.readers.opendss.engine import own_engine
from dispreg.io.readers.opendss.process import on_script
from dispreg.io.readers.opendss.script import Script
from readers.samples import faults, saved
from readers.scripts import BASES, REGULATOR, TRUNK, opendss, read, script

SHAPE = "new loadshape.s npts=2 interval=1 mult=[1 2] "
# Each would write a file, load a library or run for long. The last text must not reach the engine.
HARMFUL = {
    "show voltages": "show",
    "sh v": "sh v",
    "plot circuit": "plot",
    "EXP voltages out.csv": "out.csv",
    "save circuit dir=out": "save",
    "dump": "dump",
    "doscmd echo hello > out.txt": "hello",
    "set mode=yearly number=8760\nsolve": "yearly",
    "solve mode=daily": "daily",
    "set demand=true casename=out tracecontrol=yes rec=yes log=yes querylog=yes editor=none": "yes",
    "set controlmode=static yes": "yes",
    SHAPE + "action=dblsave": "save",
    SHAPE + "\n~ act=s": "act",
    SHAPE + "\nnew load.z bus1=b\nselect loadshape.s\nmore a=d": "action",
    SHAPE + "\nloadshape.s.action=sngsave": "save",
    SHAPE + "\nbatchedit loadshape..* action=d": "action",
    SHAPE + "dblfile='' d": "action",
    "var @what=dblsave\n" + SHAPE + "action=@what": "save",
    "new energymeter.m line.l1 1 save": "save",
    "new monitor.m line.l1 action=save": "monitor",
    "new generator.g bus1=b model=6 userm=missing.dll shaftmodel=missing.dll debug=yes": "missing",
    "new generator.g bus1=b d=1 missing.dll": "missing",
    "new storage.s bus1=b\nset object=storage.s\ndynadll=missing.dll": "missing",
}


def commands_sent(path):
    with own_engine() as engine:
        Script(engine).read(path)
    assert not os.listdir()
    return engine.history


@pytest.mark.parametrize("line", HARMFUL)
def test_only_what_defines_the_circuit_reaches_the_engine(tmp_path, monkeypatch, line):
    (folder := tmp_path / "feeder").mkdir()
    path = script(folder, bases=BASES + line)
    monkeypatch.chdir(tmp_path)
    assert not [command for command in on_script(commands_sent, path) if HARMFUL[line] in command.lower()]
    assert len(read(path).buses) == 3
    assert (set(tmp_path.rglob("*")), os.getcwd()) == ({folder, path}, str(tmp_path))


def test_the_users_own_session_is_untouched(tmp_path):
    flags = DSS.AllowChangeDir, DSS.AllowEditor
    with opendss("new circuit.mine\nnew load.mine bus1=sourcebus") as circuit:
        read(script(tmp_path, "clearall\n" + TRUNK))
        assert (circuit.Name, circuit.Loads.AllNames) == ("mine", ["mine"])
    assert (DSS.AllowChangeDir, DSS.AllowEditor, DSS.NumCircuits) == (*flags, 0)


def test_files_are_found_as_on_windows(tmp_path):
    (parts := tmp_path / "Parts Folder").mkdir()
    saved(parts, TRUNK + "redirect MORE", "Trunk.DSS")
    saved(parts, "/* new load.no\n bus1=b */\nNew object=Load.More // comment\n~ 1 b.1 7.2 (20 2 *) ! kw", "more.dss")
    saved(parts, "SRC, 1, 2\nb 3.5 -4\nbus x y", "xy.csv")
    text = f"Compile (parts folder\\trunk.dss)\n{BASES}BusCoords XY.csv\nBusCoords gone.csv"
    network = read(saved(tmp_path, text, "Master.txt"))
    assert {load.name: load.p_mw for load in network.loads} == {"town": 0.9, "farm": 0.4, "more": 0.04}
    assert [(bus.x, bus.y) for bus in network.buses] == [(1, 2), (None, None), (3.5, -4)]
    assert any("gone.csv" in note for note in network.notes)


def test_controls_that_are_turned_off_after_a_solve_keep_its_taps(tmp_path):
    def flow(after):
        return dr.flow(read(script(tmp_path, REGULATOR, bases=BASES + after))).vm_pu["r phase 1"]

    assert flow("solve\nset controlmode=off") == pytest.approx(flow("")) == pytest.approx(125 / 120, abs=0.005)
    assert flow("set controlmode=off\nsolve") < 1.025


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("redirect FEEDER.dss", "in a loop"),
        ("redirect gone.dss", "does not exist"),
        ("new loadshape.s mult=(file=gone.csv)", "does not exist"),
        ("frobnicate", "not a command"),
        ("new lime.x", "names no class"),
        ("new line.x colour=red", "has no property"),
        ("new line.x linecode=gone", "OpenDSS says"),
        ("set colour=red", "not an option"),
        ("new load.x kw=@size", "has no value"),
        ("new 'loadshape.s\" action=d \"'", "inside a quoted value"),
        ("makeposseq", "never carried out"),
    ],
)
def test_a_fault_names_its_file_and_line(tmp_path, line, said):
    [fault] = faults(read, path := script(tmp_path, line))
    assert (fault.file, fault.element, said in fault.problem) == (str(path), "line 8", True)


def test_a_script_with_no_circuit_is_refused(tmp_path):
    assert "defines no circuit" in faults(read, saved(tmp_path, "! nothing", "empty.dss"))[0].problem


def test_no_option_outlasts_its_script(tmp_path):
    wire = "new wiredata.w rac=0.3 gmr=0.01 diam=0.03\nnew linegeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=9\n"
    path = script(tmp_path, wire + "new line.g bus1=b.1 bus2=c.1 geometry=g")
    before = read(path)
    read(saved(tmp_path, f"set defaultbasefrequency=50{TRUNK}set earthmodel=carson longlinecorrection=yes", "x.dss"))
    assert read(path) == before


def test_reading_leaves_the_locale_alone():
    script = (
        "import locale, dispreg, dispreg_cases; before = locale.setlocale(locale.LC_ALL);"
        "dispreg.read_network(dispreg_cases.FEEDERS['lane']); assert locale.setlocale(locale.LC_ALL) == before"
    )
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"LC_ALL": "C.UTF-8"}, check=True)


def test_zero_bytes_in_a_comment_or_after_a_word_do_no_harm(tmp_path):
    path = tmp_path / "master.dss"
    path.write_text(
        "new circuit.c basekv=11 bus1=s\nnew load.a bus1=s kv=11 kw=70 ! su\0rveyed\0\n~ conn=wye\0\r\n\0\0"
    )
    with pytest.warns(dr.DispregWarning, match="no voltage bases"):
        assert dr.read_network(path).loads[0].p_mw == pytest.approx(0.07)
