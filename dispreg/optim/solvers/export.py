"""Writing a model as an LP or MPS file, with no objective."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

from dispreg.base.arrays import Sparse
from dispreg.base.errors import Fault, InputError
from dispreg.base.files import PathLike, write_text
from dispreg.optim.model.blocks import Cones, Rows
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.cone_signs import with_cone_signs
from dispreg.optim.solvers.export_names import FileNames

# SCIP takes an MPS file for one with fixed columns until it meets a name of more than eight characters.
_OBJECTIVE = "no_objective"


@dataclass(frozen=True)
class _Column:
    name: str
    lower: float
    upper: float
    integer: bool


@dataclass(frozen=True)
class _Constraint:
    name: str
    sign: str
    side: float
    linear: dict[int, float]
    quadratic: dict[tuple[int, int], float] = field(default_factory=dict)


def export(model: Model, path: PathLike) -> None:
    """Write an ``.lp`` or free ``.mps`` file, in which an entry is named ``block(label)``.

    Comments at the top give the true text of each name that had to be respelt.
    """
    writer, comment = {".lp": (_lp_lines, "\\"), ".mps": (_mps_lines, "*")}.get(Path(path).suffix.lower(), (None, ""))
    if writer is None:
        raise InputError(Fault("is neither an LP nor an MPS file", "End the name in .lp or .mps.", file=str(path)))
    if not model.size:
        raise InputError("the model has no variables, so there is nothing to export")
    model = with_cone_signs(model)
    names = FileNames(model)
    columns = [
        _Column(names.new(block.name, label), *_sides(block.name, label, lower, upper), block.integer)
        for block in model.variables.values()
        for label, lower, upper in zip(block.labels, block.lower, block.upper, strict=True)
    ]
    constraints = [row for block in model.rows.values() for row in _linear_constraints(block, names)]
    constraints += [row for block in model.cones.values() for row in _quadratic_constraints(block, names)]
    lines = [*(f"{comment} {line}" for line in names.key()), *writer(columns, constraints)]
    write_text(path, "".join(f"{line}\n" for line in lines), Path(path).suffix.lower())


def _sides(block: str, label: object, lower: float, upper: float) -> tuple[float, float]:
    if not (lower < math.inf and upper > -math.inf):
        raise InputError(f"the entry {label!r} of {block!r} has the bounds {lower} and {upper}, which no file can hold")
    return float(lower), float(upper)


def _terms(matrix: Sparse, row: int) -> dict[int, float]:
    terms: dict[int, float] = defaultdict(float)
    for entry in range(matrix.indptr[row], matrix.indptr[row + 1]):
        terms[int(matrix.indices[entry])] += float(matrix.data[entry])
    return dict(sorted(terms.items()))


def _linear_constraints(block: Rows, names: FileNames) -> Iterator[_Constraint]:
    """Readers disagree on ranged rows, so each becomes two. A free row is left out."""
    for row, label in enumerate(block.labels):
        lower, upper = _sides(block.name, label, block.lower[row], block.upper[row])
        sides = [("=", lower, "")] if lower == upper else [(">=", lower, "_lower"), ("<=", upper, "_upper")]
        sides = [side for side in sides if math.isfinite(side[1])]
        for sign, side, suffix in sides:
            name = names.new(block.name, label, suffix if len(sides) == 2 else "")
            yield _Constraint(name, sign, side, _terms(block.matrix, row) or {0: 0.0})


def _quadratic_constraints(block: Cones, names: FileNames) -> Iterator[_Constraint]:
    """``x² + y² - u w``, multiplied out. Column -1 stands for the constant 1."""
    for row, label in enumerate(block.labels):
        x, y, u, w = ({**_terms(part.matrix, row), -1: float(part.constant[row])} for part in block.parts)
        products: dict[tuple[int, int], float] = defaultdict(float)
        for sign, left, right in ((1, x, x), (1, y, y), (-1, u, w)):
            for i, j in product(left, right):
                products[min(i, j), max(i, j)] += sign * left[i] * right[j]
        side = 0.0 - products.pop((-1, -1))
        linear = {j: factor for (i, j), factor in products.items() if i < 0 and factor}
        quadratic = {(i, j): factor for (i, j), factor in products.items() if i >= 0 and factor}
        relation = "=" if block.kind == "equation" else "<="
        yield _Constraint(names.new(block.name, label), relation, side, linear or {0: 0.0}, quadratic)


def _wrapped(name: str, terms: list[str]) -> Iterator[str]:
    """Some readers cut long lines."""
    line = f" {name}:"
    for term in terms:
        if len(line) + len(term) > 200:
            yield line
            line = " "
        line += f" {term}"
    yield line


def _lp_lines(columns: list[_Column], constraints: list[_Constraint]) -> Iterator[str]:
    yield "Minimize"
    yield from _wrapped(_OBJECTIVE, [f"+0 {column.name}" for column in columns])  # keeps the columns in order
    yield "Subject To"
    for row in constraints:
        terms = [f"{factor:+} {columns[i].name}" for i, factor in row.linear.items()]
        if row.quadratic:
            terms.append("+ [")
            for (i, j), factor in row.quadratic.items():
                terms.append(f"{factor:+} {columns[i].name}" + (" ^2" if i == j else f" * {columns[j].name}"))
            terms.append("]")
        yield from _wrapped(row.name, [*terms, f"{row.sign} {row.side}"])
    yield "Bounds"
    yield from (f" {column.lower:+} <= {column.name} <= {column.upper:+}" for column in columns)
    if integers := [f" {column.name}" for column in columns if column.integer]:
        yield from ("General", *integers)
    yield "End"


def _mps_lines(columns: list[_Column], constraints: list[_Constraint]) -> Iterator[str]:
    yield from ("NAME dispreg", "ROWS", f" N  {_OBJECTIVE}")
    kinds = {"=": "E", ">=": "G", "<=": "L"}
    entries: list[list[str]] = [[f"{_OBJECTIVE} 0"] for _ in columns]
    for row in constraints:
        yield f" {kinds[row.sign]}  {row.name}"
        for i, factor in row.linear.items():
            entries[i].append(f"{row.name} {factor}")
    yield "COLUMNS"
    for column, own in zip(columns, entries, strict=True):
        lines = [f"    {column.name} {entry}" for entry in own]
        yield from ["    MARKER 'MARKER' 'INTORG'", *lines, "    MARKER 'MARKER' 'INTEND'"] if column.integer else lines
    yield "RHS"
    yield from (f"    RHS {row.name} {row.side}" for row in constraints if row.side)
    yield "BOUNDS"
    for column in columns:
        yield f" LO BOUND {column.name} {column.lower}" if column.lower > -math.inf else f" MI BOUND {column.name}"
        yield f" UP BOUND {column.name} {column.upper}" if column.upper < math.inf else f" PL BOUND {column.name}"
    for row in constraints:
        if row.quadratic:
            yield f"QCMATRIX {row.name}"
        for (i, j), factor in row.quadratic.items():
            pairs = [(i, i)] if i == j else [(i, j), (j, i)]  # the matrix is symmetric, and given in full
            yield from (f"    {columns[a].name} {columns[b].name} {factor / len(pairs)}" for a, b in pairs)
    yield "ENDATA"
