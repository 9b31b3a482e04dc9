"""All that a backend needs from dispreg. The bundled backends import nothing else of it."""

from dispreg.base.arrays import Indices, Sparse, Vector
from dispreg.base.errors import Fault, InputError
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.blocks import Cones, Labels, Rows, Variables
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.cone_signs import with_cone_signs
from dispreg.optim.solvers.interface import (
    LP_TOLERANCE,
    Backend,
    Capabilities,
    Session,
    Solution,
    SolverOptions,
    Status,
)

__all__ = [
    "LP_TOLERANCE",
    "Affine",
    "Backend",
    "Capabilities",
    "Cones",
    "Fault",
    "Indices",
    "InputError",
    "Labels",
    "Model",
    "Rows",
    "Session",
    "Solution",
    "SolverOptions",
    "Sparse",
    "Status",
    "Variables",
    "Vector",
    "with_cone_signs",
]
