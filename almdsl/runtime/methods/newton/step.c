/* The Newton step. With S = z / gap for the bounds, and slacks eliminated, it solves
 *
 *     [ H + S_x + shift I   J'             ] [ dx ]     [ pull_x                            ]
 *     [ J                   -(d + 1 / S_s) ] [ dy ] = - [ r + d (lambda - y) + pull_s / S_s ] */
#include "methods/newton/newton.h"

/* The range of the later shifts. */
#define ALM_SMALLEST_SHIFT ALM_BY_PRECISION(1e-20, 1e-12)
#define ALM_LARGEST_SHIFT ALM_BY_PRECISION(1e40, 1e20)
/* After a failed line search the shift grows by this factor, and at least to this. */
#define ALM_RECOVERY_GROWTH 1000
#define ALM_RECOVERY_SHIFT ALM_REAL(1e-3)
/* The relative residual that refinement aims at, and the largest that a step may have. */
#define ALM_STEP_ACCURACY ALM_BY_PRECISION(1e-8, 1e-4)
#define ALM_TRUSTED_ACCURACY ALM_BY_PRECISION(1e-5, 1e-1)

ALM_API void alm_set_diagonal(alm_newton *newton) {
    const alm_index n = newton->n, size = n + newton->m;
    const alm_real barrier = newton->state.barrier.weight;
    alm_real *diagonal = newton->kkt.diagonal, *pull = newton->pull;
    for (alm_index k = 0; k < size; k++) {
        const int is_free = newton->lower[k] < newton->upper[k];
        pull[k] = is_free ? newton->gradient[k] : 0;
        diagonal[k] = is_free ? 0 : ALM_HOLD;
    }
    for (alm_index k = 0; k < newton->bound_count; k++) {
        const alm_real nearness = 1 / newton->point.gaps[k];
        pull[newton->bounded[k]] -= newton->signs[k] * barrier * (nearness - ALM_DAMPING);
        newton->targets[k] = barrier;
        diagonal[newton->bounded[k]] += newton->duals[k] * nearness;
    }
    for (alm_index k = n; k < size; k++) {
        const alm_real inverse =
            diagonal[k] == ALM_HOLD ? 0 : 1 / alm_max(diagonal[k], 1 / ALM_HOLD);
        newton->slack_compliances[k - n] = inverse;
        diagonal[k] = -newton->state.penalty.dual_regularisation - inverse;
    }
}

ALM_API void alm_add_slack_step(alm_newton *newton) {
    const alm_index n = newton->n;
    for (alm_index i = 0; i < newton->m; i++)
        newton->step[n + i] += newton->slack_compliances[i] * newton->solution[n + i];
}

ALM_API alm_real alm_solve_step(alm_newton *newton, const alm_real *residuals) {
    const alm_index n = newton->n;
    for (alm_index j = 0; j < n; j++)
        newton->right[j] = -newton->pull[j];
    for (alm_index i = 0; i < newton->m; i++)
        newton->right[n + i] = -residuals[i] -
                               newton->state.penalty.dual_regularisation *
                                   (newton->estimates[i] - newton->point.y[i]) -
                               newton->pull[n + i] * newton->slack_compliances[i];
    const alm_real error =
        ALM_HAS_CORRECTORS && newton->is_correcting
            ? alm_solve_corrector(newton)
            : alm_kkt_solve(&newton->kkt, newton->right, newton->solution, ALM_STEP_ACCURACY);
    alm_copy(n, newton->solution, newton->step);
    alm_copy(newton->m, newton->solution + n, newton->step + n + newton->m);
    for (alm_index i = 0; i < newton->m; i++)
        newton->step[n + i] =
            newton->slack_compliances[i] * (newton->solution[n + i] - newton->pull[n + i]);
    return error;
}

ALM_API void alm_look_ahead(alm_newton *newton) {
    const alm_index n = newton->n, m = newton->m;
    const alm_real *compliances = newton->slack_compliances;
    for (alm_index j = 0; j < n; j++)
        newton->right[j] = newton->lower[j] < newton->upper[j] ? -newton->gradient[j] : 0;
    for (alm_index i = 0; i < m; i++)
        newton->right[n + i] =
            -newton->point.residuals[i] - newton->gradient[n + i] * compliances[i];
    alm_factor_solve(&newton->kkt.factor, newton->right, newton->solution);
    for (alm_index i = 0; i < m; i++)
        newton->solution[n + i] =
            compliances[i] * (newton->solution[n + i] - newton->gradient[n + i]);
}

ALM_API void alm_reset_shift(alm_newton *newton) {
    const alm_shift none = {0};
    newton->state.shift = none;
}

ALM_API void alm_limit_shift(alm_newton *newton, alm_real largest) {
    newton->state.shift.last_nonzero = alm_min(newton->state.shift.last_nonzero, largest);
}

ALM_API void alm_raise_shift(alm_newton *newton) {
    alm_shift *shifts = &newton->state.shift;
    shifts->least = alm_max(shifts->current * ALM_RECOVERY_GROWTH, ALM_RECOVERY_SHIFT);
}

/* A third of the last shift, and less after a run of shifts that were ample. */
static alm_real first_shift(const alm_shift *shifts) {
    if (shifts->last_nonzero == 0)
        return ALM_FIRST_SHIFT;
    const int halvings = shifts->easy_count > 5   ? 4
                         : shifts->easy_count > 1 ? shifts->easy_count - 1
                                                  : 0;
    return alm_max(ALM_SMALLEST_SHIFT, shifts->last_nonzero / (alm_real)(3 << halvings));
}

static alm_real next_shift(const alm_shift *shifts, alm_real shift, int failures) {
    if (shift == 0)
        return first_shift(shifts);
    if (shifts->last_nonzero == 0)
        return 100 * shift;
    if (shift < ALM_REAL(0.9) * shifts->last_nonzero)
        return alm_max(3 * shift, alm_sqrt(shift) * alm_sqrt(shifts->last_nonzero));
    return shift * (failures > 4 ? 30 : 8);
}

ALM_API int alm_find_step(alm_newton *newton) {
    alm_shift *shifts = &newton->state.shift;
    /* What a failed line search asked for wears off. */
    alm_real shift = shifts->least = shifts->least > ALM_REAL(1e-10) ? shifts->least / 10 : 0;
    /* While shifts are needed, a factorisation without one would mostly be wasted. */
    if (shifts->current > 0 && shifts->easy_count < 2)
        shift = alm_max(shift, first_shift(shifts));
    shift = alm_max(shift, newton->state.attempt.strategy.least_shift);
    alm_set_diagonal(newton);
    for (int failures = 0; shift < ALM_LARGEST_SHIFT;
         failures += shift > 0, shift = next_shift(shifts, shift, failures)) {
        if (!alm_kkt_factorise(&newton->kkt, shift))
            continue;
        const alm_real error = alm_solve_step(newton, newton->point.residuals);
        /* With no constraints the matrix is definite, and its factorisation is stable. */
        if (error <= ALM_TRUSTED_ACCURACY || (!newton->is_constrained && error < ALM_REAL(0.5))) {
            shifts->easy_count = failures == 0 ? shifts->easy_count + (shift > 0) : 0;
            shifts->current = shift;
            shifts->last_nonzero = shift > 0 ? shift : shifts->last_nonzero;
            return 1;
        }
        if (alm_ease_penalty_for_accuracy(newton))
            alm_set_diagonal(newton);
    }
    return 0;
}
