/* The main loop of the default method. */
#include "methods/newton/newton.h"
#include "session/verdict/ray.h"

/* At a point that is right in its leading digits, another remedy is tried after so many steps. */
#define ALM_SHORT_PATIENCE 12
/* Iterations between checks of the scales of the rows. */
#define ALM_RESCALING_PERIOD 8

static int report(alm_newton *newton, int is_last) {
    alm_session *session = newton->session;
    const alm_newton_state *state = &newton->state;
    alm_progress progress = {0};
    progress.attempt = state->attempt.number;
    progress.last_outcome =
        state->attempt.iterations == 0 ? state->attempt.last_outcome : ALM_GOES_ON;
    progress.objective = session->evaluator.outputs[newton->m];
    progress.violation = newton->errors.violation;
    progress.stationarity = newton->errors.dual;
    progress.penalty = 1 / state->penalty.dual_regularisation;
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

/* Large variables that are right in their leading digits, and get no further. */
static int wants_origin(const alm_newton *newton) {
    const alm_session *session = newton->session;
    return session->may_ask_for_origin &&
           newton->state.attempt.strategy.kind != ALM_FROM_INCUMBENT &&
           newton->state.convergence.since_least_error >= ALM_SHORT_PATIENCE &&
           alm_max(newton->errors.violation, newton->errors.dual) * ALM_LARGE < 1 &&
           alm_has_large_variable(session, session->evaluator.slots);
}

/* Where the model is convex, the Lagrangian less what its slope could still give is a lower bound.
 */
static int has_passed_cutoff(const alm_newton *newton) {
    const alm_session *session = newton->session;
    const alm_errors *errors = &newton->errors;
    if (!session->options.has_cutoff || !alm_has_objective(session) ||
        newton->state.attempt.iterations == 0 || newton->state.shift.current > 0)
        return 0;
    const alm_real reach = (alm_real)(newton->n + newton->m) *
                           alm_max(1, alm_largest(newton->n + newton->m, newton->point.w));
    const alm_real bound = newton->point.objective + errors->total_priced -
                           errors->mean_product * (alm_real)newton->bound_count -
                           errors->unscaled_dual * reach;
    return bound > session->scales[newton->m] *
                       (session->options.cutoff - session->evaluator.objective_constant);
}

static int find_reason_to_give_up(const alm_newton *newton) {
    alm_session *session = newton->session;
    const alm_attempt *attempt = &newton->state.attempt;
    const alm_strategy *strategy = &attempt->strategy;
    const alm_real extent = alm_largest(session->problem->written_variable_count, newton->point.w);
    const int has_run_away = extent > ALM_HUGE && extent > 1000 * alm_horizon(session);
    /* With no constraints, every step descends. */
    const int is_idle =
        (newton->is_constrained || strategy->kind == ALM_FROM_INCUMBENT) &&
        (newton->state.convergence.since_least_error > strategy->patience ||
         (strategy->most_iterations > 0 && attempt->iterations > strategy->most_iterations));
    if (wants_origin(newton))
        return ALM_NEEDS_ORIGIN;
    if (has_run_away || is_idle)
        return alm_is_stuck_infeasible(session) ? ALM_WAS_STUCK_INFEASIBLE
               : has_run_away                   ? ALM_RAN_AWAY
                                                : ALM_MADE_NO_PROGRESS;
    return is_stuck_nearly_feasible(newton) ? ALM_WAS_NEARLY_FEASIBLE : ALM_GOES_ON;
}

static int take_step(alm_newton *newton) {
    if (alm_follow_fixed_variables(newton))
        return ALM_GOES_ON;
    if (newton->state.attempt.iterations % ALM_RESCALING_PERIOD == ALM_RESCALING_PERIOD - 1 &&
        !alm_refit(newton))
        alm_rescale(newton, 0);
    if (!alm_update_multipliers(newton))
        return ALM_WAS_STUCK_INFEASIBLE;
    alm_lower_barrier(newton);
    alm_relax_if_steps_are_short(newton);
    if (alm_correct(newton) || (alm_find_step(newton) && alm_search_line(newton)) ||
        alm_recover(newton))
        return ALM_GOES_ON;
    return alm_is_good_enough(newton) ? ALM_FOUND_SOLUTION : ALM_FOUND_NO_STEP;
}

/* Rounding can then excuse any slope. That is no minimum if the steps still need a shift: only a
 * quadratic is known not to wave within one digit. */
static int rests_on_rounding(const alm_newton *newton) {
    const alm_session *session = newton->session;
    return !session->problem->has_constant_hessian && newton->state.shift.current > 0 &&
           alm_has_outrun_start(session, session->evaluator.slots);
}

static int test_iterate(alm_newton *newton) {
    if (alm_has_converged(newton)) {
        report(newton, 1);
        return rests_on_rounding(newton) ? ALM_RAN_AWAY : ALM_FOUND_SOLUTION;
    }
    return has_run_to_minus_infinity(newton) ? ALM_FOUND_NO_BOTTOM
           : has_passed_cutoff(newton)       ? ALM_PASSED_CUTOFF
                                             : ALM_GOES_ON;
}

ALM_API int alm_attempt_newton(alm_newton *newton, int is_tested) {
    for (;; is_tested = 0) {
        int outcome = is_tested ? ALM_GOES_ON : test_iterate(newton);
        if (outcome != ALM_GOES_ON)
            return outcome;
        const int limit = report(newton, 0);
        if (limit != ALM_RUNNING)
            return limit == ALM_TIME_LIMIT ? ALM_RAN_OUT_OF_TIME : ALM_RAN_OUT_OF_ITERATIONS;
        outcome = find_reason_to_give_up(newton);
        outcome = outcome == ALM_GOES_ON ? take_step(newton) : outcome;
        if (outcome != ALM_GOES_ON)
            return outcome;
        newton->state.attempt.iterations++;
        newton->session->result->inner_iterations++;
    }
}
