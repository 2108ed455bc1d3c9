/* The normal equations of the fit fit in the pattern of the method's own matrix, and one more row
 * for the objective. So its symbolic factorisation serves, and that row is eliminated last. */
#include "linear/factor.h"
#include "session/units/fit.h"

/* The weight of a diagonal entry of the Hessian, beside 1 for an entry of the Jacobian. */
#define ALM_HESSIAN_WEIGHT ALM_REAL(0.7)

/* The equations r_i - u_j = log |J_ij|. Those of the objective go into its row, `border`. */
static void add_jacobian(alm_fit *fit, alm_real *border) {
    const alm_session *session = fit->session;
    const alm_problem *problem = session->problem;
    for (alm_index row = 0; row <= session->m; row++) {
        if (fit->is_open[session->n + row] == 0)
            continue;
        for (alm_index k = problem->jacobian_starts[row]; k < problem->jacobian_starts[row + 1];
             k++)
            *(row < session->m ? fit->factor->values + problem->jacobian_in_factor[k]
                               : border + problem->jacobian_columns[k]) +=
                alm_add_jacobian_entry(fit, row, k);
    }
}

static alm_real own_curvature(const alm_session *session, alm_index j) {
    const alm_problem *problem = session->problem;
    const alm_index last = problem->hessian_starts[j + 1] - 1;
    const int has_entry = last >= problem->hessian_starts[j] && problem->hessian_columns[last] == j;
    return has_entry ? session->evaluator.hessian[last] : 0;
}

/* The equations r - 2 u_j = log |H_jj|. Where a slope has cancelled, its change may have too. */
static void add_hessian(alm_fit *fit, alm_real *border) {
    const alm_session *session = fit->session;
    const alm_index objective = session->n + session->m;
    const alm_index *starts = session->problem->jacobian_starts + session->m;
    for (alm_index k = starts[0]; k < starts[1]; k++) {
        const alm_index j = session->problem->jacobian_columns[k];
        const alm_real entry = session->entry_mask[k] * own_curvature(session, j);
        const alm_real misfit = alm_magnitude(entry) + 2 * fit->logs[j] - fit->logs[objective];
        if (!alm_has_magnitude(entry) || !alm_is_finite(misfit))
            continue;
        const alm_real weight = ALM_HESSIAN_WEIGHT * alm_entry_weight(fit, misfit);
        const alm_real coupling = 2 * fit->is_open[j] * weight;
        fit->diagonal[objective] += weight;
        fit->right[objective] += weight * misfit;
        fit->diagonal[j] += 2 * coupling;
        fit->right[j] -= coupling * misfit;
        border[j] -= coupling;
    }
}

/* Solve for the variables and constraints, with the right side and with the objective's row. */
static int solve_without_objective(alm_fit *fit, const alm_real *border) {
    const alm_problem *problem = fit->session->problem;
    alm_factor *factor = fit->factor;
    if (fit->session->reduction.kept_count == 0) {
        for (alm_index k = 0; k < factor->size; k++) {
            fit->right[k] /= fit->diagonal[k];
            fit->diagonal[k] = border[k] / fit->diagonal[k];
        }
        return 1;
    }
    for (alm_index k = 0; k < factor->size; k++)
        factor->values[problem->factor_starts[k]] += fit->diagonal[problem->pivot_order[k]];
    if (!alm_factorise(factor, 0))
        return 0;
    alm_factor_solve(factor, fit->right, fit->right);
    alm_factor_solve(factor, border, fit->diagonal);
    return 1;
}

ALM_API void alm_solve_fit_directly(alm_fit *fit) {
    const alm_problem *problem = fit->session->problem;
    alm_factor *factor = fit->factor;
    const alm_index size = factor->size;
    alm_real *border = fit->spare, *change = fit->right, *per_objective = fit->diagonal;
    if (fit->session->reduction.kept_count > 0)
        alm_fill(problem->factor_starts[size] + 1, 0, factor->values);
    alm_fill(size, 0, border);
    add_jacobian(fit, border);
    add_hessian(fit, border);
    if (!solve_without_objective(fit, border))
        return;
    const alm_real pivot = fit->diagonal[size] - alm_dot(size, border, per_objective);
    change[size] =
        (fit->right[size] - alm_dot(size, border, change)) / alm_max(pivot, ALM_FIT_RIDGE);
    alm_add_scaled(size, -change[size], per_objective, change);
    if (alm_all_finite(size + 1, change))
        alm_add_scaled(size + 1, 1, change, fit->logs);
}
