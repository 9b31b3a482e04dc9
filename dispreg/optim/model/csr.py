"""CSR arrays put together from their parts, without SciPy's checks, which take ten times as long on small ones."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dispreg.base.arrays import Sparse


def assembled(data: NDArray[Any], indices: NDArray[Any], indptr: NDArray[Any], columns: int) -> Sparse:
    """A CSR array from arrays that are known to fit each other. They are neither checked nor copied."""
    matrix = sparse.csr_array.__new__(sparse.csr_array)
    vars(matrix).update(_attributes_of_empty(len(indptr) - 1, int(columns)))
    matrix.data = data
    matrix.indices, matrix.indptr = indices.astype(np.int32, copy=False), indptr.astype(np.int32, copy=False)
    return matrix


@lru_cache(maxsize=1024)
def _attributes_of_empty(rows: int, columns: int) -> dict[str, Any]:
    """What SciPy's own constructor sets for this shape. Copying that needs no knowledge of its private fields."""
    empty = sparse.csr_array((np.empty(0), np.empty(0, np.int32), np.zeros(rows + 1, np.int32)), (rows, columns))
    return vars(empty) | {"indptr": None}  # The cache need not keep an array for each shape.


def widen(matrix: Sparse, columns: int) -> Sparse:
    """The same rows, padded with zeros to this many columns."""
    return matrix if matrix.shape[1] == columns else assembled(matrix.data, matrix.indices, matrix.indptr, columns)


def stack(matrices: list[Sparse], columns: int) -> Sparse:
    """The matrices' rows, one below the other, padded with zeros to this many columns."""
    matrices = [matrix.tocsr() for matrix in matrices]
    data, indices, ends, filled = [np.empty(0)], [np.empty(0, np.int32)], [np.zeros(1, np.int32)], 0
    for matrix in matrices:
        count = int(matrix.indptr[-1])
        data.append(matrix.data[:count])
        indices.append(matrix.indices[:count])
        ends.append(matrix.indptr[1:] + filled)
        filled += count
    return assembled(np.concatenate(data), np.concatenate(indices), np.concatenate(ends), columns)


def take_rows(matrix: Sparse, rows: NDArray[Any]) -> Sparse:
    """``matrix[rows]``, for an array of positions or a mask."""
    starts = matrix.indptr[:-1][rows]
    counts = matrix.indptr[1:][rows] - starts
    indptr = np.zeros(len(counts) + 1, np.int32)
    counts.cumsum(out=indptr[1:])
    terms = np.arange(indptr[-1]) + (starts - indptr[:-1]).repeat(counts)
    return assembled(matrix.data[terms], matrix.indices[terms], indptr, matrix.shape[1])


def scale_rows(matrix: Sparse, factors: NDArray[np.float64]) -> Sparse:
    data = matrix.data * np.repeat(factors, matrix.indptr[1:] - matrix.indptr[:-1])
    return assembled(data, matrix.indices.copy(), matrix.indptr.copy(), matrix.shape[1])


def copied(matrix: Sparse) -> Sparse:
    return assembled(matrix.data.copy(), matrix.indices.copy(), matrix.indptr.copy(), matrix.shape[1])
