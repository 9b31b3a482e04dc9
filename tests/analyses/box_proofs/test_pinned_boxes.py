"""No box is smaller than that of release 0.2.0, by its own rule's measure. pinned_boxes.json holds those measures."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import dispreg as dr
from analyses.box_proofs.opendss_judge import WEAK, OpenDSSJudge
from analyses.box_proofs.pinned_studies import QUICK, SLOW, merit
from dispreg.analyses.routes import Routes

pytestmark = pytest.mark.filterwarnings("ignore::dispreg.DispregWarning")

PINNED = json.loads(Path(__file__).with_name("pinned_boxes.json").read_text())
IS_LONG_RUN = settings.default.max_examples == settings.get_profile("long").max_examples
AIM = 5e-4  # the share of each limit's slack that the search leaves unused, so the least that it resolves


@pytest.mark.parametrize("name", [*QUICK, *(SLOW if IS_LONG_RUN else ())])
def test_no_box_is_smaller_than_the_releases(name, tmp_path):
    study = (QUICK | SLOW)[name](tmp_path)
    for rule, pinned in PINNED[name].items():
        for found, least in zip(merit(dr.limits(study, fairness=rule)), pinned, strict=True):
            assert found >= least - AIM * max(pinned), rule


def test_margin_asks_the_formulation_where_the_discs_fall_short(tmp_path):
    """With six units on an unbalanced line. The release proves 5.682 kW, and the discs alone 4.340 kW."""
    study = OpenDSSJudge(WEAK, tmp_path).study.replace(limits=dr.Limits(min_vm_pu=0.7, max_vm_pu=1.3))
    assert Routes.lazy(study, "direct", "highs").safe_radius(np.zeros(6)) >= 0.005682 * (1 - AIM)
