"""Where to split a cell so that its outer region shrinks most. These are heuristics: any split is valid."""

from __future__ import annotations

import numpy as np

from dispreg.analyses.regions.choices import points_within
from dispreg.base.arrays import Indices, Matrix, Vector
from dispreg.optim.geometry.polytope import Polytope

_RAYS = 2000  # random directions or points that sample the undecided volume
_BLOCK = 256  # vertices whose neighbours are sought at once, to bound the memory
_LEFT_BEHIND = 0.03  # the share of the undecided volume that may stay in the part that counts as decided
_WORTH_A_WALL = 0.5  # that part must span this share of the cell's width, to be worth a cell of its own
_PLACES = (0.3, 0.4, 0.5, 0.6, 0.7)  # where a wall is tried, as shares of the cell's width


def best_wall(factors: Matrix, impedance: Vector, parts: list[Polytope], outer: Polytope) -> tuple[Vector, float]:
    """The plane ``normal @ dw = offset`` that leaves the least room for false losses in the undecided zone.

    The secant overstates a branch's loss by about |z| (flow - least) (most - flow). The candidates hold constant one
    unit's deviation, or the part of one branch's flow that the deviations cause.
    """
    inner = Polytope.around(np.concatenate([part.vertices for part in parts])) if len(parts) > 1 else parts[0]
    if len(parts) > 1 and inner.volume - sum(part.volume for part in parts) > outer.volume - inner.volume:
        return _through_the_gap(parts, inner)
    count = factors.shape[1]
    if not factors.any(axis=0).all():
        # The flows depend on a quantity in a way that is not known, so the longest axis is halved.
        normal = np.eye(count)[np.ptp(outer.vertices, axis=0).argmax()]
        return normal, float((outer.support(normal) - outer.support(-normal)) / 2)
    forms, group = np.unique(factors, axis=0, return_inverse=True)
    impedance = np.bincount(group.ravel(), impedance, len(forms)).astype(float)
    candidates = np.r_[np.eye(count), forms[np.argsort(-impedance * np.ptp(outer.vertices @ forms.T, axis=0) ** 2)]]
    lengths = np.linalg.norm(candidates, axis=1)
    candidates = (candidates[lengths > 0] / lengths[lengths > 0, None])[: 3 * count]
    _, points, weights = _undecided_rays(inner, outer)
    flows, edges = points @ forms.T, _edges(outer)

    def overstated(wall: tuple[Vector, float]) -> float:
        total = 0.0
        for sign in (1, -1):
            side = sign * (points @ wall[0] - wall[1]) <= 0
            corners = _corners(outer.vertices, edges, sign * wall[0], sign * wall[1]) @ forms.T
            secant_error = (flows[side] - corners.min(axis=0)) * (corners.max(axis=0) - flows[side])
            total += weights[side] @ secant_error @ impedance
        return total

    spans = [(normal, outer.vertices @ normal) for normal in candidates]
    walls = [(normal, float(along.min() + place * np.ptp(along))) for normal, along in spans for place in _PLACES]
    return min(walls, key=overstated)


def wall_before_the_gap(inner: Polytope, outer: Polytope) -> tuple[Vector, float] | None:
    """A plane with much of the cell behind it, and nearly all that is undecided beyond it.

    What lies behind needs no more work. Beyond, little redispatch is left, so the flows have far narrower ranges.
    """
    if not inner.is_solid:
        return None
    near, far, weights = _undecided_rays(inner, outer)
    reached = np.minimum(near @ inner.A.T, far @ inner.A.T)
    order = reached.argsort(axis=0, kind="stable")
    first = (weights[order].cumsum(axis=0) >= _LEFT_BEHIND * weights.sum()).argmax(axis=0)
    offsets = np.take_along_axis(reached, order, axis=0)[first, np.arange(len(first))]
    least, most = -outer.support(-inner.A), outer.support(inner.A)
    shares = (offsets - least) / (most - least)
    facet = int(shares.argmax())
    # A little before the inner facet, so that neither part of the inner region is flat.
    offset = float(offsets[facet] - 2e-3 * (most - least)[facet])
    return (inner.A[facet], offset) if shares[facet] > _WORTH_A_WALL else None


def _through_the_gap(parts: list[Polytope], hull: Polytope) -> tuple[Vector, float]:
    """A wall through the deepest point of a hole or dent between ``parts``, so that each half's hull avoids it."""
    points = points_within(hull, _RAYS)
    apart = np.array([part.excess(points) for part in parts])
    deepest = int(apart.min(axis=0).argmax())
    point, (first, second) = points[deepest], (parts[k] for k in np.argsort(apart[:, deepest])[:2])
    normals = [part.A[(part.A @ point - part.b).argmax()] for part in (first, second)]
    across = normals[0] - normals[1]
    length = np.linalg.norm(across)
    # The wall bisects the two nearest facets. If they are nearly parallel, it runs across them.
    normal = across / length if length > 0.05 else np.eye(len(point))[abs(normals[0]).argmin()]
    return normal, float(normal @ point)


def _edges(polytope: Polytope) -> Indices:
    """Pairs of vertices that share enough facets to be neighbours."""
    slacks = polytope.b - polytope.vertices @ polytope.A.T
    on = (slacks < 1e-8 * abs(polytope.b).max()).astype(np.float32)
    blocks = (
        np.argwhere(np.triu(on[first : first + _BLOCK] @ on[first:].T >= len(polytope.centre) - 1, 1)) + first
        for first in range(0, len(on), _BLOCK)
    )
    return np.concatenate(list(blocks))


def _corners(vertices: Matrix, edges: Indices, normal: Vector, offset: float) -> Matrix:
    """The vertices of the polytope's part within ``normal @ x <= offset``; all vertices if that part is empty."""
    beyond = vertices @ normal - offset
    start, end = edges[(beyond[edges[:, 0]] > 0) != (beyond[edges[:, 1]] > 0)].T
    shares = beyond[start] / (beyond[start] - beyond[end])
    crossings = vertices[start] + shares[:, None] * (vertices[end] - vertices[start])
    return np.r_[vertices[beyond <= 0], crossings] if (beyond <= 0).any() else vertices


def _undecided_rays(inner: Polytope, outer: Polytope) -> tuple[Matrix, Matrix, Vector]:
    """Where rays leave the inner region and the outer one, and the undecided volume along each."""
    centre = inner.centre if inner.is_solid else outer.centre
    offsets = outer.vertices - outer.centre
    stretch = np.linalg.cholesky(offsets.T @ offsets + 1e-12 * (offsets**2).sum() * np.eye(len(centre)))
    rays = np.random.default_rng(0).standard_normal((_RAYS, len(centre)))
    rays = rays / np.linalg.norm(rays, axis=1, keepdims=True) @ stretch.T

    def length(polytope: Polytope) -> Vector:
        return 1 / (rays @ polytope.A.T / (polytope.b - polytope.A @ centre).clip(1e-12)).max(axis=1)

    far, near = length(outer), length(inner) if inner.is_solid else np.zeros(_RAYS)
    weights = np.maximum(far ** len(centre) - near ** len(centre), 0)
    return centre + rays * near[:, None], centre + rays * far[:, None], weights
