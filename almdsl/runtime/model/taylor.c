/* Taylor models of the kernels, of any order, from sparse symmetric tensors.
 *
 * A kernel's results are sums of pieces and of their squares: see derive/squares.py. For each
 * block, `tensors` holds the point of expansion and then each distinct partial derivative of the
 * pieces. The table of derive/contractions.py turns these into each piece's *jet*, its polynomial's
 * value and first two derivatives at a step, and those into the results' own. */
#include "model/evaluate.h"

#define ALM_ANY_DEGREE (-1)

/* The head of a table. A jet and a product have a section for each order of derivative. */
enum {
    ALM_MONOMIAL_COUNT,
    ALM_JET_ROWS,
    ALM_MONOMIAL_LINES,
    ALM_JET_LINES,
    ALM_PRODUCT_LINES = ALM_JET_LINES + 3
};

typedef struct {
    const alm_index *table;
    const alm_real *partials;
    const alm_real *weights;
    alm_real *monomials;
    alm_real *results;
    int highest_derivative;
} contraction;

static alm_real *tensors_of(const alm_evaluator *evaluator, const alm_family *family,
                            alm_index block) {
    const alm_index size = (family->variable_count + family->partial_count) * family->lanes;
    return evaluator->tensors + family->tensors + block * size;
}

ALM_API void alm_expand(alm_evaluator *evaluator, int drops_singular) {
    const alm_problem *problem = evaluator->problem;
    for (alm_index f = problem->stage_families[problem->input_stage_count];
         f < problem->stage_families[problem->stage_count]; f++) {
        const alm_family *family = problem->families + f;
        const alm_index point_size = family->variable_count * family->lanes;
        for (alm_index block = 0; family->partial_count > 0 && block < family->blocks; block++) {
            alm_real *stored = tensors_of(evaluator, family, block);
            alm_gather_arguments(evaluator, family, block);
            alm_copy(point_size, evaluator->arguments, stored);
            alm_run_kernel(evaluator, family, ALM_TENSOR_KERNEL, stored + point_size);
        }
    }
    if (drops_singular && !alm_all_finite(problem->tensor_size, evaluator->tensors))
        for (alm_real *entry = evaluator->tensors;
             entry < evaluator->tensors + problem->tensor_size; entry++)
            *entry = alm_is_finite(*entry) ? *entry : 0;
}

ALM_INLINED void set_monomials(const contraction *work, alm_index lanes, const alm_real *step) {
    const alm_index *table = work->table;
    alm_real *monomial = work->monomials;
    alm_fill(lanes, 1, monomial);
    for (alm_index at = table[ALM_MONOMIAL_LINES]; at < table[ALM_JET_LINES]; at += 3) {
        const alm_real *earlier = work->monomials + table[at] * lanes;
        const alm_real share = 1 / (alm_real)table[at + 2];
        alm_real *restrict next = monomial += lanes;
        for (alm_index lane = 0; lane < lanes; lane++)
            next[lane] = earlier[lane] * step[table[at + 1] * lanes + lane] * share;
    }
}

/* The jets of the polynomials' terms of these degrees. Row 0 is the polynomial 1. */
ALM_INLINED void set_jets(const contraction *work, alm_index lanes, alm_index lowest,
                          alm_index highest, alm_real *row) {
    const alm_index *table = work->table, *line = table + table[ALM_JET_LINES];
    const alm_index *end = table + table[ALM_JET_LINES + work->highest_derivative + 1];
    alm_fill(lanes, lowest == 0, row);
    while (line < end) {
        alm_real sum[ALM_LANES] = {0};
        for (alm_index count = *line++; count > 0; count--, line += 3)
            if (highest == ALM_ANY_DEGREE || (line[2] >= lowest && line[2] <= highest))
                ALM_EACH (lane, lanes)
                    sum[lane] += work->partials[line[0] * lanes + lane] *
                                 work->monomials[line[1] * lanes + lane];
        row += lanes;
        ALM_EACH (lane, lanes)
            row[lane] = sum[lane];
    }
}

