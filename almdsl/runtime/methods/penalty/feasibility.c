/* The paper's method needs a feasible x_0. This finds one, by minimising P without its objective.
 */
#include "methods/penalty/penalty.h"

#define ALM_FEASIBILITY_STARTS 8
/* Inequalities are first aimed at from this far inside, so that they are met in finitely many
 * steps. */
#define ALM_FEASIBILITY_MARGIN ALM_REAL(1e-3)

static int aim_inside(alm_penalty *penalty, alm_real margin) {
    penalty->state.margin = margin;
    for (alm_index side = 0; side < 2 * penalty->size; side++)
        penalty->sides[side] =
            alm_side_value(penalty, side) < ALM_INFINITY && !alm_is_equality(penalty, side) ? margin
                                                                                            : 0;
    const int is_defined = alm_move_to(penalty, penalty->x);
    penalty->state.error = alm_side_violation(penalty);
    return is_defined;
}

/* Ends at a feasible point, or where the gradient is small beside the violation. */
static int lessen_violation(alm_penalty *penalty) {
    alm_penalty_state *state = &penalty->state;
    for (;;) {
        const alm_real before = state->error;
        const int status = alm_minimise(penalty, ALM_BY_PRECISION(1e-7, 1e-3) * before);
        state->error = alm_side_violation(penalty);
        if (state->error <= state->feasible_enough)
            return ALM_SOLVED;
        if (status != ALM_SOLVED || state->error > before / 2)
            return status == ALM_SOLVED ? ALM_INFEASIBLE : status;
    }
}

static int place_start(alm_penalty *penalty, int attempt) {
    alm_session *session = penalty->session;
    const alm_real *guess = penalty->anchor;
    const alm_real spread = attempt == 0 ? 0 : ALM_REAL(0.05) * alm_pow(2, (alm_real)attempt);
    alm_copy(penalty->n, session->lower, session->box_lower);
    alm_copy(penalty->n, session->upper, session->box_upper);
    for (alm_index j = 0; j < penalty->n; j++) {
        const alm_real noise =
            spread * alm_irregular(j + 101 * attempt) * alm_max(1, alm_abs(guess[j]));
        penalty->x[j] = alm_clip(guess[j] + noise, session->lower[j], session->upper[j]);
    }
    const int is_defined = alm_find_defined_point(session, penalty->x);
    alm_fill(penalty->n, -ALM_INFINITY, session->box_lower);
    alm_fill(penalty->n, ALM_INFINITY, session->box_upper);
    return is_defined;
}

static void begin_search(alm_penalty *penalty) {
    alm_session *session = penalty->session;
    alm_copy(penalty->n, session->result->variables, penalty->anchor);
    alm_copy(penalty->n, penalty->anchor, session->start);
    alm_fill(session->m + 1, 0, session->evaluator.output_weights);
    penalty->state.sigma = 1;
    penalty->state.feasible_enough =
        alm_min(ALM_BY_PRECISION(1e-12, 1e-6), session->options.tolerance / 1000);
}

ALM_API int alm_find_feasible_point(alm_penalty *penalty) {
    alm_session *session = penalty->session;
    alm_penalty_state *state = &penalty->state;
    penalty->iterations = &session->result->feasibility_iterations;
    penalty->scales[session->m] = 0;
    if (!state->is_in_subproblem)
        begin_search(penalty);
    else
        alm_move_to(penalty, penalty->x);
    for (; state->round < ALM_FEASIBILITY_STARTS; state->round++) {
        int has_aim = state->is_in_subproblem;
        if (!has_aim) {
            if (!place_start(penalty, state->round))
                break;
            if (alm_side_violation(penalty) <= state->feasible_enough)
                return ALM_SOLVED;
            has_aim = aim_inside(penalty, ALM_FEASIBILITY_MARGIN);
        }
        int reached = has_aim ? lessen_violation(penalty) : ALM_STALLED;
        if ((reached == ALM_INFEASIBLE || reached == ALM_STALLED) && state->margin > 0)
            reached = aim_inside(penalty, 0) ? lessen_violation(penalty) : ALM_STALLED;
        const int is_best = alm_keep_if_best(session, alm_violation(session));
        if (reached == ALM_ITERATION_LIMIT || reached == ALM_TIME_LIMIT)
            return reached;
        /* Rounding may prevent the last digits. */
        if (alm_side_violation(penalty) <= session->options.tolerance / 10)
            return ALM_SOLVED;
        if (reached == ALM_INFEASIBLE && (is_best || state->round == 0))
            state->is_stuck = 1;
    }
    return state->round == 0 ? ALM_EVALUATION_ERROR
           : state->is_stuck ? ALM_INFEASIBLE
                             : ALM_STALLED;
}
