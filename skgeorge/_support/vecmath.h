/* Elementary functions without branches, tables or calls, so that a loop which uses
 * them vectorises. The polynomials are Chebyshev fits on the reduced ranges. */
#ifndef SKGEORGE_VECMATH_H
#define SKGEORGE_VECMATH_H

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#ifdef _MSC_VER
#define SG_INLINE static __forceinline
#else
#define SG_INLINE static inline __attribute__((always_inline))
#endif

#define SG_TWO_52 4503599627370496.0
/* Adding this rounds to an integer, which is left in the low bits of the sum. */
#define SG_ROUNDER (1.5 * SG_TWO_52)
/* log 2 in two parts; the first has 32 bits, so its small multiples are exact. */
#define SG_LN2_HIGH 0.6931471803691238
#define SG_LN2_LOW 1.9082149292705877e-10

SG_INLINE uint64_t sg_bits(double x) { uint64_t u; memcpy(&u, &x, 8); return u; }
SG_INLINE double sg_double(uint64_t u) { double x; memcpy(&x, &u, 8); return x; }

/* Results below the smallest normal number are exact zeros. */
SG_INLINE double sg_exp(double x) {
    double rounded = x * 1.4426950408889634 + SG_ROUNDER, k = rounded - SG_ROUNDER;
    double r = (x - k * SG_LN2_HIGH) - k * SG_LN2_LOW, s = r * r;
    double even = 0.5000000000000001 + s * (0.04166666666662413
        + s * (0.0013888888917213717 + s * (2.480152129595424e-05
        + s * 2.762008844547426e-07)));
    double odd = 0.16666666666666669 + s * (0.008333333333330062
        + s * (0.00019841269863053623 + s * (2.7557268459988255e-06
        + s * 2.510038549918384e-08)));
    double y = 1.0 + (r + s * (even + r * odd));
    y = sg_double(sg_bits(y) + (sg_bits(rounded) << 52));
    y = x <= 709.782712893384 ? y : x + INFINITY;
    return x < -708.396418532264 ? 0.0 : y;
}

SG_INLINE double sg_log(double x) {
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL, one = 0x3ff0000000000000ULL;
    uint64_t u = sg_bits(x * (x < DBL_MIN ? SG_TWO_52 : 1.0)) + (one - root_half);
    double k = sg_double((u >> 52) | sg_bits(SG_TWO_52))
        - (SG_TWO_52 + (x < DBL_MIN ? 1075.0 : 1023.0));
    double f = sg_double((u & 0x000fffffffffffffULL) + root_half) - 1.0;
    double s = f / (2.0 + f), z = s * s;
    double tail = z * (0.666666666666667 + z * (0.3999999999989889
        + z * (0.28571428626253836 + z * (0.22222211089379496
        + z * (0.1818289243253687 + z * (0.15331611722055008
        + z * 0.14617807153417325))))));
    double y = k * SG_LN2_HIGH + (f + (k * SG_LN2_LOW - s * (f - tail)));
    y = x < INFINITY ? y : x;
    y = x == 0.0 ? -INFINITY : y;
    return x < 0.0 ? NAN : y;
}

/* log(1 + x) for finite x > -1. */
SG_INLINE double sg_log1p(double x) {
    double sum = 1.0 + x;
    return sg_log(sum) + (x - (sum - 1.0)) * (1.0 / sum);
}

typedef struct { double sin, cos; } sg_circle;

/* sin and cos of 2 pi turns. Whole turns drop out exactly, whatever their number. */
SG_INLINE sg_circle sg_turn(double turns) {
    double shift = fabs(turns) < SG_TWO_52 ? copysign(SG_TWO_52, turns) : 0.0;
    double f = turns - ((turns + shift) - shift);
    double quarters = (4.0 * f + SG_ROUNDER) - SG_ROUNDER;
    double r = f - 0.25 * quarters, z = r * r;
    double s = r * (6.283185307179586 + z * (-41.341702240399634
        + z * (81.60524927594804 + z * (-76.70585970427454 + z * (42.058685020160894
        + z * (-15.093804209987114 + z * 3.7808689593022957))))));
    double c = 1.0 + z * (-19.739208802178716 + z * (64.93939402266824
        + z * (-85.4568172066438 + z * (60.24464135270201 + z * (-26.426253275854723
        + z * (7.903206911569678 + z * -1.6990343940660637))))));
    /* Rotate by the quarter turns, whose cosine and sine are 0 or +-1. */
    double along = 1.0 - fabs(quarters), across = quarters * (1.0 + along);
    sg_circle point;
    point.sin = s * along + c * across;
    point.cos = c * along - s * across;
    return point;
}

/* asin x, given gap = 1 - |x|, which the caller may know better than x tells. */
SG_INLINE double sg_asin(double x, double gap) {
    double z = gap > 0.5 ? x * x : 0.5 * gap, r = gap > 0.5 ? fabs(x) : sqrt(z);
    double y = r + r * z * (0.16666666666666669 + z * (0.07499999999998433
        + z * (0.04464285714635543 + z * (0.030381944138531247
        + z * (0.02237217294214989 + z * (0.017352392720869973
        + z * (0.013971212973552933 + z * (0.011479177415184906
        + z * (0.01032281435018578 + z * (0.005457506718640358
        + z * (0.01740087944269402 + z * (-0.014851887071247204
        + z * 0.028757851367421566))))))))))));
    return copysign(gap > 0.5 ? y : 1.5707963267948966 - 2.0 * y, x);
}

#endif
