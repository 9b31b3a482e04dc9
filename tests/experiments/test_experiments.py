import contextlib
import csv
import io

import pytest

from dispreg.cli import main


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("experiments") / "results"
    with contextlib.redirect_stdout(io.StringIO()):
        assert main(["experiments", "--quick", "--out", str(out)]) == 0
    return out


def table(folder, name):
    with (folder / f"{name}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


# One test, so that parallel workers do not each pay for the run.
def test_the_quick_run_gives_every_figure_and_table_and_keeps_the_guarantees(folder):
    figures, tables = ["headroom", *(f"fig{number}" for number in range(5, 11))], ["table1", "table2", "table3"]
    assert {path.stem for path in folder.glob("*.png")} == set(figures)
    assert all(table(folder, name) for name in figures + tables)

    for name in ("fig5", "table2", "table3"):
        rows = {row["method"]: row for row in table(folder, name)}
        assert float(rows["paper"]["effective_percentage"]) < float(rows["tight"]["effective_percentage"]) <= 100
        assert float(rows["paper"]["missed_share"]) == float(rows["tight"]["missed_share"]) == 0
    assert all(float(row["tight_volume"]) < float(row["paper_volume"]) for row in table(folder, "fig8"))
    narrow, wide = table(folder, "headroom")
    assert 0 < float(narrow["exact_volume"]) < float(wide["exact_volume"])
    # The cone can only invent losses, which is of no use where power is short.
    loose = {row["output"]: int(row["loose"]) for row in table(folder, "fig10") if row["method"] == "paper"}
    assert loose["falling"] == 0 < loose["rising"]


def test_an_unknown_experiment_is_refused_before_the_folder_is_made(tmp_path, capsys):
    assert main(["experiments", "--only", "tabel2", "--out", str(tmp_path / "new")]) == 2
    assert "Did you mean 'table2'" in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


def test_a_file_is_no_folder(tmp_path, capsys):
    (tmp_path / "taken").write_text("")
    assert main(["experiments", "--out", str(tmp_path / "taken")]) == 2
    assert "cannot be used as a folder" in capsys.readouterr().err
