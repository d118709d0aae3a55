"""The kernel formulas: elementwise functions of one or two operands.

Each writes its value and its partial derivatives, and `chain_rule` is its backward
pass unless it has a `name_backward`. The engine finds any `cdef api` function by name.

A long formula is quicker as two loops, because the processor overlaps more of their
rounds. The first leaves its results in the register for the second.
"""

from libc.float cimport DBL_MIN
from libc.math cimport M_PI, copysign, fabs, sqrt
from libc.string cimport memcpy

from .tile cimport TILE, Node, Out, Row, emit
from .._support.processor cimport LANES, Lanes, load, total, zeros
from .._support.vecmath cimport asin, dot, exp, log, log1p, turn


cdef inline void product(
    Py_ssize_t n, const double* a, const double* b, Row out
) noexcept nogil:
    for j in range(n):
        out[j] = a[j] * b[j]


cdef api void chain_rule(const Node* x, Out k) noexcept nogil:
    if x.a_adjoint:
        product(x.n, x.adjoint, k.da, x.a_adjoint)
    if x.b_adjoint:
        product(x.n, x.adjoint, k.db, x.b_adjoint)
    if x.n_parameters > 0:
        emit(x, 0, 1, x.adjoint, k.dp0)
    if x.n_parameters > 1:
        emit(x, 1, 1, x.adjoint, k.dp1)


# Arithmetic


cdef api void constant(const Node* x, Out k) noexcept nogil:
    for j in range(x.n):
        k.value[j] = x.p[0]


cdef api void constant_backward(const Node* x, Out k) noexcept nogil:
    emit(x, 0, 1, x.adjoint, k.value)


cdef api void white(const Node* x, Out k) noexcept nogil:
    for j in range(x.n):
        k.value[j] = 0
    for j in range(max(x.tile.same_start, 0), min(x.tile.same_stop, x.n)):
        k.value[j] = x.p[0]


cdef api void white_backward(const Node* x, Out k) noexcept nogil:
    if x.tile.same_stop > 0 and x.tile.same_start < x.n:
        emit(x, 0, 1, x.adjoint, k.value)


cdef api void add(const Node* x, Out k) noexcept nogil:
    for j in range(x.n):
        k.value[j] = x.a[j] + x.b[j]


cdef api void multiply(const Node* x, Out k) noexcept nogil:
    product(x.n, x.a, x.b, k.value)


cdef api void multiply_backward(const Node* x, Out k) noexcept nogil:
    if x.a_adjoint:
        product(x.n, x.adjoint, x.b, x.a_adjoint)
    if x.b_adjoint:
        product(x.n, x.adjoint, x.a, x.b_adjoint)


cdef api void whole_power(const Node* x, Out k) noexcept nogil:
    """a ** c[0] for a whole c[0] >= 0: a ** (c[0] - 1) by squaring, then times a."""
    cdef long long remaining = <long long>x.c[0] - 1
    for j in range(x.n):
        k.da[j] = 1
        k.db[j] = x.a[j]
    while remaining > 0:
        if remaining & 1:
            for j in range(x.n):
                k.da[j] *= k.db[j]
        for j in range(x.n):
            k.db[j] *= k.db[j]
        remaining >>= 1
    for j in range(x.n):
        k.value[j] = k.da[j] * x.a[j] if x.c[0] else 1
        k.da[j] *= x.c[0]


cdef api void real_power(const Node* x, Out k) noexcept nogil:
    for j in range(x.n):
        value = exp(x.c[0] * log(x.a[j]))
        slope = x.c[0] * value / x.a[j]
        k.value[j] = value
        k.da[j] = slope if x.a[j] >= DBL_MIN else 0


# Functions of a squared distance. Where the slope at zero is infinite it is given as
# zero: the distance's own derivatives vanish there, and the product must be finite.


cdef api void exp_squared(const Node* x, Out k) noexcept nogil:
    for j in range(x.n):
        value = exp(-0.5 * x.a[j])
        k.value[j] = value
        k.da[j] = -0.5 * value


cdef api void matern12(const Node* x, Out k) noexcept nogil:
    for j in range(x.n):
        r = sqrt(x.a[j])
        value = exp(-r)
        slope = -0.5 * value / r
        k.value[j] = value
        k.da[j] = slope if r > 0 else 0


