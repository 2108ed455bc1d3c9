/* The default method at order 1: a scaled augmented Lagrangian loop with bounds kept by projection,
 * which needs no Hessian and no factorisation. */
#include "methods/penalty/penalty.h"
#include "session/units/scales.h"
#include "session/verdict/outcome.h"

#define ALM_MILD_SIGMA 10
#define ALM_LARGEST_SIGMA ALM_BY_PRECISION(1e14, 1e8)
#define ALM_IDLE_UPDATES 8
#define ALM_FAR_OFF 1000

/* The violation, or how far a side with a multiplier is from being active. */
static alm_real slackness_error(const alm_penalty *penalty) {
    alm_real largest = alm_side_violation(penalty);
    for (alm_index side = 0; side < 2 * penalty->size; side++)
        if (penalty->sides[side] > 0)
            largest =
                alm_max(largest, alm_min(alm_side_value(penalty, side), penalty->sides[side]));
    return largest;
}

static int report_round(alm_penalty *penalty, alm_real error) {
    alm_progress progress = alm_penalty_progress(penalty);
    progress.theta = error;
    if (penalty->session->options.reports_outer) {
        alm_sides_to_multipliers(penalty, penalty->step);
        progress.variables = penalty->session->evaluator.slots;
        progress.multipliers = penalty->step;
    }
    return alm_report(penalty->session, &progress);
}

/* The multipliers are those of the last gradient, which are the sides after their update. */
static alm_residuals test_point(alm_penalty *penalty) {
    alm_session *session = penalty->session;
    const alm_real violation = alm_violation(session);
    const alm_residuals residuals = alm_measure_residuals(session);
    if (violation <= session->options.acceptable_tolerance ||
        alm_grade(session, &residuals) == ALM_PASSES)
        session->best.violation = ALM_INFINITY; /* Later iterates have the better multipliers. */
    if (alm_keep_if_best(session, violation))
        alm_store_point(session, &residuals);
    return residuals;
}

/* Set the penalty and the tolerance of the next subproblem, from the error that this one left. Once
 * that is small, only the gradient can be keeping the point from the test, whatever its size. */
static void prepare_next_round(alm_penalty *penalty, alm_real error, alm_real feasibility,
                               int has_stalled) {
    alm_penalty_state *state = &penalty->state;
    const alm_real wanted = penalty->session->options.tolerance;
    const alm_real gradient = alm_penalty_progress(penalty).stationarity;
    const alm_real least = error <= wanted ? alm_min(gradient, wanted) / 100 : wanted / 2;
    const int is_slow = error > state->error / 2;
    const int can_tighten =
        !has_stalled && state->sigma < ALM_LARGEST_SIGMA && state->tolerance > least && least > 0;
    state->round = (is_slow || error <= wanted) && !can_tighten ? state->round + 1 : 0;
    if (is_slow && feasibility > wanted)
        state->sigma = alm_min(10 * state->sigma, ALM_LARGEST_SIGMA);
    state->tolerance =
        alm_max(least, alm_clip(error, state->tolerance / 100, state->tolerance / 5));
    state->error = error;
}

/* A constraint that was flat at the start, or far steeper, would escape or swamp the penalty. */
static void rescale_constraints(alm_penalty *penalty) {
    alm_session *session = penalty->session;
    alm_real *wanted = session->scratch;
    alm_choose_scales(session, wanted);
    for (alm_index i = 0; i < session->m; i++) {
        const alm_real factor = wanted[i] == 0 ? 1 : wanted[i] / session->scales[i];
        if (factor > ALM_FAR_OFF || factor * ALM_FAR_OFF < 1) {
            session->scales[i] = wanted[i];
            penalty->sides[penalty->n + i] /= factor;
            penalty->sides[penalty->size + penalty->n + i] /= factor;
        }
    }
}

/* Returns ALM_RUNNING if a larger penalty may yet hold the subproblem. */
static int after_running_away(alm_penalty *penalty) {
    const alm_session *session = penalty->session;
    if (alm_is_unbounded(session, penalty->horizon / alm_abs(session->scales[session->m])))
        return ALM_UNBOUNDED;
    if (penalty->state.sigma >= ALM_LARGEST_SIGMA)
        return ALM_STALLED;
    alm_copy(penalty->n, penalty->anchor, penalty->x);
    penalty->state.sigma *= 10;
    return ALM_RUNNING;
}

