import subprocess
import sys
import xml.etree.ElementTree as ET
from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import dispreg as dr
from analyses.one_line import line_study
from dispreg.base.notes import Note
from dispreg.data.note_kinds import DEPARTURE
from dispreg.optim.geometry.polytope import Polytope
from dispreg.optim.projection.adcg import Iteration
from dispreg.presentation.plots.canvas import IMPOSSIBLE, SAFE, UNDECIDED
from dispreg.presentation.plots.outlines import outline, surface


def region(polytope, guarantee="outer", status="converged", units="abcde", **fields):
    return dr.Region(tuple(units[: polytope.A.shape[1]]), polytope, guarantee, 0.0, status, **fields)


def cube(count, half=1.0):
    return Polytope.box([-half] * count, [half] * count)


def legend_of(figure):
    return [text.get_text() for text in (figure.legends or [figure.axes[0].get_legend()])[0].get_texts()]


def notes_of(figure):
    return " ".join(ax.get_title() for ax in figure.axes).replace("\n", " ")


def colours_at(ax, *points):
    ax.grid(False)
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3]
    return [tuple(pixels[y, x] / 255) for x, y in ax.transData.transform(points).astype(int)]


@pytest.mark.parametrize(("count", "panels"), [(1, 1), (2, 1), (3, 1), (4, 6)])
def test_every_kind_of_region_is_drawn_and_named(count, panels, tmp_path):
    halves = tuple(region(cube(count, 0.5).cut(sign * np.eye(count)[0], 0.0), "inner") for sign in (1, -1))
    others = [
        dr.RegionUnion(halves, "inner"),
        region(cube(count).cut(np.eye(count)[0], -1.0), "none"),
        region(Polytope.box([2] * count, [2] * count)),
        region(Polytope.empty(count), status="time limit"),
    ]
    figure = region(cube(count)).plot(*others, path=tmp_path / "all.png", points={"seen": [[3] * count], "none": []})
    assert (tmp_path / "all.png").read_bytes().startswith(b"\x89PNG")
    assert legend_of(figure) == [
        "region (outer)",
        "region (inner)",
        "region (no guarantee), flat",
        "region (outer), flat",
        "region (outer), empty, unfinished (time limit)",
        "seen",
        "none",
        "forecast",
    ]
    drawn = [ax for ax in figure.axes if ax.axison or ax.name == "3d"]
    assert len(drawn) == panels
    assert all(ax.get_xlim()[0] < -1 and ax.get_xlim()[1] > 3 for ax in drawn)
    assert ("Projections" in notes_of(figure)) == (count > 3)


def test_an_overlay_matches_units_by_name_and_hides_nothing():
    wide, large = region(Polytope.box([-1, -4], [1, 4]), units="ba"), region(cube(2, 5))
    figure = region(Polytope.empty(2)).plot(wide, large)
    swatches = [pytest.approx(patch.get_facecolor()[:3], abs=1 / 255) for patch in figure.legends[0].get_patches()]
    assert colours_at(figure.axes[0], (3, 0.5), (0.5, 3)) == swatches[1:]


def test_zones_have_their_colours():
    figure = dr.Enclosure(region(cube(2), "inner"), region(cube(2, 2)), "converged").plot()
    found = colours_at(figure.axes[0], (0.5, 0.5), (1.5, 0.5), (2.2, 0.5))
    assert found == [to_rgb(SAFE), to_rgb(UNDECIDED), to_rgb(IMPOSSIBLE)]


def with_capacity(polytope, guarantee="outer", notes=()):
    ends = {"min_dw_mw": dict.fromkeys("abcd", -1.0), "max_dw_mw": dict.fromkeys("abcd", 1.0)}
    return region(polytope, guarantee, provenance={**ends, "notes": list(notes)})


def colours_near(ax, point):
    """Along a short line, which crosses any hatching."""
    return set(colours_at(ax, *(np.add(point, [step, 0]) for step in np.linspace(-0.04, 0.04, 20))))


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_beyond_the_capacity_is_not_painted_as_impossible(count):
    polytope = cube(count).cut(np.eye(count)[0], 0.6)
    enclosure = dr.Enclosure(with_capacity(polytope, "inner"), with_capacity(polytope), "converged")
    figure = enclosure.plot()
    assert colours_near(figure.axes[0], (0.67, 0.1)) == {to_rgb(IMPOSSIBLE)}
    hatched = colours_near(figure.axes[0], (-1.07, 0.1))
    assert (1, 1, 1) in hatched and len(hatched) > 1 and to_rgb(IMPOSSIBLE) not in hatched
    assert legend_of(figure) == ["safe", "undecided", "impossible", "forecast", "beyond a unit's capacity"]
    assert enclosure.zone({"a": -1.07}) == "impossible"
    assert legend_of(enclosure.outer.plot())[-1].endswith("a unit's capacity")


