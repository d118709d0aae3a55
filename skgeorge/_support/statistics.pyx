"""Statistics of one column, for which NumPy's calls would outlast a small step."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, frexp, ldexp, sqrt

from collections import namedtuple

import numpy as np


def std_of(const double[:] values not None, double size=0):
    """Return the std, or 0 if it is rounding error in numbers of this size."""
    cdef Py_ssize_t n = values.shape[0]
    cdef double largest = 0, mean = 0, squares = 0, lost = 0
    cdef int exponent
    for i in range(n):
        largest = max(largest, fabs(values[i]))
    if not largest:
        return 0.0
    frexp(largest, &exponent)
    cdef double unit = ldexp(1, exponent - 1)  # so that no square overflows
    cdef double first = values[0] / unit
    for i in range(n):
        mean += values[i] / unit - first
    mean /= n
    for i in range(n):  # Kahan's sum
        deviation = values[i] / unit - first - mean
        term = deviation * deviation - lost
        lost, squares = (squares + term) - squares - term, squares + term
    std = sqrt(squares / n) * unit
    return std if std > 2 * DBL_EPSILON * (size or largest) else 0.0


# The usual gap between distinct values; the span that they fill, without the voids
# around clusters and stray values; and their whole extent
Spacing = namedtuple("Spacing", ["gap", "span", "extent"])


def spacing_of(column):
    array = np.array(column, dtype=float)
    array.sort()
    cdef double[::1] values = array
    cdef Py_ssize_t count = 0, n = values.shape[0]
    cdef double extent = values[n - 1] - values[0] if n else 0
    for i in range(1, n):  # the gaps take the values' place
        if values[i] > values[i - 1]:
            values[count] = values[i] - values[i - 1]
            count += 1
    if not count:
        return Spacing(0.0, 0.0, 0.0)
    array[:count].sort()
    gap = (values[count // 2] + values[(count - 1) // 2]) / 2
    return Spacing(gap, min(extent, 2 * gap * count), extent)
