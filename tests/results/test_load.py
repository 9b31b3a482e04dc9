import json
import math
import warnings
from dataclasses import fields, make_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dispreg as dr
from dispreg.data.fingerprint import fingerprint
from dispreg.optim.geometry.polytope import Polytope

FORMAT_1 = Path(__file__).parent / "format1"
FIRST_RELEASE = Path(__file__).parent / "first_release"  # saved by dispreg 0.1.0
FILES = {"outer": dr.Region, "inner": dr.Region, "union": dr.RegionUnion, "enclosure": dr.Enclosure}


@pytest.fixture(scope="module")
def study():
    return dr.read_study(FORMAT_1 / "study.toml")


@pytest.fixture(scope="module")
def enclosure(study):
    return dr.enclose(study, gap=0.0, max_cells=2, tol=0.01)


def reloaded(result, folder, study=None):
    result.save(folder / "result.json")
    return dr.load(folder / "result.json", study)


def assert_same_region(loaded, region):
    assert loaded == region
    for name in ("units", "guarantee", "error_mw", "status", "history", "provenance", "fixed", "dimension"):
        assert getattr(loaded, name) == getattr(region, name)
    assert loaded.volume == pytest.approx(region.volume, rel=1e-6)


@pytest.mark.parametrize("name", FILES)
def test_files_of_format_1_open(name):
    path = FORMAT_1 / f"{name}.json"
    loaded = dr.load(path)
    assert isinstance(loaded, FILES[name])
    assert loaded.units == ("wind", "Süd")
    assert loaded.to_dict() == json.loads(path.read_text())


@pytest.mark.parametrize("name", ["inner", "union", "enclosure"])
def test_files_of_format_1_give_dispatches(name, study):
    loaded = dr.load(FORMAT_1 / f"{name}.json", study)
    inner = getattr(loaded, "inner", loaded)
    for corner in np.concatenate([part.vertices for part in inner.parts]):
        dispatch = inner.dispatch(corner)
        assert list(dispatch.dw_mw.values()) == pytest.approx(corner)
        assert 0.95 - 1e-7 <= dispatch.min_vm_pu <= dispatch.max_vm_pu <= 1.05 + 1e-7


@pytest.mark.parametrize("relaxation", ["lindistflow", "inner"])
@pytest.mark.parametrize(
    "options",
    [{}, {"max_iterations": 1}, {"time_limit": 0}, {"over": ["Süd", "wind"]}, {"over": ["Süd"]}, {"fixed": {"Süd": 1}}],
    ids=str,
)
def test_a_computed_region_loads_equal(study, relaxation, options, tmp_path):
    region = dr.region(study, relaxation, tol=0.01, **options)
    assert_same_region(reloaded(region, tmp_path, study), region)


def test_slices_and_projections_load_equal(enclosure, study, tmp_path):
    for region in enclosure.inner.parts:
        top = region.support({"wind": 1})
        slices = [region.slice({"wind": value}) for value in (region.polytope.centre[0], top, top + 1)]
        assert slices[-1].is_empty
        for derived in (*slices, region.project(["Süd"]), region.project(["Süd", "wind"])):
            assert_same_region(reloaded(derived, tmp_path), derived)
    sliced = reloaded(enclosure.inner.slice({"wind": 0.2}), tmp_path, study)
    assert sliced.dispatch([0.1]).dw_mw == pytest.approx({"wind": 0.2, "Süd": 0.1})


def test_unions_and_enclosures_load_equal(enclosure, tmp_path):
    assert not enclosure.finished
    for result in (enclosure, enclosure.inner, enclosure.outer):
        assert reloaded(result, tmp_path) == result


def test_a_slice_along_the_wall_between_cells_loads_equal(tmp_path):
    def part(lower, upper, sign):
        walls = [{"normal": {"a": sign, "b": 0.0}, "offset": 0.0, "open": sign < 0}]
        return dr.Region(("a", "b"), Polytope.box(lower, upper), "none", 0.0, "converged", provenance={"walls": walls})

    section = dr.RegionUnion((part([-1, -1], [0, 1], 1.0), part([0, -1], [1, 1], -1.0)), "outer").slice({"a": 0})
    assert section.volume == 2
    assert reloaded(section, tmp_path) == section


def test_a_point_at_the_forecast_does_not_become_empty(tmp_path):
    point = Polytope([[1], [-1], [1]], [-3e-12, 1e-12, 1])
    assert point.dimension == 0
    region = dr.Region(("a",), point, "outer", 0.0, "converged")
    assert_same_region(reloaded(region, tmp_path), region)


