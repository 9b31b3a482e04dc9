"""A first study for a network, with what was learnt about the network on the way."""

from __future__ import annotations

from dataclasses import dataclass

from dispreg.ac.verdict import Verdict
from dispreg.data.network import Network
from dispreg.data.study import Study
from dispreg.template.axes import with_own_units
from dispreg.template.easing import Easing
from dispreg.template.examples import AXES, Placement, placed, with_examples
from dispreg.template.probing import judged
from dispreg.template.units import example_units, existing_groups


@dataclass(frozen=True)
class Draft:
    """``study`` keeps every limit of ``network``. ``as_read`` judges the file's own outputs.

    Under ``easing``, those and the forecast are feasible. Where no units were found that leave room within the
    limits, ``in_vain`` is the last attempt, and the units are sized for the eased limits, if ``is_sized`` at all.
    """

    network: Network
    study: Study
    as_read: Verdict
    at_forecast: Verdict
    easing: Easing | None
    in_vain: Placement | None
    is_sized: bool


def draft(network: Network) -> Draft:
    base = Study(network)
    as_read, easing = judged(base), Easing(base)
    admitted = easing.admit(base, as_read)
    sized, in_vain = _with_axes(base, as_read)
    if sized is None and admitted and not as_read:
        eased = easing.applied(base)
        sized, _ = _with_axes(eased, judged(eased))
    units = sized.renewables if sized else existing_groups(network)[:AXES] or example_units(network)
    study = base.replace(renewables=units)
    at_forecast = judged(study)
    offered = admitted and easing.admit(study, at_forecast) and any(easing.tables())
    return Draft(network, study, as_read, at_forecast, easing if offered else None, in_vain, sized is not None)


def _with_axes(base: Study, verdict: Verdict) -> tuple[Study | None, Placement | None]:
    if study := with_own_units(base):
        return study, None
    placement = placed(base, verdict)
    study = with_examples(base, placement)
    return study, None if study else placement
