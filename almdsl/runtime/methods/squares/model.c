/* The quadratic model of F. A dense one is a triangle. A sparse one is solved as
 *
 *     [ S + damping D^2    J' ] [ p ]   [ right ]
 *     [ J                  -I ] [ e ] = [ 0     ]
 *
 * with refinement, which makes up for what the order of the pivots may square. */
#include "methods/squares/squares.h"

/* The relative rounding error of a residual. */
#define ALM_RESIDUAL_ROUNDING (4 * ALM_EPSILON)
/* A sparse factorisation may square J, and is then definite only with this much damping. */
#define ALM_SPARSE_DAMPING (4 * ALM_EPSILON)
#define ALM_SPARSE_ACCURACY ALM_BY_PRECISION(1e-10, 1e-4)

static void measure_dense(alm_squares *fit) {
    const alm_index n = fit->n;
    alm_compress(fit);
    for (alm_index i = 0; i < n; i++) {
        const alm_real *row = fit->triangle + i * (n + 1);
        for (alm_index j = i; j < n; j++) {
            fit->gradient[j] += row[j] * row[n];
            fit->lengths[j] += row[j] * row[j];
        }
    }
}

static void measure_sparse(alm_squares *fit) {
    const alm_problem *problem = fit->rows.problem;
    alm_real *jacobian = fit->rows.jacobian;
    for (alm_index i = 0; i < fit->count; i++)
        for (alm_index k = problem->jacobian_starts[i]; k < problem->jacobian_starts[i + 1]; k++) {
            const alm_index j = problem->jacobian_columns[k];
            jacobian[k] = alm_is_fixed(fit->session, j) ? 0 : jacobian[k];
            fit->gradient[j] += jacobian[k] * fit->residuals[i];
            fit->lengths[j] += jacobian[k] * jacobian[k];
        }
}

/* A residual is rounded to the last digit of its terms, and these are about J x. */
ALM_API int alm_build_model(alm_squares *fit, int with_curvature) {
    alm_real terms = fit->sum;
    alm_copy(fit->count, fit->rows.outputs, fit->residuals);
    alm_differentiate_rows(fit, with_curvature);
    alm_fill(fit->n, 0, fit->gradient);
    alm_fill(fit->n, 0, fit->lengths);
    if (fit->is_dense)
        measure_dense(fit);
    else
        measure_sparse(fit);
    for (alm_index j = 0; j < fit->n; j++) {
        terms += fit->lengths[j] * fit->x[j] * fit->x[j];
        fit->lengths[j] = alm_sqrt(fit->lengths[j]);
    }
    const alm_real rounding = ALM_RESIDUAL_ROUNDING * alm_sqrt(terms);
    fit->noise = rounding * (rounding + 2 * alm_sqrt(fit->sum)) +
                 ALM_EPSILON * alm_sqrt((alm_real)fit->count) * fit->sum;
    return alm_is_finite(fit->noise) && alm_all_finite(fit->n, fit->gradient);
}

ALM_API int alm_rebuild_model(alm_squares *fit, int with_curvature) {
    fit->sum = alm_sum_at(fit, fit->x);
    return alm_is_finite(fit->sum) && alm_build_model(fit, with_curvature);
}

ALM_API alm_real alm_times_normal(const alm_squares *fit, const alm_real *p, alm_real *product) {
    const alm_index n = fit->n, *starts = fit->rows.problem->jacobian_starts;
    const alm_index *columns = fit->rows.problem->jacobian_columns;
    const alm_real *jacobian = fit->rows.jacobian;
    alm_real square = 0;
    for (alm_index i = 0; fit->is_dense && i < n; i++) {
        const alm_real *row = fit->triangle + i * (n + 1) + i, change = alm_dot(n - i, row, p + i);
        square += change * change;
        if (product)
            alm_add_scaled(n - i, change, row, product + i);
    }
    for (alm_index i = 0; !fit->is_dense && i < fit->count; i++) {
        alm_real change = 0;
        for (alm_index k = starts[i]; k < starts[i + 1]; k++)
            change += jacobian[k] * p[columns[k]];
        square += change * change;
        for (alm_index k = starts[i]; product && k < starts[i + 1]; k++)
            product[columns[k]] += jacobian[k] * change;
    }
    return square;
}

ALM_API alm_real alm_times_curvature(const alm_squares *fit, const alm_real *p, alm_real *product) {
    const alm_problem *problem = fit->rows.problem;
    alm_real square = 0;
    for (alm_index i = 0; i < fit->n; i++)
        for (alm_index k = problem->hessian_starts[i]; k < problem->hessian_starts[i + 1]; k++) {
            const alm_index j = problem->hessian_columns[k];
            const alm_real entry = fit->curvature[k] / (i == j ? 2 : 1);
            square += 2 * entry * p[i] * p[j];
            if (product) {
                product[i] += entry * p[j];
                product[j] += entry * p[i];
            }
        }
    return square;
}

static int factorise_augmented(alm_squares *fit, alm_real damping, int is_exact) {
    alm_evaluator *evaluator = &fit->rows;
    evaluator->hessian = is_exact ? fit->curvature : fit->no_curvature;
    for (alm_index j = 0; j < fit->n; j++) {
        const alm_real own = damping * fit->scales[j] * fit->scales[j] +
                             ALM_SPARSE_DAMPING * fit->lengths[j] * fit->lengths[j];
        fit->kkt.diagonal[j] = fit->holds[j] || own == 0 ? ALM_HOLD : own;
    }
    alm_fill(fit->count, -1, fit->kkt.diagonal + fit->n);
    return alm_kkt_factorise(&fit->kkt, 0);
}

ALM_API int alm_factorise_model(alm_squares *fit, alm_real damping, int is_exact) {
    for (alm_index j = 0; j < fit->n; j++)
        fit->holds[j] = fit->holds[j] == ALM_HELD_FOR_NOW ? 0 : fit->holds[j];
    return fit->is_dense ? alm_factorise_dense(fit, damping, is_exact)
                         : factorise_augmented(fit, damping, is_exact);
}

ALM_API void alm_solve_model(alm_squares *fit, alm_real *right) {
    for (alm_index j = 0; j < fit->n; j++)
        right[j] = fit->holds[j] ? 0 : right[j];
    if (fit->is_dense) {
        alm_solve_dense(fit, right);
        return;
    }
    alm_copy(fit->n, right, fit->long_right);
    alm_fill(fit->count, 0, fit->long_right + fit->n);
    alm_kkt_solve(&fit->kkt, fit->long_right, fit->long_solution, ALM_SPARSE_ACCURACY);
    alm_copy(fit->n, fit->long_solution, right);
}
