/* What kind of point the steps have reached, and its result for the model as written. */
#include "methods/squares/squares.h"
#include "base/binary.h"
#include "session/units/rows.h"
#include "session/units/scales.h"
#include "session/verdict/outcome.h"

/* Probes of a plateau. Each costs up to four evaluations. */
#define ALM_PLATEAU_PROBES 8
/* A width or a rate is seldom guessed more wrongly than this. */
#define ALM_FAR_DOUBLINGS 30

ALM_API int alm_is_no_saddle(alm_squares *fit) {
    if (fit->sum <= fit->noise || fit->is_linear)
        return 1;
    if (!fit->has_curvature)
        alm_rebuild_model(fit, 1);
    alm_hold_at_bounds(fit);
    for (alm_index j = 0; j < fit->n; j++)
        fit->scales[j] =
            alm_max(fit->lengths[j], alm_sqrt(fit->sum) / alm_size_of_variable(fit, j));
    return fit->has_curvature && alm_factorise_model(fit, fit->session->options.tolerance, 1);
}

/* Whether F fails to rise on one side. A tail may fall there, but an underflow is level. */
static int has_level_side(alm_squares *fit, alm_index j) {
    alm_copy(fit->n, fit->x, fit->trial);
    for (int side = -1; side <= 1; side += 2) {
        fit->trial[j] = fit->x[j] + (alm_real)side * alm_size_of_variable(fit, j) / 2;
        if (fit->trial[j] < fit->session->box_lower[j] ||
            fit->trial[j] > fit->session->box_upper[j])
            continue;
        const alm_real rise = alm_sum_at(fit, fit->trial) - fit->sum;
        if ((fit->lengths[j] > 0 ? rise : alm_abs(rise)) <= fit->noise)
            return 1;
    }
    return 0;
}

static int matters_far_away(alm_squares *fit, alm_index j) {
    const alm_real *lower = fit->session->box_lower, *upper = fit->session->box_upper;
    alm_copy(fit->n, fit->x, fit->trial);
    for (int side = -1; side <= 1; side += 2) {
        const alm_real far = fit->x[j] * alm_power_of_two(side * ALM_FAR_DOUBLINGS);
        fit->trial[j] = alm_clip(far, lower[j], upper[j]);
        const alm_real change = alm_abs(alm_sum_at(fit, fit->trial) - fit->sum);
        if (change > fit->noise && alm_is_finite(change))
            return 1;
    }
    return 0;
}

ALM_API int alm_is_loose(const alm_squares *fit, alm_index j) {
    return fit->is_read[j] && fit->x[j] > fit->session->box_lower[j] &&
           fit->x[j] < fit->session->box_upper[j];
}

/* A column of exact zeros is that of a variable which is not used here, and any value of it is as
 * good, or else of an underflow, which one variable of its term can undo. A tiny one is the tail of
 * an exponential, unless F has a minimum of high order. */
ALM_API int alm_is_on_plateau(alm_squares *fit) {
    const int is_overdetermined = fit->count - fit->constraint_count > fit->read_count;
    int probes = 0, has_level_zeros = 0, has_underflow = alm_largest(fit->n, fit->lengths) == 0;
    for (alm_index j = 0; fit->sum > fit->noise && j < fit->n && probes < ALM_PLATEAU_PROBES; j++) {
        const alm_real effect = fit->lengths[j] * alm_size_of_variable(fit, j);
        const int is_faint =
            effect > 0 ? effect * effect < ALM_EPSILON * fit->sum : !fit->is_linear;
        if (!is_faint || !alm_is_loose(fit, j))
            continue;
        probes++;
        const int is_level = has_level_side(fit, j);
        has_level_zeros |= is_level;
        has_underflow |= effect == 0 && is_overdetermined && matters_far_away(fit, j);
        if (effect > 0 ? is_level : has_level_zeros && has_underflow)
            return 1;
    }
    return 0;
}

static alm_real nearest_power(alm_real size) {
    return alm_has_magnitude(size) ? alm_power_of_two(alm_magnitude(size)) : 1;
}

/* The constraints' weights are those for F. If the objective is a multiple of its root, that is the
 * auxiliary t of a cone, whose row is F/t - t. */
static void weigh_outputs(const alm_squares *fit) {
    alm_session *session = fit->session;
    const alm_problem *problem = session->problem;
    alm_real *weights = session->evaluator.output_weights, rate = 1;
    alm_fill(session->m, 0, weights);
    weights[session->m] = (alm_real)problem->objective_sign;
    if (problem->cone_count > 0) {
        alm_differentiate_free(session);
        const alm_real slope = session->evaluator.jacobian[problem->jacobian_starts[session->m]];
        weights[problem->cones[1]] = alm_abs(slope) / (2 * session->units[problem->cones[0]]);
        rate = fit->sum > 0 ? weights[problem->cones[1]] / alm_sqrt(fit->sum) : 0;
    }
    for (alm_index i = 0; i < fit->constraint_count; i++)
        weights[i] = 2 * rate * fit->penalties[i] * fit->residuals[i];
}

/* A point that is no minimum must not pass for one by being small beside its start. */
static alm_real size_to_judge_by(const alm_squares *fit, alm_index j, int is_minimum) {
    return is_minimum ? alm_size_of_variable(fit, j)
                      : alm_max(alm_abs(fit->x[j]), alm_felt_size(fit, j));
}

ALM_API int alm_hand_over(alm_squares *fit, int is_minimum) {
    alm_session *session = fit->session;
    alm_result *result = session->result;
    alm_real *point = session->scratch;
    alm_solve_ties(fit);
    alm_copy(fit->n, fit->x, result->variables);
    alm_complete_point(session, result->variables);
    for (alm_index j = 0; j < session->n; j++) {
        const alm_real size =
            j < fit->n ? size_to_judge_by(fit, j, is_minimum) : result->variables[j];
        result->typical_sizes[j] = nearest_power(size);
        point[j] = result->variables[j] / result->typical_sizes[j];
    }
    alm_set_units(session, 0);
    int is_defined = alm_evaluate(&session->evaluator, point);
    weigh_outputs(fit);
    is_defined &= alm_differentiate_free(session);
    if (alm_weigh_ties(fit))
        is_defined &= alm_differentiate_free(session);
    result->typical_sizes[session->n] = nearest_power(
        alm_max(alm_largest_slope(session, session->m), alm_largest_curvature(session)));
    const alm_residuals residuals = alm_measure_residuals(session);
    const int grade = is_defined ? alm_grade(session, &residuals) : ALM_FAILS;
    alm_store_point(session, &residuals);
    if (is_defined)
        alm_offer_incumbent(session);
    alm_set_units(session, 1);
    result->penalty = result->barrier = 0;
    return grade == ALM_PASSES || (grade == ALM_ACCEPTABLE && residuals.looks_solved);
}
