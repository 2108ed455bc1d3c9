/* The engine has no heap. Each part takes its arrays from one workspace, which is measured by
 * letting the same code take them from an empty one. */
#ifndef ALM_ARENA_H
#define ALM_ARENA_H

#include "base/simd.h"

typedef struct {
    alm_real *reals;
    alm_index *indices;
    size_t real_count;
    size_t index_count;
} alm_arena;

/* Enough reals to hold a struct. A workspace is measured in double precision, and must do for
 * single. */
#define ALM_PLACES_FOR(type) ((alm_index)(sizeof(type) / sizeof(float)))

ALM_API alm_real *alm_take(alm_arena *arena, alm_index count) {
    alm_real *piece = arena->reals ? arena->reals + arena->real_count : NULL;
    arena->real_count += (size_t)count;
    return piece;
}

/* For scratch that is read as vectors: these are slower across two lines of the cache. */
ALM_API alm_real *alm_take_aligned(alm_arena *arena, alm_index count) {
    alm_real *piece = alm_take(arena, count + ALM_LANES);
    return piece ? piece + (0 - (uintptr_t)piece / sizeof *piece) % ALM_LANES : NULL;
}

ALM_API alm_index *alm_take_indices(alm_arena *arena, alm_index count) {
    alm_index *piece = arena->indices ? arena->indices + arena->index_count : NULL;
    arena->index_count += (size_t)count;
    return piece;
}

#endif
