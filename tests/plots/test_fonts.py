import matplotlib as mpl
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

import dispreg as dr
from dispreg.optim.geometry.polytope import Polytope
from dispreg.presentation.plots import fonts
from dispreg.presentation.plots.canvas import new_figure, save

# matplotlib warns of each letter that it draws as a box.
pytestmark = pytest.mark.filterwarnings("error:Glyph")
REGION = dr.Region(("光伏 1", "ลม"), Polytope.box([0, 0], [1, 1]), "outer", 0.0, "converged")


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Leaves only matplotlib's own fonts. Those that the test installs are unknown to matplotlib's list."""
    own = [font for font in font_manager.fontManager.ttflist if font.fname.startswith(mpl.get_data_path())]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: list(map(str, tmp_path.glob("*.ttf"))))
    monkeypatch.setattr(fonts, "_installed", fonts._installed.__wrapped__)
    monkeypatch.setattr(fonts, "_fallbacks", fonts._fallbacks.__wrapped__)

    def font_with(family, letters):
        pen, builder = TTGlyphPen(None), FontBuilder(1000)
        pen.moveTo((0, 0)), pen.lineTo((400, 700)), pen.lineTo((800, 0)), pen.closePath()
        builder.setupGlyphOrder([".notdef", "mark"])
        builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "mark"))
        builder.setupGlyf(dict.fromkeys([".notdef", "mark"], pen.glyph()))
        builder.setupHorizontalMetrics(dict.fromkeys([".notdef", "mark"], (900, 0)))
        builder.setupHorizontalHeader(ascent=800, descent=-200)
        builder.setupNameTable({"familyName": family, "styleName": "Regular", "psName": family})
        builder.setupOS2()
        builder.setupPost()
        builder.save(tmp_path / f"{family}.ttf")

    return font_with


def test_installed_fonts_are_used_and_settings_stay(install, tmp_path):
    install("Han", "光伏")
    install("Thai", "ลม")
    (tmp_path / "broken.ttf").write_text("no font")
    before = dict(dict.items(mpl.rcParams))
    (ax,) = REGION.plot(path=tmp_path / "names.png", title="光伏 ลม").axes
    assert "光伏 1" in ax.get_xlabel() and ax.xaxis.label.get_fontfamily()[-1] == "Han"
    assert dict(dict.items(mpl.rcParams)) == before


def test_without_a_font_there_are_stand_ins_and_a_key(install, tmp_path):
    with pytest.warns(dr.DispregWarning, match=r"\[B\] for 光伏, \[C\] for ลม\.") as said:
        figure = REGION.plot(path=tmp_path / "names.png", title="[A] Süd, Север", labels=["光伏"])
    assert len(said) == 1
    assert [figure.axes[0].get_xlabel()[2:], figure.axes[0].get_ylabel()[2:]] == ["[B] 1 (MW)", "[C] (MW)"]
    assert (figure.get_suptitle(), figure.legends[0].get_texts()[0].get_text()) == ("[A] Süd, Север", "[B]")


def test_ticks_keep_their_stand_ins_when_drawn(install, tmp_path):
    ax = new_figure().add_subplot()
    ax.set_xticks([0, 1], ["夏", "winter"])
    with pytest.warns(dr.DispregWarning, match="for 夏"):
        save(ax.figure, tmp_path / "ticks.png")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["[A]", "winter"]


def test_the_rest_of_a_users_figure_is_left_alone(install):
    theirs, ours = Figure().subplots(1, 2)
    theirs.set_title("光伏")
    with pytest.warns(dr.DispregWarning):
        REGION.plot(ax=ours)
    assert theirs.get_title() == "光伏" and "光伏" not in ours.get_xlabel()
