"""The tolerances for integers and cones that every backend asks of its solver."""

# A binary that is this far from whole opens its big-M row by M times as much.
INTEGER_TOLERANCE = 1e-9
# The largest violation of a cone or an equation.
QUADRATIC_TOLERANCE = 1e-7
# A search ends once either gap is closed.
RELATIVE_GAP = 1e-6
ABSOLUTE_GAP = 1e-8
