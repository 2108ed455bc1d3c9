/* Far along a ray, rounding hides whether the constraints hold. So a verdict from there is checked
 * by a solve without the objective, which has no reason to go far. So is a stall at an infeasible
 * point. If that solve finds a feasible point, the model is solved from there, and that verdict
 * stands. */
#include "drivers/drivers.h"

enum { ALM_FIRST_ROUND, ALM_SEEKING_FEASIBILITY, ALM_LAST_ROUND };

typedef struct {
    alm_index mark;
    alm_index round;
    alm_index claimed_status; /* By the first round. */
} confirmation;

static int is_feasibility_in_doubt(const alm_session *session, int status) {
    if (session->m == session->problem->lifted_sum_count)
        return 0;
    if (status == ALM_STALLED)
        return alm_has_objective(session) && !session->options.never_restarts &&
               ((session->doubts & ALM_HIDES_LIMIT) ||
                session->best.violation > session->options.acceptable_tolerance);
    const int is_far = alm_has_objective(session) && !(session->result->notes & ALM_CUT_OFF) &&
                       alm_has_outrun_start(session, session->result->variables);
    return status == ALM_UNBOUNDED ||
           (is_far && (status == ALM_SOLVED || status == ALM_INFEASIBLE)) ||
           (status == ALM_SOLVED && (session->doubts & (ALM_HIDES_LIMIT | ALM_MISSES_LIMIT)));
}

static int seek_feasibility(alm_session *session, alm_arena arena) {
    alm_evaluator *evaluator = &session->evaluator;
    evaluator->ignores_objective = 1;
    alm_take_inputs(session, session->inputs);
    const int status = alm_solve_sharply(session, &arena);
    evaluator->ignores_objective = 0;
    alm_take_inputs(session, session->inputs);
    alm_evaluate(evaluator, session->result->variables);
    session->result->objective = evaluator->outputs[session->m];
    return status == ALM_SOLVED && (session->doubts & ALM_MISSES_LIMIT) ? ALM_STALLED : status;
}

static int solve_in_rounds(alm_session *session, confirmation *state, alm_arena arena) {
    if (state->round == ALM_FIRST_ROUND) {
        alm_arena first = arena;
        state->claimed_status = alm_solve_sharply(session, &first);
        if (!is_feasibility_in_doubt(session, state->claimed_status))
            return state->claimed_status;
        alm_start_from(session, session->given_start);
        state->round = ALM_SEEKING_FEASIBILITY;
    }
    if (state->round == ALM_SEEKING_FEASIBILITY) {
        const int found = seek_feasibility(session, arena);
        /* A model may have no feasible point at which rounding is small. */
        const int is_unrefuted = found == ALM_STALLED && state->claimed_status == ALM_SOLVED;
        if (found != ALM_SOLVED && !is_unrefuted)
            return found;
        alm_start_from(session, is_unrefuted ? session->given_start : session->result->variables);
        state->round = ALM_LAST_ROUND;
    }
    session->stays_near = state->claimed_status == ALM_SOLVED;
    const int status = alm_solve_sharply(session, &arena);
    return status == ALM_INFEASIBLE && state->claimed_status != ALM_SOLVED &&
                   !(session->result->notes & ALM_CUT_OFF)
               ? ALM_STALLED
               : status;
}

ALM_API int alm_solve_and_confirm(alm_session *session, alm_arena *arena) {
    confirmation state;
    alm_real *place = alm_take_state(session, arena, &state, sizeof state);
    session->given_start = alm_take(arena, session->n);
    if (!arena->reals)
        return alm_solve_sharply(session, arena);
    if (!state.mark)
        alm_copy(session->n,
                 session->options.start < ALM_START_WARM ? session->result->variables
                                                         : session->start,
                 session->given_start);
    const int status = solve_in_rounds(session, &state, *arena);
    alm_leave_state(place, &state, sizeof state, status);
    return status;
}
