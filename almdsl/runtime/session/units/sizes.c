#include "session/units/sizes.h"

/* A model keeps its units if nothing is further from 1 than this, times the root of its number of
 * variables: a discretised model has factors of 1 / n that do no harm. */
#define ALM_NEAR_ONE 100

static void add_hessian_influence(const alm_session *session, alm_real size, alm_real *influence) {
    const alm_problem *problem = session->problem;
    for (alm_index j = 0; j < session->n; j++)
        for (alm_index k = problem->hessian_starts[j]; k < problem->hessian_starts[j + 1]; k++) {
            const alm_real share = alm_abs(session->evaluator.hessian[k]) * (1 / size);
            alm_real *other = influence + problem->hessian_columns[k];
            influence[j] = alm_max(share, influence[j]);
            *other = alm_max(share, *other);
        }
}

static void add_influence(const alm_session *session, alm_index row, alm_real size,
                          alm_real *influence) {
    const alm_problem *problem = session->problem;
    for (alm_index k = problem->jacobian_starts[row]; k < problem->jacobian_starts[row + 1]; k++) {
        alm_real *own = influence + problem->jacobian_columns[k];
        *own = alm_max(alm_abs(session->evaluator.jacobian[k]) * (1 / size), *own);
    }
}

/* Whether a size of 1 is plausible for every variable. Rows are scaled anyway, so each is taken
 * relative to its largest derivative. A variable's *influence* is its largest share of one, and
 * the *extent* is the largest start, or the longest move that some row asks for. */
static int looks_near_one(const alm_session *session, const alm_real *point, alm_real slope,
                          alm_real curvature) {
    const alm_index n = session->n, m = session->m;
    const alm_real spread = ALM_NEAR_ONE * ALM_BY_PRECISION(alm_sqrt((alm_real)n), 1);
    alm_real *influence = session->scratch, extent = alm_largest(n, point);
    alm_fill(n, 0, influence);
    for (alm_index row = 0; row < m; row++) {
        const alm_real size =
            session->reduction.is_dropped[row] ? 0 : alm_largest_slope(session, row);
        if (size > 0) {
            extent = alm_max(extent, alm_excess_of(session, row) / size);
            add_influence(session, row, size, influence);
        }
    }
    if (slope > 0)
        add_influence(session, m, alm_max(slope, curvature), influence);
    if (curvature > 0) {
        extent = alm_max(extent, slope / curvature);
        add_hessian_influence(session, alm_max(slope, curvature), influence);
    }
    for (alm_index j = 0; j < n; j++) {
        const alm_real width = session->box_upper[j] - session->box_lower[j];
        if (width > 0 && (width * spread < 1 || (influence[j] > 0 && influence[j] * spread < 1)))
            return 0;
    }
    /* The allowance for a large model is for its derivatives, and not for a start that is given. */
    return extent * (alm_largest(n, point) > 0 ? ALM_NEAR_ONE : spread) >= 1 && extent <= spread;
}

ALM_API int alm_find_sizes(alm_session *session, struct alm_factor *factor, const alm_real *start,
                           alm_real *point, int insists) {
    alm_evaluator *evaluator = &session->evaluator;
    alm_real *sizes = session->result->typical_sizes;
    for (alm_index j = 0; j < session->n; j++)
        point[j] = alm_clip(start[j], session->box_lower[j], session->box_upper[j]);
    alm_fill(session->m, 0, evaluator->output_weights);
    evaluator->output_weights[session->m] = 1;
    const int has_values = alm_evaluate(evaluator, point);
    const int has_derivatives = alm_differentiate_free(session);
    if (has_values)
        alm_offer_incumbent(session);
    const alm_real slope = alm_largest_slope(session, session->m);
    const alm_real curvature = alm_largest_curvature(session), size = alm_max(slope, curvature);
    if (insists || session->problem->gives_typical_sizes || !alm_is_finite(size) ||
        !looks_near_one(session, point, slope, curvature)) {
        alm_fit_sizes(session, factor, start, point, sizes);
        return 0;
    }
    alm_fill(session->n, 1, sizes);
    sizes[session->n] = size > 0 ? alm_power_of_two(alm_magnitude(size)) : 1;
    return has_values && has_derivatives;
}
