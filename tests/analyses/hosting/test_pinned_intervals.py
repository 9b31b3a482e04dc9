"""No interval is worse than that of release 0.2.0."""

import json
from pathlib import Path

import numpy as np
import pytest

from analyses.hosting.pinned_networks import CALLS

PINNED = json.loads(Path(__file__).with_name("pinned_intervals.json").read_text())
AIM = 1e-3  # the search lands this far to either side of its estimate, so it resolves no less


@pytest.mark.parametrize("name", CALLS)
def test_no_interval_is_worse_than_the_releases(name):
    found = CALLS[name]()
    ends = dict(zip(map(str, found.buses), zip(found.lower_mw, found.upper_mw, strict=True), strict=True))
    (lower, upper), (old_lower, old_upper) = (
        np.array([of[bus] for bus in PINNED[name]]).T for of in (ends, PINNED[name])
    )
    assert (np.maximum(lower, old_lower) <= np.minimum(upper, old_upper)).all()
    assert (lower >= (1 - AIM) * old_lower).all()
    assert (upper <= (1 + AIM) * old_upper).all()
    assert np.mean(upper / lower) <= np.mean(old_upper / old_lower)
