"""Any kernel on one column, to rounding error, by recursive skeletonisation.

The sorted rows are cut into boxes. Seen from outside a box, most of its rows are
combinations of a few, its skeleton. The others are eliminated, and the skeletons of two
neighbours make a box of the next level (Martinsson and Rokhlin 2005).
"""

from .choice import if_faster
from .solver import CompressedSolver

__all__ = ["CompressedSolver", "if_faster"]
