/* Operations of kernels that run on a vector of members at once, in double precision. */
#ifndef ALM_LANES_H
#define ALM_LANES_H

#include "tape/kernel.h"
#include "base/simd.h"

#define LANES_IN(place) ALM_READ(in + ALM_LANES * (place), 0)
#define LANES_OUT(place) ALM_WRITE(out + ALM_LANES * (place), 0)
#ifdef __GNUC__
#define LANES_FUNCTION static __attribute__((unused)) alm_vector
#else
#define LANES_FUNCTION static inline alm_vector
#endif

#define LANES_LOOP_1(name, operation)                                                              \
    LANES_FUNCTION lanes_##name(alm_vector a) {                                                    \
        for (int lane = 0; lane < ALM_WIDTH; lane++)                                               \
            ALM_LANE(a, lane) = operation(ALM_LANE(a, lane));                                      \
        return a;                                                                                  \
    }
#define LANES_LOOP_2(name, operation)                                                              \
    LANES_FUNCTION lanes_##name(alm_vector a, alm_vector b) {                                      \
        for (int lane = 0; lane < ALM_WIDTH; lane++)                                               \
            ALM_LANE(a, lane) = operation(ALM_LANE(a, lane), ALM_LANE(b, lane));                   \
        return a;                                                                                  \
    }

LANES_FUNCTION lanes_fetch(const alm_real *slots, alm_vector places) {
    alm_vector entries = places;
    ALM_EACH (lane, ALM_WIDTH)
        ALM_LANE(entries, lane) = ALM_FETCH(slots, ALM_LANE(places, lane));
    return entries;
}

#if ALM_VECTOR_BYTES
typedef int64_t alm_lane_mask __attribute__((vector_size(ALM_VECTOR_BYTES)));
#define LANES_WHERE(mask, a) ((alm_vector)((alm_lane_mask)(mask) & (alm_lane_mask)(a)))
#else
#define LANES_WHERE(mask, a) ((mask) ? (a) : 0)
#endif
#define lanes_IF_ELSE_ZERO(condition, a) LANES_WHERE((condition) != 0, a)
#define lanes_LT(a, b) LANES_WHERE((a) < (b), ALM_VECTOR_OF(1))
#define lanes_LE(a, b) LANES_WHERE((a) <= (b), ALM_VECTOR_OF(1))
#define lanes_EQ(a, b) LANES_WHERE((a) == (b), ALM_VECTOR_OF(1))
#define lanes_NE(a, b) LANES_WHERE((a) != (b), ALM_VECTOR_OF(1))
#define lanes_NOT(a) LANES_WHERE((a) == 0, ALM_VECTOR_OF(1))
#define LANES_MASK_1(name, operation) /* They are the macros above. */
#define LANES_MASK_2 LANES_MASK_1

#if ALM_VECTOR_BYTES >= 32
#define LANES_INSTRUCTION_1(name, operation)                                                       \
    LANES_FUNCTION lanes_##name(alm_vector a) {                                                    \
        __asm__("v" #name "pd %0, %0" : "+v"(a));                                                  \
        return a;                                                                                  \
    }
#else
#define LANES_INSTRUCTION_1 LANES_LOOP_1
#endif

/* The GNU C library has vector versions of the commonest functions from 2.22 on, and of more from
 * 2.35. The x86-64 ABI gives their names, and `-lm` links them. */
#if defined(__GLIBC__) && defined(__x86_64__) && !defined(__clang__) && ALM_VECTOR_BYTES >= 32 &&  \
    defined(__AVX2__)
#define LANES_GLIBC (100 * __GLIBC__ + __GLIBC_MINOR__)
#else
#define LANES_GLIBC 0
#endif
#if ALM_VECTOR_BYTES == 64
#define LANES_IN_GLIBC(name) _ZGVeN8v_##name
#else
#define LANES_IN_GLIBC(name) _ZGVdN4v_##name
#endif
#define LANES_VECTORISED(name, operation)                                                          \
    alm_vector LANES_IN_GLIBC(name)(alm_vector);                                                   \
    LANES_FUNCTION lanes_##name(alm_vector a) {                                                    \
        return LANES_IN_GLIBC(name)(a);                                                            \
    }
#if LANES_GLIBC >= 222
#define LANES_GLIBC_2_22_1 LANES_VECTORISED
#else
#define LANES_GLIBC_2_22_1 LANES_LOOP_1
#endif
#if LANES_GLIBC >= 235
#define LANES_GLIBC_2_35_1 LANES_VECTORISED
#else
#define LANES_GLIBC_2_35_1 LANES_LOOP_1
#endif

/* The build defines ALM_FUNCTIONS from the table of operators; see emit/functions.py. */
#define LANES_DEFINE(name, function, arity, form) LANES_##form##_##arity(name, function)
ALM_FUNCTIONS(LANES_DEFINE)

#endif
