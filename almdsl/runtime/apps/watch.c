/* What a solve in a larger program needs and an embedded one must not have: a time limit, a log, a
 * growing history and Ctrl-C. */
#include "apps/watch.h"
#include "base/threads.h"
#include "drivers/jumps/jumps.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

/* Only a solve that lasts this long, or has this many rows and columns, pays for a handler. */
#define ALM_SECONDS_BEFORE_HANDLER 0.02
#define ALM_SIZE_FOR_HANDLER 2000

static volatile sig_atomic_t is_interrupted;

static void note_interrupt(int number) {
    (void)number;
    is_interrupted = 1;
}

#ifdef _WIN32
typedef void (*saved_handler)(int);
static void catch_interrupts(saved_handler *saved) {
    *saved = signal(SIGINT, note_interrupt);
}
static void release_interrupts(const saved_handler *saved) {
    signal(SIGINT, *saved);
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
#endif

typedef struct {
    alm_solver *solver;
    double began;
    int has_handler;
    int has_called_hook;
    saved_handler previous_handler;
    size_t history_capacity;
    int logged_lines;
} watcher;

static const char *outcome_text(alm_index outcome) {
    switch (outcome) {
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
    if (p->last_outcome != ALM_GOES_ON)
        fprintf(stderr, "restart with plan %d: %s\n", p->attempt, outcome_text(p->last_outcome));
    if (watch->logged_lines++ % 25 == 0)
        fputs("outer  inner        objective  violation  gradient   penalty   barrier     shift"
              "      step\n",
              stderr);
    fprintf(stderr, "%5d %6d %16.9e %10.2e %9.2e %9.2e %9.2e %9.2e %9.2e\n", p->outer_iterations,
            p->inner_iterations, p->objective, p->violation, p->stationarity, p->penalty,
            p->barrier, p->regularisation, p->step_length);
}

static void record(watcher *watch, const alm_progress *p) {
    alm_solver *solver = watch->solver;
    const alm_index n = solver->problem->variable_count, m = solver->problem->constraint_count;
    const alm_real head[] = {p->penalty,   p->theta,     p->inner_iterations,
                             p->objective, p->violation, p->stationarity};
    const size_t head_size = sizeof head / sizeof *head;
    const size_t width = head_size + (size_t)(n + m) * (p->sides ? 3 : 1);
    if (p->outer_iterations == 0)
        solver->history_length = 0; /* The paper's method may begin again. */
    if ((size_t)solver->history_length == watch->history_capacity) {
        const size_t capacity = 2 * watch->history_capacity + 8;
        alm_real *grown = realloc(solver->history, capacity * width * sizeof *grown);
        if (!grown)
            return;
        solver->history = grown;
        watch->history_capacity = capacity;
    }
    alm_real *entry = solver->history + (size_t)solver->history_length++ * width;
    memcpy(entry, head, sizeof head);
    alm_copy(n, p->variables, entry + head_size);
    alm_copy(m, p->multipliers, entry + head_size + n);
    alm_copy(p->sides ? 2 * (n + m) : 0, p->sides, entry + head_size + n + m);
}

static void begin_catching(watcher *watch) {
    if (!watch->solver->catches_interrupts || watch->has_handler)
        return;
    is_interrupted = 0;
    catch_interrupts(&watch->previous_handler);
    watch->has_handler = 1;
}

static int watch_progress(void *context, const alm_progress *progress) {
    watcher *watch = context;
    alm_solver *solver = watch->solver;
    const double elapsed = alm_seconds() - watch->began;
    if (solver->display == ALM_DISPLAY_LOG)
        log_line(watch, progress);
    solver->latest_objective = progress->objective;
    solver->latest_violation = progress->violation;
    solver->latest_iteration = progress->inner_iterations;
    if (progress->variables)
        record(watch, progress);
    if (elapsed > ALM_SECONDS_BEFORE_HANDLER)
        begin_catching(watch);
    if (solver->on_long_solve && !watch->has_called_hook &&
        progress->inner_iterations >= solver->long_solve_iterations) {
        watch->has_called_hook = 1;
        solver->on_long_solve();
    }
    return elapsed > solver->time_limit || *(volatile alm_index *)&solver->is_cancelled ||
           (watch->has_handler && is_interrupted);
}

ALM_API int alm_solve_watched(alm_solver *solver, alm_result *result) {
    const alm_problem *problem = solver->problem;
    watcher watch = {.solver = solver, .began = alm_seconds()};
    alm_options options = solver->options;
    options.callback = watch_progress;
    options.context = &watch;
    /* A Ctrl-C that Python gets waits for the end of the solve, or is lost within the hook. */
    if (solver->on_long_solve ||
        problem->variable_count + problem->constraint_count > ALM_SIZE_FOR_HANDLER)
        begin_catching(&watch);
    alm_allow_threads(solver->threads);
    alm_solve_with_jumps(problem, &options, solver->inputs, solver->workspace, result);
    alm_end_threads();
    if (watch.has_handler)
        release_interrupts(&watch.previous_handler);
    return watch.has_handler && is_interrupted;
}
