/* What a solve from Python needs and an embedded one must not have: a clock, a log, a growing
 * history and Ctrl-C. */
#include "core/drivers.h"
#include "host/host.h"
#include "host/team.h"
#if !ALM_PAPER && ALM_ORDER >= 2
#include "newton/real_time.h"
#include "newton/sensitivity.h"
#endif
#if ALM_PAPER
#include "verdict/audit.h"
#else
#include "core/jumps.h"
#endif

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

/* Only a solve that lasts this long, or has this many rows and columns, pays for a handler. */
#define ALM_SECONDS_BEFORE_HANDLER 0.02
#define ALM_SIZE_FOR_HANDLER 2000

static volatile sig_atomic_t is_interrupted;

static void note_interrupt(int number) {
    (void)number;
    is_interrupted = 1;
}

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <windows.h>
typedef void (*saved_handler)(int);
static void catch_interrupts(saved_handler *saved) {
    *saved = signal(SIGINT, note_interrupt);
}
static void release_interrupts(const saved_handler *saved) {
    signal(SIGINT, *saved);
}
ALM_API double alm_seconds(void) {
    LARGE_INTEGER ticks, per_second;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&per_second);
    return (double)ticks.QuadPart / (double)per_second.QuadPart;
}
#else
typedef struct sigaction saved_handler;
static void catch_interrupts(saved_handler *saved) {
    struct sigaction action;
    memset(&action, 0, sizeof action);
    action.sa_handler = note_interrupt;
    sigaction(SIGINT, &action, saved);
}
static void release_interrupts(const saved_handler *saved) {
    sigaction(SIGINT, saved, NULL);
}
ALM_API double alm_seconds(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}
#endif

typedef struct {
    alm_call *call;
    double began;
    int has_handler;
    int has_called_hook;
    saved_handler previous_handler;
    size_t history_capacity;
    int logged_lines;
} watcher;

static const char *setback_text(alm_index setback) {
    switch (setback) {
    case ALM_WAS_STUCK_INFEASIBLE:
        return "no nearby point violates the constraints less";
    case ALM_FOUND_NO_STEP:
        return "line searches found no better point";
    case ALM_MADE_NO_PROGRESS:
        return "the error has stopped falling";
    case ALM_FIT_DEGENERATED:
        return "the fit made no headway, or a variable lost its effect on it";
    case ALM_WAS_NEARLY_FEASIBLE:
        return "the constraints clash within the tolerance, and are moved by that much";
    case ALM_PASSED_BETTER_POINT:
        return "an earlier feasible point was better";
    case ALM_RAN_AWAY:
        return "the variables ran away";
    default:
        return "the model has no value at the last start tried";
    }
}

static void log_line(watcher *watch, const alm_progress *p) {
    if (p->setback != ALM_NO_SETBACK)
        fprintf(stderr, "restart with plan %d: %s\n", p->attempt, setback_text(p->setback));
    if (watch->logged_lines++ % 25 == 0)
        fputs("outer  inner        objective  violation  gradient   penalty   barrier     shift"
              "      step\n",
              stderr);
    fprintf(stderr, "%5d %6d %16.9e %10.2e %9.2e %9.2e %9.2e %9.2e %9.2e\n", p->outer_iterations,
            p->inner_iterations, p->objective, p->violation, p->stationarity, p->penalty,
            p->barrier, p->regularisation, p->step_length);
}

static void record(watcher *watch, const alm_progress *p) {
    alm_call *call = watch->call;
    const alm_index n = call->problem->variable_count, m = call->problem->constraint_count;
    const alm_real head[] = {p->penalty,   p->theta,     p->inner_iterations,
                             p->objective, p->violation, p->stationarity};
    const size_t head_size = sizeof head / sizeof *head;
    const size_t width = head_size + (size_t)(n + m) * (p->sides ? 3 : 1);
    if (p->outer_iterations == 0)
        call->history_length = 0; /* The paper's method may begin again. */
    if ((size_t)call->history_length == watch->history_capacity) {
        const size_t capacity = 2 * watch->history_capacity + 8;
        alm_real *grown = realloc(call->history, capacity * width * sizeof *grown);
        if (!grown)
            return;
        call->history = grown;
        watch->history_capacity = capacity;
    }
    alm_real *entry = call->history + (size_t)call->history_length++ * width;
    memcpy(entry, head, sizeof head);
    alm_copy(n, p->variables, entry + head_size);
    alm_copy(m, p->multipliers, entry + head_size + n);
    alm_copy(p->sides ? 2 * (n + m) : 0, p->sides, entry + head_size + n + m);
}

static void begin_catching(watcher *watch) {
    if (!watch->call->catches_interrupts || watch->has_handler)
        return;
    is_interrupted = 0;
    catch_interrupts(&watch->previous_handler);
    watch->has_handler = 1;
}

static int watch_progress(void *context, const alm_progress *progress) {
    watcher *watch = context;
    alm_call *call = watch->call;
    const double elapsed = alm_seconds() - watch->began;
    if (call->display == ALM_DISPLAY_LOG)
        log_line(watch, progress);
    call->latest_objective = progress->objective;
    call->latest_violation = progress->violation;
    call->latest_iteration = progress->inner_iterations;
    if (progress->variables)
        record(watch, progress);
    if (elapsed > ALM_SECONDS_BEFORE_HANDLER)
        begin_catching(watch);
    if (call->on_long_solve && !watch->has_called_hook &&
        progress->inner_iterations >= call->long_solve_iterations) {
        watch->has_called_hook = 1;
        call->on_long_solve();
    }
    return elapsed > call->time_limit || *(volatile alm_index *)&call->is_cancelled ||
           (watch->has_handler && is_interrupted);
}

