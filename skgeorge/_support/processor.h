/* What the loops need from the processor and standard C cannot say. Each has a plain
 * fallback. */
#ifndef SKGEORGE_PROCESSOR_H
#define SKGEORGE_PROCESSOR_H

#include <string.h>

/* One vector register of numbers. A compiler may not reorder a sum, so a loop that
 * adds up keeps a partial sum in each lane. */
#ifdef __GNUC__
#if defined(__AVX512F__)
#define SG_LANES 8
#elif defined(__AVX2__)
#define SG_LANES 4
#else
#define SG_LANES 2
#endif
typedef double sg_lanes __attribute__((vector_size(8 * SG_LANES)));
#define sg_prefetch(address) __builtin_prefetch(address)
#else
#define SG_LANES 1
typedef double sg_lanes;
#define sg_prefetch(address) ((void)0)
#endif

static inline sg_lanes sg_load(const double* values) {
    sg_lanes lanes;
    memcpy(&lanes, values, sizeof lanes);
    return lanes;
}

static inline sg_lanes sg_zeros(void) {
    sg_lanes lanes = {0};
    return lanes;
}

static inline double sg_total(sg_lanes v) {
#if SG_LANES == 8
    return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]));
#elif SG_LANES == 4
    return (v[0] + v[2]) + (v[1] + v[3]);
#elif SG_LANES == 2
    return v[0] + v[1];
#else
    return v;
#endif
}

/* A subnormal result costs an x86 processor some hundred cycles. sg_flush_subnormals
 * makes this thread's zero instead, and returns the mode to restore. */
#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
static inline unsigned sg_flush_subnormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | _MM_FLUSH_ZERO_ON);
    return mode;
}
static inline void sg_restore_mode(unsigned mode) { _mm_setcsr(mode); }
#else
static inline unsigned sg_flush_subnormals(void) { return 0; }
static inline void sg_restore_mode(unsigned mode) { (void)mode; }
#endif

#endif
