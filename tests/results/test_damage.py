import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dispreg as dr

FORMAT_1 = Path(__file__).parent / "format1"


def saved(name):
    return json.loads((FORMAT_1 / f"{name}.json").read_text())


def opened(data, folder):
    (folder / "damaged.json").write_text(data if isinstance(data, str) else json.dumps(data), encoding="utf-8")
    return dr.load(folder / "damaged.json")


def with_row(data, normal, offset):
    return data | {"A": [*data["A"], normal], "b": [*data["b"], offset]}


OUTER, INNER, UNION, ENCLOSURE = map(saved, ("outer", "inner", "union", "enclosure"))
TEXT = json.dumps(OUTER)
DAMAGE = {
    "not valid JSON": ["", TEXT[:-40], TEXT + TEXT, '{"b": ' + "9" * 5000 + "}"],
    "not a finite number": [OUTER | {"error_mw": float("nan")}, '{"b": [1e999]}'],
    "'guarantee' comes twice": [TEXT[:-1] + ', "guarantee": "inner"}'],
    "nested more than": ["[" * 100_000, "[" * 50 + "]" * 50],
    "not a saved result": ["[]", "null", {"format": []}, {"_module": "pandapower.auxiliary"}],
    "upgrade dispreg": [OUTER | {"format": "dispreg.region/2"}, UNION | {"parts": [{"format": "dispreg.ball/1"}]}],
    "units: is not a list": [OUTER | {"units": units} for units in ([], ["a", "a"], [[], []], "ab", [*"abcdefghi"])],
    "A: has a row that is not 2 numbers": [with_row(OUTER, row, 1) for row in ([1], ["1", 0], [True, 0], 1)],
    "b: is not a list of": [OUTER | {"b": OUTER["b"][1:]}, with_row(OUTER, [1, 0], 10**400)],
    "length is not 1": [with_row(OUTER, [1e-15, 0], 0)],
    "repeats a row": [OUTER | {"A": OUTER["A"] * 2000, "b": OUTER["b"] * 2000}],
    "do not bound a region": [OUTER | {"A": [[1, 0]], "b": [1]}, with_row(OUTER, [1, 0], -9)],
    # A far row would widen the slack that `contains` allows.
    "does not touch the region": [with_row(INNER, [1, 0], 1e6)],
    "guarantee: is not one of": [OUTER | {"guarantee": "exact"}],
    "finished: contradicts": [OUTER | {"status": "time limit"}, ENCLOSURE | {"finished": True}],
    "fixed: names an axis": [OUTER | {"fixed": {"wind": 0}}],
    "error_mw: is negative": [OUTER | {"error_mw": -1}],
    r"history\[0\]: normal: is missing": [OUTER | {"history": [{}]}],
    "provenance: forecast_mw: is not an object": [OUTER | {"provenance": {"forecast_mw": 1}}],
    "beyond its certified points": [
        OUTER | {"guarantee": "inner"},
        INNER | {"A": OUTER["A"], "b": OUTER["b"]},
        INNER | {"units": INNER["units"][::-1]},
        INNER | {"recourse": None},
        json.dumps(INNER | {"units": INNER["units"][::-1]}).replace("wind", "A"),
    ],
    "not in the provenance": [INNER | {"units": ["wind", "Sued"]}],
    "belongs to an inner region only": [INNER | {"guarantee": "outer"}],
    "a row for each point": [INNER | {"recourse": INNER["recourse"] | {"p_mw": []}}],
    "parts: is empty": [UNION | {"parts": []}],
    "parts: overlap": [UNION | {"parts": UNION["parts"] * 2}],
    "is not that of a region": [UNION | {"parts": [UNION]}],
    "does not fit those of the parts": [ENCLOSURE["outer"] | {"guarantee": "inner"}, UNION | {"guarantee": "outer"}],
    "units: differ": [UNION | {"units": ["a", "b"]}],
    "different studies": [ENCLOSURE | {"outer": OUTER | {"provenance": {}}}],
    "is not an inner region": [ENCLOSURE | {"inner": OUTER}],
    "is not an outer region": [ENCLOSURE | {"outer": INNER}],
    "beyond the outer region": [ENCLOSURE | {"outer": ENCLOSURE["outer"] | {"parts": ENCLOSURE["outer"]["parts"][1:]}}],
}


@pytest.mark.parametrize("message", DAMAGE)
def test_damage_is_named(message, tmp_path):
    for data in DAMAGE[message]:
        with pytest.raises(dr.InputError, match=rf"damaged\.json: .*{message}"):
            opened(data, tmp_path)


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    (tmp_path / "legacy.json").write_text(json.dumps(OUTER, ensure_ascii=False), encoding="cp1252")
    with pytest.raises(dr.InputError, match="Save the file as UTF-8"):
        dr.load(tmp_path / "legacy.json")


@pytest.mark.parametrize("row", range(len(INNER["b"])))
def test_an_inner_region_cannot_lose_or_move_a_facet(row, tmp_path):
    lost = {key: np.delete(INNER[key], row, axis=0).tolist() for key in "Ab"}
    moved = {"b": (INNER["b"] + 1e-4 * np.eye(len(INNER["b"]))[row]).tolist()}
    for change in (lost, moved):
        with pytest.raises(dr.InputError):
            opened(INNER | change, tmp_path)


def places(data, path=()):
    yield path
    for key in data if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else ():
        yield from places(data[key], (*path, key))


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.floats(-3, 3) | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=100)
@given(st.sampled_from(list(places(INNER))[1:]), VALUES)
def test_any_one_change_is_refused_or_leaves_an_inner_region_no_larger(tmp_path_factory, place, value):
    data = owner = saved("inner")
    for key in place[:-1]:
        owner = owner[key]
    owner[place[-1]] = value
    with suppress(dr.InputError):
        loaded = opened(data, tmp_path_factory.getbasetemp())
        assert (loaded.vertices @ np.transpose(INNER["A"]) <= np.array(INNER["b"]) + 1e-5).all()
