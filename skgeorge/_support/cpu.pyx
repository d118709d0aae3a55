"""Which vector instructions this processor and operating system can run."""

cdef extern from *:
    """
    /* setup.py drops the flags that it can see; a compiler's wrapper may add others. */
    #include <float.h>
    #if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || __FINITE_MATH_ONLY__
    #error "skgeorge needs IEEE arithmetic. Build it without -ffast-math and its parts."
    #elif defined(__RECIPROCAL_MATH__) || defined(_M_FP_FAST) || FLT_EVAL_METHOD == 2
    #error "skgeorge needs IEEE arithmetic. Build it without fast or x87 math."
    #endif

    #if defined(__x86_64__) && defined(__GNUC__)
    static int sg_has_avx2(void) {
        return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    }
    static int sg_has_avx512(void) {
        return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
    }
    #elif defined(_M_X64)
    #include <windows.h>
    static int sg_has_avx2(void) { return IsProcessorFeaturePresent(40); }
    static int sg_has_avx512(void) { return IsProcessorFeaturePresent(41); }
    #else
    static int sg_has_avx2(void) { return 0; }
    static int sg_has_avx512(void) { return 0; }
    #endif
    """
    bint sg_has_avx2()
    bint sg_has_avx512()


def instruction_sets():
    """Return the names of the usable instruction sets, widest first."""
    usable = {"avx512": sg_has_avx512(), "avx2": sg_has_avx2(), "baseline": True}
    return [name for name in usable if usable[name]]
