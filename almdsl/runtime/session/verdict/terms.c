#include "session/verdict/terms.h"

ALM_API alm_real alm_negligible_share(const alm_session *session) {
    return alm_max(alm_sqrt(session->options.tolerance), ALM_BY_PRECISION(1e-4, 1e-1));
}

/* The same for the objective. Times the tolerance, it stays above the rounding of typical terms. */
static alm_real negligible_objective(const alm_session *session) {
    return alm_clip(100 * session->options.tolerance, ALM_BY_PRECISION(1e-6, 1e-2), 1);
}

static void measure_variables(const alm_session *session, alm_terms *of) {
    const alm_real negligible = alm_negligible_share(session);
    for (alm_index j = 0; j < session->n; j++) {
        const alm_real to_units = 1 / session->units[j],
                       size = alm_abs(session->evaluator.slots[j]);
        const int is_known = size > 0 && alm_is_fixed(session, j);
        const alm_real typical = is_known ? size : session->result->typical_sizes[j];
        of->point[j] = to_units * session->evaluator.slots[j];
        /* A bound that keeps a variable from zero often guards a singularity, where the slopes say
         * nothing of a move that is many times the variable. */
        const int is_guarded = session->box_lower[j] > 0 || session->box_upper[j] < 0;
        const alm_real least = alm_min(negligible * typical,
                                       is_guarded && size > 0 ? size / negligible : ALM_INFINITY);
        of->sizes[j] = to_units * alm_max(size, least);
        of->reaches[j] = to_units * alm_max(size, typical);
    }
}

static void measure_bends(alm_session *session, alm_terms *of) {
    const alm_index *starts = session->problem->hessian_starts;
    const alm_index *columns = session->problem->hessian_columns;
    const alm_real *hessian = session->evaluator.hessian;
    /* Both are zero for a fixed variable. They borrow arrays that are filled later. */
    alm_real *values = of->pulls, *reaches = of->own_slopes, *bends = of->bends, variation = 0;
    for (alm_index j = 0; j < session->n; j++) {
        if (alm_is_fixed(session, j))
            continue;
        const alm_real value = values[j] = alm_abs(of->point[j]),
                       reach = reaches[j] = of->reaches[j];
        const int has_diagonal = starts[j + 1] > starts[j] && columns[starts[j + 1] - 1] == j;
        const alm_index end = starts[j + 1] - has_diagonal;
        const alm_real curvature = of->curvatures[j] = has_diagonal ? alm_abs(hessian[end]) : 0;
        alm_real by_values = curvature * value, by_reaches = curvature * reach;
        for (alm_index at = starts[j]; at < end; at++) {
            const alm_index k = columns[at];
            const alm_real entry = reaches[k] > 0 ? alm_abs(hessian[at]) : 0;
            by_values += entry * values[k];
            by_reaches += entry * reaches[k];
            bends[k] += entry * value;
        }
        bends[j] += by_values;
        variation += by_reaches * reach;
    }
    of->variation = variation;
    alm_fill(session->n, 0, values);
    alm_fill(session->n, 0, reaches);
}

/* With no Hessian, a difference of gradients along one irregular direction stands in for it. */
static void estimate_bends(alm_session *session, alm_terms *of) {
    alm_evaluator *evaluator = &session->evaluator;
    const alm_real step = alm_sqrt(ALM_EPSILON);
    const alm_real *point = of->point;
    alm_real *moved = of->pulls;
    for (alm_index j = 0; j < session->n; j++) {
        const alm_real move = step * of->sizes[j] * (alm_irregular(j) > 0 ? 1 : -1);
        const int has_room =
            point[j] + move >= session->box_lower[j] && point[j] + move <= session->box_upper[j];
        moved[j] = alm_clip(point[j] + (has_room ? move : -move), session->box_lower[j],
                            session->box_upper[j]);
    }
    const int is_defined = alm_evaluate(evaluator, moved) && alm_differentiate_free(session);
    alm_weighted_gradient(evaluator, evaluator->output_weights, of->bends);
    alm_evaluate(evaluator, point);
    alm_differentiate_free(session);
    alm_weighted_gradient(evaluator, evaluator->output_weights, moved);
    for (alm_index j = 0; j < session->n; j++) {
        of->bends[j] = is_defined ? alm_abs(of->bends[j] - moved[j]) / step : 0;
        of->variation += of->bends[j] * of->reaches[j];
        of->pulls[j] = 0;
    }
}

