"""A strategy for chains of the built-in outer relaxations."""

from __future__ import annotations

import operator
from functools import reduce

from dispreg.proofs.relaxations.base import Relaxation
from dispreg.proofs.relaxations.conic import SOC, ConvexHull
from dispreg.proofs.relaxations.envelope import LossEnvelope
from dispreg.proofs.relaxations.polyhedral import Circle, Polyhedral
from dispreg.proofs.relaxations.tangents import TangentPlanes
from dispreg.proofs.relaxations.tightening import BoundTightening
from dispreg.testing.drawing import st


def relaxation_chains() -> st.SearchStrategy[Relaxation]:
    """Steps that keep the cones, in any order, and then perhaps steps that make them linear. It shrinks to `SOC`."""
    tightening = st.builds(BoundTightening, rounds=st.integers(0, 3))
    conic = st.one_of(st.just(SOC()), st.just(ConvexHull()), st.just(LossEnvelope()), tightening)
    polyhedral = st.builds(Polyhedral, k=st.integers(2, 8), scaled=st.sampled_from((True, False)))
    circle = st.builds(Circle, t=st.integers(1, 8))
    tangents = st.builds(TangentPlanes, error=st.sampled_from((0.01, 0.5, 0.1, 0.002)))
    endings = (
        (),
        (polyhedral,),
        (circle,),
        (tangents,),
        (polyhedral, circle),
        (circle, polyhedral),
        (circle, tangents),
    )
    linear = st.one_of([st.tuples(*ending) for ending in endings])
    parts = st.tuples(st.lists(conic, min_size=1, max_size=3), linear)
    return parts.map(lambda steps: reduce(operator.rshift, [*steps[0], *steps[1]]))
