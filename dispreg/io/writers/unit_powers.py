"""What a study's uncertain units inject in a dispatch."""

from __future__ import annotations

from typing import NamedTuple

from dispreg.base.errors import Fault, InputError, raise_faults
from dispreg.data.network import Network
from dispreg.data.study import Study
from dispreg.data.units import Axis
from dispreg.results.dispatch import Dispatch


class MemberPower(NamedTuple):
    """The part that follows the unit's power, and the part that stays."""

    moving: complex
    kept: complex


def unit_powers(study: Study, dispatch: Dispatch) -> tuple[list[tuple[Axis, complex]], dict[int, MemberPower]]:
    """In MVA: each new unit with its power, and the power of each member of a group by the member's ``id``."""
    if set(dispatch.p_mw) != {source.name for source in study.sources} or set(dispatch.dw_mw) != set(study.units):
        raise InputError(Fault("the dispatch has other generators or units than the study", "Give one of this study."))
    new: list[tuple[Axis, complex]] = []
    members: dict[int, MemberPower] = {}
    for axis in study.axes:
        mw = axis.forecast_mw + dispatch.dw_mw[axis.name]
        powers = [MemberPower(complex(share.p, share.q) * mw, 1j * share.fixed_q_mvar) for share in axis.shares]
        if axis.members:
            members.update(zip(map(id, axis.members), powers, strict=True))
        else:
            new.append((axis, sum(powers[0])))
    return new, members


def refuse_laws(network: Network, program: str) -> None:
    """A user's own law is Python code, which no file of another program can hold."""
    remedy = "Give the element the constant power that it has at the dispatch's voltage."
    raise_faults(
        Fault(f"{type(law).__name__} is a law that cannot be written for {program}", remedy, one.title, name)
        for one in (*network.loads, *network.static_generators)
        for name, law in (("p_law", one.p_law), ("q_law", one.q_law))
        if law is not None
    )