/* Only a Hessian is weighted. A weight of zero hides what it multiplies, as it does in a kernel. */
ALM_INLINED void add_products(const contraction *work, alm_index lanes, int derivative,
                              const alm_real *left_jets, const alm_real *right_jets) {
    const alm_index *table = work->table, *line = table + table[ALM_PRODUCT_LINES + derivative];
    const alm_index *end = table + table[ALM_PRODUCT_LINES + derivative + 1];
    while (line < end) {
        alm_real scale[ALM_LANES];
        ALM_EACH (lane, lanes)
            scale[lane] = work->partials[line[0] * lanes + lane] * (alm_real)line[1] *
                          (derivative == 2 ? work->weights[line[2] * lanes + lane] : 1);
        alm_index count = line[3];
        for (line += 4; count > 0; count--, line += 3) {
            alm_real *output = work->results + line[0] * lanes, terms[ALM_LANES];
            ALM_EACH (lane, lanes)
                terms[lane] = scale[lane] * left_jets[line[1] * lanes + lane] *
                              right_jets[line[2] * lanes + lane];
            ALM_EACH (lane, lanes)
                output[lane] += scale[lane] == 0 ? 0 : terms[lane];
        }
    }
}

/* With a number of lanes that it knows, the compiler uses vectors. */
ALM_INLINED void contract(const alm_evaluator *evaluator, const contraction *work,
                          alm_index lanes) {
    alm_real *left = work->monomials + work->table[ALM_MONOMIAL_COUNT] * lanes;
    set_monomials(work, lanes, evaluator->arguments);
    set_jets(work, lanes, 0, ALM_ANY_DEGREE, left);
    add_products(work, lanes, work->highest_derivative > 0, left, left);
    if (work->highest_derivative == 2)
        add_products(work, lanes, 2, left, left);
}

/* Cut off at the order, a product pairs each degree on the left with those on the right that fit.
 */
static void contract_plainly(const alm_evaluator *evaluator, const contraction *work,
                             alm_index lanes) {
    const alm_index order = evaluator->problem->order;
    alm_real *left = work->monomials + work->table[ALM_MONOMIAL_COUNT] * lanes;
    alm_real *right = left + work->table[ALM_JET_ROWS] * lanes;
    set_monomials(work, lanes, evaluator->arguments);
    for (alm_index degree = 0; degree <= order; degree++) {
        set_jets(work, lanes, degree, degree, left);
        set_jets(work, lanes, 0, order - degree, right);
        for (int k = work->highest_derivative > 0; k <= work->highest_derivative; k++)
            add_products(work, lanes, k, left, right);
    }
}

ALM_API void alm_run_polynomial(alm_evaluator *evaluator, const alm_family *family, alm_index block,
                                int kind) {
    const alm_index lanes = family->lanes, point_size = family->variable_count * lanes;
    const alm_index output_count = kind == ALM_VALUE_KERNEL
                                       ? family->result_count
                                       : family->jacobian_count + family->hessian_count;
    const alm_real *point = tensors_of(evaluator, family, block);
    const contraction work = {.table = evaluator->problem->family_indices + family->contractions,
                              .partials = point + point_size,
                              .weights = evaluator->arguments +
                                         (family->read_count + family->constant_count) * lanes,
                              .monomials = evaluator->monomials,
                              .results = evaluator->results,
                              .highest_derivative = kind == ALM_VALUE_KERNEL ? 0 : 2};
    alm_fill(output_count * lanes, 0, evaluator->results);
    if (family->partial_count == 0)
        return;
    alm_add_scaled(point_size, -1, point, evaluator->arguments);
    if (evaluator->uses_taylor == ALM_PLAIN_TAYLOR)
        contract_plainly(evaluator, &work, lanes);
    else if (lanes == 1)
        contract(evaluator, &work, 1);
    else
        contract(evaluator, &work, ALM_LANES);
}
