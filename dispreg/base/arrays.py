"""Names for the kinds of array."""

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
