/* Jumps, as a sequence of smooth solves. No slope shows a jump, so a solve of the model as written
 * may end beside one, on its worse side, or fail against it.
 *
 * If it has failed, the region in which it ended is solved. Then each region that touches the point
 * is, and a better solution takes its place. Until there is one, less violation counts as better.
 */
#include "drivers/jumps/jumps.h"
#include "drivers/jumps/crossings.h"
#include "session/auxiliaries.h"

/* What the status does not depend on is limited: to so many regions, of so many iterations each. */
#define ALM_OPTIONAL_REGIONS 24
#define ALM_OPTIONAL_ITERATIONS(search)                                                            \
    (alm_has_hessian((search)->regions.held.problem) ? 100 : 5000)
#define ALM_ITERATIONS_TO_PAUSE(search) (5 * ALM_OPTIONAL_ITERATIONS(search))
#define ALM_CROSSINGS_TO_REPORT 1000

static void lay_out_search(alm_jump_search *search, const alm_problem *problem, alm_arena *arena) {
    const alm_index n = problem->variable_count, rows = problem->region->constraint_count;
    alm_regions_layout(&search->regions, problem, arena);
    search->trial.variables = alm_take(arena, n);
    search->trial.multipliers = alm_take(arena, rows);
    search->trial.bound_multipliers = alm_take(arena, n);
    search->trial.bodies = alm_take(arena, rows);
    search->trial.typical_sizes = alm_take(arena, n + 1);
    search->here = alm_take(arena, n);
    search->probe = alm_take(arena, n);
    search->before = alm_take(arena, rows + 1);
    search->own_levels = alm_take(arena, problem->jump_count);
    search->joint_levels = alm_take(arena, problem->jump_count);
    search->pulls = alm_take(arena, problem->jump_count);
    search->arena = *arena;
}

ALM_API void alm_measure_jumps(const alm_problem *problem, alm_arena *needed) {
    alm_jump_search search;
    lay_out_search(&search, problem, needed);
}

static int may_go_on(const alm_jump_search *search) {
    return !search->limit && search->result->status != ALM_UNBOUNDED;
}

/* ---- One solve */

static void add_counts(const alm_result *from, alm_result *to) {
    to->outer_iterations += from->outer_iterations;
    to->inner_iterations += from->inner_iterations;
    to->feasibility_iterations += from->feasibility_iterations;
    to->function_evaluations += from->function_evaluations;
    to->derivative_evaluations += from->derivative_evaluations;
    to->factorisations += from->factorisations;
}

static alm_index iterations_left(const alm_jump_search *search) {
    return search->asked->max_iterations - search->spent.inner_iterations -
           search->spent.feasibility_iterations;
}

static int report_in_total(void *context, const alm_progress *progress) {
    const alm_jump_search *search = context;
    alm_progress total = *progress;
    total.outer_iterations += search->spent.outer_iterations;
    total.inner_iterations += search->spent.inner_iterations;
    return search->asked->callback(search->asked->context, &total);
}

/* With the levels as they are, in at most so many iterations if that is not 0. Returns whether it
 * has found a solution, or that there is no end. */
static int solve_region(alm_jump_search *search, alm_real margin, alm_index most) {
    alm_regions *regions = &search->regions;
    alm_result *trial = &search->trial;
    alm_options options = *search->asked;
    const alm_index left = iterations_left(search);
    const int is_capped = most > 0 && most < left;
    options.max_iterations = is_capped ? most : left;
    options.acceptable_tolerance = margin > 0 ? options.tolerance : options.acceptable_tolerance;
    options.start = ALM_START_GUESS;
    options.reports_outer = 0;
    options.callback = options.callback ? report_in_total : NULL;
    options.context = search;
    alm_set_limits(regions, margin);
    alm_copy(regions->written.n, search->here, trial->variables);
    alm_solve(regions->held.problem, &options, regions->inputs, search->arena, trial);
    add_counts(trial, &search->spent);
    if (trial->status == ALM_TIME_LIMIT || (trial->status == ALM_ITERATION_LIMIT && !is_capped))
        search->limit = trial->status;
    return trial->status == ALM_SOLVED || trial->status == ALM_UNBOUNDED;
}

