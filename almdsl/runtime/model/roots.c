/* Families of equations G(z) = 0, as in an implicit step, solved by Newton's method.
 *
 * The unknowns are the family's variables, and their slots hold a guess. They get the root, and the
 * slots in `inverses` get the inverse of dG/dz, or all of them NaN. Neither has a derivative: later
 * links find those from z - inverse G(z). */
#include "model/evaluate.h"

#define ALM_ROOT_ITERATIONS 100
#define ALM_ROOT_HALVINGS 10
/* A step of this share of its unknown leaves an error of about its square. */
#define ALM_ROOT_ACCURACY ALM_BY_PRECISION(1e-9, 1e-4)
#define ALM_ROOT_ROUNDING (16 * ALM_EPSILON)
/* An unknown near zero may be what is left of terms that cancel inside G. After so many iterations,
 * steps within the rounding of G's arguments are put down to that. */
#define ALM_ROOT_PATIENCE 20

/* Gauss-Jordan elimination on the rows of [A I], each pivot the largest relative to its row. */
static void invert(alm_index size, alm_real *matrix, alm_real *row_sizes) {
    const alm_index width = 2 * size;
    for (alm_index i = 0; i < size; i++)
        row_sizes[i] = alm_largest(size, matrix + i * width);
    for (alm_index j = 0; j < size; j++) {
        alm_real *own = matrix + j * width, *best = own;
        alm_index chosen = j;
        for (alm_index i = j + 1; i < size; i++)
            if (alm_abs(matrix[i * width + j]) * row_sizes[chosen] >
                alm_abs(best[j]) * row_sizes[i])
                best = matrix + (chosen = i) * width;
        const alm_real inverse = 1 / best[j];
        row_sizes[chosen] = row_sizes[j];
        for (alm_index k = j; k < width; k++) {
            const alm_real entry = best[k];
            best[k] = own[k];
            own[k] = inverse * entry;
        }
        for (alm_index i = 0; i < size; i++)
            if (i != j && matrix[i * width + j] != 0)
                alm_add_scaled(width - j, -matrix[i * width + j], own + j, matrix + i * width + j);
    }
}

typedef struct {
    alm_evaluator *evaluator;
    const alm_family *family;
    alm_index size;
    alm_real *unknowns; /* They are the kernel's first arguments. */
    alm_real *residuals;
    alm_real *step;
    alm_real *terms; /* The size of each equation's. */
    alm_real *origin;
    alm_real *matrix; /* Each row is followed by that of the inverse. */
} equations;

static const alm_real *run(const equations *of, int kind) {
    alm_run_kernel(of->evaluator, of->family, kind, of->evaluator->results);
    return of->evaluator->results;
}

static const alm_real *inverse_row(const equations *of, alm_index row) {
    return of->matrix + (2 * row + 1) * of->size;
}

static alm_real newton_step(const equations *of, alm_index row) {
    alm_real step = 0;
    for (alm_index j = 0; j < of->size; j++)
        step -= inverse_row(of, row)[j] * of->residuals[j];
    return step;
}

static void invert_jacobian(const equations *of) {
    const alm_index size = of->size;
    const alm_index *places = of->evaluator->problem->family_indices + of->family->jacobian_targets;
    const alm_real *slopes = run(of, ALM_DERIVATIVE_KERNEL);
    alm_fill(2 * size * size, 0, of->matrix);
    for (alm_index k = 0; k < of->family->jacobian_count; k++)
        of->matrix[places[k]] = slopes[k];
    for (alm_index i = 0; i < size; i++) {
        of->terms[i] = 0;
        for (alm_index j = 0; j < size; j++)
            of->terms[i] += alm_abs(of->matrix[2 * i * size + j] * of->unknowns[j]);
        of->matrix[(2 * i + 1) * size + i] = 1;
    }
    invert(size, of->matrix, of->step);
}

static int is_step_negligible(const equations *of, alm_real least_size) {
    for (alm_index i = 0; i < of->size; i++) {
        alm_real size = least_size;
        for (alm_index j = 0; j < of->size; j++)
            size += alm_abs(inverse_row(of, i)[j]) * of->terms[j];
        if (alm_abs(of->step[i]) >
            ALM_ROOT_ACCURACY * alm_abs(of->unknowns[i]) + ALM_ROOT_ROUNDING * size)
            return 0;
    }
    return 1;
}

/* The step is halved until the next one, by the same matrix, would be shorter than this one. */
static void take_damped_step(const equations *of) {
    alm_real length = 1, growth = 1;
    alm_copy(of->size, of->unknowns, of->origin);
    for (int halvings = 0; halvings <= ALM_ROOT_HALVINGS && !(growth <= 0); halvings++) {
        for (alm_index i = 0; i < of->size; i++)
            of->unknowns[i] = of->origin[i] + length * of->step[i];
        alm_copy(of->size, run(of, ALM_VALUE_KERNEL), of->residuals);
        growth = 0;
        for (alm_index i = 0; i < of->size; i++) {
            const alm_real size = alm_abs(of->origin[i]) + alm_abs(of->step[i]);
            const alm_real change = alm_abs(newton_step(of, i)) - alm_abs(of->step[i]);
            growth += size > 0 ? change / size : 0 * change;
        }
        length /= 2;
    }
}

static int solve_equations(const equations *of) {
    alm_copy(of->size, run(of, ALM_VALUE_KERNEL), of->residuals);
    for (int iteration = 0; iteration < ALM_ROOT_ITERATIONS; iteration++) {
        invert_jacobian(of);
        for (alm_index i = 0; i < of->size; i++)
            of->step[i] = newton_step(of, i);
        if (!alm_all_finite(of->size, of->step))
            return 0;
        const alm_real arguments = alm_max(1, alm_largest(of->family->read_count, of->unknowns));
        if (is_step_negligible(of, iteration < ALM_ROOT_PATIENCE ? 0 : arguments)) {
            alm_add_scaled(of->size, 1, of->step, of->unknowns);
            return 1;
        }
        take_damped_step(of);
    }
    return 0;
}

ALM_API void alm_find_roots(alm_evaluator *evaluator, const alm_family *family, alm_index member) {
    const alm_index size = family->result_count, *tables = evaluator->problem->family_indices;
    alm_real *scratch = evaluator->root_scratch;
    const equations of = {evaluator,
                          family,
                          size,
                          evaluator->arguments,
                          scratch,
                          scratch + size,
                          scratch + 2 * size,
                          scratch + 3 * size,
                          scratch + 4 * size};
    alm_gather_arguments(evaluator, family, member);
    const alm_real unless_failed = solve_equations(&of) ? 1 : ALM_REAL(NAN);
    for (alm_index i = 0; i < size; i++) {
        const alm_index *inverses = tables + family->inverses + (member * size + i) * size;
        evaluator->slots[tables[family->targets + member * size + i]] =
            unless_failed * of.unknowns[i];
        for (alm_index j = 0; j < size; j++)
            evaluator->slots[inverses[j]] = unless_failed * inverse_row(&of, i)[j];
    }
}
