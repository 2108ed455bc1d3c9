/* A solve that reaches a limit leaves its iterate in the workspace, for the next call to go on. */
#include "methods/penalty/penalty.h"

/* Tells a stopped solve from whatever else a workspace may hold. */
#define ALM_STOP_MARK ALM_REAL(48271.375)

ALM_API void alm_stop_layout(alm_penalty *penalty, alm_arena *arena) {
    penalty->stopped_state = alm_take(arena, 1 + ALM_PLACES_FOR(alm_penalty_state));
    penalty->stopped_x = alm_take(arena, penalty->n);
    penalty->stopped_sides = alm_take(arena, 2 * penalty->size);
}

ALM_API int alm_keep_if_stopped(alm_penalty *penalty, int status, int is_in_subproblem) {
    if (status == ALM_ITERATION_LIMIT || status == ALM_TIME_LIMIT) {
        alm_penalty_state state = penalty->state;
        state.is_in_subproblem = is_in_subproblem;
        penalty->stopped_state[0] = ALM_STOP_MARK;
        memcpy(penalty->stopped_state + 1, &state, sizeof state);
        alm_copy(penalty->n, penalty->x, penalty->stopped_x);
        alm_copy(2 * penalty->size, penalty->sides, penalty->stopped_sides);
    }
    return status;
}

/* A history describes a run from its first point, so a solve that records one does not resume. */
ALM_API int alm_can_resume(alm_penalty *penalty) {
    const alm_options *options = &penalty->session->options;
    const int was_stopped = options->start == ALM_START_RESUME && !options->reports_outer &&
                            penalty->stopped_state[0] == ALM_STOP_MARK;
    alm_penalty_state state;
    penalty->stopped_state[0] = 0;
    if (!was_stopped)
        return 0;
    memcpy(&state, penalty->stopped_state + 1, sizeof state);
    return state.round >= 0 && state.pair_count >= 0;
}

ALM_API int alm_resume(alm_penalty *penalty) {
    memcpy(&penalty->state, penalty->stopped_state + 1, sizeof penalty->state);
    alm_copy(2 * penalty->size, penalty->stopped_sides, penalty->sides);
    return alm_move_to(penalty, penalty->stopped_x);
}