cdef api void matern32(const Node* x, Out k) noexcept nogil:
    for j in range(x.n):
        z = sqrt(3 * x.a[j])
        decay = exp(-z)
        k.value[j] = (1 + z) * decay
        k.da[j] = -1.5 * decay


cdef api void matern52(const Node* x, Out k) noexcept nogil:
    for j in range(x.n):
        z = sqrt(5 * x.a[j])
        decay = exp(-z)
        k.value[j] = (1 + z + 5.0 / 3 * x.a[j]) * decay
        k.da[j] = -5.0 / 6 * (1 + z) * decay


cdef api void matern_half_integer(const Node* x, Out k) noexcept nogil:
    """Polynomials in z = sqrt(2 nu r2), times exp(-z).

    The constants are nu, then the coefficients of value and slope in pairs, highest
    power first.
    """
    for j in range(x.n):
        k.db[j] = min(sqrt(2 * x.c[0] * x.a[j]), 1000.0)
        k.value[j] = k.da[j] = 0
    for term in range(<Py_ssize_t>(x.c[0] + 0.5)):
        for j in range(x.n):
            k.value[j] = k.value[j] * k.db[j] + x.c[1 + 2 * term]
            k.da[j] = k.da[j] * k.db[j] + x.c[2 + 2 * term]
    for j in range(x.n):
        decay = exp(-k.db[j])
        k.value[j] *= decay
        k.da[j] *= decay


cdef inline double every_other_term(const double* c, double z) noexcept nogil:
    high = ((c[0] * z + c[4]) * z + c[8]) * z + c[12]
    low = ((c[16] * z + c[20]) * z + c[24]) * z + c[28]
    return high * ((z * z) * (z * z)) + low


cdef api void tabulated(const Node* x, Out k) noexcept nogil:
    """A profile k whose log k and log(-r2 k') are piecewise polynomials in log r2.

    The constants are the first log r2 and the number of unit pieces, then each piece's
    16 pairs of coefficients, highest power first, in a variable on [-1, 1].
    """
    cdef double sums[TILE][4]  # the odd powers' pair, then the even powers'
    first, last, least = x.c[0], x.c[0] + x.c[1], exp(x.c[0])
    for j in range(x.n):
        k.db[j] = log(x.a[j])
    for j in range(x.n):
        position = min(k.db[j], last) if k.db[j] > first else first
        piece = min(<Py_ssize_t>(position - first), <Py_ssize_t>x.c[1] - 1)
        c = x.c + 2 + 32 * piece
        u = 2 * (position - (first + piece)) - 1
        sums[j][0] = every_other_term(c, u * u)
        sums[j][1] = every_other_term(c + 1, u * u)
        sums[j][2] = every_other_term(c + 2, u * u)
        sums[j][3] = every_other_term(c + 3, u * u)
        k.db[j], k.dp1[j] = u, piece
    for j in range(x.n):
        value = exp(min(sums[j][0] * k.db[j] + sums[j][2], 0.0))
        slope = -exp(sums[j][1] * k.db[j] + sums[j][3]) / max(x.a[j], least)
        k.value[j] = 1 if x.a[j] == 0 else value
        k.da[j] = 0 if x.a[j] == 0 else slope


cdef api void tuned_matern(const Node* x, Out k) noexcept nogil:
    """The parameter is nu, for which the worker has made the table."""
    tabulated(x, k)


cdef api void tuned_matern_backward(const Node* x, Out k) noexcept nogil:
    """After the pairs come each piece's 16 coefficients of d log k / d log nu."""
    for j in range(0 if x.tile.by_input else x.n):
        c = x.c + 2 + 32 * <Py_ssize_t>x.c[1] + 16 * <Py_ssize_t>k.dp1[j]
        u, odd, even = k.db[j], 0.0, 0.0
        for term in range(8):
            odd = odd * (u * u) + c[2 * term]
            even = even * (u * u) + c[2 * term + 1]
        k.dp0[j] = 0 if x.a[j] == 0 else k.value[j] * (odd * u + even)
    chain_rule(x, k)


