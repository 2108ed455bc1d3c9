/* The main loop of the default method. */
#include "newton/newton.h"
#include "verdict/ray.h"

static int report(alm_newton *newton, int is_last) {
    alm_session *session = newton->session;
    const alm_newton_state *state = &newton->state;
    alm_progress progress = {0};
    progress.attempt = state->attempt.number;
    progress.setback = state->attempt.iterations == 0 ? state->attempt.setback : ALM_NO_SETBACK;
    progress.objective = session->evaluator.outputs[newton->m];
    progress.violation = newton->errors.violation;
    progress.stationarity = newton->errors.dual;
    progress.penalty = 1 / state->penalty.proximity;
    progress.barrier = state->barrier.weight;
    progress.regularisation = state->shift.current;
    progress.step_length = state->search.step_length;
    progress.theta = newton->errors.primal;
    if (session->options.reports_outer && (is_last || state->penalty.since_update == 0)) {
        alm_store_multipliers(session, session->scratch);
        progress.variables = session->evaluator.slots;
        progress.multipliers = session->scratch;
    }
    return alm_report(session, &progress);
}

static int has_run_to_minus_infinity(const alm_newton *newton) {
    alm_session *session = newton->session;
    const alm_real typical = newton->state.refitting.first_objective_size;
    if (newton->state.shift.current > 0 && alm_is_endless_ray(session, newton->step))
        return 1;
    return alm_is_unbounded(session, ALM_HUGE * typical) &&
           alm_is_unbounded(session,
                            alm_horizon(session) * session->result->typical_sizes[newton->n]);
}

/* A small violation is all that is left of the error, and a larger penalty has not removed it. */
static int is_stuck_nearly_feasible(const alm_newton *newton) {
    const alm_newton_state *state = &newton->state;
    const alm_real acceptable = newton->session->options.acceptable_tolerance;
    if (state->attempt.has_allowances ||
        state->convergence.since_least_error < ALM_SHORT_PATIENCE ||
        state->penalty.stuck_updates == 0 || newton->errors.violation > acceptable ||
        newton->errors.dual > newton->errors.primal)
        return 0;
    const alm_residuals residuals = alm_measure_residuals(newton->session);
    return !residuals.is_objective_flat && residuals.outright_violation <= acceptable;
}

/* Returns ALM_NO_SETBACK, or what ends the attempt. */
static int take_step(alm_newton *newton) {
    const int setback = alm_find_setback(newton);
    if (setback != ALM_NO_SETBACK)
        return alm_is_stuck_infeasible(newton->session) ? ALM_WAS_STUCK_INFEASIBLE : setback;
    if (is_stuck_nearly_feasible(newton))
        return ALM_WAS_NEARLY_FEASIBLE;
    if (alm_follow_fixed_variables(newton)) {
        alm_count_iteration(newton);
        return ALM_NO_SETBACK;
    }
    if (newton->state.attempt.iterations % ALM_RESCALING_PERIOD == ALM_RESCALING_PERIOD - 1 &&
        !alm_refit(newton))
        alm_rescale(newton, 0);
    if (!alm_update_multipliers(newton))
        return ALM_WAS_STUCK_INFEASIBLE;
    alm_lower_barrier(newton);
    alm_relax_if_steps_are_short(newton);
    if (!alm_correct(newton) && !(alm_find_step(newton) && alm_search_line(newton)) &&
        !alm_recover(newton))
        return ALM_FOUND_NO_STEP;
    alm_count_iteration(newton);
    return ALM_NO_SETBACK;
}

/* Large variables that are right in their leading digits, and get no further. */
static int wants_origin(const alm_newton *newton) {
    const alm_session *session = newton->session;
    return session->may_ask_for_origin && newton->state.attempt.number != ALM_DESCENT_ATTEMPT &&
           newton->state.convergence.since_least_error >= ALM_SHORT_PATIENCE &&
           alm_max(newton->errors.violation, newton->errors.dual) * ALM_LARGE < 1 &&
           alm_has_large_variable(session, session->evaluator.slots);
}

/* A limit stops a solve between the tests of a point and the step from it, and a solve that resumes
 * goes on from exactly there. */
static int iterate(alm_newton *newton, int is_tested) {
    alm_session *session = newton->session;
    for (;; is_tested = 0) {
        int setback = ALM_NO_SETBACK, is_solved = !is_tested && alm_has_converged(newton);
        if (is_solved) {
            report(newton, 1);
        } else {
            if (!is_tested && has_run_to_minus_infinity(newton))
                return ALM_UNBOUNDED;
            const int limit = report(newton, 0);
            if (limit != ALM_RUNNING)
                return limit;
            if (wants_origin(newton)) {
                session->may_ask_for_origin = 0;
                return ALM_STALLED;
            }
            setback = take_step(newton);
            is_solved = setback == ALM_FOUND_NO_STEP && alm_is_good_enough(newton);
        }
        /* A search for a feasible point is only made to see clearly. */
        if (is_solved && (session->doubts & ALM_HIDES_LIMIT) &&
            session->evaluator.ignores_objective)
            setback = ALM_RAN_AWAY;
        else if (is_solved && alm_is_behind_incumbent(
                                  session, ALM_WORSE * session->options.acceptable_tolerance))
            setback = ALM_PASSED_BETTER_POINT;
        else if (is_solved)
            return ALM_SOLVED;
        if (setback != ALM_NO_SETBACK && !alm_restart(newton, setback))
            return newton->state.attempt.was_stuck && session->best.incumbent == ALM_INFINITY
                       ? ALM_INFEASIBLE
                       : ALM_STALLED;
    }
}

static int finish(alm_newton *newton, int status) {
    alm_session *session = newton->session;
    alm_result *result = session->result;
    alm_keep_for_resuming(newton, status);
    result->penalty = 1 / newton->state.penalty.proximity;
    result->barrier = newton->state.barrier.weight / alm_abs(session->scales[session->m]);
    /* Where a gradient vanishes, the row's scale takes up the growth of its multiplier. */
    if (status != ALM_INFEASIBLE &&
        (alm_largest(session->m, newton->point.y) > ALM_DIVERGING_MULTIPLIER ||
         alm_largest(session->m, result->multipliers) > ALM_HUGE))
        result->notes |= ALM_MULTIPLIERS_DIVERGE;
    if (status == ALM_UNBOUNDED)
        alm_copy(session->n, session->evaluator.slots, result->variables);
    else if (status != ALM_SOLVED && result->inner_iterations > 0 &&
             alm_is_behind_incumbent(session, ALM_CLEARLY_WORSE))
        alm_copy(session->n, session->incumbent, result->variables);
    return status == ALM_SOLVED ? status : alm_finish_with_best(session, status);
}

ALM_API int alm_run_method(alm_session *session, alm_arena *arena) {
    alm_newton newton;
    alm_newton_layout(&newton, session, arena);
    if (!arena->reals)
        return ALM_RUNNING;
    const int has_room = alm_tighten_box(session);
    alm_apply_forcing_rows(session);
    if (alm_resume(&newton))
        return finish(&newton, iterate(&newton, 1));
    const int has_begun = alm_begin(&newton);
    if (!has_room && alm_is_box_empty(session))
        return alm_finish_with_best(session, ALM_INFEASIBLE);
    if (!has_begun)
        return alm_finish_with_best(session, ALM_EVALUATION_ERROR);
    if (!has_room)
        alm_return_to_point(&newton);
    return finish(&newton, iterate(&newton, 0));
}
