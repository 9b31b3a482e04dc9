import os

import pytest

import dispreg as dr
from readers.samples import STUDY, case, faults, saved

SAVED_AS = {
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-16-le", "utf-16-be", "utf-32-be", "cp850")},
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_files_saved_another_way_give_the_same_study(tmp_path, way):
    saved(tmp_path, case())
    expected = dr.read_study(saved(tmp_path, STUDY, "study.toml"))
    (folder := tmp_path / "other folder").mkdir()
    saved(folder, SAVED_AS[way](case()), "feeder.M")
    text = STUDY.replace('"feeder.m"', "'.\\feeder.M'")
    assert dr.read_study(saved(folder, SAVED_AS[way](text), "study.TOML")) == expected


def test_a_code_page_is_not_guessed_for_a_name(tmp_path):
    (fault,) = faults(dr.read_study, saved(tmp_path, STUDY.replace("W3", "Süd").encode("cp1252"), "study.toml"))
    assert (fault.field, fault.remedy) == ("name", "Save the file as UTF-8.")


def test_zero_bytes_at_the_end_are_passed_over_with_a_warning(tmp_path):
    with pytest.warns(dr.DispregWarning, match="Check that it is whole"):
        padded = dr.read_network(saved(tmp_path, case().encode() + bytes(7)))
    assert padded == dr.read_network(saved(tmp_path, case()))


def test_files_that_cannot_be_read(tmp_path):
    os.truncate(huge := saved(tmp_path, "x"), 64 * 2**20 + 1)
    assert "too large" in faults(dr.read_network, huge)[0].problem
    assert "not a text file" in faults(dr.read_network, saved(tmp_path, b"PK\x03\x04\x14\x00\x08"))[0].problem
    assert "zero byte in line 3" in faults(dr.read_network, saved(tmp_path, b"one\ntwo\nth\0ree"))[0].problem
    (folder := tmp_path / "folder.m").mkdir()
    assert "not a file" in faults(dr.read_network, folder)[0].problem
    assert "does not exist" in faults(dr.read_network, tmp_path / "no" / "such.m")[0].problem