/* The model as written bends through each lifted sum t = s(x), by f''(t) s' s'^T. Outer sums come
 * later in the list, and hand their bends on to the inner ones. */
static void bend_through_lifted_sums(const alm_session *session, alm_terms *of) {
    const alm_problem *problem = session->problem;
    for (alm_index k = problem->lifted_sum_count - 1; k >= 0; k--) {
        const alm_index t = problem->lifted_sums[k], row = problem->lifted_sum_rows[k];
        const alm_real curvature = of->curvatures[t], unit = session->units[t];
        const alm_real bend = of->bends[t] + curvature * alm_terms_of(session, row) / unit;
        for (alm_index at = problem->jacobian_starts[row]; at < problem->jacobian_starts[row + 1];
             at++) {
            const alm_index j = problem->jacobian_columns[at];
            const alm_real share = alm_abs(session->evaluator.jacobian[at]) / unit;
            if (j != t && !alm_is_fixed(session, j)) {
                of->bends[j] += share * bend;
                of->curvatures[j] += share * share * curvature;
            }
        }
    }
}

static void measure_objective(const alm_session *session, alm_terms *of, alm_residuals *found) {
    const alm_problem *problem = session->problem;
    const alm_evaluator *evaluator = &session->evaluator;
    const alm_index m = session->m;
    const alm_real weight = evaluator->output_weights[m];
    found->objective_terms = alm_abs(weight) * alm_objective_magnitude(session);
    found->is_objective_flat = 1;
    for (alm_index k = problem->jacobian_starts[m]; k < problem->jacobian_starts[m + 1]; k++) {
        const alm_index j = problem->jacobian_columns[k];
        const alm_real slope = weight * evaluator->jacobian[k];
        of->slopes[j] = slope;
        if (!alm_is_fixed(session, j)) {
            of->own_slopes[j] = alm_abs(slope);
            const int is_held =
                of->point[j] == (slope > 0 ? session->box_lower : session->box_upper)[j];
            of->variation += is_held ? 0 : alm_abs(slope) * of->reaches[j];
            found->objective_terms += alm_abs(slope * of->point[j]);
            if (of->bends[j] == 0 && alm_abs(of->point[j]) >= of->sizes[j])
                found->lasting_terms += alm_abs(slope * of->point[j]);
            found->is_objective_flat &= slope == 0;
        }
    }
}

ALM_API alm_terms alm_measure_terms(alm_session *session, alm_residuals *found) {
    const alm_index n = session->n;
    alm_real *scratch = session->scratch;
    alm_terms of = {scratch,         scratch + n,     scratch + 2 * n,
                    scratch + 3 * n, scratch + 4 * n, scratch + 5 * n,
                    scratch + 6 * n, scratch + 7 * n, 0};
    alm_fill(n, 0, of.slopes);
    alm_fill(4 * n, 0, of.own_slopes);
    measure_variables(session, &of);
    if (alm_has_hessian(session->problem))
        measure_bends(session, &of);
    else
        estimate_bends(session, &of);
    bend_through_lifted_sums(session, &of);
    measure_objective(session, &of, found);
    /* The typical size may be far too large by now, and a big-M may make up the variation. */
    const alm_real typical =
        alm_abs(session->evaluator.output_weights[session->m]) * session->result->typical_sizes[n];
    /* No gain shows below the rounding of the origin. */
    const alm_real unresolved = ALM_EPSILON / session->options.tolerance *
                                alm_abs(session->evaluator.output_weights[session->m]) *
                                alm_origin_terms_of(session, session->m);
    of.variation += unresolved;
    found->variation = of.variation;
    found->objective_size = found->objective_terms + unresolved +
                            negligible_objective(session) * alm_min(typical, of.variation);
    return of;
}
