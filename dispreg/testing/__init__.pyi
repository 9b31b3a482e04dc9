from .backend_battery import check_backend as check_backend
from .chains import relaxation_chains as relaxation_chains
from .networks import feeders as feeders
from .points import OperatingPoints as OperatingPoints
from .relaxation_check import check_relaxation as check_relaxation
from .scenarios import operating_points as operating_points
from .scenarios import studies as studies
