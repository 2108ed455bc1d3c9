#include "drivers/drivers.h"
#include "session/auxiliaries.h"

#define ALM_USUAL_PUSH ALM_REAL(0.01)

/* Some compilers can be told to forget NaN with no macro to show it. */
static int arithmetic_has_nan(void) {
    const volatile alm_real zero = 0;
    const alm_real quotient = zero / zero;
    return isnan(quotient) && !alm_is_finite(quotient) && !alm_is_finite(1 / zero);
}

static int options_are_valid(const alm_options *options) {
    return options->tolerance > 0 && options->acceptable_tolerance >= options->tolerance &&
           alm_is_finite(options->acceptable_tolerance) && options->penalty >= 0 &&
           alm_is_finite(options->penalty) && options->barrier > 0 &&
           alm_is_finite(options->barrier) && options->alpha > 1 && options->gamma > 0 &&
           options->gamma < 1;
}

/* What a failed solve left behind is no start. */
static alm_index usable_start(const alm_session *session, alm_index start) {
    const alm_result *previous = session->result;
    if (start == ALM_START_COLD ||
        !alm_all_finite(session->problem->written_variable_count, previous->variables))
        return ALM_START_COLD;
    if (start == ALM_START_GUESS)
        return start;
    if (previous->status == ALM_ITERATION_LIMIT || previous->status == ALM_TIME_LIMIT ||
        previous->status == ALM_SOLVED) {
        if (!alm_all_finite(session->m, previous->multipliers) ||
            !alm_all_finite(session->n, previous->bound_multipliers))
            return ALM_START_GUESS;
        return previous->status == ALM_SOLVED ? ALM_START_WARM : start;
    }
    return ALM_START_COLD;
}

ALM_API int alm_drive(alm_session *session, alm_arena *arena) {
    return alm_is_paper(session->problem) ? alm_solve_in_phases(session, arena)
                                          : alm_solve_and_confirm(session, arena);
}

ALM_API void alm_solve(const alm_problem *problem, const alm_options *options,
                       const alm_real *inputs, alm_arena workspace, alm_result *result) {
    alm_session session;
    alm_session_layout(&session, problem, &workspace);
    session.options = *options;
    session.options.bound_push = options->bound_push > 0 ? options->bound_push : ALM_USUAL_PUSH;
    session.result = result;
    session.follows_start = options->start == ALM_START_RANDOM;
    const alm_index start = session.options.start =
        usable_start(&session, session.follows_start ? ALM_START_GUESS : options->start);
    session.earlier_feasibility = result->feasibility;
    result->objective = result->feasibility = ALM_REAL(NAN);
    result->stationarity = result->complementarity = ALM_REAL(NAN);
    result->notes = result->outer_iterations = result->inner_iterations = 0;
    result->feasibility_iterations = 0;
    if (start < ALM_START_WARM) {
        alm_fill(session.m, 0, result->multipliers);
        alm_fill(session.n, 0, result->bound_multipliers);
        result->penalty = result->barrier = 0;
    }
    const int is_valid =
        alm_take_inputs(&session, inputs) && options_are_valid(options) && arithmetic_has_nan();
    if (is_valid)
        alm_complete_point(&session, session.start);
    if (start == ALM_START_COLD)
        alm_copy(session.n, session.start, result->variables);
    else if (is_valid)
        alm_complete_point(&session, result->variables);
    if (start != ALM_START_RESUME || !is_valid)
        alm_fill(session.m, ALM_REAL(NAN), result->bodies);
    result->status = is_valid ? alm_drive(&session, &workspace) : ALM_INVALID_INPUT;
    alm_complete_result(&session);
    if (result->status == ALM_SOLVED && options->has_cutoff &&
        (alm_real)problem->objective_sign * (result->objective - options->cutoff) > 0) {
        result->status = ALM_INFEASIBLE;
        result->notes |= ALM_CUT_OFF;
    }
    alm_count_work(&session);
}
