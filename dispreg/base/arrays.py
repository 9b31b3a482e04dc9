"""Names for the kinds of array, and small operations on them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Complex = NDArray[np.complex128]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Sparse = Any  # scipy.sparse.csr_array
Box = tuple[Vector, Vector]  # lower and upper ends


def unit_rows(matrix: np.ndarray) -> np.ndarray:
    """Each row scaled to length 1. A row of zeros stays so."""
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True).clip(1e-300)
