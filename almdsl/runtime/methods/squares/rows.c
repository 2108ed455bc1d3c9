/* The values and derivatives of the rows. A constraint's are turned into those of its residual. */
#include "methods/squares/squares.h"

/* An update of the multipliers divides the violation by about the square of the stiffness. */
#define ALM_FIRST_STIFFNESS 3
#define ALM_STIFFENING 10
#define ALM_STIFFENINGS ALM_BY_PRECISION(2, 1)

ALM_API alm_real alm_sum_at(alm_squares *fit, const alm_real *point) {
    const alm_session *session = fit->session;
    const alm_real *lower = session->lower + session->n, *upper = session->upper + session->n;
    alm_real *outputs = fit->rows.outputs;
    if (!alm_evaluate(&fit->rows, point))
        return ALM_INFINITY;
    for (alm_index i = 0; i < fit->constraint_count; i++) {
        const alm_real body = outputs[i] + fit->shifts[i];
        outputs[i] = fit->penalties[i] * (body - alm_clip(body, lower[i], upper[i]));
    }
    return alm_dot(fit->count, outputs, outputs);
}

static int limits_agree(const alm_session *session, alm_index row) {
    return session->lower[session->n + row] == session->upper[session->n + row];
}

static int is_tie(const alm_squares *fit, alm_index row) {
    const alm_index *starts = fit->rows.problem->jacobian_starts;
    return starts[row] == starts[row + 1];
}

/* An evaluator passes over the Hessian if it has one for the objective's weight, which here is 0.
 */
static void differentiate_rows(alm_squares *fit, int with_curvature) {
    alm_evaluator *evaluator = &fit->rows;
    evaluator->hessian = fit->curvature;
    evaluator->hessian_weight = with_curvature ? ALM_REAL(NAN) : 0;
    evaluator->output_weights[fit->count] = 0;
    alm_copy(fit->count, evaluator->outputs, evaluator->output_weights);
    for (alm_index i = 0; i < fit->constraint_count; i++)
        evaluator->output_weights[i] *= fit->penalties[i];
    fit->has_curvature = alm_differentiate(evaluator) && with_curvature;
}

ALM_API void alm_differentiate_rows(alm_squares *fit, int with_curvature) {
    const alm_problem *problem = fit->rows.problem;
    const alm_evaluator *evaluator = &fit->rows;
    differentiate_rows(fit, with_curvature);
    for (alm_index i = 0; i < fit->constraint_count; i++) {
        const int is_active = evaluator->outputs[i] != 0 || limits_agree(fit->session, i);
        for (alm_index k = problem->jacobian_starts[i]; k < problem->jacobian_starts[i + 1]; k++)
            evaluator->jacobian[k] = is_active ? fit->penalties[i] * evaluator->jacobian[k] : 0;
    }
}

/* In the variables D x the residuals have slopes of about 1, and a constraint gets the stiffness.
 * One that is flat at the start is weighed as if it changed by its excess over the variables'
 * sizes. */
ALM_API void alm_weigh_constraints(alm_squares *fit) {
    const alm_problem *problem = fit->rows.problem;
    const alm_session *session = fit->session;
    const alm_real extent = alm_extent(fit);
    alm_evaluate(&fit->rows, fit->x);
    differentiate_rows(fit, 0);
    for (alm_index i = 0; i < fit->constraint_count; i++) {
        const alm_real body = fit->rows.outputs[i];
        const alm_real nearest =
            alm_clip(body, session->lower[session->n + i], session->upper[session->n + i]);
        alm_real slope = alm_abs(body - nearest) / extent;
        fit->terms[i] = alm_abs(nearest);
        for (alm_index k = problem->jacobian_starts[i]; k < problem->jacobian_starts[i + 1]; k++) {
            const alm_index j = problem->jacobian_columns[k];
            const alm_real entry = alm_abs(fit->rows.jacobian[k]);
            slope = alm_max(slope, entry / fit->scales[j]);
            fit->terms[i] += entry * fit->sizes[j];
        }
        if (!session->reduction.is_dropped[i] && !is_tie(fit, i) && slope > 0 &&
            alm_is_finite(slope))
            fit->penalties[i] = ALM_FIRST_STIFFNESS / slope;
    }
}

/* A constraint's multiplier is 2 penalty^2 shift. The usual update makes the shift equal to the
 * excess, and the difference between the two is the violation. */