static alm_real violation_of_trial(const alm_jump_search *search) {
    const alm_regions *regions = &search->regions;
    const alm_real *arguments = search->trial.bodies + regions->written.m;
    alm_real total = alm_written_violation(&regions->written, search->trial.bodies);
    for (alm_index k = 0; k < regions->count; k++)
        total +=
            alm_abs(arguments[k] - alm_clip(arguments[k], regions->lower[k], regions->upper[k]));
    return total;
}

static int trial_is_better(const alm_jump_search *search) {
    const alm_real sign = (alm_real)search->regions.written.problem->objective_sign;
    return !alm_has_solution(search) ||
           sign * (search->result->objective - search->trial.objective) >
               alm_least_jump_gain(search);
}

/* The model as written must have been evaluated at the trial's point. */
static void take_solution(alm_jump_search *search) {
    alm_session *written = &search->regions.written;
    const alm_result *trial = &search->trial;
    alm_result *result = search->result;
    alm_copy(written->n, trial->variables, result->variables);
    alm_copy(written->m, trial->multipliers, result->multipliers);
    alm_copy(search->regions.count, trial->multipliers + written->m, search->pulls);
    alm_copy(written->n, trial->bound_multipliers, result->bound_multipliers);
    alm_copy(written->n + 1, trial->typical_sizes, result->typical_sizes);
    alm_copy(written->m, written->evaluator.outputs, result->bodies);
    result->objective = written->evaluator.outputs[written->m];
    result->feasibility = trial->feasibility;
    result->stationarity = trial->stationarity;
    result->complementarity = trial->complementarity;
    result->penalty = trial->penalty;
    result->barrier = trial->barrier;
    result->status = trial->status;
    result->notes = trial->notes;
    written->result = result;
    alm_complete_result(written);
}

/* A region lacks some of its limits, as x > 0 lacks 0. A solution on one of those counts only if
 * the constraints leave room beyond it, by more than their tolerance would. */
static int is_on_open_limit(alm_jump_search *search, const alm_result *solution) {
    alm_look_at(&search->regions, solution->variables, solution->typical_sizes);
    return alm_set_limits(&search->regions, ALM_CLEAR_OF_TOLERANCE * search->asked->tolerance);
}

/* If there is room, that takes about as long to find as the solution did. */
static int has_room(alm_jump_search *search, const alm_result *solution) {
    return solve_region(search, ALM_CLEAR_OF_TOLERANCE * search->asked->tolerance,
                        ALM_OPTIONAL_ITERATIONS(search) + solution->inner_iterations);
}

/* Where there is no room, the trial's point belongs to another region, which is solved instead. */
static int is_trial_attained(alm_jump_search *search) {
    alm_regions *regions = &search->regions;
    const size_t size = (size_t)regions->count * sizeof *regions->levels;
    for (int turn = 0; turn < 2; turn++) {
        if (!is_on_open_limit(search, &search->trial))
            return 1;
        if (has_room(search, &search->trial))
            return solve_region(search, 0, 0);
        alm_step_onto_limits(regions);
        if (search->limit || memcmp(regions->levels, search->own_levels, size) == 0 ||
            !solve_region(search, 0, ALM_OPTIONAL_ITERATIONS(search)) || !trial_is_better(search))
            break;
    }
    return 0;
}

static void stand_here(alm_jump_search *search) {
    alm_regions *regions = &search->regions;
    alm_copy(regions->count, search->own_levels, regions->levels);
    alm_look_at(regions, search->here, search->result->typical_sizes);
    alm_set_limits(regions, 0);
}

/* Solve with the levels as they are, and move there if that is better. Returns whether it is. */
static int try_region(alm_jump_search *search, int is_needed) {
    alm_regions *regions = &search->regions;
    alm_result *trial = &search->trial;
    const alm_real tolerance = search->asked->acceptable_tolerance;
    int is_better = 0;
    search->optional_left -= !is_needed;
    if (!solve_region(search, 0, is_needed ? 0 : ALM_OPTIONAL_ITERATIONS(search))) {
        const alm_real violation = violation_of_trial(search);
        is_better = !alm_has_solution(search) && violation < (1 - tolerance) * search->violation;
        search->violation = is_better ? violation : search->violation;
        search->is_undecided |= is_needed && trial->feasibility <= tolerance;
    } else if (trial_is_better(search) && is_trial_attained(search) && trial_is_better(search)) {
        is_better = alm_enter_region(regions, trial->variables, trial->typical_sizes, tolerance);
        search->is_undecided |= is_needed;
        if (is_better)
            take_solution(search);
    }
    if (is_better) {
        alm_copy(regions->written.n, trial->variables, search->here);
        alm_copy(regions->count, regions->levels, search->own_levels);
        search->is_at_jump = search->is_undecided = 0;
        search->has_moved = 1;
    }
    stand_here(search);
    return is_better;
}

