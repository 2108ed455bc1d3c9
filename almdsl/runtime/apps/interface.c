#include "apps/watch.h"
#include "base/threads.h"
#include "drivers/audit.h"
#include "drivers/jumps/jumps.h"
#include "drivers/real_time.h"
#include "drivers/sensitivity.h"

#include <stdlib.h>

ALM_EXPORT void alm_measure_workspace(const alm_problem *problem, alm_arena *needed) {
    alm_session session;
    alm_arena after = {0}; /* What follows the method takes the same workspace. */
    if (problem->region) {
        alm_measure_jumps(problem, needed);
        after = *needed;
        alm_measure_workspace(problem->region, &after);
    }
    alm_session_layout(&session, problem, needed);
    alm_drive(&session, needed);
    if (alm_is_paper(problem)) {
        const alm_options options = {0};
        alm_passes_audit(problem, &options, NULL, &after, NULL);
    }
    needed->real_count =
        after.real_count > needed->real_count ? after.real_count : needed->real_count;
    needed->index_count =
        after.index_count > needed->index_count ? after.index_count : needed->index_count;
}

/* The indices follow the reals in one block. */
static alm_arena new_workspace(const alm_problem *problem) {
    alm_arena needed = {0}, workspace = {0};
    alm_measure_workspace(problem, &needed);
    workspace.reals = calloc(needed.real_count + needed.index_count / 2 + 1, sizeof(alm_real));
    workspace.indices = workspace.reals ? (alm_index *)(workspace.reals + needed.real_count) : NULL;
    return workspace;
}

ALM_EXPORT alm_solver *alm_create_solver(const alm_problem *problem) {
    const size_t n = (size_t)problem->variable_count, m = (size_t)problem->constraint_count;
    const size_t reals = (size_t)problem->input_count + ALM_SUMMARY_SIZE + 3 * n + 2 * m + 1;
    alm_solver *solver = calloc(1, sizeof *solver + reals * sizeof(alm_real));
    if (!solver)
        return NULL;
    solver->problem = problem;
    solver->inputs = (alm_real *)(solver + 1);
    solver->solution = solver->inputs + problem->input_count;
    solver->time_limit = ALM_INFINITY;
    solver->workspace = new_workspace(problem);
    if (solver->workspace.reals)
        return solver;
    free(solver);
    return NULL;
}

ALM_EXPORT void alm_destroy_solver(alm_solver *solver) {
    free(solver->workspace.reals);
    free(solver->own_problem);
    free(solver->history);
    free(solver);
}

/* In one block with its own `given`, and with the patches that are not of bounds. */
static alm_problem *copy_for_other_bounds(const alm_problem *problem) {
    const alm_index n = problem->variable_count, bounds = 2 * (n + problem->constraint_count);
    const alm_index size = bounds + n + problem->gives_typical_sizes * n;
    alm_problem *own =
        malloc(sizeof *own + (size_t)(size + problem->patch_count) * sizeof(alm_real));
    if (!own)
        return NULL;
    alm_real *given = (alm_real *)(own + 1);
    alm_index *positions = (alm_index *)(given + size), *slots = positions + problem->patch_count;
    *own = *problem;
    alm_copy(size, problem->given, given);
    own->given = given;
    own->patch_positions = positions;
    own->patch_slots = slots;
    own->patch_count = 0;
    own->bound_capacity = bounds;
    for (alm_index k = 0; k < problem->patch_count; k++)
        if (problem->patch_positions[k] >= bounds) {
            positions[own->patch_count] = problem->patch_positions[k];
            slots[own->patch_count++] = problem->patch_slots[k];
        }
    return own;
}

ALM_EXPORT int alm_set_bounds(alm_solver *solver, const alm_real *lower, const alm_real *upper) {
    const alm_index size = solver->problem->variable_count + solver->problem->constraint_count;
    if (!solver->own_problem) {
        alm_problem *own = solver->problem->region ? NULL : copy_for_other_bounds(solver->problem);
        const alm_arena none = {0}, workspace = own ? new_workspace(own) : none;
        if (!workspace.reals) {
            free(own);
            return 0;
        }
        free(solver->workspace.reals);
        solver->workspace = workspace;
        solver->problem = solver->own_problem = own;
    }
    alm_real *given = (alm_real *)(solver->own_problem + 1);
    alm_copy(size, lower, given);
    alm_copy(size, upper, given + size);
    return 1;
}

