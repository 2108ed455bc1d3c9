/* The sequence of attempts, and going on with one that a limit has stopped. */
#include "newton/newton.h"

#define ALM_STOPPED_MARK 0x5a17ed

static int find_sizes(alm_newton *newton, int insists) {
    alm_set_units(newton->session, 1);
    return alm_find_sizes(newton->session, &newton->kkt.factor, newton->origin, newton->trial.w,
                          insists);
}

/* Each cold attempt finds the sizes anew, since the last one may have changed them on its way. */
static int begin_cold(alm_newton *newton, alm_index number) {
    alm_session *session = newton->session;
    alm_attempt *attempt = &newton->state.attempt;
    const int changes_units = alm_plans[number].changes_units;
    const int holds_start = find_sizes(newton, changes_units);
    if (number == ALM_FIRST_COLD_ATTEMPT)
        attempt->began_fitted = !alm_sizes_are_one(session);
    attempt->number = number;
    attempt->iterations = 0;
    attempt->is_as_written = attempt->began_fitted && changes_units;
    alm_set_units(session, attempt->is_as_written);
    return alm_start_cold(newton, holds_start);
}

/* A solve that ended far from feasible may have had absurd inputs, and sizes to match. */
static int begin_warm(alm_newton *newton) {
    if (!alm_has_sizes(newton->session) ||
        !(newton->session->earlier_feasibility <= ALM_TRUSTED_FEASIBILITY))
        find_sizes(newton, 0);
    alm_set_units(newton->session, 0);
    return alm_start_warm(newton);
}

ALM_API int alm_begin(alm_newton *newton) {
    alm_session *session = newton->session;
    const alm_attempt first = {.number = ALM_WARM_ATTEMPT, .ceiling = ALM_INFINITY};
    const int is_warm = session->options.start >= ALM_START_WARM;
    newton->state.attempt = first;
    if (!is_warm)
        alm_copy(newton->n, session->result->variables, session->start);
    alm_copy(newton->n, session->start, newton->origin);
    return (is_warm && begin_warm(newton)) || begin_cold(newton, ALM_FIRST_COLD_ATTEMPT);
}

/* Constraints that clash by less than the acceptable tolerance have no multipliers: those of the
 * penalty grow until they swamp the objective. So the limits are moved to the point at hand. */
static int begin_with_allowances(alm_newton *newton) {
    const alm_session *session = newton->session;
    alm_attempt *attempt = &newton->state.attempt;
    for (alm_index i = 0; i < newton->m; i++) {
        const alm_real body = session->evaluator.outputs[i];
        const alm_real lower = session->lower[newton->n + i], upper = session->upper[newton->n + i];
        newton->allowances[i] =
            (body - alm_clip(body, lower, upper)) * (lower < upper ? ALM_ROOMY_ALLOWANCE : 1);
    }
    attempt->has_allowances = 1;
    attempt->setback = ALM_WAS_NEARLY_FEASIBLE;
    return attempt->number != ALM_DESCENT_ATTEMPT && attempt->number != ALM_WARM_ATTEMPT &&
           begin_cold(newton, attempt->number);
}

ALM_API int alm_is_behind_incumbent(const alm_session *session, alm_real share) {
    const alm_rank *best = &session->best;
    const alm_real negligible = session->options.acceptable_tolerance *
                                alm_min(session->result->typical_sizes[session->n], 1);
    return best->incumbent < ALM_INFINITY &&
           (best->violation > session->options.acceptable_tolerance ||
            best->objective - best->incumbent >
                share * session->best.size + negligible / 100 + session->best.noise);
}

/* A barrier, or a long step, can lead out of the basin of a feasible point into a higher one. This
 * attempt begins at that point, and may not rise far. */
static int begin_descent(alm_newton *newton) {
    alm_session *session = newton->session;
    alm_attempt *attempt = &newton->state.attempt;
    const alm_real incumbent = session->best.incumbent;
    if (attempt->number == ALM_DESCENT_ATTEMPT || incumbent == ALM_INFINITY)
        return 0;
    const alm_real stake = attempt->setback == ALM_PASSED_BETTER_POINT
                               ? session->best.objective - incumbent
                               : alm_abs(incumbent) + session->best.size;
    attempt->number = ALM_DESCENT_ATTEMPT;
    attempt->iterations = 0;
    attempt->ceiling = incumbent + stake / 4;
    session->result->notes |= ALM_RESTARTED;
    return alm_start_descent(newton, stake);
}

ALM_API int alm_restart(alm_newton *newton, int setback) {
    alm_attempt *attempt = &newton->state.attempt;
    if (setback == ALM_WAS_NEARLY_FEASIBLE && begin_with_allowances(newton))
        return 1;
    attempt->has_allowances = 0;
    attempt->setback = setback;
    if (setback == ALM_PASSED_BETTER_POINT)
        return begin_descent(newton);
    attempt->was_stuck += setback == ALM_WAS_STUCK_INFEASIBLE;
    /* Linear constraints have one least violation, and a second attempt only checks the scales. */
    if (attempt->was_stuck >= 2 && newton->session->problem->has_constant_hessian &&
        newton->session->best.violation > newton->session->options.acceptable_tolerance)
        return 0;
    for (; attempt->number < ALM_LAST_COLD_ATTEMPT; attempt->setback = ALM_HAD_NO_START) {
        newton->session->result->notes |= ALM_RESTARTED;
        if (begin_cold(newton, attempt->number + 1))
            return 1;
    }
    return begin_descent(newton);
}

ALM_API void alm_count_iteration(alm_newton *newton) {
    newton->state.attempt.iterations++;
    newton->session->result->inner_iterations++;
}

ALM_API void alm_keep_for_resuming(alm_newton *newton, int status) {
    const int is_stopped = status == ALM_ITERATION_LIMIT || status == ALM_TIME_LIMIT;
    const alm_stopped_solve stopped = {newton->state, newton->session->best,
                                       newton->session->result->notes,
                                       is_stopped ? ALM_STOPPED_MARK : 0};
    memcpy(newton->stopped, &stopped, sizeof stopped);
}

/* The state is checked as far as it is used to index arrays. */
static int belongs_to(const alm_stopped_solve *stopped, const alm_session *session) {
    const alm_newton_state *state = &stopped->state;
    return stopped->mark == ALM_STOPPED_MARK && alm_has_sizes(session) &&
           session->result->penalty == 1 / state->penalty.proximity && state->attempt.number >= 0 &&
           state->attempt.number < ALM_ATTEMPTS && state->search.filter_count >= 0;
}

ALM_API int alm_resume(alm_newton *newton) {
    alm_session *session = newton->session;
    alm_stopped_solve stopped;
    if (session->options.start != ALM_START_RESUME)
        return 0;
    memcpy(&stopped, newton->stopped, sizeof stopped);
    if (!belongs_to(&stopped, session))
        return 0;
    newton->state = stopped.state;
    alm_set_units(session, stopped.state.attempt.is_as_written);
    alm_list_bounds(newton);
    if (!alm_return_to_point(newton))
        return 0;
    session->best = stopped.best;
    session->result->notes = stopped.notes;
    alm_copy(newton->n, newton->origin, session->start);
    alm_set_residuals(newton, &newton->point);
    alm_measure_errors(newton);
    newton->errors.violation = alm_violation(session);
    return 1;
}
