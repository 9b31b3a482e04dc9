"""Files named on the command line. Give an argument one of these types, and it is checked before the command runs."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import contextmanager

from dispreg.base.errors import Fault, InputError, raise_faults
from dispreg.base.files import check_output, planning_to_write, record_read, same_file


class InputFile(str):
    """A file that is read, or the name of a bundled study."""


class OutputFile(str):
    """A file that will be written."""

    suffix: str | None = None  # of its format, if it has only one

    def check(self) -> None:
        check_output(self, self.suffix)


class JsonFile(OutputFile):
    suffix = ".json"


class CsvFile(OutputFile):
    suffix = ".csv"


class PlotFile(OutputFile):
    """A picture that will be written, in the format that its suffix names."""

    def check(self) -> None:
        from dispreg.presentation.plots.canvas import picture_format

        super().check()
        check_output(self, f".{picture_format(self)}")


@contextmanager
def checked_outputs(args: argparse.Namespace) -> Iterator[None]:
    """Refuses the outputs that cannot be written. Within the block, one that an input names is refused on reading."""
    values = [item for value in vars(args).values() for item in (value if isinstance(value, list) else [value])]
    outputs = [value for value in values if isinstance(value, OutputFile)]
    with planning_to_write(outputs):
        for value in values:
            if isinstance(value, InputFile):
                record_read(value)
        raise_faults(fault for k, output in enumerate(outputs) for fault in _faults(output, outputs[:k]))
        yield


def _faults(output: OutputFile, earlier: list[OutputFile]) -> tuple[Fault, ...]:
    if any(same_file(output, other) for other in earlier):
        return (Fault("is named for two outputs", "Give each its own file.", file=output),)
    try:
        output.check()
    except InputError as error:
        return error.faults
    return ()
