/* The iterate of the Newton method, and its errors. */
#include "methods/newton/newton.h"

/* Errors are taken relative to multipliers whose mean is above this. */
#define ALM_ORDINARY_MULTIPLIER 100

static void layout_point(alm_point *point, const alm_problem *problem, alm_arena *arena) {
    point->w = alm_take(arena, problem->variable_count + problem->constraint_count);
    point->y = alm_take(arena, problem->constraint_count);
    point->residuals = alm_take(arena, problem->constraint_count);
    point->gaps = alm_take(arena, problem->bound_capacity);
}

ALM_API void alm_newton_layout(alm_newton *newton, alm_session *session, alm_arena *arena) {
    const alm_index m = session->m, size = session->n + m;
    const alm_index capacity = session->problem->bound_capacity;
    newton->session = session;
    newton->n = session->n;
    newton->m = m;
    newton->state.attempt.has_allowances = 0;
    alm_presolve_layout(session, arena);
    alm_kkt_layout(&newton->kkt, &session->evaluator, arena);
    newton->kkt.factorisations = &session->factorisations;
    layout_point(&newton->point, session->problem, arena);
    layout_point(&newton->trial, session->problem, arena);
    newton->kkt.row_scales = session->scales;
    newton->stopped = alm_take(arena, ALM_PLACES_FOR(alm_stopped_solve));
    newton->origin = alm_take(arena, session->n);
    newton->allowances = alm_take(arena, m);
    newton->lower = alm_take(arena, size + 1);
    newton->upper = alm_take(arena, size);
    newton->estimates = alm_take(arena, m);
    newton->gradient = alm_take(arena, size);
    newton->pull = alm_take(arena, size);
    newton->slack_compliances = alm_take(arena, m);
    newton->right = alm_take(arena, size);
    newton->step = alm_take(arena, size + m);
    newton->saved_step = alm_take(arena, size + m + 1);
    newton->solution = alm_take(arena, size);
    alm_corrector_layout(newton, arena);
    newton->signs = alm_take(arena, capacity);
    newton->bounds = alm_take(arena, capacity);
    newton->duals = alm_take(arena, capacity);
    newton->targets = alm_take(arena, capacity);
    newton->bounded = alm_take_indices(arena, capacity);
}

static void add_bound(alm_newton *newton, alm_index unknown, alm_real sign, alm_real bound) {
    if (alm_is_finite(bound)) {
        newton->bounded[newton->bound_count] = unknown;
        newton->signs[newton->bound_count] = sign;
        newton->bounds[newton->bound_count++] = bound;
    }
}

ALM_API void alm_list_bounds(alm_newton *newton) {
    const alm_session *session = newton->session;
    const alm_index n = newton->n;
    alm_copy(n, session->box_lower, newton->lower);
    alm_copy(n, session->box_upper, newton->upper);
    for (alm_index k = n; k < n + newton->m; k++) {
        const alm_real scale = session->scales[k - n];
        const alm_real allowance =
            newton->state.attempt.has_allowances ? newton->allowances[k - n] : 0;
        newton->lower[k] = scale == 0 ? 0 : scale * (session->lower[k] + allowance);
        newton->upper[k] = scale == 0 ? 0 : scale * (session->upper[k] + allowance);
        if (newton->upper[k] - newton->lower[k] < 16 * ALM_EPSILON * alm_abs(newton->lower[k]))
            newton->upper[k] = newton->lower[k];
    }
    newton->is_constrained = session->reduction.kept_count > session->problem->lifted_sum_count;
    newton->bound_count = 0;
    for (alm_index k = 0; k < n + newton->m; k++)
        if (newton->lower[k] < newton->upper[k]) {
            add_bound(newton, k, 1, newton->lower[k]);
            add_bound(newton, k, -1, newton->upper[k]);
        }
}

ALM_API void alm_set_residuals(const alm_newton *newton, alm_point *point) {
    const alm_real *outputs = newton->session->evaluator.outputs;
    for (alm_index i = 0; i < newton->m; i++)
        point->residuals[i] = newton->session->scales[i] * outputs[i] - point->w[newton->n + i];
    point->objective =
        newton->session->scales[newton->m] * newton->session->evaluator.varying_objective;
}

