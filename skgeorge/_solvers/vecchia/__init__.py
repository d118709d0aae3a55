"""The Vecchia approximation: each row is conditioned on a few near predecessors.

Rows that agree in the kernel's columns are one site, whose readings are pooled exactly.
Inducing points are sites, picked by a pivoted Cholesky factorisation. The order is
maximin, and above three columns the searches accept nearly farthest and nearest sites.
Distance is under the sum of the terms' inverse metrics, each weighted by its variance.
Rows are also near if they are whole periods apart, or in correlated levels.

A fit searches first with fixed neighbours and no low-rank term. If that moves the ratio
of two lengths by about a quarter, or a period by 0.5%, it finds new neighbours, up to
three times. The low-rank term joins for a last search, which by default ends once the
gain left is below a fiftieth of what the approximation loses, and 0.25 for each
parameter.

The automatic rank is one of 0, 64, 128, 192, 256, 384 and 512. At 48 to 512 sites, the
log likelihood that k neighbours lose against 4k is measured. The rank r is taken that
wins back the most beyond its price, 0.001 + 0.007 (r/512)^1.5 for each site, and is
raised while the next cuts the loss to a quarter. If the check after the fit is then
expected to find a move above a quarter of a std, the lowest rank that mends it is
taken. Failing that it is the highest, if that brings the move below a third of a std or
cuts it by 40%.
"""

from .solver import VecchiaSolver

__all__ = ["VecchiaSolver"]