static int run_outer_loop(alm_penalty *penalty) {
    alm_session *session = penalty->session;
    alm_penalty_state *state = &penalty->state;
    int status =
        alm_keep_if_stopped(penalty, report_round(penalty, ALM_REAL(NAN)), state->is_in_subproblem);
    while (status == ALM_RUNNING) {
        if (!state->is_in_subproblem)
            alm_copy(penalty->n, penalty->x, penalty->anchor);
        if (state->round >= ALM_IDLE_UPDATES || !alm_move_to(penalty, penalty->x))
            return ALM_STALLED;
        const int reached = alm_minimise(penalty, state->tolerance);
        if (reached == ALM_UNBOUNDED) {
            status = after_running_away(penalty);
            continue;
        }
        alm_update_sides(penalty);
        const alm_real error = slackness_error(penalty);
        const alm_residuals residuals = test_point(penalty);
        const int is_solved = alm_grade(session, &residuals) == ALM_PASSES;
        session->result->outer_iterations++;
        if (reached != ALM_SOLVED && reached != ALM_STALLED)
            return is_solved ? ALM_SOLVED : reached;
        status = report_round(penalty, error);
        if (is_solved)
            return ALM_SOLVED;
        if (error > state->error / 2 && state->sigma >= ALM_BY_PRECISION(1e8, 1e5) &&
            alm_is_stuck_infeasible(session))
            return ALM_INFEASIBLE;
        prepare_next_round(penalty, error, residuals.feasibility, reached == ALM_STALLED);
        rescale_constraints(penalty);
        alm_keep_if_stopped(penalty, status, 0);
    }
    return status;
}

static int begin_rounds(alm_penalty *penalty) {
    alm_session *session = penalty->session;
    const alm_options *options = &session->options;
    const alm_result *result = session->result;
    alm_penalty_state *state = &penalty->state;
    alm_sides_from_result(penalty);
    state->sigma = options->penalty > 0 ? options->penalty : ALM_MILD_SIGMA;
    if (options->start >= ALM_START_WARM && result->penalty > 0)
        state->sigma = alm_min(result->penalty, 100 * state->sigma);
    state->tolerance = session->reduction.kept_count > 0 ? ALM_REAL(0.1) : options->tolerance / 2;
    state->error = ALM_INFINITY;
    return alm_move_to(penalty, penalty->x);
}

static void choose_units(alm_penalty *penalty) {
    alm_session *session = penalty->session;
    const int is_warm = session->options.start >= ALM_START_WARM;
    if (!is_warm)
        alm_copy(session->n, session->result->variables, session->start);
    if (!is_warm || !alm_has_sizes(session))
        alm_find_sizes(session, NULL, session->start, penalty->trial, 0);
    alm_set_units(session, 0);
}

ALM_API int alm_solve_at_first_order(alm_session *session, alm_arena *arena) {
    alm_result *result = session->result;
    alm_penalty penalty;
    alm_penalty_layout(&penalty, session, arena);
    alm_presolve_layout(session, arena);
    if (!arena->reals)
        return ALM_RUNNING;
    const int resumes = alm_can_resume(&penalty), has_room = alm_tighten_box(session);
    alm_apply_forcing_rows(session);
    choose_units(&penalty);
    if (!has_room && alm_is_box_empty(session))
        return alm_finish_with_best(session, ALM_INFEASIBLE);
    for (alm_index j = 0; j < session->n; j++)
        penalty.x[j] = alm_clip(result->variables[j] / session->units[j], session->box_lower[j],
                                session->box_upper[j]);
    alm_fill(session->m + 1, 0, session->evaluator.output_weights);
    if (!alm_find_defined_point(session, penalty.x))
        return alm_finish_with_best(session, ALM_EVALUATION_ERROR);
    if (!resumes)
        alm_choose_scales(session, session->scales);
    alm_keep_if_best(session, alm_violation(session));
    penalty.horizon = alm_max(ALM_HUGE, alm_horizon(session));
    penalty.iterations = &result->inner_iterations;
    const int has_begun = resumes ? alm_resume(&penalty) : begin_rounds(&penalty);
    const int status = has_begun ? run_outer_loop(&penalty) : ALM_STALLED;
    result->penalty = penalty.state.sigma;
    if (status == ALM_UNBOUNDED)
        alm_copy(session->n, session->evaluator.slots, result->variables);
    return status == ALM_SOLVED ? status : alm_finish_with_best(session, status);
}
