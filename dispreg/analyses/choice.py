"""Which proof runs when, and how large a study each one takes. The proofs are in docs/method/."""

from __future__ import annotations

from dispreg.analyses.passive import is_passive
from dispreg.base.errors import Fault, InputError
from dispreg.data.study import Study

# The names that results give.
DISCS = "discs"  # Brouwer's theorem for the Z-bus iteration, on any network with nothing to redispatch
INTERVALS = "intervals"  # the same for the branch flow equations, which a stressed radial feeder troubles less
FORMULATION = "formulation"  # the inner side of the study's formulation, which alone knows controls and constraints

MOST_UNITS = 10_000
# The port formulation has a polynomial in all units for each port, so its size grows with their third power.
_MOST_UNITS_IN_PORT_FORMULATION = 1000
# Once another proof has a box, the formulation is worth its time for so many units: on a radial feeder, and on any.
_WORTH_FORMULATION_RADIAL, _WORTH_FORMULATION = 200, 3
_MOST_BUSES_TO_NARROW = 2000  # beyond this the formulation takes many minutes for each bus's hosting capacity
_MOST_LOADED_BUSES = 20_000  # beyond this the gains of hosting's circuit take more than 2 GB


def proofs_for(study: Study, own_relaxation: bool = False) -> list[str]:
    """The proofs that accept the study, the cheapest first. A user's own inner relaxation is the only one."""
    if own_relaxation or not is_passive(study):
        return [FORMULATION]
    return [DISCS, *([INTERVALS] if study.network.suits_branch_flows else []), FORMULATION]


def is_worth_trying(proof: str, study: Study, is_tight: bool, for_margin: bool) -> bool:
    """After another proof has given a box, which ``is_tight`` if the limits' slopes suggest hardly more.

    `margin` builds the formulation for its other end anyway, so no number of units rules it out.
    """
    if for_margin and not is_tight:
        return True
    is_radial = study.network.suits_branch_flows and not is_tight
    return proof != FORMULATION or len(study.units) <= (_WORTH_FORMULATION_RADIAL if is_radial else _WORTH_FORMULATION)


def is_worth_narrowing(study: Study) -> bool:
    """Whether the formulation is tried on a hosting interval that the discs leave open."""
    return len(study.network.buses) <= _MOST_BUSES_TO_NARROW


def require_size_for_hosting(study: Study) -> None:
    network = study.network
    if (count := len({one.bus for one in (*network.loads, *network.static_generators)})) > _MOST_LOADED_BUSES:
        problem = f"has loads or generators at {count:,} buses, and hosting takes at most {_MOST_LOADED_BUSES:,}"
        raise InputError(Fault(problem, "Study one substation's feeders at a time.", "the network"))


def require_size(study: Study) -> None:
    """Refuses a study that no proof could hold in memory."""
    if len(study.units) > MOST_UNITS:
        problem = f"has {len(study.units):,} units and customers, and the most is {MOST_UNITS:,}"
        raise InputError(Fault(problem, "Study the feeders of each substation apart.", "the study"))


def require_size_for_formulation(study: Study, why: str) -> None:
    """``why`` says what needs the formulation."""
    if len(study.units) > _MOST_UNITS_IN_PORT_FORMULATION and not study.network.suits_branch_flows:
        problem = (
            f"has {len(study.units):,} units and customers on a meshed or unbalanced network, and the most is "
            f"{_MOST_UNITS_IN_PORT_FORMULATION:,} {why}"
        )
        raise InputError(Fault(problem, "Choose fewer customers, or study one feeder at a time.", "the study"))
