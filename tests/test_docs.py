"""The manual's examples run, page by page, in an empty folder. Its links hold, and it leaves out no flag or key."""

import contextlib
import dataclasses
import pkgutil
import re

import pytest

import dispreg as dr
from dispreg.cli import commands, main
from manual import BLOCK, DOCS, PAGES, ROOT, examples, pictures, read, run_examples


def title(page):
    return page.relative_to(ROOT).as_posix()


def prose(page):
    return BLOCK.sub("", read(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=title)
def test_examples_run_and_draw_the_pages_pictures(page, tmp_path):
    run_examples(page, tmp_path)
    assert [picture.name for picture in pictures(page) if not (tmp_path / picture.name).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=title)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", prose(page))
    targets = [(page.parent / name if name else page, anchor) for name, anchor in links]
    assert [path for path, _ in targets if not path.exists()] == []
    assert [(path, anchor) for path, anchor in targets if anchor and anchor not in anchors(path)] == []


def test_the_readme_lists_every_page():
    assert [title(page) for page in PAGES[1:] if f"({title(page)})" not in read(PAGES[0])] == []


def test_every_picture_is_shown():
    assert set(DOCS.rglob("*.png")) == {picture.resolve() for page in PAGES for picture in pictures(page)}


def test_the_reference_names_every_flag(capsys):
    for command in pkgutil.iter_modules(commands.__path__):
        with contextlib.suppress(SystemExit):
            main([command.name, "--help"])
    flags = set(re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.MULTILINE))
    reference = "".join(map(read, (DOCS / "reference").glob("*.md")))
    # The flags of a table are its settings, spelt with dashes.
    settings = {
        "--" + key.replace("_", "-") for key in re.findall(r"^\| `(\w+)` \|", read("reference/networks.md"), re.M)
    }
    assert "--gap" in flags
    assert flags - settings - set(re.findall(r"--[\w-]+", reference)) == set()


def test_the_reference_names_every_key_of_a_study():
    limits = [dr.Limits, dr.BranchLimits, dr.Constraint]
    units = [dr.Renewable, dr.RenewableGroup, dr.UncertainLoad, dr.LoadGroup, dr.Customers]
    controls = [dr.Generator, dr.Grid, dr.TapChanger, dr.FlexibleLoad, dr.FlexibleGroup, dr.Battery]
    keys = {field.name for table in (*limits, *units, *controls) for field in dataclasses.fields(table)}
    assert keys - set(re.findall(r"`(\w+)[` ]", read("reference/studies.md"))) == set()