/* The solution array holds the result's fields, as reals, and then its five arrays. */
static void point_into(const alm_call *call, alm_result *result) {
    const alm_index n = call->problem->variable_count, m = call->problem->constraint_count;
    result->variables = call->solution + ALM_SUMMARY_SIZE;
    result->multipliers = result->variables + n;
    result->bound_multipliers = result->multipliers + m;
    result->bodies = result->bound_multipliers + n;
    result->typical_sizes = result->bodies + m;
    result->status = (alm_index)call->solution[ALM_SUMMARY_STATUS];
    result->objective = call->solution[ALM_SUMMARY_OBJECTIVE];
    result->feasibility = call->solution[ALM_SUMMARY_FEASIBILITY];
    result->penalty = call->solution[ALM_SUMMARY_PENALTY];
    result->barrier = call->solution[ALM_SUMMARY_BARRIER];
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

ALM_EXPORT int alm_host_solve(alm_call *call) {
    watcher watch = {.call = call, .began = alm_seconds()};
    alm_options options = call->options;
    alm_result result;
    options.callback = watch_progress;
    options.context = &watch;
    point_into(call, &result);
    /* A Ctrl-C that Python gets waits for the end of the solve, or is lost within the hook. */
    if (call->on_long_solve ||
        call->problem->variable_count + call->problem->constraint_count > ALM_SIZE_FOR_HANDLER)
        begin_catching(&watch);
    alm_allow_threads(call->threads);
#if ALM_PAPER
    alm_solve(call->problem, &options, call->inputs, call->workspace, &result);
#else
    result.notes = (alm_index)call->solution[ALM_SUMMARY_NOTES];
    alm_solve_with_jumps(call->problem, &options, call->inputs, call->workspace, &result);
#endif
    alm_end_threads();
    call->solution[ALM_SUMMARY_SOLVE_SECONDS] = alm_seconds() - watch.began;
#if ALM_PAPER
    alm_arena arena = call->workspace;
    alm_fill(call->problem->variable_count + 1, 0, result.typical_sizes);
    if (result.status == ALM_SOLVED &&
        !alm_passes_audit(call->problem, &options, call->inputs, &arena, &result))
        result.notes |= ALM_DEPENDS_ON_UNITS;
#endif
    summarise(&result, call->solution);
    if (watch.has_handler)
        release_interrupts(&watch.previous_handler);
    return watch.has_handler && is_interrupted;
}

ALM_EXPORT void alm_host_free_history(alm_call *call) {
    free(call->history);
    call->history = NULL;
    call->history_length = 0;
}

ALM_EXPORT void alm_host_measure(const alm_problem *problem, alm_arena *needed) {
    alm_session session;
    alm_arena after = {0}; /* What follows the method takes the same workspace. */
#if !ALM_PAPER
    if (problem->region) {
        alm_measure_jumps(problem, needed);
        after = *needed;
        alm_host_measure(problem->region, &after);
    }
#endif
    alm_session_layout(&session, problem, needed);
    alm_drive(&session, needed);
#if ALM_PAPER
    const alm_options options = {0};
    alm_passes_audit(problem, &options, NULL, &after, NULL);
#endif
    needed->real_count =
        after.real_count > needed->real_count ? after.real_count : needed->real_count;
    needed->index_count =
        after.index_count > needed->index_count ? after.index_count : needed->index_count;
}

/* Derivatives at a point, for the given weights of the outputs. */
ALM_EXPORT void alm_host_differentiate(alm_call *call, const alm_real *variables,
                                       const alm_real *weights, alm_real *slots, alm_real *jacobian,
                                       alm_real *hessian, alm_real *tensors) {
    const alm_problem *problem = call->problem;
    alm_arena arena = call->workspace;
    alm_evaluator evaluator;
    alm_evaluator_layout(&evaluator, problem, &arena);
    alm_evaluate_inputs(&evaluator, call->inputs);
    alm_evaluate(&evaluator, variables);
    alm_copy(problem->constraint_count + 1, weights, evaluator.output_weights);
    alm_differentiate(&evaluator);
#if ALM_ORDER >= 3
    alm_expand(&evaluator, 0);
#endif
    alm_copy(problem->slot_count, evaluator.slots, slots);
    alm_copy(problem->jacobian_starts[problem->constraint_count + 1], evaluator.jacobian, jacobian);
    alm_copy(problem->hessian_starts[problem->variable_count], evaluator.hessian, hessian);
    alm_copy(problem->tensor_size, evaluator.tensors, tensors);
}

#if !ALM_PAPER && ALM_ORDER >= 2
ALM_EXPORT int alm_host_prepare(alm_call *call) {
    alm_result earlier = {0};
    point_into(call, &earlier);
    return alm_prepare(call->problem, &call->options, call->inputs, call->workspace, &earlier);
}

ALM_EXPORT void alm_host_feed_back(alm_call *call, alm_index max_iterations) {
    const double began = alm_seconds();
    alm_options options = call->options;
    alm_result result = {.stationarity = NAN, .complementarity = NAN};
    options.max_iterations = max_iterations;
    point_into(call, &result);
    alm_feed_back(call->problem, &options, call->inputs, call->workspace, &result);
    summarise(&result, call->solution);
    call->solution[ALM_SUMMARY_SOLVE_SECONDS] = alm_seconds() - began;
}

ALM_EXPORT int alm_host_sensitivity(alm_call *call, alm_real *variable_rates,
                                    alm_real *objective_rates) {
    alm_result solution = {0};
    point_into(call, &solution);
    return alm_sensitivity(call->problem, &call->options, call->inputs, call->workspace, &solution,
                           variable_rates, objective_rates);
}
#endif
