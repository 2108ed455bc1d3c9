/* Algorithm 1 of Grapiglia and Yuan, "On the complexity of an augmented Lagrangian method for
 * nonconvex optimization". Nothing is scaled or presolved, and bounds are inequalities. */
#include "methods/penalty/penalty.h"

#define ALM_FIRST_SIGMA 100
#define ALM_LARGEST_FIRST_SIGMA ALM_BY_PRECISION(1e8, 1e4)

/* Step 1, from the better of x_k and x_0. At first these are one, and P is known there. */
static int solve_subproblem(alm_penalty *penalty) {
    if (!penalty->state.is_in_subproblem && penalty->state.round > 0) {
        const alm_real at_first = alm_penalty_value(penalty, penalty->anchor);
        if (!alm_move_to(penalty, penalty->x) || at_first < penalty->value)
            if (!alm_move_to(penalty, penalty->anchor))
                return ALM_STALLED;
    }
    return alm_minimise(penalty, penalty->session->options.tolerance);
}

/* Step 2: max(|lambda / sigma|, |c_E - lambda_E / sigma|, |min(c_I, 0)|). */
static alm_real measure_theta(const alm_penalty *penalty) {
    alm_real theta = 0;
    for (alm_index side = 0; side < 2 * penalty->size; side++) {
        const alm_real c = alm_side_value(penalty, side),
                       shift = penalty->sides[side] / penalty->state.sigma;
        theta = alm_max(theta, alm_abs(shift));
        theta = alm_max(theta, alm_is_equality(penalty, side) ? alm_abs(c - shift) : -c);
    }
    return theta;
}

static alm_real raised_penalty(const alm_options *options, alm_real sigma, alm_real k) {
    if (options->penalty_rule == ALM_RULE_MULTIPLICATIVE)
        return options->alpha * sigma;
    if (options->penalty_rule == ALM_RULE_EXPONENTIAL)
        return alm_max(alm_pow(4, k + 1), sigma);
    return alm_max(alm_pow(k + 1, options->alpha), sigma);
}

/* Write the current point to the result, and return whether it is an epsilon-KKT point. The sides'
 * multipliers are never negative, so three of the four conditions remain to be tested. */
static int store_point(alm_penalty *penalty) {
    alm_session *session = penalty->session;
    alm_result *result = session->result;
    const alm_index n = penalty->n, m = session->m, size = penalty->size;
    const alm_real sign = (alm_real)session->problem->objective_sign,
                   epsilon = session->options.tolerance;
    alm_real *weights = penalty->step, *gradient = penalty->trial_gradient;
    alm_copy(n, penalty->x, result->variables);
    alm_copy(m, session->evaluator.outputs, result->bodies);
    alm_sides_to_multipliers(penalty, result->multipliers);
    for (alm_index i = 0; i < m; i++)
        weights[i] = -result->multipliers[i];
    weights[m] = 1;
    alm_weighted_gradient(&session->evaluator, weights, gradient);
    for (alm_index j = 0; j < n; j++) {
        result->bound_multipliers[j] = sign * (penalty->sides[j] - penalty->sides[size + j]);
        gradient[j] -= result->bound_multipliers[j];
    }
    result->objective = session->evaluator.outputs[m];
    result->stationarity = alm_all_finite(n, gradient) ? alm_largest(n, gradient) : ALM_REAL(NAN);
    result->feasibility = alm_side_violation(penalty);
    result->complementarity = 0;
    for (alm_index side = 0; side < 2 * size; side++)
        if (penalty->sides[side] != 0 && !alm_is_equality(penalty, side))
            result->complementarity =
                alm_max(result->complementarity, alm_side_value(penalty, side));
    result->penalty = penalty->state.sigma;
    return result->stationarity <= epsilon && result->feasibility <= epsilon &&
           result->complementarity <= epsilon;
}

static int report_outer(alm_penalty *penalty) {
    alm_session *session = penalty->session;
    alm_progress progress = alm_penalty_progress(penalty);
    progress.theta = penalty->state.error;
    progress.stationarity = session->result->stationarity;
    if (session->options.reports_outer) {
        progress.variables = penalty->x;
        progress.multipliers = session->result->multipliers;
        progress.sides = penalty->sides;
    }
    const int status = alm_report(session, &progress);
    const int is_last = session->result->outer_iterations >= session->options.max_iterations;
    return alm_keep_if_stopped(penalty,
                               status == ALM_RUNNING && is_last ? ALM_ITERATION_LIMIT : status, 0);
}

static int run_algorithm(alm_penalty *penalty) {
    const alm_options *options = &penalty->session->options;
    alm_penalty_state *state = &penalty->state;
    for (;; state->round++, penalty->session->result->outer_iterations++) {
        if (!state->is_in_subproblem) {
            const int is_solution = store_point(penalty), limit = report_outer(penalty);
            if (is_solution || limit != ALM_RUNNING)
                return is_solution ? ALM_SOLVED : limit;
        }
        const int status = solve_subproblem(penalty);
        if (status != ALM_SOLVED)
            return status;
        const alm_real theta = measure_theta(penalty);
        alm_update_sides(penalty); /* Step 3 uses the old penalty. */
        if (state->round > 0 && !(theta <= options->gamma * state->error))
            state->sigma = raised_penalty(options, state->sigma, (alm_real)state->round);
        state->error = theta;
    }
}