cdef api void rational_quadratic(const Node* x, Out k) noexcept nogil:
    alpha = x.p[0]
    for j in range(x.n):
        ratio = min(x.a[j] * (0.5 / alpha), 1e300)
        k.dp0[j] = -alpha * log1p(ratio)
        k.da[j] = 1 / (1 + ratio)  # log1p has this division too
    for j in range(x.n):
        value = exp(k.dp0[j])
        slope = -0.5 * value * k.da[j]
        k.value[j] = value
        k.da[j] = slope
        k.dp0[j] = k.dp0[j] * value - slope * x.a[j]


cdef api void root(const Node* x, Out k) noexcept nogil:
    for j in range(x.n):
        r = sqrt(x.a[j])
        slope = 0.5 / r
        k.value[j] = r
        k.da[j] = slope if r > 0 else 0


# Functions of a difference. The first parameter is the period.


cdef api void cosine(const Node* x, Out k) noexcept nogil:
    for j in range(x.n):
        turns = x.a[j] / x.p[0]
        angle = turn(turns)
        k.value[j] = angle.cos
        k.da[j] = -2 * M_PI / x.p[0] * angle.sin
        k.dp0[j] = 2 * M_PI * turns * angle.sin


cdef api void exp_sine2(const Node* x, Out k) noexcept nogil:
    """The second parameter is gamma, logged if c[0] is set."""
    gamma = x.p[1]
    unit = gamma if x.c[0] else 1.0
    for j in range(x.n):
        turns = x.a[j] / x.p[0]
        half = turn(0.5 * turns)
        k.da[j] = half.sin * half.cos
        k.dp0[j] = turns
        k.dp1[j] = half.sin * half.sin
    for j in range(x.n):
        value = exp(-gamma * k.dp1[j])
        slope = -2 * M_PI * gamma * k.da[j] * value
        k.value[j] = value
        k.da[j] = slope * (1 / x.p[0])
        k.dp0[j] *= -slope
        k.dp1[j] *= -unit * value


cdef api void oscillator(const Node* x, Out k) noexcept nogil:
    """exp(-b s) (C + b s S) for s = |a| omega and b = 1 / 2Q; p[1] is Q.

    With u = (1 - b ** 2) s ** 2, C = cos(sqrt u), S = sin(sqrt u) / sqrt u and
    G = (S - C) / u are smooth through u = 0, where a series takes over.
    """
    b = 0.5 / x.p[1]
    rate = sqrt(fabs(1 - b)) * sqrt(1 + b)
    # First exp(-b s) C into value, and exp(-b s) s S into da.
    if b <= 1:
        for j in range(x.n):
            turns = fabs(x.a[j]) / x.p[0]
            angle = turn(rate * turns)
            decay = exp(-2 * M_PI * b * turns)
            k.value[j] = decay * angle.cos
            k.da[j] = decay * angle.sin / rate
    else:
        for j in range(x.n):
            s = 2 * M_PI * fabs(x.a[j]) / x.p[0]
            slow = exp(-s / (b + rate))
            fast = exp(-s * (b + rate))
            k.value[j] = 0.5 * (slow + fast)
            k.da[j] = 0.5 * (slow - fast) / rate
    for j in range(x.n):
        s = 2 * M_PI * fabs(x.a[j]) / x.p[0]
        u = (1 - b) * s * (1 + b) * s
        series = 1.0 / 3 - u * (1.0 / 30 - u * (1.0 / 840 - u * (1.0 / 45360 - u * (
            1.0 / 3991680 - u * (1.0 / 518918400 - u * (1.0 / 93405312000.0))))))
        near = exp(-b * s) * s * s * s * series
        far = (k.da[j] - s * k.value[j]) / ((1 - b) * (1 + b))
        near_sine = s * k.value[j] + (1 - b) * (1 + b) * near
        sine = near_sine if fabs(u) < 0.25 else k.da[j]
        k.value[j] += b * sine
        k.da[j] = -sine * copysign(2 * M_PI / x.p[0], x.a[j])
        k.dp0[j] = s * sine
        k.dp1[j] = -b * (near if fabs(u) < 0.25 else far)


# Functions of the two points' coordinates on one column


cdef api void local_gaussian(const Node* x, Out k) noexcept nogil:
    """The parameters are the location and the width."""
    precision = 1 / x.p[1]
    for j in range(x.n):
        u = x.a[j] - x.p[0]
        v = x.b[j] - x.p[0]
        exponent = min(0.5 * precision * (u * u + v * v), 1000.0)
        value = exp(-exponent)
        k.value[j] = value
        k.da[j] = -precision * value * u
        k.dp0[j] = precision * value * (u + v)
        k.dp1[j] = exponent * value