@settings(max_examples=40)
@given(st.integers(1, 4), st.integers(0, 12), st.sampled_from([1e-3, 1, 1e3]), st.integers(0, 2**32 - 1))
def test_any_polytope_loads_equal(tmp_path_factory, count, corners, size, seed):
    """With few corners it is flat or empty."""
    polytope = Polytope.around(size * np.random.default_rng(seed).normal(size=(corners, count)))
    region = dr.Region(tuple("abcd"[:count]), polytope, "outer", math.inf, "interrupted")
    assert_same_region(reloaded(region, tmp_path_factory.getbasetemp()), region)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_another_tool_saved_again_loads_equal(encoding, tmp_path):
    data = json.loads((FORMAT_1 / "enclosure.json").read_text()) | {"added later": 1}
    text = json.dumps(data, indent=2, sort_keys=True, ensure_ascii=False)
    (tmp_path / "again.JSON").write_text(text, encoding=encoding, newline="\r\n")
    assert dr.load(tmp_path / "again.JSON") == dr.load(FORMAT_1 / "enclosure.json")


def test_only_the_same_study_is_attached(study):
    path = FORMAT_1 / "inner.json"
    assert dr.load(path, study.replace(name="renamed")).study.generators[0].p_mw is not None
    with pytest.raises(dr.InputError, match=r"inner\.json: was not computed for"):
        dr.load(path, study.replace(limits=dr.Limits(max_vm_pu=1.04)))
    with pytest.raises(dr.InputError, match="is not a Study"):
        dr.load(path, "study.toml")
    with pytest.raises(dr.InputError, match="needs the region's study"):
        dr.load(path).dispatch()


def test_dispatches_that_do_not_fit_the_study_are_refused(study, tmp_path):
    region = dr.load(FORMAT_1 / "inner.json")
    controls = {**region.recourse.controls, "p_mw": region.recourse.controls["p_mw"][:, :1]}
    with pytest.raises(dr.InputError, match="do not fit its study"):
        reloaded(replace(region, recourse=replace(region.recourse, controls=controls)), tmp_path, study)


@pytest.mark.filterwarnings("ignore:Bus .* has no supply")
@pytest.mark.filterwarnings("error:dispreg 0.1.0")
@pytest.mark.parametrize("name", ["version_1", "switches"])
def test_what_a_reader_now_keeps_or_drops_leaves_an_old_result_its_study(name):
    region = dr.load(FIRST_RELEASE / f"{name}.region.json", dr.read_study(FIRST_RELEASE / f"{name}.toml"))
    assert region.dispatch([1.0]).dw_mw == pytest.approx({"W": 1.0})


@pytest.mark.filterwarnings("ignore:Bus .* has no supply")
@pytest.mark.parametrize(
    ("name", "said"),
    [("type_2", "held the voltage"), ("gens", "voltage limits of a gen"), ("named_rating", "built-in rating")],
)
def test_an_old_result_of_a_study_that_was_misread_loads_with_a_warning(name, said, tmp_path):
    study, path = dr.read_study(FIRST_RELEASE / f"{name}.toml"), FIRST_RELEASE / f"{name}.region.json"
    with pytest.warns(dr.DispregWarning, match=f"{said}.* may be false"):
        region = dr.load(path, study)
    assert region == dr.load(path)
    with pytest.raises(dr.InputError, match="was not computed for"):
        dr.load(path, study.replace(limits=dr.Limits(max_vm_pu=1.04)))
    with warnings.catch_warnings(action="error", category=dr.DispregWarning):
        assert reloaded(dr.region(study, "lindistflow"), tmp_path, study).study is not None


def test_an_old_inner_region_gives_no_dispatch_that_breaks_the_limits_that_it_lacked():
    with pytest.warns(dr.DispregWarning):
        region = dr.load(FIRST_RELEASE / "named_rating.region.json", dr.read_study(FIRST_RELEASE / "named_rating.toml"))
    with pytest.raises(dr.DispregError):
        region.dispatch([2.9])  # 3.4 MW less the load of 0.6 MW, on a branch of 2 MVA


def test_a_field_that_is_added_to_a_study_counts_only_off_its_default(study):
    later = make_dataclass("Study", [("new", int, 0)], bases=(dr.Study,), frozen=True, kw_only=True)
    values = {spec.name: getattr(study, spec.name) for spec in fields(study)}
    saved = dr.load(FORMAT_1 / "inner.json").provenance["fingerprint"]
    assert fingerprint(later(**values)) == saved != fingerprint(later(**values, new=1))


@pytest.mark.parametrize("least_mw", [0.0, 0.01])
def test_a_region_that_is_flat_within_rounding_loads_flat(least_mw, tmp_path):
    """The substation's range leaves the load 1e-9 MW, of the 1 MW that it could take."""
    network = dr.Network([dr.Bus(0), dr.Bus(1)], [dr.Branch(0, 1, 0, 0.01)], [dr.Grid(bus=0)])
    grid = dr.Grid(min_p_mw=least_mw, max_p_mw=least_mw + 1e-9)
    study = dr.Study(network, loads=[dr.UncertainLoad("L", 1, forecast_mw=0, max_mw=1)], grid=grid)
    (found := dr.region(study, "lindistflow")).save(tmp_path / "thin.json")
    loaded = dr.load(tmp_path / "thin.json", study)
    assert (loaded.dimension, len(loaded.vertices)) == (found.dimension, len(found.vertices)) == (0, 1)
