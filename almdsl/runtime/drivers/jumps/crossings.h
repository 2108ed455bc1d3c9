/* The state of the search of drivers/jumps/jumps.c, and what it may gain by crossing a threshold.
 */
#ifndef ALM_CROSSINGS_H
#define ALM_CROSSINGS_H

#include "drivers/jumps/regions.h"

/* A gain counts, and a region has room, from so many tolerances on. */
#define ALM_CLEAR_OF_TOLERANCE 10

/* What a crossing does, to first order. One that is promising must be tried for `solved`. */
enum { ALM_POINTLESS, ALM_OPTIONAL, ALM_PROMISING };

typedef struct {
    alm_regions regions;
    alm_arena arena; /* For each solve in turn. */
    const alm_options *asked;
    alm_result *result;
    alm_result trial;
    alm_result spent; /* Only its counts are used. */
    /* The point that the search stands at, with its levels and its arguments' multipliers. */
    alm_real *here;
    alm_real *own_levels;
    alm_real *pulls;
    alm_real violation; /* Until it is a solution. */
    alm_real *joint_levels;
    alm_real *probe;
    alm_real *before;
    alm_index optional_left;
    int limit; /* The status, once a limit of the caller's is reached; else 0. */
    int has_moved;
    int is_at_jump;
    int is_undecided;
} alm_jump_search;

/* Each limit of a jump has three crossings, of which that onto the threshold comes first. */
enum { ALM_CROSSINGS_OF_A_JUMP = 6 };
/* The first patterns put all on one side. The rest are irregular, so that no two jumps cancel. */
enum { ALM_UNIFORM_PATTERNS = 3, ALM_PATTERNS = 8 };

static inline int alm_has_solution(const alm_jump_search *search) {
    return search->result->status == ALM_SOLVED;
}

/* Of the constraints as written. */
ALM_API alm_real alm_written_violation(const alm_session *written, const alm_real *bodies);
/* The least change of the objective that counts. */
ALM_API alm_real alm_least_jump_gain(const alm_jump_search *search);
ALM_API int alm_is_near_a_threshold(const alm_jump_search *search);
/* Of one crossing, and of a pattern of sides for all near thresholds. Each leaves the levels so. */
ALM_API int alm_promise_of_crossing(alm_jump_search *search, alm_index number);
ALM_API int alm_promise_of_all(alm_jump_search *search, int pattern);

#endif
