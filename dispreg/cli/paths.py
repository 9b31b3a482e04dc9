"""Files named on the command line. Give an argument one of these types, and it is checked before the command runs."""

from __future__ import annotations

import argparse
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dispreg.errors import Fault, InputError, raise_faults, warn

_NOT_JSON = (".png", ".svg", ".pdf", ".csv", ".xlsx", ".nc")


class InputFile(str):
    """A file that is read, or the name of a bundled study. No output may replace it, or the network that it names."""


class OutputFile(str):
    """A file that will be written."""


class JsonFile(OutputFile):
    """A result that will be written as JSON."""


class PlotFile(OutputFile):
    """A picture that will be written, in the format that its suffix names."""


def check_outputs(args: argparse.Namespace) -> None:
    values = [item for value in vars(args).values() for item in (value if isinstance(value, list) else [value])]
    if outputs := [value for value in values if isinstance(value, OutputFile)]:
        inputs = [file for value in values if isinstance(value, InputFile) for file in _files_read(value)]
        raise_faults(fault for k, output in enumerate(outputs) for fault in _faults(output, inputs, outputs[:k]))


def _faults(output: OutputFile, inputs: list[Path], earlier: list[OutputFile]) -> Iterator[Fault]:
    target = Path(os.path.realpath(output))
    if any(_same(target, file) for file in inputs):
        yield Fault("is an input, and would be overwritten", "Choose another name for the output.", file=output)
    elif any(_same(target, Path(other)) for other in earlier):
        yield Fault("is named for two outputs", "Give each its own file.", file=output)
    elif problem := _unwritable(target, output):
        yield Fault(f"cannot be written ({problem})", "Choose a file in a folder that exists.", file=output)
    elif isinstance(output, JsonFile) and target.suffix.lower() in _NOT_JSON:
        warn(f"{output} is written as JSON, whatever its name")
    elif isinstance(output, PlotFile):
        from dispreg.plots.canvas import picture_format

        try:
            picture_format(output)
        except InputError as error:
            yield from error.faults


def _unwritable(target: Path, given: str) -> str | None:
    try:
        if given.endswith(("/", os.sep)) or (target.exists() and not target.is_file()):
            return "it is a folder or a device"
        if target.exists() and not os.access(target, os.W_OK):
            return "it is read-only"
        with tempfile.TemporaryFile(dir=target.parent):
            return None
    except OSError as error:
        return error.strerror or str(error)


def _same(one: Path, other: Path) -> bool:
    with suppress(OSError, ValueError):
        return os.path.realpath(one) == os.path.realpath(other) or one.samefile(other)
    return False


def _files_read(source: str) -> Iterator[Path]:
    import dispreg_cases
    from dispreg.readers.network import NETWORK_SUFFIXES
    from dispreg.readers.toml_text import read_toml

    path = Path(source) if os.path.isfile(source) else dispreg_cases.STUDIES.get(source, Path(source))
    yield path
    if path.suffix.lower() not in NETWORK_SUFFIXES:
        with suppress(InputError):  # If it is a faulty study, the command says so.
            document = read_toml(path)
            if isinstance(name := document.get("network"), str):
                yield (network := path.parent / name.replace("\\", "/"))
                if isinstance(table := document.get("table"), dict) and isinstance(loads := table.get("loads"), str):
                    yield network.parent / loads.replace("\\", "/")