/* ---- The search */

/* Weighing many crossings takes long, with no iteration at which a deadline would be seen. */
static int is_stopped_at(alm_jump_search *search, alm_index number) {
    if (!search->limit && search->asked->callback && (number + 1) % ALM_CROSSINGS_TO_REPORT == 0) {
        alm_progress progress = {0};
        progress.objective = search->result->objective;
        progress.violation = search->result->feasibility;
        progress.stationarity = search->result->stationarity;
        search->limit = report_in_total(search, &progress) ? ALM_TIME_LIMIT : 0;
    }
    return !may_go_on(search);
}

/* The crossings with this promise: all at once, and then one by one. Returns whether any gained. */
static int try_crossings(alm_jump_search *search, int promise) {
    alm_regions *regions = &search->regions;
    const alm_index end = ALM_CROSSINGS_OF_A_JUMP * regions->count;
    const int is_needed = promise == ALM_PROMISING && alm_has_solution(search);
    alm_index found = 0;
    int has_gained = 0;
    if (!is_needed && search->optional_left <= 0)
        return 0;
    alm_copy(regions->count, search->own_levels, search->joint_levels);
    for (alm_index number = 0; number < end; number++) {
        const alm_index jump = number / ALM_CROSSINGS_OF_A_JUMP;
        if (is_stopped_at(search, number))
            return 0;
        if (promise == ALM_OPTIONAL && alm_has_solution(search) && found >= ALM_OPTIONAL_REGIONS)
            break;
        if (search->joint_levels[jump] != search->own_levels[jump] ||
            alm_promise_of_crossing(search, number) != promise)
            continue;
        found++;
        for (alm_index k = 0; k < regions->count; k++)
            if (regions->levels[k] != search->own_levels[k])
                search->joint_levels[k] = regions->levels[k];
    }
    alm_copy(regions->count, search->joint_levels, regions->levels);
    if (found > 1 && try_region(search, 0))
        return 1;
    for (alm_index number = 0; found > 0 && number < end; number++) {
        if (is_stopped_at(search, number) || (!is_needed && search->optional_left <= 0))
            break;
        if (alm_promise_of_crossing(search, number) == promise)
            has_gained |= try_region(search, is_needed);
    }
    return has_gained;
}

/* Some jumps show only together, as those of `x > 0 or y > 0` do. */
static int try_all_on_one_side(alm_jump_search *search) {
    for (int pattern = 0; pattern < ALM_UNIFORM_PATTERNS && alm_has_solution(search); pattern++)
        if (may_go_on(search) && alm_promise_of_all(search, pattern) == ALM_PROMISING &&
            try_region(search, 1))
            return 1;
    return 0;
}

/* An `if` is often continuous. A few evaluations find that out for all near thresholds. */
static int is_continuous_here(alm_jump_search *search) {
    for (int pattern = 0; pattern < ALM_PATTERNS; pattern++)
        if (alm_promise_of_all(search, pattern) != ALM_POINTLESS)
            return 0;
    return 1;
}

static void search_regions(alm_jump_search *search) {
    while (may_go_on(search)) {
        if (try_crossings(search, ALM_PROMISING) || try_all_on_one_side(search))
            continue;
        if (search->limit || try_crossings(search, ALM_OPTIONAL))
            continue;
        if (alm_has_solution(search) && search->limit == ALM_ITERATION_LIMIT)
            search->limit = 0; /* All that was needed had been tried. */
        return;
    }
}

/* A solve as written can be on the better side of a jump by no more than it violates a constraint.
 */
