#include "model/evaluate.h"

/* Arrays that kernels add to have a spare place at the end, for results that are not wanted. */
ALM_API void alm_evaluator_layout(alm_evaluator *evaluator, const alm_problem *problem,
                                  alm_arena *arena) {
    const alm_index n = problem->variable_count, m = problem->constraint_count;
    const alm_index unknowns = problem->most_unknowns;
    memset(evaluator, 0, sizeof *evaluator);
    evaluator->problem = problem;
    evaluator->offsets = problem->offsets;
    evaluator->hessian_weight = ALM_REAL(NAN);
    evaluator->slots = alm_take(arena, problem->slot_count - m - 1);
    evaluator->outputs = alm_take(arena, m + 2);
    evaluator->weights = alm_take(arena, problem->link_count);
    evaluator->output_weights = alm_take(arena, m + 2);
    evaluator->arguments = alm_take_aligned(arena, problem->argument_size);
    evaluator->results = alm_take_aligned(arena, problem->output_size);
    evaluator->jacobian = evaluator->local_jacobian =
        alm_take_aligned(arena, problem->local_jacobian_size + 1);
    evaluator->hessian = evaluator->local_hessian =
        alm_take_aligned(arena, problem->local_hessian_size + 1);
    if (ALM_HAS_LINKS && problem->link_count > 0) {
        evaluator->jacobian = alm_take(arena, problem->jacobian_starts[m + 1] + 1);
        evaluator->hessian = alm_take(arena, problem->hessian_starts[n] + 1);
        evaluator->chain_scratch = alm_take_aligned(arena, problem->chain_scratch_size);
    }
    evaluator->root_scratch = alm_take(arena, 2 * unknowns * (unknowns + 2));
    evaluator->registers = alm_take_aligned(arena, problem->register_size);
    evaluator->tensors = alm_take(arena, problem->tensor_size);
    evaluator->monomials = alm_take(arena, problem->monomial_size);
}

ALM_INLINED alm_real linear_part(const alm_problem *problem, ptrdiff_t row, const alm_real *slots,
                                 alm_real sum) {
    const alm_index first = problem->linear_starts[row], end = problem->linear_starts[row + 1];
    const alm_index *columns = problem->linear_columns;
    const alm_real *coefficients = problem->linear_coefficients;
    if (alm_is_dense(end - first, columns + first))
        return sum + alm_dot(end - first, coefficients + first, slots + columns[first]);
    for (ptrdiff_t k = first; k < end; k++) {
        alm_real value = slots[columns[k]];
        ALM_PIN(value);
        sum += coefficients[k] * value;
    }
    return sum;
}

static alm_index objective_row(const alm_problem *problem) {
    return problem->slot_count - 1 - problem->variable_count - problem->input_count;
}

/* The objective's linear terms in the inputs and their links, or else all the others. */
static alm_real objective_terms(const alm_evaluator *evaluator, int are_constant) {
    const alm_problem *problem = evaluator->problem;
    const alm_index row = objective_row(problem);
    const alm_index end_of_inputs = problem->stage_starts[problem->input_stage_count];
    alm_real sum = 0;
    for (alm_index k = problem->linear_starts[row]; k < problem->linear_starts[row + 1]; k++) {
        const alm_index slot = problem->linear_columns[k];
        if ((slot >= problem->variable_count && slot < end_of_inputs) == are_constant)
            sum += problem->linear_coefficients[k] * evaluator->slots[slot];
    }
    return sum;
}

/* Kernels read the variables as written. Taking the origin off again is exact. */
static void add_origin(alm_evaluator *evaluator, alm_real sign) {
    if (evaluator->origin)
        alm_add_scaled(evaluator->problem->variable_count, sign, evaluator->origin,
                       evaluator->slots);
}

static void evaluate_stage(alm_evaluator *evaluator, alm_index stage) {
    const alm_problem *problem = evaluator->problem;
    const alm_index first_row = problem->variable_count + problem->input_count;
    const alm_real *offsets = evaluator->offsets;
    alm_real *slots = evaluator->slots;
    for (ptrdiff_t slot = problem->stage_starts[stage]; slot < problem->stage_starts[stage + 1];
         slot++)
        slots[slot] = linear_part(problem, slot - first_row, slots, offsets[slot - first_row]);
    if (stage == problem->stage_count - 1 && evaluator->objective_constant != 0)
        slots[problem->slot_count - 1] = objective_terms(evaluator, 0);
    slots[problem->slot_count] = 0;
    add_origin(evaluator, 1);
    for (alm_index f = problem->stage_families[stage]; f < problem->stage_families[stage + 1];
         f++) {
        const alm_family *family = problem->families + f;
        if (ALM_HAS_ROOTS && family->inverses >= 0)
            for (alm_index member = 0; member < family->blocks; member++)
                alm_find_roots(evaluator, family, member);
        else
            alm_run_family(evaluator, family, ALM_VALUE_KERNEL);
    }
    add_origin(evaluator, -1);
}

ALM_API void alm_evaluate_inputs(alm_evaluator *evaluator, const alm_real *inputs) {
    const alm_problem *problem = evaluator->problem;
    evaluator->hessian_weight = ALM_REAL(NAN);
    alm_copy(problem->input_count, inputs, evaluator->slots + problem->variable_count);
    for (alm_index stage = 0; stage < problem->input_stage_count; stage++)
        evaluate_stage(evaluator, stage);
    evaluator->objective_constant =
        evaluator->ignores_objective
            ? 0
            : evaluator->offsets[objective_row(problem)] + objective_terms(evaluator, 1);
}

