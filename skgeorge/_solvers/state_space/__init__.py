"""The exact solver in linear time, for Markov kernels on one axis.

`processes` gives each kernel a state, `model` reads a program as a sum of them, `chain`
runs the Kalman filter along sorted times, `queries` predicts from it, and `solver`
offers the common interface.
"""

from .choice import if_better
from .solver import StateSpaceSolver

__all__ = ["StateSpaceSolver", "if_better"]
