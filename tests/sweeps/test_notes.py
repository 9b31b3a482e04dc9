import csv

import pandas as pd
import pytest

import dispreg as dr
from dispreg.presentation.plots.headings import departures
from dispreg.results.saved_notes import notes_in
from dispreg.workflows.sweeps.notes import notes_at_step
from sweeps.line import line_study, quiet_sweep

EASED = "The study eases the network's upper voltage limit to 1.06 p.u. at bus 2."


def noted_study(note):
    buses = [dr.Bus(1, vn_kv=10), dr.Bus(2, vn_kv=10, max_vm_pu=1.05)]
    return line_study().replace(network=line_study().network.replace(buses=buses, notes=[note]))


def test_notes_reach_the_dataset_and_its_files_also_from_stored_steps(tmp_path):
    table, out = pd.DataFrame({"limit": [1.04, 1.06], "wind speed": [3, 4]}), tmp_path / "day.nc"
    options = {"columns": {"limits.max_vm_pu": "limit"}, "relaxation": "inner", "out": out}
    first = quiet_sweep(noted_study("Made up."), table, **options)
    assert quiet_sweep(noted_study("Made up."), table, **options).reused.all()
    day = dr.load_sweep(out)
    notes = day.attrs["notes"].splitlines()
    assert day.attrs["notes"] == first.attrs["notes"] and day.step_notes.values.tolist() == ["", EASED]
    assert {"Made up.", f"At some steps: {EASED}", "The table's unmapped columns are left out: 'wind speed'."} <= {
        *notes
    }

    released = {"notes": day.attrs["notes"]}
    for attrs in (day.attrs, released):
        assert departures(notes_in(attrs)) == [f"At some steps: {EASED}"]
        assert EASED not in notes_at_step(notes_in(attrs), "")

    day.dispreg.to_csv(tmp_path / "day.csv")
    with (tmp_path / "day.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [row["notes"] for row in csv.DictReader(file)]
    assert [("Made up." in row, "wind speed" in row, EASED in row) for row in rows] == [(1, 1, 0), (1, 1, 1)]
    assert "Made up." not in quiet_sweep(noted_study("Mended."), table, **options).attrs["notes"]


def test_a_sweep_in_which_every_step_fails_has_the_studys_notes():
    assert "Made up." in quiet_sweep(noted_study("Made up."), {"wind.forecast_mw": [9]}).attrs["notes"]


@pytest.mark.parametrize("option", ["columns", "start", "resample"])
def test_an_option_for_tables_is_not_ignored_on_a_grid(option):
    with pytest.raises(dr.InputError, match=f"{option}: applies only to a table"):
        dr.sweep(line_study(), {"town.p_mw": [1]}, **{option: "1"})
