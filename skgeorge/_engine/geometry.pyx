"""The operations that read the points: distances, inner products and masks.

Each `name` has its backward pass in `name_backward`. Differences are taken before
anything is scaled, so that a large offset in the data costs no accuracy.
"""

from libc.math cimport M_PI, sqrt

from .._support.processor cimport LANES, Lanes, load, total, zeros
from .tile cimport TILE, Node, Out, Row, emit, emit_input
from .._support.vecmath cimport asin, exp


cdef inline double* spare(const Node* x, Py_ssize_t row) noexcept nogil:
    return x.tile.scratch + row * TILE


cdef inline const double* left_of(const Node* x, Py_ssize_t i) noexcept nogil:
    return x.tile.left + x.columns[i] * x.tile.left_stride


cdef inline const double* right_of(const Node* x, Py_ssize_t i) noexcept nogil:
    return x.tile.right + x.columns[i] * x.tile.right_stride


cdef inline void fill(Py_ssize_t n, double value, Row out) noexcept nogil:
    for j in range(n):
        out[j] = value


cdef inline void copy(Py_ssize_t n, const double* values, Row out) noexcept nogil:
    for j in range(n):
        out[j] = values[j]


cdef inline void add_rows(
    Py_ssize_t n, Py_ssize_t count, const double* weights, const double* rows, Row out
) noexcept nogil:
    """Add a weighted sum of consecutive spare rows, four in a pass."""
    for block in range(count // 4):
        w, z = weights + 4 * block, rows + 4 * block * TILE
        for j in range(n):
            out[j] += (w[0] * z[j] + w[1] * z[j + TILE]) + (
                w[2] * z[j + 2 * TILE] + w[3] * z[j + 3 * TILE]
            )
    for m in range(count - count % 4, count):
        for j in range(n):
            out[j] += weights[m] * rows[m * TILE + j]


cdef inline void load_left(const Node* x, Py_ssize_t i, Row out) noexcept nogil:
    if x.tile.paired:
        copy(x.n, left_of(x, i), out)
    else:
        fill(x.n, left_of(x, i)[0], out)


cdef inline void subtract(
    const Node* x, Py_ssize_t i, double scale, Row out
) noexcept nogil:
    a, b = left_of(x, i), right_of(x, i)
    if x.tile.paired:
        for j in range(x.n):
            out[j] = (a[j] - b[j]) * scale
    else:
        for j in range(x.n):
            out[j] = (a[0] - b[j]) * scale


cdef inline double square(double x) noexcept nogil:
    return x * x


cdef inline double capped(double r2) noexcept nogil:
    # An infinite distance would turn the formulas' zeros into NaN.
    return min(r2, 1e300)


cdef inline void add_square(
    const Node* x, Py_ssize_t i, double scale, const double* before, Row out
) noexcept nogil:
    a, b = left_of(x, i), right_of(x, i)
    if x.tile.paired:
        for j in range(x.n):
            out[j] = capped(before[j] + square((a[j] - b[j]) * scale))
    else:
        for j in range(x.n):
            out[j] = capped(before[j] + square((a[0] - b[j]) * scale))


cdef inline void add_four_squares(
    const Node* x, Py_ssize_t i, const double* scale, const double* before, Row out
) noexcept nogil:
    """Four columns in one pass, which saves most of the loads and stores."""
    a0, b0 = left_of(x, i), right_of(x, i)
    a1, b1 = left_of(x, i + 1), right_of(x, i + 1)
    a2, b2 = left_of(x, i + 2), right_of(x, i + 2)
    a3, b3 = left_of(x, i + 3), right_of(x, i + 3)
    if x.tile.paired:
        for j in range(x.n):
            out[j] = capped(
                before[j]
                + square((a0[j] - b0[j]) * scale[0])
                + square((a1[j] - b1[j]) * scale[1])
                + square((a2[j] - b2[j]) * scale[2])
                + square((a3[j] - b3[j]) * scale[3])
            )
    else:
        for j in range(x.n):
            out[j] = capped(
                before[j]
                + square((a0[0] - b0[j]) * scale[0])
                + square((a1[0] - b1[j]) * scale[1])
                + square((a2[0] - b2[j]) * scale[2])
                + square((a3[0] - b3[j]) * scale[3])
            )


cdef double[TILE] NOTHING


cdef inline void add_up_squares(const Node* x, bint per_column, Out k) noexcept nogil:
    # The passes write to da and value in turn, so that the last writes to value.
    cdef double[4] scales
    cdef const double* before = NOTHING
    cdef Py_ssize_t i = 0, passes = x.n_columns // 4 + x.n_columns % 4
    while passes:
        out = &k.value[0] if passes % 2 else &k.da[0]
        if i + 4 <= x.n_columns:
            for c in range(4):
                scales[c] = x.p[i + c if per_column else 0]
            add_four_squares(x, i, scales, before, out)
            i += 4
        else:
            add_square(x, i, x.p[i if per_column else 0], before, out)
            i += 1
        before, passes = out, passes - 1


cdef inline void emit_adjoint(const Node* x, Out k) noexcept nogil:
    if x.tile.by_input:
        fill(x.n, 1, k.da)
        emit_input(x, 0, 1, x.adjoint, k.da)


cdef api void left(const Node* x, Out k) noexcept nogil:
    load_left(x, 0, k.value)


cdef api void left_backward(const Node* x, Out k) noexcept nogil:
    emit_adjoint(x, k)


cdef api void right(const Node* x, Out k) noexcept nogil:
    copy(x.n, right_of(x, 0), k.value)


cdef api void difference(const Node* x, Out k) noexcept nogil:
    subtract(x, 0, 1, k.value)


cdef api void difference_backward(const Node* x, Out k) noexcept nogil:
    emit_adjoint(x, k)


cdef api void isotropic(const Node* x, Out k) noexcept nogil:
    """The squared distance; the parameter is one over the length scale."""
    add_up_squares(x, False, k)


cdef api void isotropic_backward(const Node* x, Out k) noexcept nogil:
    emit(x, 0, 2, x.adjoint, k.value)
    if x.tile.by_input:
        for i in range(x.n_columns):
            subtract(x, i, x.p[0], k.da)
            emit_input(x, i, 2 * x.p[0], x.adjoint, k.da)


cdef api void diagonal(const Node* x, Out k) noexcept nogil:
    """The squared distance, with an inverse length scale for each column."""
    add_up_squares(x, True, k)


cdef inline void emit_four_squares(const Node* x, Py_ssize_t i) noexcept nogil:
    """The hot loop of a fit: four columns' derivatives, summed in registers."""
    cdef Lanes[4] sums
    cdef Lanes weight, step
    cdef const double* b[4]
    cdef double[4] a
    cdef Py_ssize_t j = 0
    for c in range(4):
        sums[c], a[c], b[c] = zeros(), left_of(x, i + c)[0], right_of(x, i + c)
    while j < x.n:
        weight = load(x.adjoint + j)
        for c in range(4):
            step = (a[c] - load(b[c] + j)) * x.p[i + c]
            sums[c] += weight * step * step
        j += LANES
    for c in range(4):
        if x.targets[i + c] >= 0:
            x.tile.sink[x.targets[i + c]] += 2 * x.factors[i + c] * total(sums[c])


cdef inline void emit_square(const Node* x, Py_ssize_t i, Row out) noexcept nogil:
    """Add one column's derivative for each pair, in a single pass."""
    a, b, scale, factor = left_of(x, i), right_of(x, i), x.p[i], 2 * x.factors[i]
    if x.tile.paired:
        for j in range(x.n):
            step = (a[j] - b[j]) * scale
            out[j] += factor * (x.adjoint[j] * step) * step
    else:
        for j in range(x.n):
            step = (a[0] - b[j]) * scale
            out[j] += factor * (x.adjoint[j] * step) * step


cdef api void diagonal_backward(const Node* x, Out k) noexcept nogil:
    cdef Py_ssize_t done = 0
    if x.tile.per_pair and not x.tile.by_input:
        for i in range(x.n_columns):
            if x.targets[i] >= 0:
                emit_square(x, i, x.tile.sink + x.targets[i] * TILE)
        return
    if not (x.tile.paired or x.tile.by_input or x.n % LANES):
        while done + 4 <= x.n_columns:
            emit_four_squares(x, done)
            done += 4
    for i in range(done, x.n_columns):
        subtract(x, i, x.p[i], k.da)
        for j in range(x.n):
            k.db[j] = x.adjoint[j] * k.da[j]
        emit(x, i, 2, k.db, k.da)
        emit_input(x, i, 2 * x.p[i], x.adjoint, k.da)


cdef inline Py_ssize_t packed(Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return row * (row + 1) // 2 + column


cdef inline void whiten(const Node* x) noexcept nogil:
    """Solve L z = x - x' into the first spare rows."""
    weights = spare(x, 2 * x.n_columns)
    for i in range(x.n_columns):
        scale = 1 / x.p[packed(i, i)]
        subtract(x, i, scale, spare(x, i))
        for m in range(i):
            weights[m] = -scale * x.p[packed(i, m)]
        add_rows(x.n, i, weights, spare(x, 0), spare(x, i))


cdef api void full(const Node* x, Out k) noexcept nogil:
    """The squared distance under L L'; the parameters are L, row by row."""
    whiten(x)
    fill(x.n, 0, k.value)
    for i in range(x.n_columns):
        z = spare(x, i)
        for j in range(x.n):
            k.value[j] = capped(k.value[j] + z[j] * z[j])


cdef api void full_backward(const Node* x, Out k) noexcept nogil:
    # With L' u = z times the adjoint, the derivatives are -2 u z' by L and 2 u by x.
    cdef Row u
    d, weights = x.n_columns, spare(x, 2 * x.n_columns)
    whiten(x)
    fill(x.n, 1, k.da)
    for i in range(d - 1, -1, -1):
        u, z, pivot = spare(x, d + i), spare(x, i), x.p[packed(i, i)]
        scale = 1 / pivot
        for j in range(x.n):
            u[j] = x.adjoint[j] * z[j] * scale
        for m in range(i + 1, d):
            weights[m] = -scale * x.p[packed(m, i)]
        add_rows(x.n, d - i - 1, weights + i + 1, spare(x, d + i + 1), u)
        for m in range(i):
            emit(x, packed(i, m), -2, u, spare(x, m))
        emit(x, packed(i, i), -2 * pivot, u, z)
        emit_input(x, i, 2, u, k.da)


cdef api void dot_product(const Node* x, Out k) noexcept nogil:
    """(x - c) . (x' - c), with a constant for each column."""
    fill(x.n, 0, k.value)
    for i in range(x.n_columns):
        load_left(x, i, k.da)
        b = right_of(x, i)
        for j in range(x.n):
            k.value[j] += (k.da[j] - x.c[i]) * (b[j] - x.c[i])


cdef api void dot_product_backward(const Node* x, Out k) noexcept nogil:
    if x.tile.by_input:
        for i in range(x.n_columns):
            b = right_of(x, i)
            for j in range(x.n):
                k.da[j] = b[j] - x.c[i]
            emit_input(x, i, 1, x.adjoint, k.da)


cdef api void block(const Node* x, Out k) noexcept nogil:
    """One where both points lie in a box, whose limits are the constants in pairs."""
    fill(x.n, 1, k.value)
    for i in range(x.n_columns):
        load_left(x, i, k.da)
        b, low, high = right_of(x, i), x.c[2 * i], x.c[2 * i + 1]
        for j in range(x.n):
            inside = k.value[j] if min(k.da[j], b[j]) >= low else 0
            k.value[j] = inside if max(k.da[j], b[j]) <= high else 0


cdef inline void mismatch(const Node* x, Py_ssize_t i, Out k) noexcept nogil:
    load_left(x, i, k.da)
    b = right_of(x, i)
    for j in range(x.n):
        k.da[j] = 1 if k.da[j] != b[j] else 0


cdef api void categorical(const Node* x, Out k) noexcept nogil:
    """The parameters are the inverse metric of each column."""
    fill(x.n, 0, k.value)
    for i in range(x.n_columns):
        mismatch(x, i, k)
        rate = min(x.p[i], 1e300)
        for j in range(x.n):
            k.value[j] -= rate * k.da[j]
    for j in range(x.n):
        k.value[j] = exp(k.value[j])


cdef api void categorical_backward(const Node* x, Out k) noexcept nogil:
    for i in range(0 if x.tile.by_input else x.n_columns):
        mismatch(x, i, k)
        rate = min(x.p[i], 1e300)
        for j in range(x.n):
            k.da[j] *= rate * k.value[j]
        emit(x, i, -1, x.adjoint, k.da)


# A coregion's parameters are W, row by row, then kappa. The constant counts the levels.


cdef inline Py_ssize_t level(const Node* x, double number) noexcept nogil:
    return <Py_ssize_t>min(number, x.c[0] - 1) if number > 0 else 0


cdef api void coregion(const Node* x, Out k) noexcept nogil:
    count = <Py_ssize_t>x.c[0]
    rank, right = x.n_parameters // count - 1, right_of(x, 0)
    load_left(x, 0, k.da)
    for j in range(x.n):
        a, b = level(x, k.da[j]), level(x, right[j])
        value = x.p[count * rank + a] if a == b else 0.0
        for r in range(rank):
            value += x.p[a * rank + r] * x.p[b * rank + r]
        k.value[j] = value


cdef inline void emit_pair(
    const Node* x, Py_ssize_t i, Py_ssize_t j, double derivative
) noexcept nogil:
    if x.targets[i] >= 0:
        place = x.targets[i] * TILE + j if x.tile.per_pair else x.targets[i]
        x.tile.sink[place] += x.factors[i] * x.adjoint[j] * derivative


cdef api void coregion_backward(const Node* x, Out k) noexcept nogil:
    count = <Py_ssize_t>x.c[0]
    rank, right = x.n_parameters // count - 1, right_of(x, 0)
    for j in range(0 if x.tile.by_input else x.n):
        a, b = level(x, k.da[j]), level(x, right[j])
        for r in range(rank):
            emit_pair(x, a * rank + r, j, x.p[b * rank + r])
            emit_pair(x, b * rank + r, j, x.p[a * rank + r])
        if a == b:
            emit_pair(x, count * rank + a, j, x.p[count * rank + a])


# The arcsine's argument in the neural-network kernel is the dot product of the unit
# vectors u = (w, 1, 0) / |.| and v = (w', 0, 1) / |.|, where w = sqrt(2 Sigma) (1, x).
# Working from |u - v| and |u + v| stays accurate where that product nears one.


cdef inline void unit_component(const Node* x, Py_ssize_t i, Out k) noexcept nogil:
    """Put component i of u and v, counted from the bias, into dp0 and dp1."""
    if i == 0:
        fill(x.n, 1, k.dp0)
        fill(x.n, 1, k.dp1)
    else:
        load_left(x, i - 1, k.dp0)
        copy(x.n, right_of(x, i - 1), k.dp1)
    scale = sqrt(2 * x.p[i])
    for j in range(x.n):
        k.dp0[j] *= scale * k.da[j]
        k.dp1[j] *= scale * k.db[j]


cdef inline void measure_angle(
    const Node* x, Out k, Row cosine, Row apart, Row together
) noexcept nogil:
    """Find u . v, |u - v|^2 and |u + v|^2; da and db get the two normalisers."""
    for j in range(x.n):
        k.da[j] = k.db[j] = apart[j] = together[j] = 1
    for i in range(x.n_columns + 1):
        unit_component(x, i, k)
        for j in range(x.n):
            apart[j] += k.dp0[j] * k.dp0[j]
            together[j] += k.dp1[j] * k.dp1[j]
    for j in range(x.n):
        k.da[j] = 1 / sqrt(apart[j])
        k.db[j] = 1 / sqrt(together[j])
        apart[j] = together[j] = k.da[j] * k.da[j] + k.db[j] * k.db[j]
        cosine[j] = 0
    for i in range(x.n_columns + 1):
        unit_component(x, i, k)
        for j in range(x.n):
            u, v = k.dp0[j], k.dp1[j]
            cosine[j] += u * v
            apart[j] += (u - v) * (u - v)
            together[j] += (u + v) * (u + v)


cdef api void neural_network(const Node* x, Out k) noexcept nogil:
    """The parameters are the bias variance, then a variance for each column."""
    cosine, apart, together = spare(x, 0), spare(x, 1), spare(x, 2)
    measure_angle(x, k, cosine, apart, together)
    for j in range(x.n):
        k.value[j] = 2 / M_PI * asin(cosine[j], 0.5 * min(apart[j], together[j]))


cdef api void neural_network_backward(const Node* x, Out k) noexcept nogil:
    cosine, apart, weight = spare(x, 0), spare(x, 1), spare(x, 2)
    cdef Row slope = spare(x, 3)
    measure_angle(x, k, cosine, apart, weight)
    for j in range(x.n):
        weight[j] = 4 / M_PI * x.adjoint[j] / sqrt(apart[j] * weight[j])
    for i in range(x.n_columns + 1):
        unit_component(x, i, k)
        for j in range(x.n):
            u, v = k.dp0[j], k.dp1[j]
            slope[j] = 0.5 * apart[j] * (u * u + v * v) - (u - v) * (u - v)
        emit(x, i, 0.5, weight, slope)
        if i > 0 and x.tile.by_input:
            for j in range(x.n):
                slope[j] = k.da[j] * (k.dp1[j] - k.dp0[j] + 0.5 * apart[j] * k.dp0[j])
            emit_input(x, i - 1, sqrt(2 * x.p[i]), weight, slope)
