#include "session/session.h"

#define ALM_START_ATTEMPTS 40

ALM_API void alm_session_layout(alm_session *session, const alm_problem *problem,
                                alm_arena *arena) {
    const alm_index n = problem->variable_count, m = problem->constraint_count;
    session->problem = problem;
    session->n = n;
    session->m = m;
    alm_evaluator_layout(&session->evaluator, problem, arena);
    session->lower = alm_take(arena, n + m);
    session->upper = alm_take(arena, n + m);
    session->start = alm_take(arena, n);
    session->given_sizes = alm_take(arena, problem->gives_typical_sizes * n);
    session->box_lower = alm_take(arena, n);
    session->box_upper = alm_take(arena, n);
    session->units = alm_take(arena, n);
    session->with_auxiliaries = alm_take(arena, n > problem->written_variable_count ? n : 0);
    session->scales = alm_take(arena, m + 1);
    session->incumbent = alm_take(arena, alm_is_paper(problem) ? 0 : n);
    session->slope_noise = alm_take(arena, alm_uses_newton(problem) ? n : 0);
    session->factorisations = session->doubts = session->follows_start = session->stays_near =
        session->may_ask_for_origin = 0;
    alm_forget_best(session);
}

ALM_API void alm_forget_best(alm_session *session) {
    const alm_rank none = {ALM_INFINITY, ALM_INFINITY, ALM_INFINITY, 0, 0};
    session->best = none;
}

/* A bound that is far from the origin is rounded inwards. */
static void measure_from_origin(alm_session *session) {
    const alm_real *origin = session->evaluator.origin;
    for (alm_index k = 0; k < session->n + session->m; k++) {
        const alm_real lower = session->lower[k] - origin[k], upper = session->upper[k] - origin[k];
        const alm_real rounding = lower < upper ? ALM_EPSILON * alm_abs(origin[k]) : 0;
        session->lower[k] = lower + (origin[k] + lower < session->lower[k] ? rounding : 0);
        session->upper[k] = upper - (origin[k] + upper > session->upper[k] ? rounding : 0);
    }
    alm_fill(session->n, 0, session->start);
}

ALM_API int alm_take_inputs(alm_session *session, const alm_real *inputs) {
    const alm_problem *problem = session->problem;
    const alm_real *slots = session->evaluator.slots;
    const alm_index n = session->n, size = n + session->m;
    int is_valid = 1;
    session->inputs = inputs;
    alm_evaluate_inputs(&session->evaluator, inputs);
    alm_copy(2 * size + n + problem->gives_typical_sizes * n, problem->given, session->lower);
    for (alm_index k = 0; k < problem->patch_count; k++)
        session->lower[problem->patch_positions[k]] = slots[problem->patch_slots[k]];
    for (alm_index k = 0; k < problem->input_count; k++)
        is_valid &= !isnan(inputs[k]);
    for (alm_index k = 0; k < problem->required_count; k++)
        is_valid &= alm_abs(slots[problem->required_slots[k]]) > 0;
    for (alm_index k = 0; k < size; k++)
        is_valid &= (session->lower[k] <= session->upper[k]) & (session->lower[k] < ALM_INFINITY) &
                    (session->upper[k] > -ALM_INFINITY);
    if (session->evaluator.origin)
        measure_from_origin(session);
    alm_fill(n, -ALM_INFINITY, session->box_lower);
    alm_fill(n, ALM_INFINITY, session->box_upper);
    alm_fill(n, 1, session->units);
    session->evaluator.units = NULL;
    return is_valid && alm_all_finite(n, session->start);
}

ALM_API void alm_count_work(const alm_session *session) {
    session->result->function_evaluations = session->evaluator.value_count;
    session->result->derivative_evaluations = session->evaluator.derivative_count;
    session->result->factorisations = session->factorisations;
}

