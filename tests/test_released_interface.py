"""Every call, member, flag and JSON key of each release is still there."""

import importlib
import inspect
import json
import re
import tomllib
from operator import attrgetter
from pathlib import Path

import pytest

import dispreg
from dispreg.cli import main

RELEASES = [tomllib.loads(path.read_text("utf-8")) for path in sorted(Path(__file__).parent.glob("release_*.toml"))]
MODULES = ("testing", "experiments", "cli", "solvers.authoring", "data.phases", "model.blocks", "formulations.base")


def released(table):
    return [entry for release in RELEASES for entry in release[table].items()]


def words_by_key(table):
    words = {}
    for key, text in released(table):
        words.setdefault(key, set()).update(text.split())
    return words


def found(name):
    for module in MODULES:
        if name.startswith(f"{module}."):
            return attrgetter(name.removeprefix(f"{module}."))(importlib.import_module(f"dispreg.{module}"))
    return attrgetter(name)(dispreg)


def broken_arguments(arguments, function):
    old = inspect.signature(eval(f"lambda {' '.join(arguments.split())}: None")).parameters
    new = inspect.signature(function).parameters
    for place, (name, was) in enumerate(old.items()):
        if was.kind in (was.VAR_POSITIONAL, was.VAR_KEYWORD):
            kept = any(now.kind == was.kind for now in new.values())
        elif now := new.get(name):
            same_place = was.kind == was.KEYWORD_ONLY or (now.kind == was.kind and list(new).index(name) == place)
            same_default = now.default is not now.empty if was.default is ... else now.default == was.default
            kept = same_place and (same_default or was.default is was.empty)
        else:
            kept = False
        if not kept:
            yield name
    for name, now in new.items():
        if name not in old and now.default is now.empty and now.kind not in (now.VAR_POSITIONAL, now.VAR_KEYWORD):
            yield name


def test_arguments_keep_their_names_places_and_defaults():
    broken = [(name, one) for name, was in released("calls") for one in broken_arguments(was, found(name))]
    assert broken == []


def test_classes_keep_their_members():
    def members(kind):
        return {*dir(kind), *(name for base in kind.__mro__ for name in getattr(base, "__annotations__", ()))}

    lost = [(name, one) for name, was in released("members") for one in set(was.split()) - members(found(name))]
    assert lost == []


@pytest.mark.parametrize("command", words_by_key("flags"))
def test_commands_keep_their_flags(command, capsys):
    assert main([command, "--help"]) == 0
    flags = re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.MULTILINE)
    assert words_by_key("flags")[command] <= set(flags)


def keys(data, prefix=""):
    if isinstance(data, list):
        for item in data:
            yield from keys(item, prefix)
    elif isinstance(data, dict):
        for key, value in data.items():
            yield from (prefix + key, *keys(value, f"{prefix}{key}."))


@pytest.mark.parametrize("line", words_by_key("json"))
def test_json_keeps_its_keys(line, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("errors.csv").write_text("W12,W26\n0.1,0.1\n0.24,0.5\n")
    assert main([*line.split(), "--json"]) == 0
    assert words_by_key("json")[line] <= set(keys(json.loads(capsys.readouterr().out)))