ALM_API int alm_evaluate(alm_evaluator *evaluator, const alm_real *variables) {
    const alm_problem *problem = evaluator->problem;
    alm_real *objective = evaluator->outputs + problem->constraint_count;
    evaluator->value_count += !evaluator->uses_taylor;
    alm_copy(problem->variable_count, variables, evaluator->slots);
    for (alm_index j = 0; evaluator->units && j < problem->variable_count; j++)
        evaluator->slots[j] *= evaluator->units[j];
    for (alm_index stage = problem->input_stage_count; stage < problem->stage_count; stage++)
        evaluate_stage(evaluator, stage);
    if (evaluator->ignores_objective && alm_is_finite(*objective))
        *objective = 0;
    evaluator->varying_objective = *objective;
    *objective += evaluator->objective_constant;
    return alm_all_finite(problem->constraint_count + 1, evaluator->outputs);
}

static void convert_derivatives(alm_evaluator *evaluator) {
    const alm_problem *problem = evaluator->problem;
    const alm_real *restrict units = evaluator->units;
    alm_real *restrict jacobian = evaluator->jacobian, *restrict hessian = evaluator->hessian;
    for (alm_index k = 0; k < problem->jacobian_starts[problem->constraint_count + 1]; k++)
        jacobian[k] *= units[problem->jacobian_columns[k]];
    for (alm_index row = 0; !evaluator->keeps_hessian && row < problem->variable_count; row++)
        for (alm_index k = problem->hessian_starts[row]; k < problem->hessian_starts[row + 1]; k++)
            hessian[k] = hessian[k] * units[row] * units[problem->hessian_columns[k]];
}

/* Stages run backwards, since a link's weight comes from the derivatives of the rows that read it.
 */
ALM_API int alm_differentiate(alm_evaluator *evaluator) {
    const alm_problem *problem = evaluator->problem;
    const alm_index m = problem->constraint_count;
    const alm_index first_row = problem->stage_starts[problem->input_stage_count];
    evaluator->derivative_count += !evaluator->uses_taylor;
    alm_copy(problem->local_jacobian_size, problem->local_constants, evaluator->local_jacobian);
    evaluator->local_jacobian[problem->local_jacobian_size] = 0;
    evaluator->keeps_hessian = evaluator->hessian_weight == evaluator->output_weights[m];
    if (!evaluator->keeps_hessian)
        alm_fill(problem->local_hessian_size + 1, 0, evaluator->local_hessian);
    alm_fill(problem->link_count, 0, evaluator->weights);
    evaluator->output_weights[m + 1] = 0;
    const alm_real objective_weight = evaluator->output_weights[m];
    evaluator->output_weights[m] = evaluator->ignores_objective ? 0 : objective_weight;
    add_origin(evaluator, 1);
    for (alm_index stage = problem->stage_count - 1; stage >= problem->input_stage_count; stage--) {
        for (alm_index f = problem->stage_families[stage]; f < problem->stage_families[stage + 1];
             f++)
            if (problem->families[f].inverses < 0)
                alm_run_family(evaluator, problem->families + f, ALM_DERIVATIVE_KERNEL);
        if (ALM_HAS_LINKS && stage > problem->input_stage_count)
            alm_weigh_links(evaluator, problem->stage_starts[stage] - first_row,
                            problem->stage_starts[stage + 1] - first_row);
    }
    if (ALM_HAS_LINKS && problem->link_count > 0)
        alm_apply_chain_rule(evaluator);
    add_origin(evaluator, -1);
    evaluator->output_weights[m] = objective_weight;
    if (evaluator->ignores_objective)
        alm_fill(problem->jacobian_starts[m + 1] - problem->jacobian_starts[m], 0,
                 evaluator->jacobian + problem->jacobian_starts[m]);
    if (evaluator->units)
        convert_derivatives(evaluator);
    const int has_hessian =
        evaluator->keeps_hessian ||
        alm_all_finite(problem->hessian_starts[problem->variable_count], evaluator->hessian);
    if (problem->has_constant_hessian)
        evaluator->hessian_weight = has_hessian ? evaluator->output_weights[m] : ALM_REAL(NAN);
    return has_hessian && alm_all_finite(problem->jacobian_starts[m + 1], evaluator->jacobian);
}

ALM_API void alm_weighted_gradient(const alm_evaluator *evaluator, const alm_real *weights,
                                   alm_real *gradient) {
    const alm_problem *problem = evaluator->problem;
    const alm_index *starts = problem->jacobian_starts, *columns = problem->jacobian_columns;
    const alm_real *jacobian = evaluator->jacobian;
    alm_fill(problem->variable_count, 0, gradient);
    for (alm_index row = 0; row <= problem->constraint_count; row++) {
        const alm_index first = starts[row], end = starts[row + 1];
        const alm_real weight = weights[row];
        if (weight == 0)
            continue;
        if (alm_is_dense(end - first, columns + first))
            alm_add_scaled(end - first, weight, jacobian + first, gradient + columns[first]);
        else
            for (ptrdiff_t k = first; k < end; k++)
                gradient[columns[k]] += weight * jacobian[k];
    }
}
