#include "session/verdict/outcome.h"

/* A violation is stuck if, to first order, no move removes this share of it. */
#define ALM_STUCK_SHARE ALM_BY_PRECISION(1e-3, 1e-2)

ALM_API void alm_store_multipliers(const alm_session *session, alm_real *multipliers) {
    const alm_real *weights = session->evaluator.output_weights;
    const alm_real factor = -1 / weights[session->m];
    for (alm_index i = 0; i < session->m; i++)
        multipliers[i] = factor * weights[i];
}

ALM_API void alm_store_point(alm_session *session, const alm_residuals *residuals) {
    const alm_evaluator *evaluator = &session->evaluator;
    const alm_index n = session->n, m = session->m;
    alm_result *result = session->result;
    alm_copy(n, evaluator->slots, result->variables);
    alm_copy(m, evaluator->outputs, result->bodies);
    alm_store_multipliers(session, result->multipliers);
    alm_fill(residuals->is_objective_flat ? m : 0, 0, result->multipliers);
    for (alm_index j = 0; j < n; j++)
        result->bound_multipliers[j] =
            session->scratch[j] / (evaluator->output_weights[m] * session->units[j]);
    alm_return_multipliers(session);
    result->objective = evaluator->outputs[m];
    result->feasibility = residuals->feasibility;
    result->stationarity = residuals->stationarity;
    result->complementarity = residuals->complementarity;
    session->doubts = residuals->doubts;
}

static int evaluate_result(alm_session *session) {
    alm_real *point = session->scratch;
    for (alm_index j = 0; j < session->n; j++)
        point[j] = alm_clip(session->result->variables[j] / session->units[j],
                            session->box_lower[j], session->box_upper[j]);
    return alm_evaluate(&session->evaluator, point);
}

ALM_API int alm_finish_with_best(alm_session *session, int status) {
    alm_evaluator *evaluator = &session->evaluator;
    alm_result *result = session->result;
    const alm_index m = session->m;
    if (!evaluate_result(session)) {
        alm_copy(session->n, evaluator->slots, result->variables);
        alm_copy(m, evaluator->outputs, result->bodies);
        result->objective = evaluator->outputs[m];
        result->feasibility = result->stationarity = result->complementarity = ALM_REAL(NAN);
        return ALM_EVALUATION_ERROR;
    }
    const alm_real weight =
        (alm_real)session->problem->objective_sign / result->typical_sizes[session->n];
    for (alm_index i = 0; i < m; i++)
        evaluator->output_weights[i] =
            session->reduction.is_dropped[i] ? 0 : -weight * result->multipliers[i];
    evaluator->output_weights[m] = weight;
    const int has_derivatives = alm_differentiate_free(session);
    const alm_residuals residuals = alm_measure_residuals(session);
    alm_store_point(session, &residuals);
    const int is_blurred = residuals.doubts & ALM_HIDES_LIMIT;
    if (status == ALM_INFEASIBLE && !(result->notes & ALM_CUT_OFF) &&
        residuals.feasibility <= session->options.tolerance && !is_blurred &&
        residuals.outright_violation <= session->options.acceptable_tolerance)
        status = ALM_STALLED;
    session->doubts |= ALM_GAINS_AS_WRITTEN;
    const int will_do = has_derivatives && !(is_blurred && session->evaluator.ignores_objective) &&
                        alm_grade(session, &residuals) != ALM_FAILS;
    return status == ALM_STALLED && will_do ? ALM_SOLVED : status;
}

ALM_API int alm_is_box_empty(alm_session *session) {
    const alm_problem *problem = session->problem;
    const alm_evaluator *evaluator = &session->evaluator;
    evaluate_result(session);
    alm_differentiate(&session->evaluator);
    for (alm_index k = 0; k < problem->bound_row_count; k++) {
        const alm_index row = problem->bound_rows[k], at = problem->jacobian_starts[row];
        const alm_index j = problem->jacobian_columns[at];
        const alm_real body = evaluator->outputs[row];
        const alm_real nearest =
            alm_clip(body, session->lower[session->n + row], session->upper[session->n + row]);
        const alm_real size =
            alm_max(alm_abs(evaluator->slots[j]),
                    alm_negligible_share(session) * session->result->typical_sizes[j]);
        const alm_real terms =
            alm_abs(nearest) + alm_abs(evaluator->jacobian[at]) * size / session->units[j];
        if (alm_abs(body - nearest) > session->options.tolerance * terms)
            return 1;
    }
    return 0;
}

/* The rows of lifted sums get the weights that the chain rule gives them. */
static void gradient_as_written(const alm_session *session, alm_real *weights, alm_real *gradient) {
    alm_weighted_gradient(&session->evaluator, weights, gradient);
    const alm_problem *problem = session->problem;
    for (alm_index round = 0; round < problem->lifted_sum_depth; round++) {
        for (alm_index k = 0; k < problem->lifted_sum_count; k++) {
            const alm_index j = problem->lifted_sums[k];
            weights[problem->lifted_sum_rows[k]] += gradient[j] / session->units[j];
        }
        alm_weighted_gradient(&session->evaluator, weights, gradient);
    }
}

ALM_API int alm_is_stuck_infeasible(alm_session *session) {
    const alm_index n = session->n, m = session->m;
    const alm_real *bodies = session->evaluator.outputs, *scales = session->scales;
    alm_real *slopes = session->scratch, *weights = slopes + n, squares = 0;
    if (alm_measure_residuals(session).outright_violation <= session->options.acceptable_tolerance)
        return 0;
    for (alm_index i = 0; i < m; i++) {
        const alm_real excess = scales[i] * (bodies[i] - alm_clip(bodies[i], session->lower[n + i],
                                                                  session->upper[n + i]));
        weights[i] = scales[i] * excess;
        squares += excess * excess;
    }
    weights[m] = 0;
    gradient_as_written(session, weights, slopes);
    for (alm_index j = 0; j < n; j++) {
        const alm_real x = session->evaluator.slots[j] / session->units[j];
        const alm_real typical = session->result->typical_sizes[j] / session->units[j];
        const alm_real room = slopes[j] > 0 ? x - session->box_lower[j] : session->box_upper[j] - x;
        if (alm_abs(slopes[j]) * alm_min(room, alm_max(typical, alm_abs(x))) >
            ALM_STUCK_SHARE * squares)
            return 0;
    }
    return 1;
}
