/* A start that differs from the values of its fixed variables, such as a flat surface inside a bent
 * frame, is torn by moving only those. Newton's step from the start as given moves the rest too. */
#include "methods/newton/newton.h"

/* Set the trial to the point, with the fixed variables at their start. Returns whether they moved.
 */
static int release_fixed(alm_newton *newton) {
    const alm_session *session = newton->session;
    int has_moved = 0;
    for (alm_index j = 0; j < newton->n; j++) {
        newton->trial.w[j] =
            alm_is_fixed(session, j) ? session->start[j] / session->units[j] : newton->point.w[j];
        has_moved |= newton->trial.w[j] != newton->point.w[j];
    }
    return has_moved;
}

/* Add to the gradient at the trial what the move from there to the point adds to first order. */
static void extrapolate_gradient(alm_newton *newton) {
    const alm_problem *problem = newton->session->problem;
    const alm_real *hessian = newton->session->evaluator.hessian;
    const alm_real *to = newton->point.w, *from = newton->trial.w;
    for (alm_index j = 0; j < newton->n; j++)
        for (alm_index k = problem->hessian_starts[j]; k < problem->hessian_starts[j + 1]; k++) {
            const alm_index other = problem->hessian_columns[k];
            newton->gradient[j] += hessian[k] * (to[other] - from[other]);
            newton->gradient[other] += hessian[k] * (to[j] - from[j]);
        }
}

ALM_API int alm_follow_fixed_variables(alm_newton *newton) {
    const alm_attempt *attempt = &newton->state.attempt;
    if (attempt->strategy.kind != ALM_FROM_START || attempt->iterations > 0 ||
        newton->session->reduction.kept_count > 0 || newton->bound_count > 0 ||
        !release_fixed(newton))
        return 0;
    if (alm_evaluate(&newton->session->evaluator, newton->trial.w) &&
        alm_differentiate_at(newton, &newton->point)) {
        extrapolate_gradient(newton);
        if (alm_find_step(newton) && alm_try_step(newton, 1) && alm_objective_change(newton) < 0 &&
            alm_accept_trial(newton, 1))
            return 1;
    }
    alm_reset_shift(newton);
    alm_return_to_point(newton);
    return 0;
}
