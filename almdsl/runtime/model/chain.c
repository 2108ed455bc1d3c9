/* The chain rule through links. Nodes are the variables, then the links. With the local Jacobian A
 * and Hessian W, each row's gradient is G_r = sum_k A_rk G_k, and the Hessian is G' (W G).
 *
 * Links fall into clusters that share none, such as the steps of a horizon. Clusters of one pattern
 * are the members of a *chain*, and are multiplied ALM_LANES at a time. See derive/chains.py. */
#include "model/evaluate.h"

/* Where the tables of a sparse matrix, stored by rows, begin in `chains`. */
typedef struct {
    alm_index starts;
    alm_index columns;
    alm_index positions; /* Of each entry's value, in the array that it is taken from. */
} chain_pattern;

/* Its variables, links and outputs are numbered from 0 in each member. */
typedef struct {
    alm_index lanes;
    alm_index blocks;
    alm_index variable_count;
    alm_index link_count;
    alm_index output_count;
    alm_index local_jacobian; /* Where its values begin. They run by block, entry and lane. */
    alm_index local_hessian;
    alm_index local_hessian_size;
    chain_pattern local;      /* A, with the rows of the links and then of the outputs. */
    chain_pattern gradients;  /* G */
    chain_pattern jacobian;   /* The outputs' rows of A G. */
    chain_pattern symmetric;  /* W */
    chain_pattern half;       /* W G */
    chain_pattern transposed; /* G' */
    chain_pattern hessian;
} chain;

typedef struct {
    const alm_index *starts;
    const alm_index *columns;
    const alm_index *positions;
    alm_real *values;
    alm_index stride; /* From one entry's value to the next. */
} sparse_rows;

/* Either a whole block of members, or one of them. */
typedef struct {
    const alm_index *tables;
    alm_index width;
    alm_real *dense;
} members;

ALM_API void alm_weigh_links(alm_evaluator *evaluator, alm_index first_row, alm_index end_row) {
    const alm_problem *problem = evaluator->problem;
    for (alm_index row = first_row; row < end_row; row++) {
        const alm_real weight = evaluator->weights[row];
        const alm_index end = weight == 0 ? 0 : problem->link_starts[row + 1];
        for (alm_index k = problem->link_starts[row]; k < end; k++)
            evaluator->weights[problem->link_columns[k]] +=
                weight * evaluator->local_jacobian[problem->link_positions[k]];
    }
}

static sparse_rows rows_of(const members *at, chain_pattern pattern, alm_real *values,
                           alm_index stride) {
    const sparse_rows rows = {at->tables + pattern.starts, at->tables + pattern.columns,
                              at->tables + pattern.positions, values, stride};
    return rows;
}

/* Add a multiple of a row, up to its column `last`. Zero times anything is zero here, which keeps
 * out the NaN of a link in a branch that is not taken. */
static void add_row(const sparse_rows *source, alm_index row, alm_real factor, alm_index last,
                    alm_real *dense) {
    const alm_index first = source->starts[row], count = source->starts[row + 1] - first;
    const alm_index *columns = source->columns + first;
    const alm_real *values = source->values + first;
    if (factor == 0 || count == 0)
        return;
    if (!alm_is_finite(factor)) {
        for (alm_index k = 0; k < count && columns[k] <= last; k++)
            dense[columns[k]] += values[k] == 0 ? 0 : factor;
    } else if (count > 4 && columns[count - 1] - columns[0] == count - 1) {
        const alm_index wanted = last - columns[0] + 1;
        alm_add_scaled(wanted < count ? wanted : count, factor, values, dense + columns[0]);
    } else {
        for (alm_index k = 0; k < count && columns[k] <= last; k++)
            dense[columns[k]] += factor * values[k];
    }
}

static inline void add_row_in_lanes(const sparse_rows *source, alm_index row,
                                    const alm_real *factors, alm_index last, alm_real *dense) {
    const alm_index end = source->starts[row + 1], *columns = source->columns;
    const alm_real *values = source->values;
    alm_vector times[ALM_PARTS];
    ALM_EACH (part, ALM_PARTS)
        times[part] = ALM_READ(factors, part);
    for (ptrdiff_t k = source->starts[row]; k < end && columns[k] <= last; k++) {
        alm_real *sums = dense + (ptrdiff_t)columns[k] * ALM_LANES;
        ALM_EACH (part, ALM_PARTS)
            ALM_WRITE(sums, part) += times[part] * ALM_READ(values + k * ALM_LANES, part);
    }
}

/* Add one row of `left` times `right` to the dense row. */
static inline void multiply_row(const members *at, const sparse_rows *left, alm_index row,
                                const sparse_rows *right, alm_index last) {
    for (alm_index k = left->starts[row]; k < left->starts[row + 1]; k++) {
        const alm_real *factors = left->values + (ptrdiff_t)left->positions[k] * left->stride;
        if (at->width == 1)
            add_row(right, left->columns[k], *factors, last, at->dense);
        else
            add_row_in_lanes(right, left->columns[k], factors, last, at->dense);
    }
}

static inline void move_to_row(const members *at, const sparse_rows *target, alm_index row) {
    for (ptrdiff_t k = target->starts[row]; k < target->starts[row + 1]; k++) {
        alm_real *sums = at->dense + (ptrdiff_t)target->columns[k] * at->width;
        if (at->width == 1) {
            target->values[k] = *sums;
            *sums = 0;
            continue;
        }
        ALM_EACH (part, ALM_PARTS) {
            ALM_WRITE(target->values + k * ALM_LANES, part) = ALM_READ(sums, part);
            ALM_WRITE(sums, part) = ALM_VECTOR_OF(0);
        }
    }
}

