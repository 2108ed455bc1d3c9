#include "session/units/scales.h"

/* With the variables as written, a row is scaled only to keep its largest slope between these. */
#define ALM_LEAST_ROW_SIZE ALM_REAL(0.25)
#define ALM_LEAST_OBJECTIVE_SIZE ALM_REAL(1e-2)
#define ALM_LARGEST_ROW_SIZE 100
/* These shares of a violation, and of the objective's curvature, count as slopes. */
#define ALM_EXCESS_SHARE ALM_REAL(0.01)
#define ALM_CURVATURE_SHARE ALM_REAL(0.3)

/* The sizes of an earlier result are kept if it was this feasible. */
#define ALM_TRUSTED_FEASIBILITY ALM_REAL(0.01)

ALM_API int alm_has_sizes(const alm_session *session) {
    const alm_real *sizes = session->result->typical_sizes;
    int are_powers = 1;
    for (alm_index k = 0; k <= session->n; k++)
        are_powers &= sizes[k] == alm_power_of_two(alm_magnitude(sizes[k]));
    return are_powers;
}

/* A solve that ended far from feasible may have had absurd inputs, and sizes to match. */
ALM_API int alm_trusts_sizes(const alm_session *session) {
    return alm_has_sizes(session) && session->earlier_feasibility <= ALM_TRUSTED_FEASIBILITY;
}

ALM_API int alm_sizes_are_one(const alm_session *session) {
    int are_one = 1;
    for (alm_index j = 0; j < session->n; j++)
        are_one &= session->result->typical_sizes[j] == 1;
    return are_one;
}

static void convert_box(alm_session *session, const alm_real *units) {
    for (alm_index j = 0; j < session->n; j++) {
        const alm_real unit = units ? units[j] : 1, factor = session->units[j] / unit;
        session->box_lower[j] *= factor;
        session->box_upper[j] *= factor;
        session->units[j] = unit;
    }
    session->evaluator.units = units ? session->units : NULL;
    session->evaluator.hessian_weight = ALM_REAL(NAN);
}

ALM_API void alm_set_units(alm_session *session, int is_as_written) {
    if (!is_as_written && session->options.scaling && !alm_sizes_are_one(session))
        convert_box(session, session->result->typical_sizes);
    else if (session->evaluator.units)
        convert_box(session, NULL);
}

static alm_real scale_for(alm_real size, alm_real least, alm_real most) {
    if (!alm_has_magnitude(size) || (size >= least && size <= most))
        return 1;
    return alm_power_of_two(alm_magnitude(alm_clip(size, least, most)) - alm_magnitude(size));
}

ALM_API alm_real alm_idle_room_of(const alm_session *session, alm_index row) {
    const alm_real body = session->evaluator.outputs[row];
    const alm_real room =
        alm_min(body - session->lower[session->n + row], session->upper[session->n + row] - body);
    return room > 0 && room > alm_terms_of(session, row) ? room : 0;
}

/* A row that is flat here, or far from its limit, is larger than its slopes say. */
static alm_real constraint_scale(const alm_session *session, alm_index row) {
    alm_real size = alm_largest_slope(session, row);
    if (size == 0) {
        const alm_index k = session->n + row;
        const alm_real limit = alm_min(alm_abs(session->lower[k]), alm_abs(session->upper[k]));
        size = limit + alm_abs(session->evaluator.outputs[row]) + alm_terms_of(session, row);
    }
    const alm_real excess = alm_excess_of(session, row);
    if (session->evaluator.units)
        return scale_for(alm_max(size, ALM_EXCESS_SHARE * excess),
                         ALM_FITTED_ROW_SIZE(session->problem),
                         ALM_FITTED_ROW_SIZE(session->problem));
    if (size < ALM_LEAST_ROW_SIZE)
        size = alm_max(size, alm_min(alm_idle_room_of(session, row), 1));
    return scale_for(alm_max(size, ALM_EXCESS_SHARE * alm_min(excess, 1)), ALM_LEAST_ROW_SIZE,
                     ALM_LARGEST_ROW_SIZE);
}

/* Order 1 keeps variables on their bounds, where even a big-M has no effect on it. */
static alm_real largest_open_slope(const alm_session *session) {
    const alm_problem *problem = session->problem;
    const alm_index m = session->m;
    alm_real largest = 0;
    for (alm_index k = problem->jacobian_starts[m]; k < problem->jacobian_starts[m + 1]; k++) {
        const alm_index j = problem->jacobian_columns[k];
        const alm_real slope = (alm_real)problem->objective_sign * session->evaluator.jacobian[k];
        const alm_real bound = (slope > 0 ? session->box_lower : session->box_upper)[j];
        if (session->evaluator.slots[j] != session->units[j] * bound)
            largest = alm_max(largest, alm_abs(slope));
    }
    return largest;
}

/* Near a stationary point the slopes say too little, and the curvature stands in for them. */
static alm_real objective_scale(const alm_session *session) {
    const alm_index *starts = session->problem->jacobian_starts + session->m;
    const alm_real terms = (alm_real)(starts[1] - starts[0]);
    const alm_real open = alm_has_hessian(session->problem) ? 0 : largest_open_slope(session);
    const alm_real slope = open > 0 ? open : alm_largest_slope(session, session->m);
    if (terms == 0)
        return 1;
    if (session->evaluator.units) {
        const alm_real wanted = alm_min(ALM_FITTED_OBJECTIVE_SIZE, ALM_OBJECTIVE_TOTAL / terms);
        const alm_real curvature = ALM_CURVATURE_SHARE * alm_largest_curvature(session);
        const alm_real size = alm_max(slope, curvature);
        return scale_for(size > 0 ? size : session->result->typical_sizes[session->n], wanted,
                         wanted);
    }
    const int is_faint = slope < ALM_LEAST_OBJECTIVE_SIZE;
    return scale_for(alm_max(slope, is_faint ? alm_min(alm_largest_curvature(session), 1) : 0),
                     ALM_LEAST_OBJECTIVE_SIZE, ALM_LARGEST_ROW_SIZE);
}

ALM_API void alm_choose_scales(const alm_session *session, alm_real *scales) {
    const int is_scaled = session->options.scaling != 0;
    for (alm_index row = 0; row < session->m; row++)
        scales[row] = session->reduction.is_dropped[row] ? 0
                      : is_scaled                        ? constraint_scale(session, row)
                                                         : 1;
    scales[session->m] =
        (alm_real)session->problem->objective_sign * (is_scaled ? objective_scale(session) : 1);
}

/* A bound of 1e30 may be meant, so a point has only run away when even a quadratic objective would
 * be far past every bound. */
ALM_API alm_real alm_horizon(const alm_session *session) {
    const alm_index n = session->n;
    alm_real farthest = 1;
    for (alm_index k = 0; k < n + session->m; k++) {
        const alm_real scale =
            k < n ? 1 / session->result->typical_sizes[k] : session->scales[k - n];
        const alm_real lower = scale * alm_abs(session->lower[k]);
        const alm_real upper = scale * alm_abs(session->upper[k]);
        farthest = alm_max(farthest, alm_is_finite(lower) ? lower : 0);
        farthest = alm_max(farthest, alm_is_finite(upper) ? upper : 0);
    }
    return alm_min(farthest * farthest * ALM_REAL(1e6), ALM_BY_PRECISION(1e100, 1e18));
}
