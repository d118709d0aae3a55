"""How a kernel's state moves from each time to the next: x' = A x + N(0, Q).

For n + 1 sorted times, `steps[i, j, 0]` receives the n values of A[i, j] and
`steps[i, j, 1]` those of Q[i, j]. A short step's Q is far smaller than the two terms
of P - A P A', so it is never found as their difference. Derivatives have the layout of
`steps`, and are by the logarithm of a parameter.
"""

from libc.math cimport M_PI, fabs, sqrt
from libc.string cimport memcpy

from ..._engine.tile cimport TILE, Row
from ..._support.vecmath cimport exp, turn

cdef enum:
    TERMS = 24  # of each series: enough for rounding error wherever it is used
    MAX_SIZE = 4


cdef inline void series(
    const double* coefficients, Py_ssize_t n, const double* x, Row out
) noexcept nogil:
    """Sum a power series, given from its constant term up."""
    cdef Py_ssize_t first, j
    for j in range(n):
        out[j] = 0
    for first in range(TERMS - 4, -1, -4):
        c = coefficients + first
        for j in range(n):
            out[j] = c[0] + x[j] * (c[1] + x[j] * (c[2] + x[j] * (
                c[3] + x[j] * out[j])))


cdef inline void scaled(
    Py_ssize_t n, double scale, const double* values, Row out
) noexcept nogil:
    for j in range(n):
        out[j] = scale * values[j]


cdef inline Py_ssize_t n_tiles(Py_ssize_t n_times) noexcept nogil:
    return (n_times + TILE - 2) // TILE


cdef inline (Py_ssize_t, Py_ssize_t) extent(
    Py_ssize_t tile, Py_ssize_t n_times
) noexcept nogil:
    """Return a tile's first step, and its number of steps."""
    return tile * TILE, min(<Py_ssize_t>TILE, n_times - 1 - tile * TILE)


cdef int check(
    const double[:, :, :, ::1] steps, Py_ssize_t size, const double[::1] times
) except -1:
    if steps is not None and not (
        steps.shape[0] == steps.shape[1] == size <= MAX_SIZE
        and steps.shape[2] == 2
        and steps.shape[3] == times.shape[0] - 1
    ):
        raise ValueError("The steps do not match the state and the times.")
    return 0


def matern(
    const double[::1] times not None,
    double rate,
    const double[:, ::1] prior not None,
    double[:, :, :, ::1] steps not None,
    double[:, :, :, ::1] by_rate=None,
):
    """A chain of equal low-pass filters, each fed by the next and the last by noise.

    With z = rate * gap, A[i, i + k] is the Poisson probability of k at mean z, and
    Q[i, j] / prior[i, j] that of more than 2 (size - 1) - i - j at mean 2z.
    """
    cdef Py_ssize_t size = prior.shape[0], top = 2 * size - 1, n, start, i, j, k, t
    cdef double coefficients[TERMS]
    cdef double z[TILE]
    cdef double x[TILE]
    cdef double row[TILE]
    cdef double slope[TILE]
    cdef double poisson[2 * MAX_SIZE][TILE]
    cdef double limit = size  # below it, one minus the head of the sum would cancel
    cdef bint derivatives = by_rate is not None
    check(steps, size, times)
    check(by_rate, size, times)
    coefficients[0] = 1
    for k in range(1, TERMS):
        coefficients[k] = coefficients[k - 1] / (top + k)

    with nogil:
        for tile in range(n_tiles(times.shape[0])):
            start, n = extent(tile, times.shape[0])
            at = &times[start]
            for t in range(n):
                z[t] = min(rate * (at[t + 1] - at[t]), 1000.0)
                x[t] = 2 * z[t]
                row[t] = exp(-z[t])
                poisson[0][t] = row[t] * row[t]
            for k in range(size):
                for t in range(n):
                    slope[t] = row[t] * (<double>k - z[t])
                for i in range(size - k):
                    scaled(n, 0, row, &steps[i + k, i, 0, start])
                    scaled(n, 1, row, &steps[i, i + k, 0, start])
                    if derivatives:
                        scaled(n, 0, row, &by_rate[i + k, i, 0, start])
                        scaled(n, 1, slope, &by_rate[i, i + k, 0, start])
                for t in range(n):
                    row[t] *= z[t] * (1.0 / (k + 1))

            for t in range(n):
                row[t] = 1
            for k in range(top):
                for t in range(n):
                    row[t] -= poisson[k][t]
                    poisson[k + 1][t] = poisson[k][t] * x[t] * (1.0 / (k + 1))
            series(coefficients, n, x, slope)
            for t in range(n):
                tail = poisson[top][t] * slope[t]
                row[t] = tail if x[t] < limit else row[t]
            for k in range(top, 0, -1):  # row holds the probability of k or more
                for i in range(max(0, size - k), min(size, top - k + 1)):
                    j = top - k - i
                    scaled(n, prior[i, j], row, &steps[i, j, 1, start])
                    if derivatives:
                        scaled(n, k * prior[i, j], poisson[k], &by_rate[i, j, 1, start])
                for t in range(n):
                    row[t] += poisson[k - 1][t]