/* Where assumption A1 fails, a subproblem may have no minimum. Unless the first penalty was chosen
 * by the user, the algorithm is then run afresh with a larger one. */
static int run_with_enough_penalty(alm_penalty *penalty) {
    alm_session *session = penalty->session;
    for (;;) {
        const int status = run_algorithm(penalty);
        const int has_run_away =
            penalty->value < -alm_sqrt(ALM_HUGE) && !alm_is_unbounded(session, ALM_HUGE);
        if ((status != ALM_UNBOUNDED && status != ALM_STALLED) || !has_run_away)
            return status;
        if (session->options.penalty > 0 || penalty->state.round > 0 ||
            penalty->state.sigma >= ALM_LARGEST_FIRST_SIGMA)
            return ALM_UNBOUNDED;
        session->result->notes |= ALM_RESTARTED;
        session->result->inner_iterations = 0;
        penalty->state.sigma *= 100;
        alm_move_to(penalty, penalty->anchor);
    }
}

/* The result holds the last outer iterate. The point where its subproblem ended replaces it if that
 * is better, or shows that the problem is unbounded. */
static int finish_early(alm_penalty *penalty, int status) {
    alm_session *session = penalty->session;
    const alm_result *result = session->result;
    const alm_real sign = penalty->scales[session->m];
    if (!alm_move_to(penalty, penalty->x))
        return status;
    const alm_real violation = alm_side_violation(penalty), epsilon = session->options.tolerance;
    const int is_unbounded = status == ALM_UNBOUNDED && alm_is_unbounded(session, ALM_HUGE);
    if (is_unbounded || alm_max(violation, epsilon) < result->feasibility ||
        (violation <= epsilon &&
         sign * session->evaluator.outputs[session->m] <= sign * result->objective)) {
        alm_update_sides(penalty);
        store_point(penalty);
    }
    if (status == ALM_UNBOUNDED && !is_unbounded)
        session->result->notes |= ALM_PENALTY_TOO_SMALL;
    return status == ALM_UNBOUNDED && !is_unbounded ? ALM_STALLED : status;
}

/* Move to x_0 or, if none was found, to the point that came nearest to being one. */
static int begin_from(alm_penalty *penalty, const alm_real *point) {
    alm_session *session = penalty->session;
    penalty->scales[session->m] = (alm_real)session->problem->objective_sign;
    penalty->state.sigma =
        session->options.penalty > 0 ? session->options.penalty : ALM_FIRST_SIGMA;
    penalty->state.feasible_enough = penalty->state.round = 0;
    penalty->state.error = ALM_REAL(NAN);
    if (!alm_evaluate(&session->evaluator, point)) {
        alm_copy(session->m, session->evaluator.outputs, session->result->bodies);
        return 0;
    }
    alm_sides_from_result(penalty);
    return alm_move_to(penalty, point);
}

/* The result's point stays the one to beat, so its residuals are found again first. */
static int resume(alm_penalty *penalty) {
    alm_session *session = penalty->session;
    const alm_real sigma = session->result->penalty;
    if (!begin_from(penalty, session->result->variables))
        return 0;
    penalty->state.sigma = sigma;
    store_point(penalty);
    alm_keep_if_best(session, alm_violation(session));
    return alm_resume(penalty);
}

ALM_API int alm_solve_as_in_paper(alm_session *session, alm_arena *arena) {
    alm_result *result = session->result;
    alm_penalty penalty;
    alm_penalty_layout(&penalty, session, arena);
    if (!arena->reals)
        return ALM_RUNNING;
    alm_fill(session->m, 1, penalty.scales);
    const int resumes = alm_can_resume(&penalty);
    if (resumes && !resume(&penalty))
        return ALM_EVALUATION_ERROR;
    if (!resumes || penalty.state.feasible_enough > 0) {
        const int found = alm_find_feasible_point(&penalty);
        for (alm_index j = 0; j < session->n; j++)
            result->notes |= penalty.x[j] != penalty.anchor[j] ? ALM_FOUND_FEASIBLE_START : 0;
        if (!begin_from(&penalty, found == ALM_SOLVED ? penalty.x : result->variables))
            return ALM_EVALUATION_ERROR;
        if (found != ALM_SOLVED) {
            store_point(&penalty);
            return found;
        }
        alm_copy(session->n, penalty.x, penalty.anchor);
    }
    penalty.iterations = &result->inner_iterations;
    const int status = run_with_enough_penalty(&penalty);
    return status == ALM_SOLVED ? status : finish_early(&penalty, status);
}
