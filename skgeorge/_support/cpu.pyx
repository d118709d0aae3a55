"""Which vector instructions this processor and operating system can run."""

cdef extern from *:
    """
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