static void confirm_own_side(alm_jump_search *search) {
    stand_here(search);
    if (!is_on_open_limit(search, search->result) || has_room(search, search->result) ||
        search->limit)
        return;
    search->result->status = ALM_STALLED;
    search->optional_left = ALM_OPTIONAL_REGIONS;
    stand_here(search);
    search_regions(search);
}

static int stand_at_result(alm_jump_search *search, const alm_real *inputs) {
    alm_regions *regions = &search->regions;
    if (!alm_regions_take_inputs(regions, inputs) ||
        !alm_all_finite(regions->written.n, search->result->variables))
        return 0;
    alm_copy(regions->written.n, search->result->variables, search->here);
    alm_find_region(regions, search->here);
    alm_copy(regions->count, regions->levels, search->own_levels);
    alm_fill(regions->count, 0, search->pulls);
    search->violation = ALM_INFINITY;
    search->optional_left = ALM_OPTIONAL_REGIONS;
    stand_here(search);
    return 1;
}

/* Returns whether there is anything to search. */
static int begin_at_result(alm_jump_search *search, const alm_real *inputs) {
    if (!stand_at_result(search, inputs))
        return 0;
    if (alm_has_solution(search))
        return !is_continuous_here(search);
    try_region(search, 1);
    return 1;
}

/* The model as written would only fail at the same jump again. */
static int begin_at_earlier_jump(alm_jump_search *search, const alm_real *inputs) {
    alm_result *result = search->result;
    if (search->asked->start < ALM_START_WARM || !(result->notes & ALM_AT_JUMP))
        return 0;
    const alm_index status = result->status;
    if (status != ALM_SOLVED && status != ALM_ITERATION_LIMIT && status != ALM_TIME_LIMIT)
        return 0;
    result->status = ALM_STALLED;
    if (begin_at_result(search, inputs) && result->status != ALM_STALLED)
        return 1;
    result->status = status;
    search->limit = search->is_undecided = search->has_moved = 0;
    return 0;
}

/* Steps to and fro across a threshold may never end, so the solve pauses to look for that. */
static int begin_as_written(alm_jump_search *search, const alm_problem *problem,
                            const alm_real *inputs) {
    alm_result *result = search->result;
    alm_options options = *search->asked;
    options.callback = options.callback ? report_in_total : NULL;
    options.context = search;
    for (;; options.start = ALM_START_RESUME) {
        const int pauses = ALM_ITERATIONS_TO_PAUSE(search) < iterations_left(search);
        options.max_iterations = pauses ? ALM_ITERATIONS_TO_PAUSE(search) : iterations_left(search);
        alm_solve(problem, &options, inputs, search->arena, result);
        add_counts(result, &search->spent);
        if (result->status != ALM_ITERATION_LIMIT || !pauses)
            break;
        if (stand_at_result(search, inputs) && alm_is_near_a_threshold(search)) {
            result->status = ALM_STALLED;
            break;
        }
    }
    const alm_index status = result->status;
    return (status == ALM_SOLVED || status == ALM_STALLED || status == ALM_INFEASIBLE) &&
           begin_at_result(search, inputs);
}

ALM_API void alm_solve_with_jumps(const alm_problem *problem, const alm_options *options,
                                  const alm_real *inputs, alm_arena workspace, alm_result *result) {
    if (!problem->region) {
        alm_solve(problem, options, inputs, workspace, result);
        return;
    }
    alm_jump_search search;
    memset(&search, 0, sizeof search);
    search.asked = options;
    search.result = result;
    lay_out_search(&search, problem, &workspace);
    if (begin_at_earlier_jump(&search, inputs) || begin_as_written(&search, problem, inputs))
        search_regions(&search);
    if (search.is_at_jump && !search.has_moved && !search.limit && alm_has_solution(&search))
        confirm_own_side(&search);
    if (search.limit || search.is_at_jump)
        result->notes |= ALM_AT_JUMP;
    if (search.limit)
        result->status = search.limit;
    else if (search.is_undecided && alm_has_solution(&search))
        result->status = ALM_STALLED;
    result->outer_iterations = result->inner_iterations = result->feasibility_iterations = 0;
    result->function_evaluations = result->derivative_evaluations = result->factorisations = 0;
    add_counts(&search.spent, result);
}
