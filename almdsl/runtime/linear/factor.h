/* Sparse LDL' without pivoting, on a pattern and an order that are fixed at compile time.
 *
 * The first `short_count` columns of L are stored one by one, each led by its diagonal entry, and
 * are eliminated from a table of the places that they update. The others form the dense panels of
 * panel.h. Where that is slower than treating L as a band, band.c takes over. Either way
 * `factor_starts` has the place of each diagonal entry. */
#ifndef ALM_FACTOR_H
#define ALM_FACTOR_H

#include "model/problem.h"

typedef struct alm_factor {
    const alm_problem *problem;
    alm_index size;
    alm_real *values;
    alm_real *permuted;
    alm_real *packed;    /* Rows of L D, in the order that a dense kernel reads them. */
    alm_real *pivots;    /* D for the panels, and 1 / D for a band. */
    alm_real *known;     /* Each panel's part of a forward substitution. */
    alm_index *places;   /* Where each row lies in the panel being updated. */
    alm_real tiny_pivot; /* Stands in for a pivot of zero. */
    alm_index negative_count;
} alm_factor;

ALM_API void alm_factor_layout(alm_factor *factor, const alm_problem *problem, alm_arena *arena);
/* Factorise `values` in place. Returns 0 as soon as more than `negatives` pivots are negative. */
ALM_API int alm_factorise(alm_factor *factor, alm_index negatives);
ALM_API void alm_factor_solve(alm_factor *factor, const alm_real *right, alm_real *solution);

/* The pivot to use, which is counted if it is negative. */
static inline alm_real alm_counted_pivot(const alm_factor *factor, alm_index column, alm_real pivot,
                                         alm_index *negative_count) {
    if (alm_abs(pivot) > 0) {
        *negative_count += pivot < 0;
        return pivot;
    }
    const int is_variable = factor->problem->pivot_order[column] < factor->problem->variable_count;
    /* A NaN counts as too many negative pivots. */
    *negative_count = pivot == 0 ? *negative_count + !is_variable : factor->size + 1;
    return is_variable ? factor->tiny_pivot : -factor->tiny_pivot;
}

/* band.c */
ALM_API void alm_band_layout(alm_factor *factor, alm_arena *arena);
ALM_API void alm_factorise_band(alm_factor *factor, alm_index negatives);
/* In place, and in the order of the pivots. */
ALM_API void alm_solve_band(const alm_factor *factor, alm_real *x);

#endif
