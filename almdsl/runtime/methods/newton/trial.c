/* A trial point along the step: placing it, measuring it against the current one, moving to it. */
#include "methods/newton/newton.h"

/* A full step may take a gap or a dual at least this share of its way to zero. */
#define ALM_BOUNDARY_FRACTION ALM_REAL(0.999)
/* One that is cut leaves this much of that way for each share that it loses, but goes this far. */
#define ALM_WARINESS ALM_REAL(0.02)
#define ALM_WARY_FRACTION ALM_REAL(0.99)
/* A dual stays within this factor of mu / gap. */
#define ALM_DUAL_SPREAD ALM_BY_PRECISION(1e10, 1e6)

/* The length of a step that would take a gap or a dual `steepest` times its way to zero. The more
 * it is cut, the further it stays from the bound, or the next step would stop at the same one. */
static alm_real length_short_of(const alm_newton *newton, alm_real steepest) {
    const alm_real closest = alm_clip(1 - newton->state.barrier.weight, ALM_BOUNDARY_FRACTION,
                                      1 - ALM_BY_PRECISION(1e-12, 1e-4));
    const alm_real fraction = 1 - ALM_WARINESS * (1 - 1 / steepest);
    return alm_min(1, alm_clip(fraction, ALM_WARY_FRACTION, closest) / steepest);
}

ALM_API alm_real alm_longest_step(const alm_newton *newton) {
    alm_real steepest = ALM_WARY_FRACTION;
    for (alm_index k = 0; k < newton->bound_count; k++) {
        const alm_real approach = -newton->signs[k] * newton->step[newton->bounded[k]];
        if (approach > steepest * newton->point.gaps[k])
            steepest = approach / newton->point.gaps[k];
    }
    return length_short_of(newton, steepest);
}

ALM_API alm_real alm_total_violation(const alm_newton *newton, const alm_point *point) {
    alm_real sum = 0;
    for (alm_index i = 0; i < newton->m; i++)
        sum += alm_abs(point->residuals[i]);
    return sum;
}

ALM_API int alm_try_step(alm_newton *newton, alm_real length) {
    const alm_problem *problem = newton->session->problem;
    const alm_index m = newton->m, size = newton->n + m;
    const alm_point *point = &newton->point;
    alm_point *trial = &newton->trial;
    for (alm_index k = 0; k < size; k++)
        trial->w[k] =
            alm_clip(point->w[k] + length * newton->step[k], newton->lower[k], newton->upper[k]);
    for (alm_index i = 0; i < m; i++)
        trial->y[i] = point->y[i] + length * newton->step[size + i];
    for (alm_index k = 0; k < problem->lifted_sum_count; k++)
        trial->y[problem->lifted_sum_rows[k]] = point->y[problem->lifted_sum_rows[k]];
    if (!alm_evaluate_following(newton->session, trial->w))
        return 0;
    alm_set_residuals(newton, trial);
    /* A gap too small for its unknown to resolve is tracked by itself. */
    for (alm_index k = 0; k < newton->bound_count; k++) {
        const alm_index unknown = newton->bounded[k];
        const alm_real resolved =
            ALM_BY_PRECISION(1e4, 64) * ALM_EPSILON * alm_abs(newton->bounds[k]);
        const alm_real actual = newton->signs[k] * (trial->w[unknown] - newton->bounds[k]);
        const alm_real tracked = point->gaps[k] + length * newton->signs[k] * newton->step[unknown];
        trial->gaps[k] = actual > resolved ? actual : alm_min(tracked, resolved);
    }
    return 1;
}

/* Multiplying the gaps spares most of the logarithms. */
ALM_API alm_real alm_barrier_sum(const alm_newton *newton, const alm_real *gaps,
                                 const alm_real *from) {
    alm_real sum = 0, product = 1;
    for (alm_index k = 0; k < newton->bound_count; k++) {
        product *= from ? gaps[k] / from[k] : gaps[k];
        sum -= ALM_DAMPING * (from ? gaps[k] - from[k] : gaps[k]);
        if (!(product > ALM_BY_PRECISION(1e-100, 1e-12) &&
              product < ALM_BY_PRECISION(1e100, 1e12))) {
            sum += alm_log(product);
            product = 1;
        }
    }
    return product == 1 ? sum : sum + alm_log(product);
}

