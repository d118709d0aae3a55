from .processor cimport LANES, Lanes, load, total, zeros


cdef extern from "vecmath.h" nogil:
    ctypedef struct Circle "sg_circle":
        double sin
        double cos

    double exp "sg_exp"(double x)
    double log "sg_log"(double x)
    double log1p "sg_log1p"(double x)
    double asin "sg_asin"(double x, double gap)
    Circle turn "sg_turn"(double turns)


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef Lanes even = zeros(), odd = zeros()
    cdef double rest = 0
    cdef Py_ssize_t j = 0
    while j + 2 * LANES <= n:
        even += load(a + j) * load(b + j)
        odd += load(a + j + LANES) * load(b + j + LANES)
        j += 2 * LANES
    if j + LANES <= n:
        even += load(a + j) * load(b + j)
        j += LANES
    for j in range(j, n):
        rest += a[j] * b[j]
    return total(even + odd) + rest
