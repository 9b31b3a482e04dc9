"""Overlapping polytopes as pieces that share no interior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.optim.geometry.polytope import Polytope

_NEGLIGIBLE = 2e-5  # of the largest volume; smaller pieces are dropped
_TOUCHING = 1e-9  # of the size


@dataclass(frozen=True, eq=False)
class Piece:
    """A part of the polytope at position ``origin`` in the list.

    ``walls`` are the half-spaces ``normal @ x <= offset`` that separate it from the larger polytopes that it
    overlapped.
    """

    polytope: Polytope
    origin: int
    walls: tuple[tuple[Vector, float], ...] = ()


def disjoint_pieces(polytopes: list[Polytope]) -> list[Piece]:
    """Convex pieces of the union: the largest polytope whole, and each other less all the larger ones."""
    order = sorted((k for k, one in enumerate(polytopes) if not one.is_empty), key=lambda k: -polytopes[k].volume)
    pieces: list[Piece] = []
    for place, number in enumerate(order):
        left = [Piece(polytopes[number], number)]
        for earlier in order[:place]:
            least = _NEGLIGIBLE * polytopes[order[0]].volume
            left = [part for piece in left for part in _beyond(piece, polytopes[earlier], least)]
        pieces += left
    return pieces


def _beyond(piece: Piece, other: Polytope, least: float) -> list[Piece]:
    """The set difference ``piece`` less ``other``, as convex pieces with a volume of more than ``least``."""
    rest, rounding = piece.polytope, _TOUCHING * abs(other.b).max()
    if (other.excess(rest.vertices) <= rounding).all():
        return []
    if not rest.is_solid or not rest.cut(other.A, other.b).is_solid:
        return [piece]
    parts = []
    while rest.is_solid and (depths := rest.support(other.A) - other.b).max() > rounding:
        normal, offset = other.A[np.argmax(depths)], float(other.b[np.argmax(depths)])
        if (part := rest.cut(-normal, -offset)).volume > least:
            parts.append(Piece(part, piece.origin, (*piece.walls, (-normal, -offset))))
        rest = rest.cut(normal, offset)
        if rest.is_solid and rest.support(normal) - offset > rounding:
            break  # rounding keeps the cut from taking effect
    return parts