ALM_API void alm_result_layout(alm_result *result, const alm_session *session, alm_arena *arena) {
    result->variables = alm_take(arena, session->n);
    result->multipliers = alm_take(arena, session->m);
    result->bound_multipliers = alm_take(arena, session->n);
    result->bodies = alm_take(arena, session->m);
    result->typical_sizes = alm_take(arena, session->n + 1);
}

ALM_API void alm_copy_result(const alm_session *session, const alm_result *from, alm_result *to) {
    alm_copy(session->n, from->variables, to->variables);
    alm_copy(session->m, from->multipliers, to->multipliers);
    alm_copy(session->n, from->bound_multipliers, to->bound_multipliers);
    alm_copy(session->m, from->bodies, to->bodies);
    if (!alm_is_paper(session->problem))
        alm_copy(session->n + 1, from->typical_sizes, to->typical_sizes);
    to->objective = from->objective;
    to->feasibility = from->feasibility;
    to->stationarity = from->stationarity;
    to->complementarity = from->complementarity;
    to->penalty = from->penalty;
    to->barrier = from->barrier;
    to->notes = from->notes;
}

ALM_API int alm_is_fixed(const alm_session *session, alm_index variable) {
    return session->box_lower[variable] == session->box_upper[variable];
}

/* The kernels see each variable rounded to the origin's last digit. */
static void measure_slope_noise(alm_session *session) {
    const alm_problem *problem = session->problem;
    const alm_real *origin = session->evaluator.origin, *units = session->units;
    alm_fill(session->n, 0, session->slope_noise);
    for (alm_index j = 0; j < session->n; j++)
        for (alm_index at = problem->hessian_starts[j]; at < problem->hessian_starts[j + 1]; at++) {
            const alm_index k = problem->hessian_columns[at];
            const alm_real entry = ALM_EPSILON * session->evaluator.hessian[at];
            if (alm_is_finite(entry) && !alm_is_fixed(session, j) && !alm_is_fixed(session, k)) {
                session->slope_noise[j] += alm_abs(entry * origin[k]) / units[k];
                session->slope_noise[k] += j == k ? 0 : alm_abs(entry * origin[j]) / units[j];
            }
        }
}

ALM_API int alm_differentiate_free(alm_session *session) {
    const alm_problem *problem = session->problem;
    alm_real *jacobian = session->evaluator.jacobian, *hessian = session->evaluator.hessian;
    const alm_index entries = problem->jacobian_starts[session->m + 1];
    const int is_finite = alm_differentiate(&session->evaluator);
    if (alm_has_hessian(problem) && session->evaluator.origin)
        measure_slope_noise(session);
    if (is_finite)
        return 1;
    for (alm_index k = 0; k < entries; k++)
        if (!alm_is_finite(jacobian[k]) && alm_is_fixed(session, problem->jacobian_columns[k]))
            jacobian[k] = 0;
    for (alm_index row = 0; row < session->n; row++)
        for (alm_index k = problem->hessian_starts[row]; k < problem->hessian_starts[row + 1]; k++)
            if (alm_is_fixed(session, row) || alm_is_fixed(session, problem->hessian_columns[k]))
                hessian[k] = 0;
    return alm_all_finite(entries, jacobian) &&
           alm_all_finite(problem->hessian_starts[session->n], hessian);
}

/* A default start of zero is often singular. Moves grow with each round, and lead upwards first,
 * since most domains are of positive numbers; the last of each round heads for zero, away from an
 * overflow. */
static alm_real moved(const alm_session *session, alm_index variable, int attempt) {
    const alm_real lower = session->box_lower[variable], upper = session->box_upper[variable];
    const alm_real start =
        alm_clip(session->start[variable] / session->units[variable], lower, upper);
    const alm_real noise = alm_irregular(variable + attempt * 7919);
    const int round = attempt / 4, kind = attempt % 4;
    const alm_real size = ALM_REAL(0.01) * alm_pow(4, (alm_real)round);
    const alm_real reach = size * alm_max(1, alm_abs(start));
    const alm_real margin = alm_min(1, upper - lower) * (2 + noise) / 100;
    alm_real point = start + reach * (kind == 0   ? 1 + noise / 2
                                      : kind == 1 ? noise / 2 - 1
                                                  : noise);
    if (kind == 3)
        point = (start + noise / 100) / (1 + 100 * size);
    return alm_clip(point, lower + margin, upper - margin);
}

