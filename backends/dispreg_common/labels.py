"""A block's labels, as a modelling library needs them for an index."""

from __future__ import annotations

import numpy as np

from dispreg.optim.solvers.authoring import Cones, InputError, Labels, Rows, Variables


def plain_labels(block: Variables | Rows | Cones) -> Labels:
    labels = tuple(label.item() if isinstance(label, np.generic) else label for label in block.labels)
    if len(set(labels)) < len(labels):
        raise InputError(f"the block {block.name!r} needs {len(labels)} different labels")
    return labels
