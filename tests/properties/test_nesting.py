"""Which regions lie inside which, and how near a region is to its relaxed set."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import dispreg as dr
from dispreg.testing.readings import size_mva
from properties.internals import distance_to
from properties.support import assert_within, coarse, few, maximum, region, small_studies


@few
@given(small_studies, st.integers(2, 8), st.booleans())
def test_hull_is_inside_soc_and_soc_inside_polyhedral(study, k, scaled):
    soc = region(study, "soc")
    assert_within(region(study, "hull"), soc, study)
    assert_within(soc, region(study, dr.Polyhedral(k, scaled)), study)


@few
@given(small_studies, st.integers(1, 4))
def test_doubling_t_never_enlarges_the_region(study, t):
    assert_within(*(region(study, dr.ConvexHull() >> dr.Circle(sides)) for sides in (2 * t, t)), study)


def loosened(study, share, chosen):
    """The study with the ``chosen`` kinds of limit eased."""

    def eased(element):
        changes = {}
        for key in chosen & vars(element).keys():
            if (value := getattr(element, key)) is not None:
                changes[key] = value + share * abs(value) * (-1 if key.startswith("min") else 1)
        return element.replace(**changes)

    network = study.network
    return study.replace(
        network=network.replace(buses=map(eased, network.buses), branches=map(eased, network.branches)),
        limits=eased(study.limits),
        **{key: map(eased, getattr(study, key)) for key in ("branches", "grid", "generators")},
    )


LIMITS = ("max_s_mva", "max_i_ka", "min_vm_pu", "max_vm_pu", "ramp_mw", "max_p_mw", "min_q_mvar")


@few
@given(small_studies, st.sampled_from(["hull", "soc"]), st.floats(0.001, 0.5), st.sets(st.sampled_from(LIMITS)))
def test_looser_limits_never_shrink_a_region(study, relaxation, share, kept):
    looser = loosened(study, share, set(LIMITS) - kept)
    assert_within(region(study, relaxation), region(looser, relaxation), study)


@few
@given(small_studies, st.sampled_from(["paper", "tight"]))
def test_every_vertex_is_within_the_reported_error_of_a_linear_set(study, relaxation):
    found, model = region(study, relaxation), dr.formulate(study, relaxation).model
    assert found.error_mw <= coarse(study)
    model = model.with_variables("gap", [0], lower=0, scale=size_mva(study))
    gap = model["gap"][[0] * len(study.units)]
    for vertex in found.vertices[:: 1 + len(found.vertices) // 6]:
        near = model.with_rows("above", model["dw_mw"] - gap <= vertex).with_rows(
            "below", model["dw_mw"] + gap >= vertex
        )
        assert -maximum(near, -model["gap"]) <= found.error_mw + 1e-7 * size_mva(study)


@few
@given(small_studies, st.sampled_from(["soc", "hull"]))
def test_every_vertex_is_within_the_reported_error_of_a_conic_set(study, relaxation):
    found, model = region(study, relaxation), dr.formulate(study, relaxation).model
    assert found.error_mw <= coarse(study)
    distance = distance_to(model, cone_error=1e-4 * coarse(study))
    farthest = np.max([distance.measure(vertex).objective for vertex in found.vertices])
    assert farthest <= found.error_mw + 1e-7 * size_mva(study)
