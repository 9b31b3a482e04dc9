"""A digest that changes whenever a study does."""

from __future__ import annotations

import dataclasses
import hashlib

from dispreg.data.study import Study

_WITHOUT_EFFECT = {"name", "notes"}


def fingerprint(study: Study) -> str:
    """A user's own constraint family counts by its class and attributes; its code is not read."""
    parts = [
        (field.name, _described(getattr(owner, field.name)))
        for owner in (study.network, study)
        for field in dataclasses.fields(owner)
        if field.name not in {"network", *_WITHOUT_EFFECT}
    ]
    return hashlib.sha256(repr(parts).encode("utf-8", "backslashreplace")).hexdigest()[:32]


def _described(value: object) -> object:
    if isinstance(value, tuple):
        return [_described(item) for item in value]
    if dataclasses.is_dataclass(value):
        # Fields at their defaults are left out, so that a field added in a later release changes no digest.
        fields = [(field.name, getattr(value, field.name), field.default) for field in dataclasses.fields(value)]
        return type(value).__name__, [(name, repr(item)) for name, item, usual in fields if repr(item) != repr(usual)]
    if hasattr(value, "add_to"):
        return type(value).__qualname__, sorted((key, repr(item)) for key, item in vars(value).items())
    return value