ALM_API int alm_find_defined_point(alm_session *session, alm_real *point) {
    for (int attempt = 0;; attempt++) {
        if (alm_evaluate(&session->evaluator, point) && alm_differentiate_free(session))
            return 1;
        if (attempt == ALM_START_ATTEMPTS)
            return 0;
        session->result->notes |= ALM_MOVED_START;
        for (alm_index j = 0; j < session->n; j++)
            point[j] = moved(session, j, attempt);
    }
}

static alm_real relative_excess(alm_real value, alm_real lower, alm_real upper, alm_real scale) {
    const alm_real nearest = alm_clip(value, lower, upper);
    return scale * alm_abs(value - nearest) / alm_max(1, scale * alm_abs(nearest));
}

/* The default method never leaves the variables' bounds. */
static alm_real bound_violation(const alm_session *session) {
    alm_real largest = 0;
    for (alm_index j = 0; alm_is_paper(session->problem) && j < session->n; j++)
        largest = alm_max(
            relative_excess(session->evaluator.slots[j], session->lower[j], session->upper[j], 1),
            largest);
    return largest;
}

static alm_real violation_of(const alm_session *session, const alm_real *bodies,
                             alm_real least_scale) {
    const alm_real *lower = session->lower + session->n, *upper = session->upper + session->n;
    alm_real largest = 0;
    for (alm_index i = 0; i < session->m; i++)
        largest = alm_max(relative_excess(bodies[i], lower[i], upper[i],
                                          alm_max(session->scales[i], least_scale)),
                          largest);
    return largest;
}

ALM_API alm_real alm_violation(const alm_session *session) {
    return alm_max(bound_violation(session), violation_of(session, session->evaluator.outputs, 0));
}

/* Scales follow a point that runs away, so a violation counts as no less than it is as written. */
static alm_real ranked_violation(const alm_session *session, const alm_real *bodies) {
    return alm_max(violation_of(session, bodies, 1), session->options.acceptable_tolerance);
}

ALM_API int alm_meets_constraints(const alm_session *session) {
    for (alm_index i = 0; i < session->m; i++) {
        const alm_real body = session->evaluator.outputs[i];
        const alm_real limit =
            alm_clip(body, session->lower[session->n + i], session->upper[session->n + i]);
        if (body != limit &&
            !(alm_abs(body - limit) <=
              session->options.tolerance * alm_min(alm_abs(limit) + alm_terms_of(session, i), 1)))
            return 0;
    }
    return 1;
}

ALM_API void alm_offer_incumbent(alm_session *session) {
    const alm_real objective =
        (alm_real)session->problem->objective_sign * session->evaluator.varying_objective;
    if (!alm_is_paper(session->problem) && objective < session->best.incumbent &&
        alm_meets_constraints(session)) {
        session->best.incumbent = objective;
        alm_copy(session->n, session->evaluator.slots, session->incumbent);
    }
}

/* The least violation wins, and among points that are feasible, the least objective. */
ALM_API int alm_keep_if_best(alm_session *session, alm_real violation) {
    const alm_real objective =
        (alm_real)session->problem->objective_sign * session->evaluator.varying_objective;
    if (violation > session->best.violation)
        return 0;
    violation = alm_max(violation, ranked_violation(session, session->evaluator.outputs));
    if (violation > session->best.violation ||
        (violation == session->best.violation && objective > session->best.objective))
        return 0;
    session->best.violation = violation;
    session->best.objective = objective;
    alm_copy(session->n, session->evaluator.slots, session->result->variables);
    alm_copy(session->m, session->evaluator.outputs, session->result->bodies);
    return 1;
}