static void point_into(const alm_solver *solver, alm_result *result) {
    const alm_index n = solver->problem->variable_count, m = solver->problem->constraint_count;
    result->variables = solver->solution + ALM_SUMMARY_SIZE;
    result->multipliers = result->variables + n;
    result->bound_multipliers = result->multipliers + m;
    result->bodies = result->bound_multipliers + n;
    result->typical_sizes = result->bodies + m;
    result->status = (alm_index)solver->solution[ALM_SUMMARY_STATUS];
    result->notes = (alm_index)solver->solution[ALM_SUMMARY_NOTES];
    result->objective = solver->solution[ALM_SUMMARY_OBJECTIVE];
    result->feasibility = solver->solution[ALM_SUMMARY_FEASIBILITY];
    result->penalty = solver->solution[ALM_SUMMARY_PENALTY];
    result->barrier = solver->solution[ALM_SUMMARY_BARRIER];
}

static void summarise(const alm_result *result, alm_real *summary) {
    summary[ALM_SUMMARY_STATUS] = result->status;
    summary[ALM_SUMMARY_OBJECTIVE] = result->objective;
    summary[ALM_SUMMARY_FEASIBILITY] = result->feasibility;
    summary[ALM_SUMMARY_STATIONARITY] = result->stationarity;
    summary[ALM_SUMMARY_COMPLEMENTARITY] = result->complementarity;
    summary[ALM_SUMMARY_PENALTY] = result->penalty;
    summary[ALM_SUMMARY_BARRIER] = result->barrier;
    summary[ALM_SUMMARY_NOTES] = result->notes;
    summary[ALM_SUMMARY_OUTER_ITERATIONS] = result->outer_iterations;
    summary[ALM_SUMMARY_INNER_ITERATIONS] = result->inner_iterations;
    summary[ALM_SUMMARY_FEASIBILITY_ITERATIONS] = result->feasibility_iterations;
    summary[ALM_SUMMARY_FUNCTION_EVALUATIONS] = result->function_evaluations;
    summary[ALM_SUMMARY_DERIVATIVE_EVALUATIONS] = result->derivative_evaluations;
    summary[ALM_SUMMARY_FACTORISATIONS] = result->factorisations;
}

ALM_EXPORT int alm_run(alm_solver *solver) {
    const alm_problem *problem = solver->problem;
    const double began = alm_seconds();
    alm_result result;
    point_into(solver, &result);
    solver->history_length = 0;
    const int was_interrupted = alm_solve_watched(solver, &result);
    solver->solution[ALM_SUMMARY_SOLVE_SECONDS] = alm_seconds() - began;
    if (alm_is_paper(problem)) {
        alm_arena arena = solver->workspace;
        alm_fill(problem->variable_count + 1, 0, result.typical_sizes);
        if (result.status == ALM_SOLVED &&
            !alm_passes_audit(problem, &solver->options, solver->inputs, &arena, &result))
            result.notes |= ALM_DEPENDS_ON_UNITS;
    }
    summarise(&result, solver->solution);
    return was_interrupted;
}

ALM_EXPORT void alm_find_derivatives(alm_solver *solver, const alm_real *variables,
                                     const alm_real *weights, alm_real *slots, alm_real *jacobian,
                                     alm_real *hessian, alm_real *tensors) {
    const alm_problem *problem = solver->problem;
    alm_arena arena = solver->workspace;
    alm_evaluator evaluator;
    alm_evaluator_layout(&evaluator, problem, &arena);
    alm_evaluate_inputs(&evaluator, solver->inputs);
    alm_evaluate(&evaluator, variables);
    alm_copy(problem->constraint_count + 1, weights, evaluator.output_weights);
    alm_differentiate(&evaluator);
    if (alm_has_tensors(problem))
        alm_expand(&evaluator, 0);
    alm_copy(problem->slot_count, evaluator.slots, slots);
    alm_copy(problem->jacobian_starts[problem->constraint_count + 1], evaluator.jacobian, jacobian);
    alm_copy(problem->hessian_starts[problem->variable_count], evaluator.hessian, hessian);
    alm_copy(problem->tensor_size, evaluator.tensors, tensors);
}

ALM_EXPORT int alm_prepare_step(alm_solver *solver) {
    alm_result earlier = {0};
    point_into(solver, &earlier);
    return alm_prepare(solver->problem, &solver->options, solver->inputs, solver->workspace,
                       &earlier);
}

ALM_EXPORT void alm_take_step(alm_solver *solver, alm_index max_iterations) {
    const double began = alm_seconds();
    alm_options options = solver->options;
    alm_result result = {.stationarity = NAN, .complementarity = NAN};
    options.max_iterations = max_iterations;
    point_into(solver, &result);
    alm_feed_back(solver->problem, &options, solver->inputs, solver->workspace, &result);
    summarise(&result, solver->solution);
    solver->solution[ALM_SUMMARY_SOLVE_SECONDS] = alm_seconds() - began;
}

ALM_EXPORT int alm_find_sensitivity(alm_solver *solver, alm_real *variable_rates,
                                    alm_real *objective_rates) {
    alm_result solution = {0};
    point_into(solver, &solution);
    return alm_sensitivity(solver->problem, &solver->options, solver->inputs, solver->workspace,
                           &solution, variable_rates, objective_rates);
}