cdef api void spline(const Node* x, Out k) noexcept nogil:
    """The constant is the origin."""
    for j in range(x.n):
        side = copysign(1.0, x.a[j] - x.c[0])
        u = fabs(x.a[j] - x.c[0])
        v = max(side * (x.b[j] - x.c[0]), 0.0)
        near = min(u, v)
        k.value[j] = near * near * (0.5 * max(u, v) - near * (1.0 / 6))
        k.da[j] = side * near * (v - 0.5 * near)


cdef api void brownian(const Node* x, Out k) noexcept nogil:
    """The constant is the origin. At a corner, the slope is the mean of both sides."""
    for j in range(x.n):
        side = copysign(1.0, x.b[j] - x.c[0])
        u = side * (x.a[j] - x.c[0])
        v = fabs(x.b[j] - x.c[0])
        k.value[j] = max(min(u, v), 0.0)
        above = (0.5 if u >= 0 else 0.0) if u < v else 0.0
        below = (0.5 if u <= v else 0.0) if u > 0 else 0.0
        k.da[j] = side * (above + below)


cdef api void gate(const Node* x, Out k) noexcept nogil:
    """s(a) s(b), for a sigmoid s with a location and a width; c[0] = -1 mirrors it."""
    steepness = x.c[0] / x.p[1]
    for j in range(x.n):
        u = max(min(steepness * (x.a[j] - x.p[0]), 700.0), -800.0)
        v = max(min(steepness * (x.b[j] - x.p[0]), 700.0), -800.0)
        odds_u = exp(u)
        odds_v = exp(v)
        rest_u = 1 / (1 + odds_u)
        rest_v = 1 / (1 + odds_v)
        value = (odds_u * rest_u) * (odds_v * rest_v)
        k.value[j] = value
        k.da[j] = steepness * value * rest_u
        k.dp0[j] = -steepness * value * (rest_u + rest_v)
        k.dp1[j] = -value * (u * rest_u + v * rest_v)


# The vector loops that the engine itself needs


cdef api double inner(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    return dot(a, b, n)


cdef api double symmetric_row(
    const double* row, const double* seed, double own, const double* vector,
    Row out, double* own_out, Py_ssize_t n,
) noexcept nogil:
    """Use part of a symmetric matrix's row, as a row and as a column, in one pass.

    It adds row . vector to `own_out` and own * row to `out`, and returns row . seed.
    """
    cdef Lanes values, across, seeded = zeros(), along = zeros()
    cdef double seeded_rest = 0, along_rest = 0
    cdef Py_ssize_t j = 0
    while j + LANES <= n:
        values = load(row + j)
        seeded += values * load(seed + j)
        along += values * load(vector + j)
        across = load(out + j) + own * values
        memcpy(out + j, &across, sizeof(Lanes))
        j += LANES
    for j in range(j, n):
        seeded_rest += row[j] * seed[j]
        along_rest += row[j] * vector[j]
        out[j] += own * row[j]
    own_out[0] += total(along) + along_rest
    return total(seeded) + seeded_rest


cdef api void store(const double* values, Row out, Py_ssize_t n) noexcept nogil:
    for j in range(n):
        out[j] = 0 if fabs(values[j]) < DBL_MIN else values[j]


def elementary(str name, const double[::1] x, double[::1] out):
    """Apply one of the vector math functions, so that its error can be measured."""
    cdef Py_ssize_t n = min(x.shape[0], out.shape[0])
    if name == "exp":
        for j in range(n):
            out[j] = exp(x[j])
    elif name == "log":
        for j in range(n):
            out[j] = log(x[j])
    elif name == "log1p":
        for j in range(n):
            out[j] = log1p(x[j])
    elif name == "asin":
        for j in range(n):
            out[j] = asin(x[j], 1 - fabs(x[j]))
    elif name == "sin":
        for j in range(n):
            out[j] = turn(x[j]).sin
    elif name == "cos":
        for j in range(n):
            out[j] = turn(x[j]).cos
    else:
        raise ValueError(f"There is no vector function {name!r}.")
