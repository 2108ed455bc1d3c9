/* A compiled model, as constant tables and one function that runs its kernels.
 *
 * Every quantity is a slot of one vector:
 *     variables | inputs | links of the inputs | links of the variables | constraints | objective
 * Each slot after the inputs is a row: an offset, a linear part, and results of kernels.
 * Sparse matrices are stored by rows, as `starts` and `columns`. */
#ifndef ALM_PROBLEM_H
#define ALM_PROBLEM_H

#include "base/arena.h"
#include "base/vectors.h"

enum { ALM_VALUE_KERNEL, ALM_DERIVATIVE_KERNEL, ALM_TENSOR_KERNEL };

/* The step functions g > 0, sign(g) and ceil(g). */
enum { ALM_JUMP_POSITIVE, ALM_JUMP_SIGN, ALM_JUMP_CEILING };

/* A kernel's arguments are its reads, its constants, then a weight for each result. It reads the
 * slots itself only to look things up in a table. */
typedef void (*alm_kernel)(alm_index kernel, const alm_real *slots, const alm_real *in,
                           alm_real *out);

/* One formula, applied to blocks of `lanes` members. Its tables run by block, column and lane, and
 * are given as offsets: constant pointers would need relocating, which makes them writable. */
typedef struct {
    alm_index kernel;
    alm_index lanes;
    alm_index blocks;
    alm_index variable_count; /* The first reads; the others depend on inputs alone. */
    alm_index read_count;
    alm_index constant_count;
    alm_index result_count;
    alm_index jacobian_count;
    alm_index hessian_count;
    alm_index reads;
    alm_index constants;
    alm_index targets;
    alm_index jacobian_targets;
    alm_index hessian_targets;
    alm_index inverses; /* If its results are equations to solve: see model/roots.c. Else -1. */
    /* From order 3 up: see model/taylor.c. */
    alm_index partial_count;
    alm_index tensors;
    alm_index contractions;
} alm_family;

typedef struct alm_problem {
    alm_index is_paper; /* It is for the paper's method, and not for the default one. */
    alm_index order;
    alm_index variable_count;
    alm_index constraint_count;
    alm_index input_count;
    alm_index link_count; /* Those that depend on variables. */
    alm_index slot_count;
    alm_index objective_sign;  /* -1 to maximise. */
    alm_index corrector_count; /* The most after one step: see methods/newton/higher_order.c. */
    alm_index corrector_directions;

    /* A stage of rows reads only slots before it. Those of the inputs come first. */
    alm_index stage_count;
    alm_index input_stage_count;
    const alm_index *stage_starts;
    const alm_index *stage_families;
    const alm_real *offsets;
    const alm_index *linear_starts;
    const alm_index *linear_columns;
    const alm_real *linear_coefficients;

    alm_kernel run_kernel; /* In a local solve it may be null, and these stand in for it. */
    const alm_index *instructions;
    const alm_index *instruction_starts;
    const alm_real *instruction_constants;
    alm_index register_size;
    const alm_family *families;
    const alm_index *family_indices;
    const alm_real *family_constants;
    alm_index argument_size;
    alm_index output_size;
    alm_index most_unknowns; /* Of a family of equations. */
    alm_index monomial_size;
    alm_index tensor_size;

    /* Lower bounds of variables and constraints, their upper bounds, the start, and the variables'
     * typical sizes if any are given. Those that depend on inputs are patched from slots. */
    const alm_real *given;
    alm_index gives_typical_sizes;
    alm_index patch_count;
    const alm_index *patch_positions;
    const alm_index *patch_slots;
    alm_index required_count; /* Conditions on the inputs: slots that must not be zero. */
    const alm_index *required_slots;
    alm_index curved_input_count; /* The inputs that derivatives may depend on. */
    const alm_index *curved_inputs;
    alm_index bound_capacity; /* At least the number of finite bounds and limits. */

    /* The way back to the model as written: see passes/recovery.py. */
    alm_index written_variable_count;
    alm_index lifted_sum_count;
    alm_index lifted_sum_depth;
    const alm_index *lifted_sums;
    const alm_index *lifted_sum_rows;
    alm_index kink_depth;
    alm_index maximum_count;
    const alm_index *maxima;
    alm_index cone_count;
    const alm_index *cones;
    alm_index pair_count;
    const alm_index *pairs;
    alm_index stand_in_count;
    const alm_index *stand_ins;
    alm_index bound_row_count; /* Linear constraints in one variable. */
    const alm_index *bound_rows;
    alm_index boxed_row_count; /* Linear constraints in several variables that all have a bound. */
    const alm_index *boxed_rows;

    /* For least squares: the same model with a row for each residual. See
     * methods/squares/squares.h. */
    const struct alm_problem *residuals;

    /* With no objective: the block of each variable and constraint. See derive/blocks.py. */
    alm_index block_count;
    const alm_index *blocks;

    /* For jumps: the same model with each held at one level. See drivers/jumps/regions.h. */
    const struct alm_problem *region;
    alm_index jump_count;
    const alm_index *jump_kinds;

    /* The Jacobian's last row is the objective's gradient. The Hessian is a lower triangle. */
    alm_index has_constant_hessian; /* The objective is quadratic, and constraints are linear. */
    const alm_index *jacobian_starts;
    const alm_index *jacobian_columns;
    const alm_index *hessian_starts;
    const alm_index *hessian_columns;

    /* Derivatives by variables and links. The rest of the group is for model/chain.c. */
    alm_index local_jacobian_size;
    alm_index local_hessian_size;
    const alm_real *local_constants;
    const alm_index *link_starts; /* For each row, the links that it reads, */
    const alm_index *link_columns;
    const alm_index *link_positions; /* and where the local derivative by each is. */
    alm_index direct_jacobian_size;
    alm_index direct_hessian_size;
    const alm_index *direct_targets;
    alm_index chain_count;
    alm_index chain_scratch_size;
    const alm_index *chains;

    /* The symbolic factorisation: see linear/factor.h. */
    alm_index short_count;
    alm_index panel_count;
    alm_index panel_width; /* The largest. */
    alm_index task_count;
    const alm_index *pivot_order;
    const alm_index *factor_starts;
    const alm_index *factor_rows;
    const alm_index *panels;
    const alm_index *panel_updates;
    const alm_index *panel_tasks;
    const alm_index *update_starts;
    const alm_index *update_distances;
    alm_index band_width; /* If this is not 0, L is a band, and these describe it instead. */
    alm_index is_staged;
    const alm_index *band_firsts;
    const alm_index *cover_starts;
    const alm_index *covering_strips;
    const alm_index *hessian_in_factor;
    const alm_index *jacobian_in_factor;
} alm_problem;

/* In a bundle these are constants. */
static inline int alm_is_paper(const alm_problem *problem) {
    return ALM_HOSTED ? problem->is_paper : ALM_HAS_PAPER;
}

static inline int alm_has_hessian(const alm_problem *problem) {
    return ALM_HOSTED ? problem->order >= 2 : ALM_HAS_HESSIAN;
}

static inline int alm_has_tensors(const alm_problem *problem) {
    return ALM_HAS_TENSORS && alm_is_paper(problem) && problem->order >= 3;
}

static inline int alm_uses_newton(const alm_problem *problem) {
    return !alm_is_paper(problem) && alm_has_hessian(problem);
}

#endif
