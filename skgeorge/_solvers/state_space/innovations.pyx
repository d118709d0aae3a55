"""What a filtered chunk adds to the likelihood, from its variances and residuals."""

from libc.math cimport sqrt

from .blocks cimport require
from ..._engine.tile cimport TILE
from ..._support.vecmath cimport dot, log


def measure(chunk, double[:, :] white=None):
    """Return the whitened residuals' sum of squares, and the log determinant.

    `white` receives those residuals, with a row for each data column.
    """
    cdef const double[::1] variances = chunk.variances
    cdef const double[:, ::1] residuals = chunk.residuals
    cdef Py_ssize_t n = residuals.shape[0], k = residuals.shape[1], tile, column, t
    cdef bint wanted = white is not None
    cdef double misfit = 0, log_determinant = 0
    cdef double ones[TILE]
    cdef double scales[TILE]
    cdef double row[TILE]
    require(variances.base, (n,))
    if wanted:
        require(white.base, (k, n))
    with nogil:
        for t in range(TILE):
            ones[t] = 1
        for tile in range((n + TILE - 1) // TILE):
            start = tile * TILE
            size, own = min(<Py_ssize_t>TILE, n - start), &variances[start]
            for t in range(size):
                scales[t], row[t] = 1 / sqrt(own[t]), log(own[t])
            log_determinant += dot(row, ones, size)
            for column in range(k):
                for t in range(size):
                    row[t] = scales[t] * residuals[start + t, column]
                misfit += dot(row, row, size)
                if wanted:
                    for t in range(size):
                        white[column, start + t] = row[t]
    return misfit, log_determinant
