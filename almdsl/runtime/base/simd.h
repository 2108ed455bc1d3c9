/* The processor's vectors, where the compiler has them, and single numbers elsewhere.
 *
 * Data that is worked on together lies in runs of ALM_LANES numbers on every processor, so tables
 * and workspaces do not depend on it. A run is ALM_PARTS vectors. */
#ifndef ALM_SIMD_H
#define ALM_SIMD_H

#include "base/real.h"

#define ALM_LANES 8

#if !defined(__GNUC__) || defined(ALM_PLAIN_C) || !(defined(__SSE2__) || defined(__aarch64__))
#define ALM_VECTOR_BYTES 0
#elif defined(__AVX512F__) && !ALM_SINGLE
#define ALM_VECTOR_BYTES 64
#elif defined(__AVX__)
#define ALM_VECTOR_BYTES 32
#else
#define ALM_VECTOR_BYTES 16
#endif

#if ALM_VECTOR_BYTES
typedef alm_real alm_vector
    __attribute__((vector_size(ALM_VECTOR_BYTES), aligned(sizeof(alm_real)), may_alias));
typedef alm_bits alm_mask __attribute__((vector_size(ALM_VECTOR_BYTES)));
#define ALM_LANE(vector, lane) (vector)[lane]
#else
typedef alm_real alm_vector;
#define ALM_LANE(vector, lane) (vector)
#endif

/* For rows that are padded to a multiple of ALM_SHORT_LANES numbers. */
#define ALM_SHORT_LANES 4
#if ALM_VECTOR_BYTES > (ALM_SINGLE ? 16 : 32)
typedef alm_real alm_short_vector __attribute__((vector_size(ALM_SHORT_LANES * sizeof(alm_real)),
                                                 aligned(sizeof(alm_real)), may_alias));
#else
typedef alm_vector alm_short_vector;
#endif
#define ALM_SHORT_WIDTH ((int)(sizeof(alm_short_vector) / sizeof(alm_real)))
#define ALM_READ_SHORT(run) (*(const alm_short_vector *)(run))
#define ALM_WRITE_SHORT(run) (*(alm_short_vector *)(run))

/* An array of vectors stays in registers only if the loops over it are written out. */
#if ALM_VECTOR_BYTES && (__GNUC__ >= 8 || defined(__clang__))
#define ALM_UNROLLED _Pragma("GCC unroll 8")
#define ALM_INLINED static inline __attribute__((always_inline))
#else
#define ALM_UNROLLED
#define ALM_INLINED static inline
#endif

/* Makes the compiler hold a value in a register of its own. It then neither loads that again for
 * each use, nor gathers such numbers into a vector, which would make each wait for the last. */
#if ALM_VECTOR_BYTES && defined(__x86_64__)
#define ALM_PIN(value) __asm__("" : "+v"(value))
#else
#define ALM_PIN(value) (void)0
#endif

#if ALM_VECTOR_BYTES
#define ALM_PREFETCH(place) __builtin_prefetch(place, 1)
#else
#define ALM_PREFETCH(place) (void)(place)
#endif

#define ALM_WIDTH ((int)(sizeof(alm_vector) / sizeof(alm_real)))
#define ALM_PARTS (ALM_LANES / ALM_WIDTH)
#define ALM_EACH(index, count) ALM_UNROLLED for (int index = 0; index < (count); index++)
#define ALM_READ(run, part) ((const alm_vector *)(run))[part]
#define ALM_WRITE(run, part) ((alm_vector *)(run))[part]
#define ALM_VECTOR_OF(number) ((number) - (alm_vector){0})

#endif
