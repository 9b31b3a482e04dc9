"""Which column gives the values of each name, and with what factor."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real

from dispreg.base.errors import Fault, InputError, listed, raise_faults, suggest, warn
from dispreg.base.text import SAVE_AS_UTF8, UNDECODED
from dispreg.io.readers.series.names import Names, header_key, resembled, stated_unit

# For each name: "COLUMN", "COLUMN*FACTOR" or (COLUMN, FACTOR).
ColumnMap = Mapping[str, str | tuple[str, float]]
MOST_FAULTS = 10
# By how a field's name ends: the factor from each unit that it may be given in.
_FACTORS: dict[tuple[str, ...], Mapping[str, float]] = {
    ("scaling", "_pu", "_factor", "_ratio", "curtailment", "efficiency", "crease"): {"pu": 1, "%": 0.01},
    ("_percent",): {"%": 1},
    ("_ka",): {"ka": 1, "a": 1e-3},
    ("_mwh",): {"mwh": 1, "kwh": 1e-3, "wh": 1e-6},
}
_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1, "g": 1e3}
_TO_MEGA = {prefix + unit: factor for prefix, factor in _PREFIXES.items() for unit in ("w", "var", "va")}


@dataclass(frozen=True)
class ScaledColumn:
    """A column, by its position, and the factor on its values."""

    column: int
    factor: float = 1.0


class Columns:
    """Assigns a table's columns to the parameters in ``names``, or to any name if that is None.

    ``mapping`` has the assignments that the user stated.
    """

    def __init__(self, names: Sequence[str] | None, mapping: ColumnMap | None) -> None:
        self._names, self._lookup = names, Names(names or ())
        self._mapping: dict[str, tuple[str, float | None]] = {}
        if mapping is not None and not isinstance(mapping, Mapping):
            raise InputError(Fault("is not a mapping", self._how("COLUMN"), field="columns", value=mapping))
        for given, source in (mapping or {}).items():
            if len(fits := [given] if names is None else self._lookup.fitting(given)) != 1:
                remedy = f"{suggest(given, fits or names or ())} The name comes first, and then the table's column."
                raise InputError(Fault(f"{given!r} is not a name that a column can be mapped to", remedy))
            if fits[0] in self._mapping:
                raise InputError(Fault("is mapped twice", "Keep one.", field=fits[0]))
            self._mapping[fits[0]] = _column_and_factor(fits[0], source)

    @property
    def keys(self) -> set[str]:
        """The `header_key` of each column name that is expected. They tell the header from other rows."""
        mapped = [name for column, _ in self._mapping.values() for name in (column, _split(column)[0])]
        return set(map(header_key, (*(self._names or ()), *mapped)))

    def wanted(self, header: Sequence[str]) -> set[int]:
        keys = self.keys
        return {k for k, name in enumerate(header) if header_key(name) in keys}

    def sources(
        self, header: Mapping[int, str], units: Sequence[str], numeric: Collection[int], note: Callable[[str], None]
    ) -> dict[str, ScaledColumn]:
        """The column and factor for each parameter.

        ``header`` names the columns that are no labels, by position. The positions in ``numeric`` hold numbers.
        """
        if not header:
            raise InputError(Fault("the table has no column of numbers", "Check its separator and its header."))
        sources = {name: self._mapped(name, header, units) for name in self._mapping}
        for name, source in sources.items():
            times = f" times {source.factor:.12g}" if source.factor != 1 else ""
            note(f"{name} is the table's column {header[source.column]!r}{times}.")
        taken = {source.column for source in sources.values()}
        raise_faults(list(self._add_named(sources, {k: name for k, name in header.items() if k not in taken}, units)))
        taken = {source.column for source in sources.values()}
        unused = {k: name for k, name in header.items() if k not in taken}
        self._report(sources, unused, [name for k, name in unused.items() if k in numeric], note)
        return sources if self._names is None else {name: sources[name] for name in self._names if name in sources}

    def _mapped(self, name: str, header: Mapping[int, str], units: Sequence[str]) -> ScaledColumn:
        column, factor = self._mapping[name]
        lookup = Names(header.values())
        if factor is None and not lookup.fitting(column):
            column, factor = _split(column)
        if len(fits := lookup.fitting(column)) > 1:
            raise InputError(Fault(f"the column {column!r} occurs twice", "Give each its own name.", field=name))
        if not fits:
            legacy = any(UNDECODED in other for other in header.values())
            remedy = SAVE_AS_UTF8 if legacy else suggest(column, header.values())
            raise InputError(Fault(f"the table has no column of values called {column!r}", remedy, field=name))
        position = next(k for k, other in header.items() if other == fits[0])
        if factor is None:
            raise_faults(_unit_faults(name, fits[0], stated_unit(units[position]) or stated_unit(fits[0])))
        return ScaledColumn(position, 1.0 if factor is None else factor)

    def _add_named(
        self, sources: dict[str, ScaledColumn], header: Mapping[int, str], units: Sequence[str]
    ) -> Iterator[Fault]:
        for k, column in header.items():
            fits = [column] if self._names is None else self._lookup.fitting(column)
            if len(fits) > 1:
                yield Fault(f"the column {column!r} may be {' or '.join(fits)}", "Spell it as one of them.")
            elif fits and fits[0] not in self._mapping:
                if fits[0] in sources:
                    yield Fault(f"the column {fits[0]!r} occurs twice", "Keep one.")
                yield from _unit_faults(fits[0], column, stated_unit(units[k]))
                sources[fits[0]] = ScaledColumn(k)

    def _report(
        self, sources: Collection[str], unused: Mapping[int, str], numeric: list[str], note: Callable[[str], None]
    ) -> None:
        """Reports unused columns. One that looks like a misspelt parameter is an error, unless any was mapped."""
        faults = []
        for column in numeric:
            if UNDECODED in column and not self._mapping:
                faults.append(Fault(f"the column {column!r} is named in a legacy code page", SAVE_AS_UTF8))
            elif not self._lookup.fitting(column) and (meant := resembled(column, self._names or (), sources)):
                if self._mapping:
                    warn(f"the column {column!r} is left out, though its name is like {meant!r}", stacklevel=2)
                else:
                    remedy = f"Did you mean {meant!r}? Rename it, or name what to use. {self._how(column, meant)}"
                    faults.append(Fault(f"the column {column!r} is not known", remedy))
        raise_faults(faults[:MOST_FAULTS])
        if not sources:
            remedy = f"{self._how((numeric or ['COLUMN'])[0])} Names: {listed(self._names or ())}."
            raise InputError(Fault(f"none of the table's columns ({_shown(unused.values())}) is mapped", remedy))
        texts = [f"The table's unmapped columns are left out: {_shown(numeric)}."] if numeric else []
        remarks = [name for name in unused.values() if name not in numeric]
        if remarks:
            subject = f"column {remarks[0]!r} holds" if len(remarks) == 1 else f"columns {_shown(remarks)} hold"
            texts.append(f"The table's {subject} no numbers, and {'is' if len(remarks) == 1 else 'are'} left out.")
        for text in texts:
            note(text)
            if not self._mapping:
                warn(text, stacklevel=2)

    def _how(self, column: str, name: str | None = None) -> str:
        names = self._names or ["NAME"]
        name = name or next((name for name in names if name.endswith(".forecast_mw")), names[0])
        return f"Map a column with {_example(name, column, 1)}, where 1 is a factor."


def _column_and_factor(name: str, source: object) -> tuple[str, float | None]:
    match source:
        case str():
            return source, None
        case (str() as column, Real() as factor) if math.isfinite(factor) and not isinstance(factor, bool):
            return column, float(factor)
    remedy = 'Give a name, or a name and a finite factor, like ("Power (kW)", 0.001).'
    raise InputError(Fault("is not a column", remedy, field=name, value=source))


def _split(text: str) -> tuple[str, float | None]:
    column, _, factor = text.rpartition("*")
    with suppress(ValueError):
        if column and math.isfinite(value := float(factor.replace("\N{MINUS SIGN}", "-"))):
            return column.strip(), value
    return text, None


def _unit_faults(name: str, column: str, unit: str | None) -> Iterator[Fault]:
    """A fault if a column with no factor states another unit than its parameter's. A unit's bare name is in MW."""
    field = name.rpartition(".")[2].casefold() if "." in name else ""
    factors = next((factors for endings, factors in _FACTORS.items() if field.endswith(endings)), _TO_MEGA)
    if unit and (factor := factors.get(unit.casefold().replace(".", ""), "FACTOR")) != 1:
        remedy = f"Give a factor, even if it is 1: {_example(name, column, factor)}."
        yield Fault(f"the column {column!r} is in {unit}", remedy, field=name)


def _shown(columns: Iterable[str]) -> str:
    return listed(list(map(repr, columns)), 12)


def _example(name: str, column: str, factor: object) -> str:
    return f"""columns={{"{name}": ("{column}", {factor})}} or --column "{name}={column}*{factor}\""""