/* For the model's own matrices, whose positions run by block, entry and lane. */
static inline void add_to_row(const members *at, const sparse_rows *target, alm_index row) {
    for (ptrdiff_t k = target->starts[row]; k < target->starts[row + 1]; k++) {
        alm_real *restrict sums = at->dense + (ptrdiff_t)target->columns[k] * at->width;
        const alm_index *positions = target->positions + k * target->stride;
        if (at->width == 1) {
            target->values[*positions] += *sums;
            *sums = 0;
            continue;
        }
        alm_scatter_run(sums, positions, target->values);
        ALM_EACH (part, ALM_PARTS)
            ALM_WRITE(sums, part) = ALM_VECTOR_OF(0);
    }
}

static sparse_rows results_of(const members *at, const chain *of, chain_pattern pattern,
                              alm_index rows, alm_index block, alm_index lane, alm_real *values) {
    sparse_rows results = rows_of(at, pattern, values, of->lanes);
    results.positions += (ptrdiff_t)block * results.starts[rows] * of->lanes + lane;
    return results;
}

static void multiply(alm_evaluator *evaluator, const chain *of, alm_index block, alm_index lane,
                     alm_index width, alm_real *slopes, alm_real *curvatures) {
    const members at = {evaluator->problem->chains, width, evaluator->chain_scratch};
    const alm_index n = of->variable_count, nodes = n + of->link_count;
    const sparse_rows local = rows_of(&at, of->local, slopes + lane, of->lanes);
    const sparse_rows gradients = rows_of(&at, of->gradients, at.dense + n * width, width);
    const sparse_rows jacobian =
        results_of(&at, of, of->jacobian, of->output_count, block, lane, evaluator->jacobian);
    alm_fill(n * width, 0, at.dense);
    alm_fill(n * width, 1, gradients.values);
    for (alm_index link = 0; link < of->link_count; link++) {
        multiply_row(&at, &local, link, &gradients, n);
        move_to_row(&at, &gradients, n + link);
    }
    for (alm_index output = 0; output < of->output_count; output++) {
        multiply_row(&at, &local, of->link_count + output, &gradients, n);
        add_to_row(&at, &jacobian, output);
    }
    if (!curvatures)
        return;
    const sparse_rows symmetric = rows_of(&at, of->symmetric, curvatures + lane, of->lanes);
    const sparse_rows transposed = rows_of(&at, of->transposed, gradients.values, width);
    const sparse_rows half =
        rows_of(&at, of->half, gradients.values + gradients.starts[nodes] * width, width);
    const sparse_rows hessian =
        results_of(&at, of, of->hessian, n, block, lane, evaluator->hessian);
    for (alm_index node = 0; node < nodes; node++) {
        multiply_row(&at, &symmetric, node, &gradients, n);
        move_to_row(&at, &half, node);
    }
    for (alm_index row = 0; row < n; row++) {
        multiply_row(&at, &transposed, row, &half, row);
        add_to_row(&at, &hessian, row);
    }
}

static void multiply_block(alm_evaluator *evaluator, const chain *of, alm_index block) {
    const alm_index *starts = evaluator->problem->chains + of->local.starts;
    const alm_index firsts = starts[of->link_count + of->output_count] * of->lanes;
    const alm_index seconds = of->local_hessian_size * of->lanes;
    alm_real *slopes = evaluator->local_jacobian + of->local_jacobian + block * firsts;
    alm_real *curvatures = evaluator->local_hessian + of->local_hessian + block * seconds;
    const int is_finite =
        of->lanes > 1 && alm_all_finite(firsts, slopes) && alm_all_finite(seconds, curvatures);
    const alm_index width = is_finite ? of->lanes : 1;
    if (evaluator->keeps_hessian || (is_finite && alm_largest(seconds, curvatures) == 0))
        curvatures = NULL;
    for (alm_index lane = 0; lane < of->lanes; lane += width)
        multiply(evaluator, of, block, lane, width, slopes, curvatures);
}

/* Local derivatives of outputs by variables come first, and only have to be put in their places. */
ALM_API void alm_apply_chain_rule(alm_evaluator *evaluator) {
    const alm_problem *problem = evaluator->problem;
    const alm_index *targets = problem->direct_targets;
    alm_fill(problem->jacobian_starts[problem->constraint_count + 1] + 1, 0, evaluator->jacobian);
    for (alm_index k = 0; k < problem->direct_jacobian_size; k++)
        evaluator->jacobian[targets[k]] = evaluator->local_jacobian[k];
    if (!evaluator->keeps_hessian) {
        alm_fill(problem->hessian_starts[problem->variable_count] + 1, 0, evaluator->hessian);
        for (alm_index k = 0; k < problem->direct_hessian_size; k++)
            evaluator->hessian[targets[problem->direct_jacobian_size + k]] =
                evaluator->local_hessian[k];
    }
    for (alm_index number = 0; number < problem->chain_count; number++) {
        chain own;
        memcpy(&own, problem->chains + number * (alm_index)(sizeof own / sizeof(alm_index)),
               sizeof own);
        for (alm_index block = 0; block < own.blocks; block++)
            multiply_block(evaluator, &own, block);
    }
}
