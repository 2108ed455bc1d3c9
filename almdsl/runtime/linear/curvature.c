#include "linear/kkt.h"

#define ALM_INVERSE_ITERATIONS 30

ALM_API alm_real alm_least_curvature(alm_kkt *kkt, alm_real *direction, alm_real *scratch) {
    const alm_problem *problem = kkt->evaluator->problem;
    const alm_index n = problem->variable_count, m = problem->constraint_count;
    alm_real shifted = ALM_INFINITY;
    for (alm_index j = 0; j < n; j++)
        direction[j] = kkt->diagonal[j] == ALM_HOLD ? 0 : alm_irregular(j);
    alm_fill(m, 0, scratch + n);
    for (int round = 0; round < ALM_INVERSE_ITERATIONS; round++) {
        const alm_real before = shifted;
        alm_copy(n, direction, scratch);
        alm_kkt_solve(kkt, scratch, direction, ALM_REAL(1e-4));
        for (alm_index k = 0; k < problem->lifted_sum_count; k++)
            direction[problem->lifted_sums[k]] = 0;
        const alm_real squares = alm_dot(n, direction, direction);
        if (!(squares > 0 && alm_is_finite(squares)))
            return ALM_INFINITY;
        /* The Rayleigh quotient of v, since (M + shift I) v is the right side. */
        shifted = alm_dot(n, direction, scratch) / squares;
        const alm_real to_unit = 1 / alm_sqrt(squares);
        for (alm_index k = 0; k < n + m; k++)
            direction[k] *= to_unit;
        if (shifted < kkt->shift && before - shifted < (kkt->shift - shifted) / 100)
            break;
    }
    return shifted - kkt->shift;
}