@pytest.mark.parametrize(("half", "whole"), [(0.4, True), (0.1, False)])
def test_zones_show_the_whole_box_unless_the_region_would_be_small(half, whole):
    figure = dr.Enclosure(with_capacity(cube(2, half), "inner"), with_capacity(cube(2, half)), "converged").plot()
    assert (figure.axes[0].get_xlim()[1] > 1) == whole


def test_a_slice_beyond_the_capacity_is_hatched_all_over():
    sides = (with_capacity(cube(3), guarantee).slice({"c": 2}) for guarantee in ("inner", "outer"))
    figure = dr.Enclosure(*sides, "converged").plot()
    assert (1, 1, 1) in colours_near(figure.axes[0], (0.5, 0.5))
    assert "beyond the capacity of c" in notes_of(figure)


def test_a_plot_says_that_it_is_just_the_capacity_box():
    inner, outer = with_capacity(cube(2), "inner"), with_capacity(cube(2))
    figure = dr.Enclosure(inner, outer, "converged").plot()
    assert "Just the capacity box" in notes_of(figure) and "impossible" not in legend_of(figure)
    assert legend_of(outer.plot())[0] == "region (outer), just the capacity box"


def test_a_plot_says_which_limits_were_eased_or_left_out():
    study = line_study((5, 0.5), without=["rating"])
    tighter = study.network.replace(buses=[bus.replace(max_vm_pu=1.02) for bus in study.network.buses])
    enclosure = dr.enclose(study.replace(network=tighter))
    for result in (enclosure, enclosure.inner):
        notes = notes_of(result.plot())
        assert "upper voltage limit to 1.05" in notes and "leaves out these constraints: rating" in notes
    eased = enclosure.inner.study
    for result in (dr.limits(eased), dr.hosting(eased), dr.sweep(eased, {"loads.scaling": [1]}, workers=0).dispreg):
        assert "upper voltage limit to 1.05" in notes_of(result.plot())
    broken = dr.hosting(tighter, min_vm_pu=1.001, ease_broken=0.01)
    assert "within eased limits" in notes_of(broken.plot(title="mine"))
    many = [Note(f"Limit {k} is eased{', and more' * 50}.", DEPARTURE) for k in range(9)]
    notes = notes_of(with_capacity(cube(2), notes=many).plot())
    assert "7 more" in notes and len(notes) < 300


def test_zones_of_three_units_are_slices_and_not_shadows():
    inner, outer = region(cube(3).cut([1, 1, 1], 0.5), "inner"), region(cube(3).cut([1, 1, 1], 1.2))
    enclosure = dr.Enclosure(inner, outer, "converged")
    figure, points = enclosure.plot(), [(-0.5, 0.5), (0.4, 0.4), (0.7, 0.7)]
    assert inner.project(["a", "b"]).contains(points).all()
    assert colours_at(figure.axes[0], *points) == [to_rgb(SAFE), to_rgb(UNDECIDED), to_rgb(IMPOSSIBLE)]
    assert "Slices" in notes_of(figure)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_zones_say_what_is_empty_or_unfinished(count):
    nothing = region(Polytope.empty(count), "inner", "interrupted")
    notes = notes_of(dr.Enclosure(nothing, region(cube(count)), "interrupted").plot())
    assert "no point is proven safe" in notes and "Unfinished (interrupted)" in notes
    notes = notes_of(dr.Enclosure(nothing, region(Polytope.empty(count)), "converged").plot())
    assert "no deviation can be dispatched" in notes


def test_zones_promise_no_inner_side_from_more_time():
    nothing = region(Polytope.empty(2), "inner", "no inner side")
    notes = notes_of(dr.Enclosure(nothing, region(cube(2)), "no inner side").plot())
    assert "no inner side" in notes and "time" not in notes


def test_units_that_are_not_axes_are_mentioned():
    whole = region(cube(3), provenance={"forecast_mw": dict.fromkeys("abc", 1.0)})
    notes = notes_of(whole.slice({"a": 0.5}).project(["b"]).plot())
    assert "a 0.5 MW above its forecast" in notes and "some deviation of c" in notes


def test_a_projection_that_fills_the_box_does_not_say_that_no_limit_binds():
    cut = cube(2).cut([1, 1], 1.0)
    sides = [with_capacity(cut, guarantee) for guarantee in ("inner", "outer")]
    sides = [replace(side, provenance={**side.provenance, "forecast_mw": {"a": 1, "b": 1}}) for side in sides]
    found = dr.Enclosure(*(side.project("a") for side in sides), "converged")
    for text in (" ".join(found.notes), notes_of(found.plot())):
        assert "bind on the other units" in text and "before any limit" not in text


@pytest.mark.parametrize(("corner", "length"), [((1, 0), 6), ((0.5, 0.5), 6), ((1, 0.5), 7), ((2, 0), 8)])
def test_a_union_is_outlined_without_its_inner_edges(corner, length):
    segments = outline([Polytope.box([0, 0], [1, 1]), Polytope.box(corner, np.add(corner, 1))])
    assert np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum() == pytest.approx(length)


