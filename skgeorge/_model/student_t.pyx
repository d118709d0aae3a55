"""Student-t log densities of some entries of theta, with closed-form derivatives."""

cimport cython
from libc.math cimport M_PI, hypot, lgamma, log, sqrt

import numpy as np


@cython.final
cdef class StudentTerms:
    """Each of `rows` has an entry of theta, a centre, a scale and the freedom."""

    cdef list rows
    cdef Py_ssize_t least_size
    cdef double[:, ::1] table  # the entry, the centre, the width and the power
    cdef double peak

    def __cinit__(self, list rows not None):
        cdef double scale, freedom
        cdef Py_ssize_t k, entry
        self.rows, self.table = rows, np.empty((len(rows), 4))
        for k, (entry, centre, scale, freedom) in enumerate(rows):
            if entry < 0:
                raise ValueError("The entries of theta are counted from 0.")
            width, power = scale * sqrt(freedom), freedom + 1
            self.table[k, 0], self.table[k, 1] = entry, centre
            self.table[k, 2], self.table[k, 3] = width, power
            self.least_size = max(self.least_size, entry + 1)
            self.peak += lgamma(power / 2) - lgamma(freedom / 2)
            self.peak -= log(width * sqrt(M_PI))

    def __reduce__(self):
        return StudentTerms, (self.rows,)

    cpdef double value(self, const double[:] theta) except? -1:
        if theta.shape[0] < self.least_size:
            raise ValueError(f"theta must have {self.least_size} entries or more.")
        value = self.peak
        for k in range(self.table.shape[0]):
            offset = theta[<Py_ssize_t>self.table[k, 0]] - self.table[k, 1]
            value -= self.table[k, 3] * log(hypot(1, offset / self.table[k, 2]))
        return value

    def score(self, const double[:] theta not None):
        """Return the value, the gradient, and minus the Hessian where positive."""
        value = self.value(theta)
        cdef double[::1] gradient = np.zeros(theta.shape[0])
        cdef double[:, ::1] curvature = np.zeros((theta.shape[0], theta.shape[0]))
        for k in range(self.table.shape[0]):
            i, power = <Py_ssize_t>self.table[k, 0], self.table[k, 3]
            offset = theta[i] - self.table[k, 1]
            root = hypot(self.table[k, 2], offset)
            sine = offset / root
            gradient[i] = -power * sine / root
            curvature[i, i] = max(power * (1 - 2 * sine * sine) / root / root, 0)
        return value, gradient.base, curvature.base
