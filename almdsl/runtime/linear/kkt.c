#include "linear/kkt.h"

#define ALM_REFINEMENTS 8

ALM_API void alm_kkt_layout(alm_kkt *kkt, const alm_evaluator *evaluator, alm_arena *arena) {
    const alm_index size =
        evaluator->problem->variable_count + evaluator->problem->constraint_count;
    kkt->evaluator = evaluator;
    alm_factor_layout(&kkt->factor, evaluator->problem, arena);
    kkt->diagonal = alm_take(arena, size);
    kkt->residual = alm_take(arena, size);
    kkt->correction = alm_take(arena, size);
}

ALM_API void alm_kkt_set_shift(alm_kkt *kkt, alm_real shift) {
    kkt->shift = shift;
    const alm_problem *problem = kkt->evaluator->problem;
    for (alm_index k = 0; k < problem->lifted_sum_count; k++) {
        kkt->diagonal[problem->lifted_sums[k]] = -shift;
        kkt->diagonal[problem->variable_count + problem->lifted_sum_rows[k]] = 0;
    }
}

ALM_API int alm_kkt_factorise(alm_kkt *kkt, alm_real shift) {
    const alm_problem *problem = kkt->evaluator->problem;
    const alm_index n = problem->variable_count, m = problem->constraint_count;
    const alm_real *hessian = kkt->evaluator->hessian, *jacobian = kkt->evaluator->jacobian;
    alm_real *restrict values = kkt->factor.values;
    alm_kkt_set_shift(kkt, shift);
    ++*kkt->factorisations;
    alm_fill(problem->factor_starts[n + m], 0, values);
    for (alm_index k = 0; k < problem->hessian_starts[n]; k++)
        values[problem->hessian_in_factor[k]] = hessian[k];
    for (ptrdiff_t i = 0, k = 0; i < m; i++)
        for (const alm_real scale = kkt->row_scales[i]; k < problem->jacobian_starts[i + 1]; k++) {
            alm_real entry = scale * jacobian[k];
            ALM_PIN(entry);
            values[problem->jacobian_in_factor[k]] = entry;
        }
    for (alm_index k = 0; k < n + m; k++) {
        const alm_index unknown = problem->pivot_order[k];
        values[problem->factor_starts[k]] += kkt->diagonal[unknown] + (unknown < n ? shift : 0);
    }
    return alm_factorise(&kkt->factor, m);
}

/* Subtracts `weight` times a row below the diagonal from the residual, as a column above it, and
 * returns the row times x. */
ALM_INLINED alm_real apply_both_ways(ptrdiff_t first, ptrdiff_t end,
                                     const alm_real *restrict entries, const alm_index *columns,
                                     const alm_real *x, alm_real weight,
                                     alm_real *restrict residual) {
    const alm_index length = (alm_index)(end - first);
    alm_real sum = 0;
    if (alm_is_dense(length, columns + first)) {
        alm_add_scaled(length, -weight, entries + first, residual + columns[first]);
        return alm_dot(length, entries + first, x + columns[first]);
    }
    for (ptrdiff_t k = first; k < end; k++) {
        sum += entries[k] * x[columns[k]];
        residual[columns[k]] -= entries[k] * weight;
    }
    return sum;
}

ALM_API alm_real alm_kkt_residual(alm_kkt *kkt, const alm_real *right, alm_real *x) {
    const alm_problem *problem = kkt->evaluator->problem;
    const alm_index n = problem->variable_count, m = problem->constraint_count,
                    *starts = problem->hessian_starts;
    const alm_real *hessian = kkt->evaluator->hessian, *jacobian = kkt->evaluator->jacobian;
    const alm_real *diagonal = kkt->diagonal, *scales = kkt->row_scales, shift = kkt->shift;
    alm_real *residual = kkt->residual;
    for (alm_index j = 0; j < n; j++)
        x[j] = diagonal[j] == ALM_HOLD ? 0 : x[j];
    for (ptrdiff_t j = 0; j < n; j++) {
        /* The diagonal entry goes to residual[j] too, which is then overwritten. */
        residual[j] = 0;
        const alm_real own = x[j];
        const alm_real product = apply_both_ways(starts[j], starts[j + 1], hessian,
                                                 problem->hessian_columns, x, own, residual);
        residual[j] = right[j] - (diagonal[j] + shift) * own - product;
    }
    starts = problem->jacobian_starts;
    for (ptrdiff_t i = 0; i < m; i++) {
        const alm_real own = x[n + i], scale = scales[i];
        const alm_real product =
            apply_both_ways(starts[i], starts[i + 1], jacobian, problem->jacobian_columns, x,
                            scale * own, residual);
        residual[n + i] = right[n + i] - scale * product - diagonal[n + i] * own;
    }
    for (alm_index j = 0; j < n; j++)
        residual[j] = diagonal[j] == ALM_HOLD ? 0 : residual[j];
    return alm_all_finite(n + m, residual) ? alm_largest(n + m, residual) : ALM_INFINITY;
}

ALM_API alm_real alm_kkt_solve(alm_kkt *kkt, const alm_real *right, alm_real *solution,
                               alm_real accuracy) {
    const alm_index size = kkt->factor.size;
    const alm_real scale = alm_largest(size, right);
    alm_factor_solve(&kkt->factor, right, solution);
    alm_real error = alm_kkt_residual(kkt, right, solution);
    for (int round = 0; round < ALM_REFINEMENTS && error > accuracy * scale; round++) {
        const alm_real before = error;
        alm_factor_solve(&kkt->factor, kkt->residual, kkt->correction);
        alm_add_scaled(size, 1, solution, kkt->correction);
        error = alm_min(alm_kkt_residual(kkt, right, kkt->correction), before);
        if (error < before)
            alm_copy(size, kkt->correction, solution);
        if (!(error < before / 2))
            break;
    }
    return error == 0 ? 0 : error / scale;
}