ALM_API int alm_update_shifts(alm_squares *fit) {
    alm_squares_state *state = &fit->state;
    const alm_real growth = (alm_real)state->updates < ALM_STIFFENINGS ? ALM_STIFFENING : 1;
    state->violation = 0;
    for (alm_index i = 0; i < fit->constraint_count; i++)
        if (fit->penalties[i] > 0) {
            const alm_real excess = fit->residuals[i] / fit->penalties[i];
            state->violation =
                alm_max(alm_abs(excess - fit->shifts[i]) / fit->terms[i], state->violation);
        }
    if (!(state->violation > alm_max(fit->session->options.tolerance / 1000, 16 * ALM_EPSILON)))
        return 0;
    for (alm_index i = 0; i < fit->constraint_count; i++)
        if (fit->penalties[i] > 0) {
            fit->shifts[i] = fit->residuals[i] / (fit->penalties[i] * growth * growth);
            fit->penalties[i] *= growth;
        }
    state->updates++;
    return 1;
}

ALM_API void alm_mark_read_variables(alm_squares *fit) {
    const alm_problem *problem = fit->rows.problem;
    alm_fill(fit->n, 0, fit->is_read);
    for (alm_index k = 0; k < problem->jacobian_starts[fit->count]; k++)
        fit->is_read[problem->jacobian_columns[k]] = 1;
    for (alm_index j = 0; j < fit->n; j++)
        fit->read_count += fit->is_read[j] != 0;
}

/* Where the Jacobian of the model as written has the variable that the row ties, or -1. */
static alm_index tied_entry(const alm_squares *fit, alm_index row) {
    const alm_problem *problem = fit->session->problem;
    const alm_index end = is_tie(fit, row) ? problem->jacobian_starts[row + 1] : 0;
    for (alm_index k = problem->jacobian_starts[row]; k < end; k++)
        if (!fit->is_read[problem->jacobian_columns[k]])
            return k;
    return -1;
}

/* A tied variable is as large as the terms that it is computed from. */
ALM_API void alm_solve_ties(alm_squares *fit) {
    alm_session *session = fit->session;
    const alm_index *starts = session->problem->jacobian_starts;
    const alm_index *columns = session->problem->jacobian_columns;
    const alm_real *slopes = session->evaluator.jacobian;
    alm_real *point = session->result->variables;
    alm_index ties = 0;
    alm_copy(fit->n, fit->x, point);
    for (alm_index i = 0; i < fit->constraint_count; i++)
        if (tied_entry(fit, i) >= 0) {
            point[columns[tied_entry(fit, i)]] = 0;
            ties++;
        }
    if (ties == 0)
        return;
    alm_complete_point(session, point);
    alm_evaluate(&session->evaluator, point);
    alm_differentiate_free(session);
    for (alm_index i = 0; i < fit->constraint_count; i++) {
        const alm_index entry = tied_entry(fit, i);
        if (entry < 0)
            continue;
        const alm_real miss = session->lower[session->n + i] - session->evaluator.outputs[i];
        alm_real terms = alm_abs(miss);
        for (alm_index k = starts[i]; k < starts[i + 1]; k++)
            terms += alm_abs(slopes[k] * point[columns[k]]);
        if (terms > 0 && alm_is_finite(terms / slopes[entry]))
            fit->sizes[columns[entry]] = alm_abs(terms / slopes[entry]);
        if (alm_is_finite(miss / slopes[entry]))
            fit->x[columns[entry]] = miss / slopes[entry];
    }
}

ALM_API int alm_weigh_ties(alm_squares *fit) {
    const alm_problem *problem = fit->session->problem;
    const alm_index *starts = problem->jacobian_starts, *columns = problem->jacobian_columns;
    const alm_evaluator *evaluator = &fit->session->evaluator;
    int has_ties = 0;
    alm_fill(fit->n, 0, fit->work);
    for (alm_index i = fit->constraint_count; i <= fit->session->m; i++)
        for (alm_index k = starts[i]; k < starts[i + 1]; k++)
            if (columns[k] < fit->n)
                fit->work[columns[k]] += evaluator->output_weights[i] * evaluator->jacobian[k];
    for (alm_index i = 0; i < fit->constraint_count; i++) {
        const alm_index entry = tied_entry(fit, i);
        if (entry >= 0 && evaluator->jacobian[entry] != 0) {
            evaluator->output_weights[i] = -fit->work[columns[entry]] / evaluator->jacobian[entry];
            has_ties = 1;
        }
    }
    return has_ties;
}
