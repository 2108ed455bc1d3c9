#include "base/vectors.h"

ALM_API alm_real alm_min(alm_real a, alm_real b) {
    return a < b ? a : b;
}

ALM_API alm_real alm_max(alm_real a, alm_real b) {
    return a > b ? a : b;
}

ALM_API alm_real alm_clip(alm_real value, alm_real lower, alm_real upper) {
    return alm_min(alm_max(value, lower), upper);
}

ALM_API int alm_is_finite(alm_real value) {
    return alm_abs(value) < ALM_INFINITY;
}

ALM_API void alm_copy(alm_index count, const alm_real *source, alm_real *target) {
    if (count > 0)
        memmove(target, source, (size_t)count * sizeof *target);
}

ALM_API void alm_fill(alm_index count, alm_real value, alm_real *target) {
    for (alm_index k = 0; k < count; k++)
        target[k] = value;
}

ALM_API void alm_add_scaled(alm_index count, alm_real factor, const alm_real *restrict source,
                            alm_real *restrict target) {
    for (alm_index k = 0; k < count; k++)
        target[k] += factor * source[k];
}

/* Reductions keep this many vectors of partial results, which do not wait for each other. */
#define ALM_PARTIALS 4
#define ALM_STRIDE (ALM_PARTIALS * ALM_WIDTH)

/* How many numbers of a reduction are taken in groups of this size. The rest go one by one. */
static alm_index in_vectors(alm_index count, alm_index group) {
    return ALM_VECTOR_BYTES && count >= ALM_STRIDE ? count & -group : 0;
}

ALM_API alm_real alm_dot(alm_index count, const alm_real *a, const alm_real *b) {
    alm_real sum = 0;
#if ALM_VECTOR_BYTES
    if (count >= ALM_STRIDE) {
        ptrdiff_t k = 0;
        alm_vector partial[ALM_PARTIALS] = {{0}};
        for (; k + ALM_STRIDE <= count; k += ALM_STRIDE)
            ALM_EACH (part, ALM_PARTIALS)
                partial[part] += ALM_READ(a + k, part) * ALM_READ(b + k, part);
        for (; k + ALM_WIDTH <= count; k += ALM_WIDTH)
            partial[0] += ALM_READ(a + k, 0) * ALM_READ(b + k, 0);
        const alm_vector sums = (partial[0] + partial[1]) + (partial[2] + partial[3]);
        ALM_EACH (lane, ALM_WIDTH)
            sum += sums[lane];
    }
#endif
    for (alm_index rest = in_vectors(count, ALM_WIDTH); rest < count; rest++)
        sum += a[rest] * b[rest];
    return sum;
}

ALM_API alm_real alm_largest(alm_index count, const alm_real *values) {
    alm_real largest = 0;
#if ALM_VECTOR_BYTES
    if (count >= ALM_STRIDE) {
        ptrdiff_t k = 0;
        const alm_mask sign = (alm_mask)(-ALM_VECTOR_OF(0));
        alm_mask partial[ALM_PARTIALS] = {{0}};
        for (; k + ALM_STRIDE <= count; k += ALM_STRIDE)
            ALM_EACH (part, ALM_PARTIALS) {
                const alm_mask size = (alm_mask)ALM_READ(values + k, part) & ~sign;
                const alm_mask is_larger = (alm_mask)((alm_vector)size > (alm_vector)partial[part]);
                partial[part] = (size & is_larger) | (partial[part] & ~is_larger);
            }
        ALM_EACH (part, ALM_PARTIALS)
            ALM_EACH (lane, ALM_WIDTH)
                largest = alm_max(((alm_vector)partial[part])[lane], largest);
    }
#endif
    for (alm_index rest = in_vectors(count, ALM_STRIDE); rest < count; rest++)
        largest = alm_max(alm_abs(values[rest]), largest);
    return largest;
}

/* x - x is 0, or NaN if x is not finite. */
ALM_API int alm_all_finite(alm_index count, const alm_real *values) {
    int are_finite = 1;
#if ALM_VECTOR_BYTES
    if (count >= ALM_STRIDE) {
        ptrdiff_t k = 0;
        alm_mask is_nan = {0};
        for (; k + ALM_STRIDE <= count; k += ALM_STRIDE)
            ALM_EACH (part, ALM_PARTIALS)
                is_nan |= (alm_mask)(ALM_READ(values + k, part) - ALM_READ(values + k, part));
        ALM_EACH (lane, ALM_WIDTH)
            are_finite &= ((alm_vector)is_nan)[lane] == 0;
    }
#endif
    for (alm_index rest = in_vectors(count, ALM_STRIDE); rest < count; rest++)
        are_finite &= alm_is_finite(values[rest]);
    return are_finite;
}

ALM_API alm_real alm_irregular(alm_index position) {
    uint32_t bits = ((uint32_t)position + 1u) * 2654435761u;
    bits = (bits ^ (bits >> 15)) * 2246822519u;
    return ((alm_real)(bits >> 16) + ALM_REAL(0.5)) / 32768 - 1;
}
