"""No output costs the user a file, and no failed file costs the result."""

import errno
import os
import stat
from pathlib import Path

import pytest

import dispreg as dr

BRANCHES = "from,to,R (ohm),X (ohm)\n1,2,2.0,1.0\n"
LOADS = "bus,P (kW),Q (kvar)\n2,100,10\n"
TABLE_STUDY = 'network = "branches.csv"\ntable = { vn_kv = 10, loads = "loads.csv" }\n'


@pytest.fixture
def tables(cli):
    for name, text in {"branches.csv": BRANCHES, "loads.csv": LOADS, "tables.toml": TABLE_STUDY}.items():
        Path(name).write_text(text)
    Path("soft.csv").symlink_to("loads.csv")
    os.link("loads.csv", "hard.csv")
    Path("folder").mkdir()


@pytest.mark.parametrize("output", ["branches.csv", "loads.csv", "soft.csv", "hard.csv", "folder/../loads.csv"])
def test_a_file_that_the_study_names_is_refused_before_the_computation(cli, tables, output, monkeypatch):
    monkeypatch.setattr("dispreg.analyses.hosting.capacity.hosting", pytest.fail)
    done = cli(f"hosting tables.toml --csv {output}")
    assert done.status == 2 and f"{output}: is an input" in done.err
    assert (Path("branches.csv").read_text(), Path("loads.csv").read_text()) == (BRANCHES, LOADS)


def test_python_does_not_replace_an_input_or_write_under_another_formats_name(tables):
    found = dr.hosting(dr.read_study("tables.toml"))
    for name, message in {"soft.csv": "is an input", "x.xlsx": "is CSV", os.devnull: "a device"}.items():
        with pytest.raises(dr.InputError, match=message):
            found.to_csv(name)
    assert Path("loads.csv").read_text() == LOADS and not Path("x.xlsx").exists()
    found.to_csv("x.txt")
    assert "lower_mw" in Path("x.txt").read_text()


def test_a_loaded_region_can_be_saved_again(cli):
    assert cli("region study.toml --relaxation lindistflow --out r.json").status == 0
    dr.load("r.json").project(["wind"]).save("r.json")
    assert dr.load("r.json").units == ("wind",)


def test_a_write_keeps_the_mode_and_the_link(cli):
    Path("private.csv").touch(0o640)
    Path("link.csv").symlink_to("private.csv")
    assert cli("hosting feeder.toml --csv link.csv").status == 0
    assert Path("link.csv").is_symlink() and "lower_mw" in Path("private.csv").read_text()
    assert stat.S_IMODE(Path("private.csv").stat().st_mode) == 0o640


def test_a_read_only_file_stays(cli):
    Path("kept.csv").touch(0o444)
    with pytest.raises(dr.InputError, match="read-only"):
        dr.hosting(dr.read_network("feeder.toml")).to_csv("kept.csv")
    assert Path("kept.csv").read_text() == ""


def test_a_full_disk_is_named_and_costs_neither_the_old_file_nor_the_other_outputs(cli, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr("csv.writer", no_room)
    Path("old.csv").write_text("old")
    done = cli("hosting feeder.toml --csv old.csv --plot map.svg --json")
    assert done.status == 2 and "old.csv: cannot be written (No space left on device). Make room" in done.err
    assert done.json["lower_mw"] and Path("old.csv").read_text() == "old"
    assert {path.name for path in Path().iterdir()} == {"feeder.toml", "study.toml", "old.csv", "map.svg"}


def test_a_sweep_that_cannot_be_saved_is_printed(cli, monkeypatch):
    def no_room(*_, **__):
        raise RuntimeError("NetCDF: HDF error")  # as netCDF4 reports a full disk

    monkeypatch.setattr("xarray.Dataset.to_netcdf", no_room)
    done = cli("sweep study.toml --vary grid.vm_pu=1,1.01 --no-ranges --workers 0 --out steps.nc --json")
    assert done.status == 2 and "steps.nc: cannot be written" in done.err
    assert (done.json["status"], done.json["assumptions"]) == (["converged"] * 2, [])
