"""Faults planted in the port model's proofs. `check_relaxation` catches each."""

import numpy as np
import pytest
from hypothesis import Phase
from hypothesis import strategies as st

import dispreg as dr
from dispreg.proofs.relaxations.ports.polynomials import Basis
from dispreg.proofs.relaxations.ports.quantities import Quantities
from dispreg.proofs.relaxations.ports.remainder import Remainder
from dispreg.proofs.relaxations.ports.substitution import Substitution
from dispreg.testing import OperatingPoints, check_relaxation, meshed_feeders, operating_points_on, unbalanced_feeders
from properties.hard_cases import congested
from properties.support import if_long, times

# At the first order the errors are large, so that one which is left out shows.
OUTER, INNER = dr.TaylorEnvelope(order=1), dr.TaylorRestriction(order=1)
NETWORKS = {"meshed": meshed_feeders(max_buses=3), "unbalanced": unbalanced_feeders(max_buses=2)}
on_both = pytest.mark.parametrize("networks", NETWORKS.values(), ids=NETWORKS)


def search(relaxation, points):
    """It ends at the first failure, so the many examples cost nothing."""
    check_relaxation(relaxation, points, settings=times(20, phases=[Phase.generate]))


def no_error(patch):
    """Each voltage and current is taken to equal its polynomial."""
    true = Quantities.of

    def exact(self, model, columns):
        polynomials, errors = true(self, model, columns)
        return polynomials, 0 * errors

    patch.setattr(Quantities, "of", exact)


def no_remainder(patch):
    """The ports' currents are taken to equal their polynomials. The errors of products stay."""
    true = Quantities.__init__
    patch.setattr(Quantities, "__init__", lambda self, expansion, error: true(self, expansion, 0 * error))


def no_high_terms(patch):
    """The terms that a product of polynomials has above their order are forgotten."""
    true = Basis.tail
    patch.setattr(Basis, "tail", lambda *arguments: 0 * true(*arguments))


def error_on_the_wrong_side(patch):
    true = Substitution.__init__
    patch.setattr(Substitution, "__init__", lambda *arguments, inside: true(*arguments, inside=not inside))


FAULTS = [no_error, no_remainder, no_high_terms, error_on_the_wrong_side]


@on_both
@pytest.mark.parametrize("plant", FAULTS)
def test_a_fault_in_the_outer_proof_loses_a_point(plant, networks, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match=r"the step taylor.* loses the feasible point"):
        search(OUTER, operating_points_on(networks, max_units=1, stressed=False))


@pytest.mark.parametrize("kind", ["unbalanced", *if_long("meshed")])
@pytest.mark.parametrize("plant", FAULTS)
def test_a_fault_in_the_inner_proof_admits_an_unsafe_point(plant, kind, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match="dispatch"):
        search(INNER, st.just(congested(2, kind)) | operating_points_on(NETWORKS[kind], max_units=1, stressed=False))


def one_line(load_mw, most_mw, **limits):
    """A lossless line of 0.5 p.u., which carries at most 1 MW, to an uncertain load."""
    network = dr.Network([dr.Bus(0), dr.Bus(1, **limits)], [dr.Branch(0, 1, 0, 0.5)], [dr.Grid(bus=0)])
    load = dr.UncertainLoad("L", 1, forecast_mw=load_mw, max_mw=most_mw)
    return dr.Study(network, loads=[load], formulation="ports")


def test_a_proof_that_one_solution_exists_is_no_proof_about_all(monkeypatch):
    """At an angle d the load has cos d p.u. and draws sin 2d MW. The limits admit only the low solution."""
    angle, idle = np.radians(80), [[0]]
    study = one_line(np.sin(2 * angle), 0.4, min_vm_pu=0.1, max_vm_pu=0.5)
    low = st.just(OperatingPoints(study, idle, idle, idle, [[1, np.cos(angle) * np.exp(-1j * angle)]]))
    search(OUTER, low)
    monkeypatch.setattr(Remainder, "of_all", lambda self, *_: self.of_some())
    with pytest.raises(AssertionError, match="loses the feasible point"):
        search(OUTER, low)


def test_a_polynomial_is_no_proof_that_a_power_flow_exists(monkeypatch):
    idle = [[0]]
    beyond_collapse = st.just(OperatingPoints(one_line(0, 1.1), idle, idle, idle))
    search(INNER, beyond_collapse)
    monkeypatch.setattr(Remainder, "of_some", lambda self: np.zeros(1))
    with pytest.raises(AssertionError, match=r"no power flow|has no dispatch"):
        search(INNER, beyond_collapse)


class RoundedInwards(dr.InputTightening):
    def apply(self, model, context):
        model = super().apply(model, context)
        low, high = model["input"].range(*model.known)
        return model.knowing("input", low + 0.01 * (high - low), high - 0.01 * (high - low))


@on_both
def test_a_box_of_inputs_that_is_rounded_inwards_is_caught(networks):
    with pytest.raises(AssertionError, match=r"the step rounded_inwards .* outside its known range"):
        search(RoundedInwards() >> OUTER, operating_points_on(networks, max_units=1, stressed=False))


class BeyondItsBox(dr.TaylorRestriction):
    """Its planes are used where their errors were never bounded."""

    def apply(self, model, context):
        model = super().apply(model, context)
        return model.without(*(name for name in model.rows if name.startswith("bounds_input")))


def test_a_restriction_that_leaves_the_box_of_its_proof_is_caught():
    idle = [[0]]
    with pytest.raises(AssertionError, match=r"no power flow|has no dispatch"):
        search(BeyondItsBox(), st.just(OperatingPoints(one_line(0, 1.1), idle, idle, idle)))