ALM_API void alm_rank_best_again(alm_session *session) {
    if (session->best.violation < ALM_INFINITY)
        session->best.violation = ranked_violation(session, session->result->bodies);
}

ALM_API int alm_report(alm_session *session, alm_progress *progress) {
    const alm_options *options = &session->options;
    const alm_result *result = session->result;
    progress->outer_iterations = result->outer_iterations;
    progress->inner_iterations = result->inner_iterations;
    if (options->callback && options->callback(options->context, progress))
        return ALM_TIME_LIMIT;
    if (result->inner_iterations + result->feasibility_iterations >= options->max_iterations)
        return ALM_ITERATION_LIMIT;
    return ALM_RUNNING;
}

ALM_API int alm_has_objective(const alm_session *session) {
    const alm_index *entries = session->problem->jacobian_starts + session->m;
    return entries[1] > entries[0] && !session->evaluator.ignores_objective;
}

ALM_API alm_real alm_objective_magnitude(const alm_session *session) {
    return alm_min(alm_abs(session->evaluator.outputs[session->m]),
                   alm_abs(session->evaluator.varying_objective));
}

ALM_API int alm_has_outrun_start(const alm_session *session, const alm_real *variables) {
    const alm_real *origin = session->evaluator.origin;
    const alm_real extent =
        alm_largest(session->n, variables) + (origin ? alm_largest(session->n, origin) : 0);
    return ALM_EPSILON * extent > alm_max(1, alm_largest(session->n, session->given_start));
}

ALM_API int alm_has_large_variable(const alm_session *session, const alm_real *variables) {
    for (alm_index j = 0; j < session->problem->written_variable_count; j++)
        if (alm_max(alm_abs(variables[j]), session->result->typical_sizes[j] / ALM_LARGE) >=
            ALM_LARGE)
            return 1;
    return 0;
}

ALM_API alm_real alm_origin_terms_of(const alm_session *session, alm_index row) {
    const alm_problem *problem = session->problem;
    const alm_real *origin = session->evaluator.origin;
    alm_real terms = 0;
    if (!origin)
        return 0;
    for (alm_index k = problem->jacobian_starts[row]; k < problem->jacobian_starts[row + 1]; k++) {
        const alm_index j = problem->jacobian_columns[k];
        if (!alm_is_fixed(session, j))
            terms += alm_abs(session->evaluator.jacobian[k] * (origin[j] / session->units[j]));
    }
    return terms;
}

ALM_API alm_real alm_terms_of(const alm_session *session, alm_index row) {
    const alm_problem *problem = session->problem;
    const alm_evaluator *evaluator = &session->evaluator;
    alm_real terms = 0;
    for (alm_index k = problem->jacobian_starts[row]; k < problem->jacobian_starts[row + 1]; k++) {
        const alm_index j = problem->jacobian_columns[k];
        terms += alm_abs(evaluator->jacobian[k] * (evaluator->slots[j] / session->units[j]));
    }
    return terms;
}

static int holds_but_for_rounding(const alm_session *session, alm_index row) {
    const alm_real body = session->evaluator.outputs[row], scale = session->scales[row];
    const alm_real nearest =
        alm_clip(body, session->lower[session->n + row], session->upper[session->n + row]);
    const alm_real rounding = ALM_BY_PRECISION(1e-10, 1e-5) * alm_terms_of(session, row);
    return scale * (alm_abs(body - nearest) - rounding) <=
           session->options.acceptable_tolerance * alm_max(1, scale * alm_abs(nearest));
}

ALM_API int alm_is_unbounded(const alm_session *session, alm_real horizon) {
    const alm_real objective = alm_is_paper(session->problem)
                                   ? session->evaluator.outputs[session->m]
                                   : session->evaluator.varying_objective;
    if (!((alm_real)session->problem->objective_sign * objective <= -horizon) ||
        bound_violation(session) > session->options.acceptable_tolerance)
        return 0;
    for (alm_index i = 0; i < session->m; i++)
        if (!holds_but_for_rounding(session, i))
            return 0;
    return 1;
}
