/* The choice of a method, and what the drivers share. */
#include "drivers/drivers.h"
#include "methods/penalty/penalty.h"

ALM_API int alm_run_method(alm_session *session, alm_arena *arena) {
#if ALM_HAS_NEWTON
    if (alm_uses_newton(session->problem))
        return alm_solve_by_newton(session, arena);
#endif
#if ALM_HAS_PAPER
    if (alm_is_paper(session->problem))
        return alm_solve_as_in_paper(session, arena);
#endif
#if ALM_HAS_FIRST_ORDER
    return alm_solve_at_first_order(session, arena);
#else
    return ALM_INVALID_INPUT;
#endif
}

ALM_API int alm_solve_by_method(alm_session *session, alm_arena *arena) {
#if ALM_HAS_EQUATIONS
    if (session->problem->block_count > 0)
        return alm_solve_system(session, arena);
#endif
#if ALM_HAS_KINKS
    return alm_solve_with_pairs(session, arena);
#else
    return alm_run_method(session, arena);
#endif
}

ALM_API int alm_solve_in_phases(alm_session *session, alm_arena *arena) {
#if ALM_HAS_SQUARES
    return alm_solve_squares(session, arena);
#else
    return alm_solve_by_method(session, arena);
#endif
}

#define ALM_DRIVER_MARK 0x5e71e3

ALM_API int alm_is_at_limit(int status) {
    return status == ALM_ITERATION_LIMIT || status == ALM_TIME_LIMIT;
}

ALM_API void alm_start_from(alm_session *session, const alm_real *point) {
    alm_result *result = session->result;
    if (point != result->variables)
        alm_copy(session->n, point, result->variables);
    alm_take_inputs(session, session->inputs);
    alm_fill(session->m, 0, result->multipliers);
    result->penalty = result->barrier = 0;
    session->options.start = ALM_START_GUESS;
    alm_forget_best(session);
}

ALM_API alm_real *alm_take_state(const alm_session *session, alm_arena *arena, void *state,
                                 size_t size) {
    alm_real *place = alm_take(arena, (alm_index)(size / sizeof(float)));
    const alm_index *mark = state;
    memset(state, 0, size);
    if (arena->reals && session->options.start == ALM_START_RESUME)
        memcpy(state, place, size);
    if (*mark != ALM_DRIVER_MARK)
        memset(state, 0, size);
    return place;
}

ALM_API void alm_leave_state(alm_real *place, void *state, size_t size, int status) {
    *(alm_index *)state = alm_is_at_limit(status) ? ALM_DRIVER_MARK : 0;
    memcpy(place, state, size);
}
