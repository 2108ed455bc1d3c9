/* Small operations on numbers and dense vectors. */
#ifndef ALM_VECTORS_H
#define ALM_VECTORS_H

#include "base/simd.h"

ALM_API alm_real alm_min(alm_real a, alm_real b);
ALM_API alm_real alm_max(alm_real a, alm_real b);
ALM_API alm_real alm_clip(alm_real value, alm_real lower, alm_real upper);
ALM_API int alm_is_finite(alm_real value);

ALM_API void alm_copy(alm_index count, const alm_real *source, alm_real *target);
ALM_API void alm_fill(alm_index count, alm_real value, alm_real *target);
ALM_API void alm_add_scaled(alm_index count, alm_real factor, const alm_real *restrict source,
                            alm_real *restrict target);
ALM_API alm_real alm_dot(alm_index count, const alm_real *a, const alm_real *b);
/* The maximum norm, which passes over a NaN. */
ALM_API alm_real alm_largest(alm_index count, const alm_real *values);
ALM_API int alm_all_finite(alm_index count, const alm_real *values);
/* A fixed sequence in (-1, 1) that no symmetry of a model shares. */
ALM_API alm_real alm_irregular(alm_index position);

/* Whether a row of a sparse matrix is long, and its columns are consecutive. */
static inline int alm_is_dense(alm_index length, const alm_index *columns) {
    return ALM_VECTOR_BYTES && length >= 2 * ALM_LANES &&
           columns[length - 1] - columns[0] == length - 1;
}

/* Whether ALM_LANES places follow one another by this step. They are compared in pairs. */
ALM_INLINED int alm_has_step(const alm_index *places, alm_index step) {
    const uint64_t change = (uint64_t)step * UINT64_C(0x200000002);
    uint64_t pairs[ALM_LANES / 2];
    if (places[ALM_LANES - 1] - places[0] != step * (ALM_LANES - 1))
        return 0;
    ALM_EACH (k, ALM_LANES / 2)
        memcpy(pairs + k, places + 2 * k, sizeof *pairs);
    return ((pairs[1] - pairs[0] - change) | (pairs[2] - pairs[1] - change) |
            (pairs[3] - pairs[2] - change)) == 0;
}

/* Add ALM_LANES values to their targets. The terms of a sum have one target, and added to it one by
 * one, each would wait for the last. */
ALM_INLINED void alm_scatter_run(const alm_real *restrict values, const alm_index *targets,
                                 alm_real *restrict sums) {
    if (ALM_VECTOR_BYTES && alm_has_step(targets, 0))
        sums[*targets] += ((values[0] + values[4]) + (values[2] + values[6])) +
                          ((values[1] + values[5]) + (values[3] + values[7]));
    else if (ALM_VECTOR_BYTES && alm_has_step(targets, 1))
        ALM_EACH (part, ALM_PARTS)
            ALM_WRITE(sums + *targets, part) += ALM_READ(values, part);
    else
        ALM_EACH (lane, ALM_LANES)
            sums[targets[lane]] += values[lane];
}

#endif
