"""The exact solver in linear time, for Markov kernels on one axis.

`processes` gives each kernel a state, and `model` reads a program as a sum of them and
of `white` noise. `chain` runs the Kalman filter along sorted times, on the threads of
`pipeline`. `gradient` runs it in reverse, `queries` predicts from the states that
`checkpoints` keeps, and `solver` offers the common interface.

Products are multiplied out into independent blocks, each the Kronecker product of its
factors. After each update, the part of the covariance that cancels most is computed
again from an identity that holds for any noise. Query points join the rows as times
without data, and a modified Bryson-Frazier smoother adds what later rows say. It
carries a square root of their information, so its variances are as good as a triangular
solve's. Draws are draws from the prior, less the mean that their own data would
predict.

The state is kept only every few thousand rows, and a chunk is filtered again when the
backward pass reaches it. Meanwhile other threads prepare the next chunks' steps, and
add up the last one's results. For queries both passes keep it every few dozen rows.
"""

from .choice import if_better
from .solver import StateSpaceSolver

__all__ = ["StateSpaceSolver", "if_better"]
