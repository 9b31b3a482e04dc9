import re
import tomllib
from pathlib import Path

import pytest

import dispreg as dr
from dispreg.cli import main
from init.drafts import assert_worth_seeing

TABLE = "From,To,R (ohm),X (ohm),P (kW),Q (kvar)\n1,2,2,1,400,100\n2,3,3,1,600,200\n"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def init(text, flags="", name="feeder.csv"):
    Path(name).write_text(text)
    return main(["init", name, "--out", "study.toml", *flags.split()])


def test_a_table_gets_its_mapping_and_units():
    assert init(TABLE, "--vn-kv 10") == 0
    mapping = tomllib.loads(Path("study.toml").read_text())["table"]
    assert {"vn_kv": 10, "r": "R (ohm)", "p": "P (kW)", "substation": 1}.items() <= mapping.items()
    study = dr.read_study("study.toml")
    assert [load.p_mw for load in study.network.loads] == [0.4, 0.6]
    assert_worth_seeing(study)


def test_what_is_missing_is_left_to_fill_in(capfd):
    assert init(TABLE.replace(" (ohm)", "")) == 0
    assert "Missing from its [table]: vn_kv, impedance_unit" in capfd.readouterr().out
    with pytest.raises(dr.InputError, match="vn_kv"):
        dr.read_study("study.toml")
    text = Path("study.toml").read_text().replace("# vn_kv =", "vn_kv = 10")
    text = text.replace("# impedance_unit =", 'impedance_unit = "ohm"')
    Path("study.toml").write_text(re.sub(r"(?m)^# ", "", text))
    study = dr.read_study("study.toml")
    assert study.network.branches[0].r_pu / study.network.sn_mva == pytest.approx(2 / 10**2)
    assert study.units == ("PV",)


def test_a_faulty_table_is_an_error_and_still_shows_its_mapping(capfd):
    assert init(TABLE.replace("600", "lots"), "--vn-kv 10") == 2
    assert "lots" in capfd.readouterr().err
    assert tomllib.loads(Path("study.toml").read_text())["table"]["p"] == "P (kW)"


def test_loads_in_a_second_file_are_found_from_a_study_elsewhere():
    for folder in ("data", "studies"):
        Path(folder).mkdir()
    Path("data/lines.csv").write_text("From,To,R (ohm),X (ohm)\n1,2,2,1\n")
    Path("loads.csv").write_text("Bus,P (kW),Q (kvar)\n2,400,100\n")
    assert main(["init", "data/lines.csv", "--loads", "loads.csv", "--vn-kv", "10", "--out", "studies/study.toml"]) == 0
    assert dr.read_study("studies/study.toml").network.loads[0].p_mw == 0.4
