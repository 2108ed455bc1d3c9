/* The number types of the engine. */
#ifndef ALM_REAL_H
#define ALM_REAL_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "base/parts.h"

/* `solved` would be claimed for a NaN by code that is built on the promise that there is none. */
#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error                                                                                             \
    "This solver relies on NaN and infinity: compile it without -ffast-math or -ffinite-math-only."
#endif

typedef int32_t alm_index;

#if ALM_SINGLE
typedef float alm_real;
typedef uint32_t alm_bits;
#define ALM_FRACTION_BITS 23
#define ALM_EXPONENT_BIAS 127
#define ALM_MATH(name) name##f
#define ALM_BY_PRECISION(for_double, for_single) ((alm_real)(for_single))
#else
typedef double alm_real;
typedef uint64_t alm_bits;
#define ALM_FRACTION_BITS 52
#define ALM_EXPONENT_BIAS 1023
#define ALM_MATH(name) name
#define ALM_BY_PRECISION(for_double, for_single) ((alm_real)(for_double))
#endif

#define ALM_REAL(value) ((alm_real)(value))
#define ALM_EPSILON ALM_BY_PRECISION(DBL_EPSILON, FLT_EPSILON)
#define ALM_INFINITY ALM_REAL(INFINITY)
/* An objective or a variable has run away at this many times its typical size. */
#define ALM_HUGE ALM_BY_PRECISION(1e20, 1e12)

/* From this size on, a variable may be a small detail on top of a large offset. */
#define ALM_LARGE ALM_REAL(1e4)

#define alm_abs ALM_MATH(fabs)
#define alm_sqrt ALM_MATH(sqrt)
#define alm_log ALM_MATH(log)
#define alm_pow ALM_MATH(pow)

#endif
