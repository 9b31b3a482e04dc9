"""A saved result finds its study on another machine, and no other study passes for it in silence."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

import dispreg as dr
from dispreg.data.fingerprint import fingerprint, is_study_of, signature

SAVED = Path(__file__).parents[1] / "results" / "second_release"


@pytest.fixture(scope="module")
def study():
    return dr.read_study(SAVED / "regulated.toml")


def provenance(study):
    return json.loads(json.dumps({"fingerprint": fingerprint(study), "signature": signature(study)}))


def with_first(study, table, **changes):
    first, *others = getattr(study.network, table)
    return study.replace(network=study.network.replace(**{table: [first.replace(**changes), *others]}))


def with_noise(study, seed):
    """Rounding errors in every matrix, in its zeros too, and a last digit of an output that rounds the other way."""
    rng = np.random.default_rng(seed)

    def noisy(matrix):
        errors = rng.normal(size=2 * len(matrix)).view(complex)
        return tuple((matrix + 1e-14 * max(map(abs, matrix)) * errors).tolist())

    network, [grid] = study.network, study.network.grids
    sources = tuple(dataclasses.replace(source, ohm=noisy(source.ohm)) for source in grid.sources)
    branches = [branch.replace(siemens=noisy(branch.siemens)) for branch in network.branches]
    study = study.replace(network=network.replace(branches=branches, grids=grid.replace(sources=sources)))
    return with_first(study, "static_generators", q_mvar=network.static_generators[0].q_mvar + 1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_rounding_errors_leave_the_study_the_same(study, seed):
    elsewhere = with_noise(study, seed)
    assert fingerprint(elsewhere) != fingerprint(study)
    assert is_study_of(provenance(study), elsewhere)


def test_a_small_real_change_makes_another_study(study):
    [load, other], siemens = study.network.loads, study.network.branches[0].siemens
    others = [
        with_first(study, "loads", p_mw=load.p_mw * (1 + 1e-6)),
        with_first(study, "loads", bus="a"),
        with_first(study, "static_generators", q_mvar=1e-8),
        with_first(study, "branches", siemens=tuple(entry * (1 + 1e-6) for entry in siemens)),
        with_first(study, "branches", siemens=(siemens[0] + 1e-7j, *siemens[1:])),
        with_first(study, "branches", max_i_ka=None),
        study.replace(network=study.network.replace(loads=[load.replace(p_mw=0.2), other.replace(p_mw=1.8)])),
        study.replace(limits=dr.Limits(max_vm_pu=1.1)),
        study.replace(without=["current"]),
        study.replace(constraints=[dr.Constraint("cap", {"wind.p_mw": 1}, upper=2)]),
    ]
    assert [is_study_of(provenance(study), one) for one in others] == [False] * len(others)


@pytest.mark.parametrize("damage", [None, "text", {}, {"sums": [1]}, {"sums": "abcd"}, {"sums": None}])
def test_a_damaged_signature_matches_nothing(study, damage):
    saved = signature(study) | damage if isinstance(damage, dict) and damage else damage
    assert not is_study_of({"signature": saved}, study)


def test_a_result_of_the_second_release_says_what_cannot_be_verified(study):
    with pytest.warns(dr.DispregWarning, match="confirm the dispatches at 2 corners.*cannot be compared"):
        dr.load(SAVED / "regulated.enclosure.json", with_noise(study, 0))


def test_a_result_of_the_second_release_refuses_a_study_that_it_contradicts(study):
    other_forecast = study.replace(renewables=study.renewables[0].replace(forecast_mw=1.1))
    for other in (other_forecast, study.replace(limits=dr.Limits(max_vm_pu=1.04))):
        with pytest.raises(dr.InputError, match="was not computed for"):
            dr.load(SAVED / "regulated.enclosure.json", other)