ALM_API alm_real alm_objective_change(const alm_newton *newton) {
    return newton->trial.objective - newton->point.objective -
           newton->state.barrier.weight *
               alm_barrier_sum(newton, newton->trial.gaps, newton->point.gaps);
}

ALM_API alm_real alm_penalty_change(const alm_newton *newton) {
    const alm_point *point = &newton->point, *trial = &newton->trial;
    const alm_real regularisation = newton->state.penalty.dual_regularisation;
    alm_real linear = 0, squares = 0;
    for (alm_index i = 0; i < newton->m; i++) {
        const alm_real before = point->residuals[i], after = trial->residuals[i];
        const alm_real shifted_before =
            before + regularisation * (newton->estimates[i] - point->y[i]);
        const alm_real shifted_after =
            after + regularisation * (newton->estimates[i] - trial->y[i]);
        linear += newton->estimates[i] * (after - before);
        squares += (after - before) * (after + before) +
                   (shifted_after - shifted_before) * (shifted_after + shifted_before);
    }
    return linear + squares / (2 * regularisation);
}

ALM_API alm_real alm_dual_step(const alm_newton *newton, alm_index bound) {
    const alm_real z = newton->duals[bound];
    const alm_real gap_step = newton->signs[bound] * newton->step[newton->bounded[bound]];
    return (newton->targets[bound] - z * gap_step) / newton->point.gaps[bound] - z;
}

/* The duals take a step of their own length, which this returns. */
static alm_real step_duals(const alm_newton *newton, alm_real *stepped) {
    const alm_real *duals = newton->duals;
    alm_real steepest = ALM_WARY_FRACTION;
    for (alm_index k = 0; k < newton->bound_count; k++) {
        stepped[k] = alm_dual_step(newton, k);
        if (-stepped[k] > steepest * duals[k])
            steepest = -stepped[k] / duals[k];
    }
    const alm_real length = length_short_of(newton, steepest);
    for (alm_index k = 0; k < newton->bound_count; k++) {
        const alm_real central = newton->state.barrier.weight / newton->trial.gaps[k];
        stepped[k] = alm_clip(duals[k] + length * stepped[k], central / ALM_DUAL_SPREAD,
                              central * ALM_DUAL_SPREAD);
    }
    return length;
}

/* Multipliers balance the duals, so they keep in step with them. That of an inequality is its
 * slack's dual: with the other sign, a convex constraint would make the Hessian indefinite. */
static void step_multipliers(alm_newton *newton, alm_real length, const alm_real *duals) {
    const alm_index n = newton->n, m = newton->m;
    alm_real *y = newton->trial.y;
    for (alm_index i = 0; i < m; i++)
        y[i] = newton->lower[n + i] < newton->upper[n + i]
                   ? 0
                   : newton->point.y[i] + length * newton->step[n + m + i];
    for (alm_index k = newton->bound_count - 1; k >= 0 && newton->bounded[k] >= n; k--)
        y[newton->bounded[k] - n] -= newton->signs[k] * duals[k];
}

ALM_API int alm_accept_trial(alm_newton *newton, alm_real share) {
    alm_point *point = &newton->point;
    alm_point *trial = &newton->trial;
    alm_real *duals = newton->session->scratch;
    const alm_real length = step_duals(newton, duals);
    if (alm_follows_path(newton))
        step_multipliers(newton, share * length, duals);
    if (!alm_differentiate_at(newton, trial))
        return 0;
    alm_copy(newton->bound_count, duals, newton->duals);
    alm_copy(newton->n + newton->m, trial->w, point->w);
    alm_copy(newton->m, trial->y, point->y);
    alm_copy(newton->m, trial->residuals, point->residuals);
    alm_copy(newton->bound_count, trial->gaps, point->gaps);
    point->objective = trial->objective;
    return 1;
}
