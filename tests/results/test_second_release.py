"""What dispreg 0.2.0 saved opens whole, and with its study."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dispreg as dr
from dispreg.cli import main

SAVED = Path(__file__).parent / "second_release"
STUDIES = ["street", "regulated", "ring", "controls", "uneven"]

pytestmark = pytest.mark.filterwarnings("ignore::dispreg.DispregWarning")


def lost(saved, now, place=""):
    """The places of what was saved and is no longer there. A later release may add keys."""
    if isinstance(saved, dict) and isinstance(now, dict):
        return [one for key in saved for one in lost(saved[key], now.get(key, ...), f"{place}.{key}")]
    if isinstance(saved, list) and isinstance(now, list) and len(saved) == len(now):
        return [one for pair in zip(saved, now, strict=True) for one in lost(*pair, place)]
    return [] if saved == now else [place]


@pytest.mark.parametrize("name", [*(f"{name}.enclosure" for name in STUDIES), "ring.region"])
def test_regions_open_whole(name):
    path = SAVED / f"{name}.json"
    saved = json.loads(path.read_text())
    printed_only = {"inner_volume", "outer_volume", "min_effective_percentage", "notes"}
    assert lost({key: saved[key] for key in saved.keys() - printed_only}, dr.load(path).to_dict()) == []


@pytest.mark.parametrize("name", STUDIES)
def test_enclosures_take_their_study_and_give_dispatches(name):
    inner = dr.load(SAVED / f"{name}.enclosure.json", dr.read_study(SAVED / f"{name}.toml")).inner
    corner = inner.parts[0].vertices[0]
    assert list(inner.dispatch(corner).dw_mw.values()) == pytest.approx(corner)


def test_a_sweep_opens_with_its_regions():
    steps = dr.load_sweep(SAVED / "ring.nc")
    assert steps.sizes["loads.scaling"] == 2
    assert np.isfinite(steps.upper).all()


def test_a_sweep_gives_the_schedule_that_was_written(tmp_path):
    dr.load_sweep(SAVED / "street.nc").dispreg.save_schedule(tmp_path / "schedule.nc")
    saved, now = (xr.load_dataset(path) for path in (SAVED / "street.schedule.nc", tmp_path / "schedule.nc"))
    xr.testing.assert_equal(now[list(saved)], saved)
    assert now.attrs["format"] == saved.attrs["format"] == "dispreg.schedule/1"


def test_hosting_keeps_its_format(capsys):
    assert main(["hosting", str(SAVED / "street.dss"), "--json"]) == 0
    saved, now = json.loads((SAVED / "street.hosting.json").read_text()), json.loads(capsys.readouterr().out)
    assert {key: type(now[key]) for key in saved} == {key: type(value) for key, value in saved.items()}
    assert (now["format"], now["buses"]) == (saved["format"], saved["buses"])
