/* Typical sizes, fitted to the numbers of the model.
 *
 * Write u_j for the logarithm of variable j's size, and r_i for that of row i, the objective being
 * the last row. A start or a bound says what u_j is, a value or a limit what r_i is, an entry of
 * the Jacobian what r_i - u_j is, and one on the diagonal of the objective's Hessian what r - 2 u_j
 * is. These equations are solved by least squares, with less weight on those that fit badly, so
 * that one big-M or one loose bound cannot drag the rest. A change of units shifts the solution
 * exactly. */
#ifndef ALM_FIT_H
#define ALM_FIT_H

#include "base/binary.h"
#include "session/units/rows.h"

/* Up to so many powers of two, about a decade, a misfit keeps its full weight. */
#define ALM_ORDINARY_MISFIT ALM_REAL(3.3)
/* A value below this share of its terms is what rounding has left of a zero. */
#define ALM_CANCELLED ALM_BY_PRECISION(1e-10, 1e-5)
/* Pulls on each change to the logarithms, which settles those that no equation does. */
#define ALM_FIT_RIDGE ALM_BY_PRECISION(1e-9, 1e-3)

struct alm_factor; /* Null at order 1. */

/* Each vector has a place for the variables, the constraints and the objective. */
typedef struct {
    alm_session *session;
    struct alm_factor *factor;
    alm_real *logs;
    alm_real *is_open;     /* 1 for a logarithm that is still to be found, and else 0. */
    alm_real *diagonal;    /* Of the normal equations, */
    alm_real *right;       /* and their right side. */
    alm_real *spare;       /* The rest of the session's scratch. */
    const alm_real *start; /* As it was written, which may be outside the box. */
    int weighs_misfits;
} alm_fit;

/* The model is evaluated and differentiated at `point`, the start within the box, in the units as
 * written and with a weight of 1 on the objective alone. Both are used up. Writes n + 1 sizes. */
ALM_API void alm_fit_sizes(alm_session *session, struct alm_factor *factor, const alm_real *start,
                           alm_real *point, alm_real *sizes);

/* The weight of an equation that misses by so many powers of two. */
static inline alm_real alm_misfit_weight(const alm_fit *fit, alm_real misfit) {
    return fit->weighs_misfits ? ALM_ORDINARY_MISFIT / alm_max(alm_abs(misfit), ALM_ORDINARY_MISFIT)
                               : 1;
}

/* A derivative that is far smaller than its row says less than one that is far larger. */
static inline alm_real alm_entry_weight(const alm_fit *fit, alm_real misfit) {
    const alm_real trust = alm_misfit_weight(fit, misfit);
    return misfit < 0 ? trust * trust : trust;
}

/* Of r_i - u_j = log |J_ij|, for entry k of the Jacobian; not finite if the entry says nothing. */
static inline alm_real alm_jacobian_misfit(const alm_fit *fit, alm_index row, alm_index k) {
    const alm_session *session = fit->session;
    const alm_real entry = session->entry_mask[k] * session->evaluator.jacobian[k];
    return !alm_has_magnitude(entry)
               ? ALM_INFINITY
               : alm_magnitude(entry) + fit->logs[session->problem->jacobian_columns[k]] -
                     fit->logs[session->n + row];
}

/* Add that equation to the diagonal and the right side. Returns the entry that joins r_i and u_j.
 */
static inline alm_real alm_add_jacobian_entry(alm_fit *fit, alm_index row, alm_index k) {
    const alm_index own = fit->session->n + row, j = fit->session->problem->jacobian_columns[k];
    const alm_real misfit = alm_jacobian_misfit(fit, row, k);
    if (!alm_is_finite(misfit))
        return 0;
    const alm_real weight = alm_entry_weight(fit, misfit), coupling = fit->is_open[j] * weight;
    fit->diagonal[own] += weight;
    fit->right[own] += weight * misfit;
    fit->diagonal[j] += coupling;
    fit->right[j] -= coupling * misfit;
    return -coupling;
}

/* evidence.c */
/* The start that was written, unless it is outside the box. Zero is no start. */
ALM_API alm_real alm_telling_start(const alm_fit *fit, alm_index variable);
/* Set `diagonal` and `right` from the starts, bounds, values and limits. */
ALM_API void alm_weigh_evidence(alm_fit *fit);

/* Add the equations of the derivatives to those that `diagonal` and `right` hold, and move the
 * logarithms to the solution. direct.c factorises, and iterative.c needs no factorisation. */
ALM_API void alm_solve_fit_directly(alm_fit *fit);
ALM_API void alm_solve_fit_iteratively(alm_fit *fit);

#endif
