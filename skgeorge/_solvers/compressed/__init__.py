"""Any kernel on one column, to rounding error, by recursive skeletonisation.

The sorted rows are cut into boxes. Seen from outside a box, most of its rows are
combinations of a few, its skeleton. The others are eliminated, and the skeletons of two
neighbours make a box of the next level (Martinsson and Rokhlin 2005). Skeletons for the
gradient also reproduce the derivatives, and a long query joins the data in one tree.

Each skeleton is checked against entries that were not used to find it: the nearest, and
some at every octave of distance. The sample grows until they agree. The factor is
checked against a few dozen whole rows, among them rows that a period joins to distant
ones; if it fails it is made again from larger samples, and then refused. A long query
is checked at about 200 of its points, and if it fails is computed pair by pair.

A sample speaks for the other entries only where the kernel is analytic. So a block is
sampled inside and outside, a scale at zero and at its largest, and a monotonic warp
along the warped axis. A user's profile is read on overlapping octaves of distance, at
16 points or more for each row, and is smooth where a polynomial of degree 32 matches
it. Every entry up to its last kink is checked, and for any other kernel every entry at
all.
"""

from .choice import if_faster
from .solver import CompressedSolver

__all__ = ["CompressedSolver", "if_faster"]
