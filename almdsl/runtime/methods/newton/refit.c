/* Typical sizes come from the start, which may be far from the solution. When the iterate shows
 * them to be wrong, they are fitted again with it as the start, and the method changes units. */
#include "methods/newton/newton.h"

/* The sizes are fitted again, at most so often in an attempt, */
#define ALM_REFITS 4
/* if the variables have outgrown fitted or written units by these factors, */
#define ALM_OUTGROWTH 30
#define ALM_WRITTEN_OUTGROWTH 10000
/* if a constraint shows them to be too large by this factor (as written, at no larger violation),
 */
#define ALM_OVERESTIMATE 300
#define ALM_TELLING_VIOLATION ALM_BY_PRECISION(1e-5, 1e-3)
/* or if the error has not halved in so many iterations. Then a size falls to no less than this. */
#define ALM_IDLE_REFIT 60
#define ALM_IDLE_SHRINK ALM_REAL(0.015625)
/* No size grows beyond this many times the variable's value. */
#define ALM_LEAD 32

ALM_API void alm_reset_refitting(alm_newton *newton) {
    const alm_session *session = newton->session;
    const alm_refitting fresh = {.outgrowth = 1,
                                 .overestimate = 1,
                                 .first_objective_size =
                                     alm_max(session->result->typical_sizes[newton->n],
                                             alm_abs(session->evaluator.varying_objective))};
    newton->state.refitting = fresh;
}

/* A mean of |x| / typical size that a few idle variables, which the barrier drives out, hardly
 * raise. */
static alm_real measure_outgrowth(const alm_session *session) {
    const alm_real *x = session->evaluator.slots, *typical = session->result->typical_sizes;
    alm_real roots = 0;
    for (alm_index j = 0; j < session->n; j++)
        roots += alm_abs(x[j]) <= typical[j] || alm_is_fixed(session, j)
                     ? 1
                     : alm_sqrt(alm_abs(x[j]) / typical[j]);
    return (roots / (alm_real)session->n) * (roots / (alm_real)session->n);
}

/* A variable far below its size may just be on its way to zero. But a constraint whose terms cannot
 * all vanish, and yet are far below their typical size, shows that size to be wrong. */
static alm_real measure_overestimate(const alm_session *session) {
    const alm_problem *problem = session->problem;
    const alm_real *x = session->evaluator.slots, *typical = session->result->typical_sizes;
    alm_real largest = 1;
    for (alm_index row = 0; row < session->m; row++) {
        if (session->reduction.is_dropped[row] || alm_anchor_of(session, row, 0) == 0)
            continue;
        alm_real terms = 0, reach = 0;
        for (alm_index k = problem->jacobian_starts[row]; k < problem->jacobian_starts[row + 1];
             k++) {
            const alm_index j = problem->jacobian_columns[k];
            const alm_real slope =
                alm_is_fixed(session, j)
                    ? 0
                    : alm_abs(session->evaluator.jacobian[k]) / session->units[j];
            terms += slope * alm_abs(x[j]);
            reach = alm_max(reach, slope * typical[j]);
        }
        const alm_real anchor = alm_anchor_of(session, row, reach);
        if (anchor > 0)
            largest = alm_max(largest, reach / (anchor + terms));
    }
    return largest;
}

/* Returns the least share of its old size that each new one keeps, or -1 if all is well. A variable
 * that the barrier holds near zero would otherwise shrink with every fit. */
static alm_real reason_to_refit(const alm_newton *newton) {
    const alm_session *session = newton->session;
    const alm_newton_state *state = &newton->state;
    const alm_refitting *refitting = &state->refitting;
    if (refitting->count >= ALM_REFITS)
        return -1;
    /* A large model near 1 has some small constraint, such as a tiny demand. That matters only once
     * the others hold. */
    const int is_as_written = !session->evaluator.units;
    if (!is_as_written || newton->errors.primal < ALM_TELLING_VIOLATION) {
        const alm_real overestimate = measure_overestimate(session);
        if (overestimate > ALM_OVERESTIMATE * refitting->overestimate)
            return is_as_written ? alm_power_of_two(-alm_magnitude(overestimate)) : 0;
    }
    if (session->evaluator.units && state->convergence.since_least_error >= ALM_IDLE_REFIT &&
        state->attempt.iterations >= refitting->last_iteration + ALM_IDLE_REFIT)
        return ALM_IDLE_SHRINK;
    const alm_real allowed = session->evaluator.units ? ALM_OUTGROWTH : ALM_WRITTEN_OUTGROWTH;
    return measure_outgrowth(session) > allowed * refitting->outgrowth ? 1 : -1;
}

static void fit_at_point(alm_newton *newton, alm_real least_share) {
    alm_session *session = newton->session;
    alm_real *typical = session->result->typical_sizes;
    alm_real *as_written = newton->solution, *before = newton->saved_step;
    alm_copy(newton->n + 1, typical, before);
    alm_copy(newton->n, session->evaluator.slots, as_written);
    alm_set_units(session, 1);
    alm_find_sizes(session, &newton->kkt.factor, as_written, newton->trial.w, 1);
    for (alm_index j = 0; j <= newton->n; j++) {
        const alm_real reached = j < newton->n
                                     ? alm_power_of_two(alm_magnitude(ALM_LEAD * as_written[j]))
                                     : ALM_INFINITY;
        typical[j] = alm_clip(typical[j], least_share * before[j], alm_max(before[j], reached));
    }
    alm_set_units(session, newton->state.attempt.is_as_written);
}

ALM_API int alm_refit(alm_newton *newton) {
    alm_session *session = newton->session;
    alm_refitting *refitting = &newton->state.refitting;
    alm_real *factors = newton->right;
    const alm_real least_share = reason_to_refit(newton);
    if (least_share < 0)
        return 0;
    alm_copy(newton->n, session->units, factors);
    fit_at_point(newton, least_share);
    for (alm_index j = 0; j < newton->n; j++) {
        factors[j] /= session->units[j];
        newton->point.w[j] *= factors[j];
    }
    for (alm_index k = 0; k < newton->bound_count && newton->bounded[k] < newton->n; k++) {
        newton->point.gaps[k] *= factors[newton->bounded[k]];
        newton->duals[k] /= factors[newton->bounded[k]];
    }
    alm_return_to_point(newton);
    alm_rescale(newton, 1);
    refitting->outgrowth = measure_outgrowth(session);
    refitting->overestimate = measure_overestimate(session);
    refitting->last_iteration = newton->state.attempt.iterations;
    refitting->count++;
    return 1;
}
