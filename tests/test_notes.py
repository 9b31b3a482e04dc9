import copy
import json
import pickle

import pytest

import dispreg as dr
from dispreg.base.notes import Assumption, assumptions_in, prefixed

SECTOR = Assumption("Angles are within 30°.", "angle_sector", degrees=30, brief="angles within 30°")


@pytest.mark.parametrize(
    "carried",
    [
        copy.deepcopy,
        lambda note: pickle.loads(pickle.dumps(note)),
        lambda note: Assumption.from_dict(json.loads(json.dumps(note.to_dict()))),
        lambda note: prefixed("", note),
        lambda note: dr.read_study("bus33-w2").network.replace(notes=[note]).notes[0],
    ],
)
def test_a_note_keeps_its_facts(carried):
    (kept,) = assumptions_in(["A plain note.", carried(SECTOR)])
    assert (kept, kept.kind, kept.facts["degrees"], kept.brief) == (SECTOR, "angle_sector", 30, "angles within 30°")
