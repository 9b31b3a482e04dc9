"""A model of one branch, on which a relaxation's step can be tried alone."""

import numpy as np

import dispreg as dr
from properties.internals import Affine, exact_and_context


def applied(relaxation, model):
    network = dr.Network([dr.Bus(0), dr.Bus(1)], [dr.Branch(0, 1, 0.1, 0.1)], [dr.Grid(bus=0)])
    return relaxation.apply(model, exact_and_context(dr.Study(network))[1])


def branch(size=1.0, cone=True, rating=None, **bounds):
    """P² + Q² = v l, with bounds on its variables and a rating."""
    model = dr.Model()
    for name, least, scale in (("P", -np.inf, size), ("Q", -np.inf, size), ("v", 0, 1), ("l", 0, size**2)):
        model = model.with_variables(name, [0], *bounds.get(name, (least, np.inf)), scale=scale)
    p, q, v, l = (model[name] for name in "PQvl")
    if cone:
        model = model.with_cones("flow", p, q, v, l, kind="equation", balance=size)
    if rating:
        model = model.with_cones("rating", p, q, Affine.of(rating), Affine.of(rating), kind="disc")
    return model
