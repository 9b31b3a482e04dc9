"""On one branch, what is derived from a box holds on the whole surface P² + Q² = v l within it, corners included."""

import itertools

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

import dispreg as dr
from dispreg.testing.exclusion import why_excluded
from properties.internals import Inspector, settle
from properties.one_branch import applied, branch

starts = st.integers(-10, 10).map(lambda tenths: tenths / 10)
widths = st.sampled_from([1.0, 0.3, 0.02, 0.0])
STEPS = (dr.LossEnvelope(), dr.TangentPlanes(0.1), dr.BoundTightening(1) >> dr.LossEnvelope())


@example((0.8, -0.6, 0.02, 0.02), (1.2, 0.01), 1.0, 0.0)
@example((-0.4, 0.2, 1.0, 0.3), (0.6, 0.3), 1.0, 0.5)
@example((-0.1, -1.0, 0.02, 0.3), (0.9, 0.3), 1.0, 0.0)
@given(
    st.tuples(starts, starts, widths, widths),
    st.tuples(st.sampled_from([0.9, 0.6, 1.2]), st.sampled_from([0.3, 0.01, 0.0])),
    st.sampled_from([1.0, 0.01, 40.0]),
    st.sampled_from([0.0, 0.5, -0.5]),
)
def test_sweeps_envelopes_rays_and_planes_keep_the_surface(flows, voltage, size, slant):
    """The ``slant`` ties P to v, so that the rays P/v have a narrower range than the box gives."""
    low = np.array([flows[0] * size, flows[1] * size, voltage[0]])
    width = np.array([flows[2] * size, flows[3] * size, voltage[1]])
    p, q, v = (low + width * list(itertools.product((0, 0.3, 0.5, 1), (0, 0.5, 1), (0, 0.5, 1)))).T
    band = low[0], low[0] + width[0]
    p = p + slant * size * v
    model = branch(size, P=(p.min(), p.max()), Q=(q.min(), q.max()), v=(v.min(), v.max()))
    model = model.with_rows("slant", (model["P"] - slant * size * model["v"]).between(*band))
    surface = np.c_[p, q, v, (p * p + q * q) / v]
    for relaxed in (settle(model), *(applied(step, model) for step in STEPS)):
        inspector, rounding = Inspector(relaxed), 1e-10 * model.scale
        assert [str(broken) for point in surface for broken in inspector.violations(point, 1e-10)] == []
        assert (relaxed.known[0] - rounding <= surface).all() and (surface <= relaxed.known[1] + rounding).all()
    assert why_excluded(applied(dr.Polyhedral(3), settle(model)), surface[surface[:, 3].argmax()], 1e-7) is None