ctypedef struct Motion:
    # The oscillator over one tile. With r = sqrt(1 - b ** 2), real or not:
    double s[TILE]  # the gaps, in radians of the undamped motion
    double cosine[TILE]  # exp(-b s) cos(r s)
    double sine[TILE]  # exp(-b s) sin(r s) / r
    double excess[TILE]  # (sine - s cosine) / r ** 2
    double variance[TILE]  # Q[0, 0], which is 4 b times the integral of sine ** 2


ctypedef struct Damping:
    double b
    double rate  # abs(r)
    double fast  # the largest modulus of the motion's two exponents
    double excess[TERMS]  # excess / (exp(-b s) s ** 3), in powers of (r s) ** 2
    double variance[TERMS]  # variance / s ** 3, in powers of fast * s
    double saturation[TERMS]  # (1 - exp(-x)) / x, in powers of x


cdef void prepare(Damping* m, double b) noexcept nogil:
    cdef Py_ssize_t k
    m.b, m.rate = b, sqrt(fabs(1 - b)) * sqrt(1 + b)
    m.fast = b + m.rate if b > 1 else 1
    m.excess[0], m.saturation[0] = 1.0 / 3, 1
    for k in range(1, TERMS):
        m.excess[k] = -m.excess[k - 1] / (2 * k * (2 * k + 3))
        m.saturation[k] = -m.saturation[k - 1] / (k + 1)
    # y = sine ** 2 obeys y''' + 6 b y'' + (4 + 8 b ** 2) y' + 8 b y = 0.
    cdef double y0 = 0, y1 = 0, y2 = 2, scale = 4 * b / 6
    cdef double ratio = b / m.fast, unit = 1 / (m.fast * m.fast)
    for k in range(TERMS):
        m.variance[k] = scale * y2
        scale /= k + 4
        y0, y1, y2 = y1, y2, -(
            6 * ratio * y2 + (4 * unit + 8 * ratio * ratio) * y1 + 8 * ratio * unit * y0
        )


cdef inline void add_saturation(
    const Damping* m, Py_ssize_t n, double scale, double rate, const double* s, Row out
) noexcept nogil:
    """Add scale * (1 - exp(-rate * s))."""
    cdef double x[TILE]
    cdef double sums[TILE]
    scaled(n, rate, s, x)
    series(m.saturation, n, x, sums)
    for t in range(n):
        near, far = x[t] * sums[t], 1 - exp(-x[t])
        out[t] += scale * (near if x[t] < 1 else far)


cdef void propagate(
    const Damping* m, Py_ssize_t n, const double* at, double period, Motion* out
) noexcept nogil:
    cdef Motion w
    cdef double x[TILE]
    cdef double sums[TILE]
    cdef double decay[TILE]
    cdef double b = m.b, rate = m.rate, fast = m.fast, r2 = (1 - b) * (1 + b)
    for t in range(n):
        x[t] = min((at[t + 1] - at[t]) / period, 1e90)
        w.s[t] = 2 * M_PI * x[t]
        decay[t] = exp(-b * w.s[t])
    if b <= 1:
        for t in range(n):
            angle = turn(rate * x[t])
            w.cosine[t] = decay[t] * angle.cos
            w.sine[t] = decay[t] * angle.sin * (1 / rate)
    else:
        for t in range(n):
            lasting, brief = exp(-w.s[t] * (1 / fast)), exp(-w.s[t] * fast)
            w.cosine[t] = 0.5 * (lasting + brief)
            w.sine[t] = (lasting - brief) * (0.5 / rate)

    # Short steps, and all steps near critical damping, take the series.
    for t in range(n):
        x[t] = r2 * w.s[t] * w.s[t]
    series(m.excess, n, x, sums)
    for t in range(n):
        near = decay[t] * w.s[t] * w.s[t] * w.s[t] * sums[t]
        far = (w.sine[t] - w.s[t] * w.cosine[t]) * (1 / r2)
        near_sine = w.s[t] * w.cosine[t] + r2 * near
        w.excess[t] = near if fabs(x[t]) < 1 else far
        w.sine[t] = near_sine if fabs(x[t]) < 1 else w.sine[t]

    if b < 2:
        for t in range(n):
            w.variance[t] = -2 * b * w.sine[t] * (w.cosine[t] + b * w.sine[t])
        add_saturation(m, n, 1, 2 * b, w.s, w.variance)
    else:  # the two exponents are far apart, and the form above would cancel
        scaled(n, 0, w.s, w.variance)
        add_saturation(m, n, -0.5 * b * fast / r2, 2 / fast, w.s, w.variance)
        add_saturation(m, n, 1 / r2, 2 * b, w.s, w.variance)
        add_saturation(m, n, -0.5 * b / fast / r2, 2 * fast, w.s, w.variance)
    scaled(n, fast, w.s, x)
    series(m.variance, n, x, sums)
    for t in range(n):
        near = w.s[t] * w.s[t] * w.s[t] * sums[t]
        w.variance[t] = near if x[t] < 1 else w.variance[t]
    out[0] = w


