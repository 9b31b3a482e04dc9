"""A first study for a network, with what was learnt about the network on the way."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

from dispreg.analyses.points.verdict import Verdict
from dispreg.data.network import Network
from dispreg.data.study import Study
from dispreg.optim.solvers.deadline import TimeUp
from dispreg.workflows.init.axes import with_own_units
from dispreg.workflows.init.easing import EasedLimits
from dispreg.workflows.init.examples import AXES, Placement, placed, with_examples
from dispreg.workflows.init.probing import judged
from dispreg.workflows.init.units import example_units, existing_groups


@dataclass(frozen=True)
class Draft:
    """What `init` found."""

    network: Network
    study: Study  # with every limit of the network
    as_read: Verdict  # on the file's own loads and outputs
    at_forecast: Verdict
    easing: EasedLimits | None  # makes both of these feasible
    # The last attempt, if no units leave room within the network's limits. The units are then sized for the eased ones.
    failed_placement: Placement | None
    is_sized: bool  # False if the units' capacities are only rough guesses

    @property
    def is_eased(self) -> bool:
        """Whether the user asked for the easing to be in force, and not only on offer."""
        return self.easing is not None and self.easing.share is not None


def draft(network: Network, ease_broken: float | None = None) -> Draft:
    base = Study(network)
    as_read, easing = judged(base), EasedLimits(base, ease_broken)
    admitted = easing.admit(base, as_read)
    can_ease = admitted and not as_read
    sized, failed = None, None
    with suppress(TimeUp):
        if not can_ease or ease_broken is None:
            sized, failed = _with_axes(base, as_read)
        if sized is None and can_ease:
            eased = easing.applied(base)
            sized, _ = _with_axes(eased, judged(eased))
    units = sized.renewables if sized else existing_groups(network)[:AXES] or example_units(network)
    study = base.replace(renewables=units)
    at_forecast = judged(study)
    offered = admitted and easing.admit(study, at_forecast) and any(easing.tables())
    return Draft(network, study, as_read, at_forecast, easing if offered else None, failed, sized is not None)


def _with_axes(base: Study, verdict: Verdict) -> tuple[Study | None, Placement | None]:
    """The study with two sized axes, or else the placement of examples that left no room."""
    if study := with_own_units(base):
        return study, None
    placement = placed(base, verdict)
    study = with_examples(base, placement)
    return study, None if study else placement
