/* The linear system of every second-order step:
 *
 *     [ H + diag + shift I    (S J)' ]
 *     [ S J                   diag   ]     with the lower diagonal negative.
 *
 * It has m negative pivots exactly when M = H + diag + shift I - (S J)' diag^-1 (S J), the Hessian
 * of the augmented Lagrangian, is positive definite. */
#ifndef ALM_KKT_H
#define ALM_KKT_H

#include "linear/factor.h"
#include "model/evaluate.h"

/* A diagonal entry that holds its variable still. */
#define ALM_HOLD ALM_BY_PRECISION(1e100, 1e25)

typedef struct {
    const alm_evaluator *evaluator; /* It has H and J. */
    alm_index *factorisations;      /* A count of them. */
    alm_factor factor;
    const alm_real *row_scales;
    alm_real *diagonal;
    alm_real shift;
    alm_real *residual;
    alm_real *correction;
} alm_kkt;

ALM_API void alm_kkt_layout(alm_kkt *kkt, const alm_evaluator *evaluator, alm_arena *arena);
ALM_API void alm_kkt_set_shift(alm_kkt *kkt, alm_real shift);
/* Factorise with the last derivatives; returns whether M is positive definite. */
ALM_API int alm_kkt_factorise(alm_kkt *kkt, alm_real shift);
/* Sets the residual of a solution, with the last derivatives, and returns its largest entry. */
ALM_API alm_real alm_kkt_residual(alm_kkt *kkt, const alm_real *right, alm_real *x);
/* Solve, refining until the residual is below `accuracy` times the right side, and return that
 * ratio as reached. */
ALM_API alm_real alm_kkt_solve(alm_kkt *kkt, const alm_real *right, alm_real *solution,
                               alm_real accuracy);
/* Inverse iteration for the least eigenvalue of M without the shift, which it returns. `direction`
 * gets the eigenvector, of unit length, and the multipliers that go with it. */
ALM_API alm_real alm_least_curvature(alm_kkt *kkt, alm_real *direction, alm_real *scratch);

#endif
