"""Equations (2)-(11) of the branch flow model, in MW, Mvar and p.u. voltage."""