static int differentiate(alm_newton *newton, const alm_point *point) {
    alm_evaluator *evaluator = &newton->session->evaluator;
    for (alm_index i = 0; i < newton->m; i++)
        evaluator->output_weights[i] = newton->session->scales[i] * point->y[i];
    evaluator->output_weights[newton->m] = newton->session->scales[newton->m];
    if (!alm_differentiate_free(newton->session))
        return 0;
    alm_weighted_gradient(evaluator, evaluator->output_weights, newton->gradient);
    for (alm_index i = 0; i < newton->m; i++)
        newton->gradient[newton->n + i] = -point->y[i];
    return 1;
}

/* A lifted sum's row is e - t, so its multiplier is the slope by t of all else. It starts from zero
 * for the same reason as the value, and each round settles one more level. */
static void set_lifted_sums_multipliers(alm_newton *newton, alm_point *point, int is_first) {
    const alm_session *session = newton->session;
    for (alm_index k = 0; k < session->problem->lifted_sum_count; k++) {
        const alm_index j = session->problem->lifted_sums[k],
                        row = session->problem->lifted_sum_rows[k];
        const alm_real change = newton->gradient[j] / (session->scales[row] * session->units[j]);
        newton->estimates[row] = point->y[row] = is_first ? 0 : point->y[row] + change;
    }
}

ALM_API int alm_differentiate_at(alm_newton *newton, alm_point *point) {
    const int has_lifted_sums = newton->session->problem->lifted_sum_count > 0;
    set_lifted_sums_multipliers(newton, point, 1);
    for (alm_index round = 0; has_lifted_sums && round < newton->session->problem->lifted_sum_depth;
         round++) {
        if (!differentiate(newton, point))
            return 0;
        set_lifted_sums_multipliers(newton, point, 0);
    }
    return differentiate(newton, point);
}

ALM_API int alm_return_to_point(alm_newton *newton) {
    return alm_evaluate_following(newton->session, newton->point.w) &&
           alm_differentiate_at(newton, &newton->point);
}

ALM_API void alm_measure_errors(alm_newton *newton) {
    const alm_index m = newton->m, size = newton->n + m;
    const alm_point *point = &newton->point;
    const alm_real barrier = newton->state.barrier.weight;
    alm_errors *errors = &newton->errors;
    alm_real *dual = newton->session->scratch, least = barrier, most = 0, dual_sum = 0,
             multiplier_sum = 0, priced = 0, total_priced = 0, gross_priced = 0, product_sum = 0;
    for (alm_index k = 0; k < size; k++)
        dual[k] = newton->lower[k] < newton->upper[k] ? newton->gradient[k] : 0;
    for (alm_index k = 0; k < newton->bound_count; k++) {
        const alm_real product = point->gaps[k] * newton->duals[k];
        dual[newton->bounded[k]] -= newton->signs[k] * newton->duals[k];
        dual_sum += newton->duals[k];
        product_sum += product;
        least = alm_min(least, product);
        most = alm_max(most, product);
    }
    for (alm_index j = 0; newton->session->evaluator.origin && j < newton->n; j++)
        dual[j] = alm_max(alm_abs(dual[j]) - newton->session->slope_noise[j], 0);
    errors->unscaled_dual = errors->dual = alm_largest(size, dual);
    for (alm_index i = 0; i < m; i++) {
        dual[i] = point->residuals[i] +
                  newton->state.penalty.dual_regularisation * (newton->estimates[i] - point->y[i]);
        multiplier_sum += alm_abs(point->y[i]);
        total_priced += point->y[i] * point->residuals[i];
        gross_priced += alm_abs(point->y[i] * point->residuals[i]);
        priced = alm_max(priced, alm_abs(point->y[i] * point->residuals[i]));
    }
    const alm_real ordinary = ALM_ORDINARY_MULTIPLIER * (alm_real)(m + newton->bound_count + 1);
    const alm_real dual_size = alm_max(1, dual_sum / ordinary);
    errors->dual /= alm_max(1, (dual_sum + multiplier_sum) / ordinary);
    errors->primal = alm_largest(m, point->residuals);
    errors->priced = priced;
    errors->total_priced = total_priced;
    errors->gross_priced = gross_priced;
    errors->mean_product = product_sum / alm_max(1, (alm_real)newton->bound_count);
    errors->shifted_primal = alm_largest(m, dual);
    errors->complementarity = most / dual_size;
    errors->centrality = alm_max(most - barrier, barrier - least) / dual_size;
    const alm_real without_bounds = alm_max(errors->dual, errors->primal);
    errors->barrier_problem = alm_max(without_bounds, errors->centrality);
    errors->overall = alm_max(without_bounds, errors->complementarity);
}
