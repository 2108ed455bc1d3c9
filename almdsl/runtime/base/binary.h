/* Logarithms and powers of two, read from a number's bits. Scaling by a power of two is exact. */
#ifndef ALM_BINARY_H
#define ALM_BINARY_H

#include "base/vectors.h"

/* Scales stay within 2 to the plus or minus this, so that a product of three does not overflow. */
#define ALM_LARGEST_EXPONENT ALM_BY_PRECISION(300, 40)

/* log2 |value|, exact at powers of two and linear between them. */
static inline alm_real alm_magnitude(alm_real value) {
    const alm_real size = alm_abs(value);
    alm_bits bits;
    memcpy(&bits, &size, sizeof bits);
    return (alm_real)(int32_t)(bits >> (ALM_FRACTION_BITS - 8)) / 256 - ALM_EXPONENT_BIAS;
}

/* 2 to the whole number nearest to the exponent. */
static inline alm_real alm_power_of_two(alm_real exponent) {
    const alm_real bounded = alm_clip(exponent, -ALM_LARGEST_EXPONENT, ALM_LARGEST_EXPONENT);
    const alm_bits bits = (alm_bits)(int32_t)(bounded + (ALM_EXPONENT_BIAS + ALM_REAL(0.5)))
                          << ALM_FRACTION_BITS;
    alm_real power;
    memcpy(&power, &bits, sizeof power);
    return power;
}

/* Only such a number says anything about sizes. */
static inline int alm_has_magnitude(alm_real value) {
    return (alm_abs(value) > 0) & alm_is_finite(value);
}

#endif
