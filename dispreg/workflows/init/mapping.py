"""The [table] of a study whose network is a table of branches, written out for the user to correct."""

from __future__ import annotations

from collections.abc import Iterator

from dispreg.io.readers.branch_table.keys import TABLE_KEYS
from dispreg.io.readers.builder import Table
from dispreg.workflows.init.toml_lines import entry, prose


def mapping_lines(mapping: Table) -> Iterator[str]:
    yield from prose("What is taken for what in the network's table. Correct whatever is wrong.")
    yield "[table]"
    for key, value in mapping.items():
        if value is None:
            yield f"# {key} =  ## MISSING: {TABLE_KEYS[key]}"
        else:
            yield f"{entry(key, value)}  ## {TABLE_KEYS[key]}"
