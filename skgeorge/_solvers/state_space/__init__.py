"""The exact solver in linear time, for Markov kernels on one axis.

`processes` gives each kernel a state, and `model` reads a program as a sum of them and
of `white` noise. `chain` runs the Kalman filter along sorted times, on the threads of
`run_pipeline`. `gradient` runs it in reverse, `queries` predicts from the states that
`checkpoints` keeps, and `solver` offers the common interface.
"""

from .choice import if_better
from .solver import StateSpaceSolver

__all__ = ["StateSpaceSolver", "if_better"]