ctypedef struct Pair:
    double A[2][2][TILE]
    double Q[2][2][TILE]


cdef void store(
    const Pair* pair, Py_ssize_t n, double[:, :, :, ::1] out, Py_ssize_t start
) noexcept nogil:
    for i in range(2):
        for j in range(2):
            memcpy(&out[i, j, 0, start], pair.A[i][j], n * sizeof(double))
            memcpy(&out[i, j, 1, start], pair.Q[i][j], n * sizeof(double))


def oscillator(
    const double[::1] times not None,
    double period,
    double quality,
    double[:, :, :, ::1] steps not None,
    double[:, :, :, ::1] by_period=None,
    double[:, :, :, ::1] by_quality=None,
):
    """Position and velocity, each of variance one. An infinite quality is a cosine."""
    cdef Damping damping
    cdef Motion w
    cdef Pair v, d
    cdef double b = 0.5 / quality
    cdef Py_ssize_t n, start, t
    check(steps, 2, times)
    check(by_period, 2, times)
    check(by_quality, 2, times)
    with nogil:
        prepare(&damping, b)
        for tile in range(n_tiles(times.shape[0])):
            start, n = extent(tile, times.shape[0])
            propagate(&damping, n, &times[start], period, &w)
            for t in range(n):
                v.A[0][0][t] = w.cosine[t] + b * w.sine[t]
                v.A[0][1][t] = w.sine[t]
                v.A[1][0][t] = -w.sine[t]
                v.A[1][1][t] = w.cosine[t] - b * w.sine[t]
                v.Q[0][0][t] = w.variance[t]
                v.Q[0][1][t] = v.Q[1][0][t] = 2 * b * w.sine[t] * w.sine[t]
                v.Q[1][1][t] = w.variance[t] + 4 * b * w.cosine[t] * w.sine[t]
            store(&v, n, steps, start)
            if by_period is not None:
                for t in range(n):
                    s, sine, speed = w.s[t], w.sine[t], v.A[1][1][t]
                    d.A[0][0][t] = s * sine
                    d.A[0][1][t] = -s * speed
                    d.A[1][0][t] = s * speed
                    d.A[1][1][t] = s * (sine + 2 * b * speed)
                    d.Q[0][0][t] = -4 * b * s * sine * sine
                    d.Q[0][1][t] = d.Q[1][0][t] = -4 * b * s * sine * speed
                    d.Q[1][1][t] = -4 * b * s * speed * speed
                store(&d, n, by_period, start)
            if by_quality is not None:
                for t in range(n):
                    sine = w.sine[t]
                    d_position = -b * w.excess[t]
                    d_sine = b * (w.s[t] * sine + d_position)
                    d_speed = d_position + 2 * b * (sine - d_sine)
                    d.A[0][0][t] = d_position
                    d.A[0][1][t] = d_sine
                    d.A[1][0][t] = -d_sine
                    d.A[1][1][t] = d_speed
                    d.Q[0][0][t] = -2 * (v.A[0][0][t] * d_position + sine * d_sine)
                    d.Q[0][1][t] = d.Q[1][0][t] = 2 * b * sine * (2 * d_sine - sine)
                    d.Q[1][1][t] = -2 * (v.A[1][1][t] * d_speed + sine * d_sine)
                store(&d, n, by_quality, start)


def spline(
    const double[::1] times not None, double origin, double[:, :, :, ::1] steps not None
):
    """Value and slope of integrated Brownian motion that spreads out from the origin.

    Before the origin, time runs towards it, so each step is a bridge to zero there.
    """
    cdef Pair v
    cdef Py_ssize_t n, start, t
    check(steps, 2, times)
    with nogil:
        for tile in range(n_tiles(times.shape[0])):
            start, n = extent(tile, times.shape[0])
            for t in range(n):
                old, new = times[start + t], times[start + t + 1]
                h = new - old
                if new < origin:
                    left, gone = (origin - new) / (origin - old), h / (origin - old)
                    coupling = -6 * left * gone / (origin - old)
                elif old < origin:  # the two sides are independent
                    h, left, gone, coupling = new - origin, 1, 0, 0
                else:
                    left, gone, coupling = 1, 0, 0
                kept = 0.0 if old < origin <= new else left
                v.A[0][0][t] = kept * left * (1 + 2 * gone)
                v.A[0][1][t] = kept * left * h
                v.A[1][0][t] = coupling
                v.A[1][1][t] = kept * (1 - 3 * gone)
                h *= left
                v.Q[0][0][t] = h * h * h / 3
                v.Q[0][1][t] = v.Q[1][0][t] = h * h * (left - gone) / 2
                v.Q[1][1][t] = h * (1 - 3 * left * gone)
            store(&v, n, steps, start)
