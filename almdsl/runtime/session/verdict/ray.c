#include "session/verdict/ray.h"

/* A part of the direction below this share of the largest is left over from other movements. */
#define ALM_STRAY_SHARE ALM_BY_PRECISION(1e-7, 1e-4)
/* A sum below this share of its terms is taken for zero. */
#define ALM_CANCELS ALM_BY_PRECISION(1e-13, 1e-6)

static int keeps_limits(alm_real rate, alm_real terms, alm_real lower, alm_real upper) {
    return (rate <= ALM_CANCELS * terms || upper == ALM_INFINITY) &&
           (rate >= -ALM_CANCELS * terms || lower == -ALM_INFINITY);
}

/* How fast a row changes along the direction, and the sum of the sizes of that rate's terms. */
static alm_real rate_of_row(const alm_session *session, alm_index row, const alm_real *direction,
                            alm_real *terms) {
    const alm_problem *problem = session->problem;
    alm_real rate = *terms = 0;
    for (alm_index k = problem->jacobian_starts[row]; k < problem->jacobian_starts[row + 1]; k++) {
        const alm_real term =
            session->evaluator.jacobian[k] * direction[problem->jacobian_columns[k]];
        rate += term;
        *terms += alm_abs(term);
    }
    return rate;
}

/* The slope at a far point has the rounding error of the quadratic terms, which it must exceed. */
static int falls_for_ever(const alm_session *session, const alm_real *direction) {
    const alm_problem *problem = session->problem;
    const alm_evaluator *evaluator = &session->evaluator;
    alm_real curvature = 0, curvature_terms = 0, slope_terms;
    const alm_real weight = evaluator->output_weights[session->m];
    const alm_real slope = weight * rate_of_row(session, session->m, direction, &slope_terms);
    slope_terms *= alm_abs(weight);
    for (alm_index j = 0; j < session->n; j++)
        for (alm_index at = problem->hessian_starts[j]; at < problem->hessian_starts[j + 1]; at++) {
            const alm_index k = problem->hessian_columns[at];
            const alm_real entry = (j == k ? 1 : 2) * evaluator->hessian[at];
            curvature += entry * direction[j] * direction[k];
            curvature_terms += alm_abs(entry * direction[j] * direction[k]);
            slope_terms += alm_abs(entry * direction[j] * evaluator->slots[k] / session->units[k]);
        }
    return slope < -ALM_CANCELS * slope_terms && curvature <= 8 * ALM_EPSILON * curvature_terms;
}

ALM_API int alm_is_endless_ray(alm_session *session, const alm_real *step) {
    const alm_index n = session->n;
    const alm_real stray = ALM_STRAY_SHARE * alm_largest(n, step);
    alm_real *direction = session->scratch, terms;
    if (!session->problem->has_constant_hessian)
        return 0;
    for (alm_index j = 0; j < n; j++) {
        direction[j] = alm_abs(step[j]) > stray ? step[j] : 0;
        if (!keeps_limits(direction[j], 0, session->box_lower[j], session->box_upper[j]))
            return 0;
    }
    for (alm_index i = 0; i < session->m; i++) {
        const alm_real rate = rate_of_row(session, i, direction, &terms);
        if (!keeps_limits(rate, terms, session->lower[n + i], session->upper[n + i]))
            return 0;
    }
    return falls_for_ever(session, direction) && alm_is_unbounded(session, -ALM_INFINITY);
}
