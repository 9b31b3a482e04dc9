"""Every call, member, flag and JSON key of release 0.1.0 is still there."""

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

RELEASE = tomllib.loads((Path(__file__).parent / "release_0_1_0.toml").read_text(encoding="utf-8"))


def found(name):
    if (module := name.partition(".")[0]) in ("testing", "experiments"):
        importlib.import_module(f"dispreg.{module}")
    return attrgetter(name)(dispreg)


def broken_arguments(released, function):
    old = inspect.signature(eval(f"lambda {' '.join(released.split())}: None")).parameters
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
    broken = [(name, one) for name, was in RELEASE["calls"].items() for one in broken_arguments(was, found(name))]
    assert broken == []


def test_classes_keep_their_members():
    def members(kind):
        return {*dir(kind), *(name for base in kind.__mro__ for name in getattr(base, "__annotations__", ()))}

    lost = [(name, one) for name, was in RELEASE["members"].items() for one in set(was.split()) - members(found(name))]
    assert lost == []


@pytest.mark.parametrize("command", RELEASE["flags"])
def test_commands_keep_their_flags(command, capsys):
    assert main([command, "--help"]) == 0
    flags = re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.MULTILINE)
    assert set(RELEASE["flags"][command].split()) <= set(flags)


def keys(data, prefix=""):
    if isinstance(data, list):
        for item in data:
            yield from keys(item, prefix)
    elif isinstance(data, dict):
        for key, value in data.items():
            yield from (prefix + key, *keys(value, f"{prefix}{key}."))


@pytest.mark.parametrize("line", RELEASE["json"])
def test_json_keeps_its_keys(line, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("errors.csv").write_text("W12,W26\n0.1,0.1\n0.24,0.5\n")
    assert main([*line.split(), "--json"]) == 0
    assert set(RELEASE["json"][line].split()) <= set(keys(json.loads(capsys.readouterr().out)))
