/* A node's working memory. It is in C because Cython cannot spell `restrict`. */
#ifndef SKGEORGE_REGISTER_H
#define SKGEORGE_REGISTER_H

/* Pairs at a time: a usual program's registers then stay in the L1 cache. */
enum { TILE = 128 };

typedef struct {
    double value[TILE];
    double adjoint[TILE]; /* room for d result / d value, which the reader works out */
    double da[TILE], db[TILE]; /* d value / d operand */
    double dp0[TILE], dp1[TILE]; /* d value / d parameter, or d log of a logged one */
} Register;

/* Outputs that overlap no input, so that the loops which fill them vectorise. */
typedef Register* __restrict Out;
typedef double* __restrict Row;

#endif