def test_a_union_in_space_has_no_inner_walls():
    assert len(surface([Polytope.box([0, 0, 0], [1, 1, 1]), Polytope.box([1, 0, 0], [2, 1, 1])])) == 10


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_facet_is_labelled_where_it_lies(count):
    box = region(Polytope.box([-1] * count, [3] * count))
    figure = box.plot(edge_labels=["voltage" if row[0] > 0.5 else None for row in box.A])
    (badge,) = figure.axes[0].texts
    position = badge.get_position_3d() if count == 3 else badge.get_position()
    assert position[:count] == pytest.approx([3, 1, 1][:count])
    assert legend_of(figure)[-1] == f"{badge.get_text()}: voltage"


def test_facet_labels_that_cannot_be_shown_are_mentioned():
    assert "up to three units" in notes_of(region(cube(4)).plot(edge_labels=["limit"] * 8))
    angles = np.linspace(0, 2 * np.pi, 15, endpoint=False)
    round_one = region(Polytope(np.c_[np.cos(angles), np.sin(angles)], np.ones(15)))
    assert "3 smallest labels" in notes_of(round_one.plot(edge_labels=[str(k) for k in range(15)]))


def test_convergence_shows_each_cut_and_the_farthest_to_come():
    history = tuple(Iteration((1.0,), 1.0, distance) for distance in (0.1, 1.0, 0.01, 0.02))
    first = region(cube(1), status="time limit", history=history, provenance={"tol_mw": 1e-3})
    figure = first.plot_convergence(region(cube(1)), labels=["one", "two"])
    dots, farthest, *_, tolerance = (list(line.get_ydata()) for line in figure.axes[0].lines)
    assert (dots, farthest, tolerance) == ([0.1, 1.0, 0.01, 0.02], [1.0, 1.0, 0.02, 0.02], [1e-3, 1e-3])
    assert legend_of(figure)[:2] == ["one, unfinished (time limit)", "two, no cuts"]


def test_names_stay_plain_text(tmp_path):
    names = [r"$\nonsense{$", "_hidden", r"a\$b$", "$x^2$"]
    shape = region(cube(2), units=names[:2])
    with mpl.rc_context({"svg.fonttype": "none"}):
        shape.plot(labels=names[1:2], title=names[2], points={names[3]: [[0, 1]]}, path=tmp_path / "names.svg")
    texts = {text.text for text in ET.parse(tmp_path / "names.svg").iter("{http://www.w3.org/2000/svg}text")}
    assert {f"\N{GREEK CAPITAL LETTER DELTA} {names[0]} (MW)", *names[1:]} <= texts


def test_a_plot_goes_on_the_axes_that_are_given():
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert region(cube(2)).plot(ax=right, title="mine") is figure
    assert right.get_title() == "mine" and right.patches and right.get_legend()
    assert not left.patches and not figure.legends


@pytest.mark.parametrize(
    ("count", "others", "options", "message"),
    [
        (2, [region(cube(2), units="xy")], {}, "Slice or project"),
        (2, ["out.png"], {}, "only regions and unions"),
        (2, [], {"labels": ["a", "b"]}, "labels"),
        (2, [], {"edge_labels": ["a"]}, "one for each row"),
        (2, [], {"points": {"p": [[1, 2, 3]]}}, "rows of 2"),
        (2, [], {"points": {"p": [[1, np.nan]]}}, "finite"),
        (2, [], {"path": "plot.docx"}, "not a kind of picture"),
        (2, [], {"path": "missing/plot.png"}, "cannot be written"),
        (3, [], {"ax": Figure().add_subplot()}, "3d"),
        (4, [], {"ax": Figure().add_subplot()}, "several panels"),
    ],
)
def test_bad_options_are_named(count, others, options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(dr.InputError, match=message):
        region(cube(count)).plot(*others, **options)
    assert not list(tmp_path.iterdir())


def test_plotting_is_lazy_shows_in_a_notebook_and_leaves_global_state_alone():
    steps = [
        "import sys, dispreg, dispreg.presentation.plots.regions, dispreg.presentation.plots.zones, "
        "dispreg.presentation.plots.convergence",
        "from dispreg.optim.geometry.polytope import Polytope",
        "assert 'matplotlib' not in sys.modules",
        "import matplotlib",
        "before = dict(dict.items(matplotlib.rcParams))",
        "region = dispreg.Region(('a', 'b', 'c'), Polytope.box([0] * 3, [1] * 3), 'outer', 0.0, 'converged')",
        "assert region.plot()._repr_png_()[1:4] == b'PNG'",
        "assert dict(dict.items(matplotlib.rcParams)) == before and 'matplotlib.pyplot' not in sys.modules",
    ]
    done = subprocess.run([sys.executable, "-W", "error", "-c", "\n".join(steps)], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
