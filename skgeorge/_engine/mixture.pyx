"""The Matern profile as a gamma mixture of squared exponentials, by quadrature.

With v = log u, k follows the integral of exp(nu (1 + v - e^v) - r2 e^-v / 2) over v.
The integrand is smooth and log-concave, so the trapezoid rule converges geometrically
once it spans the peak. The Bessel form would overflow and cancel at a large nu.
"""

from libc cimport math
from libc.math cimport ceil, fabs, hypot, sqrt

from .._support.vecmath cimport dot, exp

import numpy as np

cdef double NEGLIGIBLE = 42  # e-folds below the peak
cdef double WIDEST_STEP = 0.22, STEP_IN_STDS = 0.45


cdef inline double log_weight(double nu, double v) noexcept nogil:
    """Return nu (1 + v - e^v), which must not cancel where nu is large."""
    cdef double series = 0
    if fabs(v) >= 0.5:
        return nu * (1 + v - exp(v))
    for k in range(16, 1, -1):
        series = (series + 1) * v / k
    return -nu * v * series


cdef struct Integrand:
    double nu
    double log_r2
    double order  # the power of 1 / u: 0 for the value, and 1 for the slope


cdef double exponent(Integrand f, double v) noexcept nogil:
    return log_weight(f.nu, v) - f.order * v - 0.5 * math.exp(f.log_r2 - v)


cdef double curvature(Integrand f) noexcept nogil:
    """Return minus the exponent's second derivative at the peak."""
    return hypot(f.nu - f.order, sqrt(2 * f.nu) * math.exp(f.log_r2 / 2))


cdef double peak(Integrand f) noexcept nogil:
    rate = f.nu - f.order
    if rate < 0:
        return f.log_r2 - math.log(curvature(f) - rate)
    return math.log((rate + curvature(f)) / (2 * f.nu))


cdef double edge(Integrand f, double direction) noexcept nogil:
    top, reach = peak(f), min(1.0, 4 / sqrt(curvature(f)))
    least = exponent(f, top) - NEGLIGIBLE
    while exponent(f, top + direction * reach) > least:
        reach *= 1.25
    # Further left the distance's term has ended it, however flat it was until there.
    return max(top + direction * reach, min(top, f.log_r2) - 6)


def integrals(double nu, const double[:, ::1] log_r2 not None):
    """Return log k, log(-r2 dk/dr2) and d log k / d log nu, but for k's constant.

    Each row of `log_r2` rises by one at most, and shares a grid.
    """
    cdef Py_ssize_t last = log_r2.shape[1] - 1, count, near, j
    cdef double[:, :, ::1] out = np.empty((log_r2.shape[0], last + 1, 3))
    cdef double[:, ::1] work = np.empty((4, 0))
    for row in range(log_r2.shape[0] if last >= 0 else 0):
        lowest, highest = log_r2[row, 0], log_r2[row, last]
        low = edge(Integrand(nu, lowest, 1), -1)
        high = edge(Integrand(nu, highest, 0), 1)
        step = STEP_IN_STDS / sqrt(curvature(Integrand(nu, highest, 0)))
        step = min(WIDEST_STEP, step)
        count = <Py_ssize_t>ceil((high - low) / step) + 1
        if count > work.shape[1]:
            work = np.ones((4, 2 * count))
        weights, rates, terms, ones = &work[0, 0], &work[1, 0], &work[2, 0], &work[3, 0]
        near = 0  # from here on, the distance's factor rounds to one
        for j in range(count):
            weights[j] = log_weight(nu, low + j * step)
            rates[j] = 0.5 * exp(lowest - (low + j * step))
            near += rates[j] > 1e-18
        for column in range(last + 1):
            f = Integrand(nu, log_r2[row, column], 0)
            height, factor = exponent(f, peak(f)), math.exp(f.log_r2 - lowest)
            height = 0 if near < count else height  # so that the far terms are shared
            for j in range(near if column else count):
                terms[j] = exp(weights[j] - factor * rates[j] - height)
            total = dot(terms, ones, count)
            out[row, column, 0] = height + math.log(total * step)
            slope = factor * dot(terms, rates, count)
            out[row, column, 1] = height + math.log(slope * step)
            out[row, column, 2] = dot(terms, weights, count) / total
    return out.base
