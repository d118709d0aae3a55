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
    # The compiler may not reorder a sum, so the lanes are spelled out.
    cdef double lanes[16]
    cdef double total = 0
    cdef Py_ssize_t block, lane, j
    for lane in range(16):
        lanes[lane] = 0
    for block in range(n // 16):
        for lane in range(16):
            lanes[lane] += a[16 * block + lane] * b[16 * block + lane]
    for j in range(n - n % 16, n):
        total += a[j] * b[j]
    for lane in range(4):
        lanes[lane] += lanes[lane + 4] + (lanes[lane + 8] + lanes[lane + 12])
    return total + ((lanes[0] + lanes[2]) + (lanes[1] + lanes[3]))
