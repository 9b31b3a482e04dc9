"""Overlapping polytopes as pieces that share no interior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.geometry.polytope import Polytope
from dispreg.model.affine import Vector

_NEGLIGIBLE = 2e-5  # of the largest volume; smaller pieces are dropped
_TOUCHING = 1e-9  # of the size


@dataclass(frozen=True, eq=False)
class Piece:
    """Part of the polytope ``origin``. Each wall ``normal @ x <= offset`` parts it from an earlier one."""

    polytope: Polytope
    origin: int
    walls: tuple[tuple[Vector, float], ...] = ()


def disjoint_pieces(polytopes: list[Polytope]) -> list[Piece]:
    """The largest polytope whole, and of each other what the larger ones leave."""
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
