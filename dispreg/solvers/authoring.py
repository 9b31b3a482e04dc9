"""All that a backend needs from dispreg. The bundled backends import nothing else of it."""

from dispreg.errors import Fault, InputError
from dispreg.model.affine import Affine, Indices, Sparse, Vector
from dispreg.model.blocks import Cones, Labels, Rows, Variables
from dispreg.model.model import Model
from dispreg.solvers.cone_signs import with_cone_signs
from dispreg.solvers.interface import LP_TOLERANCE, Backend, Capabilities, Session, Solution, SolverOptions, Status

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
