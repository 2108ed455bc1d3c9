/* Order 1 has no factorisation and no Hessian. Its fit is solved by conjugate gradients, scaled by
 * the diagonal. */
#include "session/units/fit.h"

#define ALM_FIT_ITERATIONS 300
/* The iteration ends when no logarithm is off by more than about this. */
#define ALM_FIT_ACCURACY ALM_REAL(1e-3)

/* The equations r_i - u_j = log |J_ij|. With no `direction` they are added to the diagonal and the
 * right side; with one, the rest of their matrix times it is added to `product`. */
static void apply_jacobian(alm_fit *fit, const alm_real *direction, alm_real *product) {
    const alm_session *session = fit->session;
    const alm_problem *problem = session->problem;
    for (alm_index row = 0; row <= session->m; row++) {
        const alm_index own = session->n + row;
        if (fit->is_open[own] == 0)
            continue;
        for (alm_index k = problem->jacobian_starts[row]; k < problem->jacobian_starts[row + 1];
             k++) {
            if (!direction) {
                alm_add_jacobian_entry(fit, row, k);
                continue;
            }
            const alm_index j = problem->jacobian_columns[k];
            const alm_real misfit = alm_jacobian_misfit(fit, row, k);
            const alm_real coupling =
                alm_is_finite(misfit) ? fit->is_open[j] * alm_entry_weight(fit, misfit) : 0;
            product[own] -= coupling * direction[j];
            product[j] -= coupling * direction[own];
        }
    }
}

ALM_API void alm_solve_fit_iteratively(alm_fit *fit) {
    const alm_index size = fit->session->n + fit->session->m + 1;
    alm_real *residual = fit->right, *direction = fit->spare;
    alm_real *product = direction + size, *change = product + size, before = ALM_INFINITY;
    apply_jacobian(fit, NULL, NULL);
    alm_fill(size, 0, direction);
    alm_fill(size, 0, change);
    for (int iteration = 0; iteration < ALM_FIT_ITERATIONS; iteration++) {
        alm_real squares = 0, curvature = 0;
        for (alm_index k = 0; k < size; k++)
            squares += residual[k] * residual[k] / fit->diagonal[k];
        if (!(squares > ALM_FIT_ACCURACY * ALM_FIT_ACCURACY))
            break;
        for (alm_index k = 0; k < size; k++) {
            direction[k] = residual[k] / fit->diagonal[k] + squares / before * direction[k];
            product[k] = fit->diagonal[k] * direction[k];
        }
        apply_jacobian(fit, direction, product);
        for (alm_index k = 0; k < size; k++)
            curvature += direction[k] * product[k];
        if (!(curvature > 0))
            break;
        alm_add_scaled(size, squares / curvature, direction, change);
        alm_add_scaled(size, -squares / curvature, product, residual);
        before = squares;
    }
    alm_add_scaled(size, 1, change, fit->logs);
}
