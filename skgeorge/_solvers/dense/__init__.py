"""The exact solver for any kernel: a Cholesky factor of the whole matrix."""

from .sampling import draw_jointly, draw_normal
from .solver import DenseSolver

__all__ = ["DenseSolver", "draw_jointly", "draw_normal"]
