/* The interface of the library for local solves. Python makes its ctypes structures from this
 * header.
 *
 *     alm_solver *solver = alm_create_solver(&problem);
 *     solver->options = ...;  solver->inputs[0] = ...;
 *     alm_run(solver);
 *     solver->solution[ALM_SUMMARY_STATUS] ...
 *     alm_destroy_solver(solver);
 *
 * A problem is constant tables (model/problem.h), which any number of solvers may share. A solver
 * is for one thread at a time. */
#ifndef ALM_ALMDSL_H
#define ALM_ALMDSL_H

#include "session/options.h"

#ifdef _WIN32
#define ALM_EXPORT __declspec(dllexport)
#else
#define ALM_EXPORT __attribute__((visibility("default")))
#endif

enum { ALM_DISPLAY_NONE, ALM_DISPLAY_LOG };

/* A solution is these numbers, and then the variables, the multipliers, the bounds' multipliers,
 * the constraints' bodies and the typical sizes. */
enum {
    ALM_SUMMARY_STATUS,
    ALM_SUMMARY_OBJECTIVE,
    ALM_SUMMARY_FEASIBILITY,
    ALM_SUMMARY_STATIONARITY,
    ALM_SUMMARY_COMPLEMENTARITY,
    ALM_SUMMARY_PENALTY,
    ALM_SUMMARY_BARRIER,
    ALM_SUMMARY_NOTES,
    ALM_SUMMARY_OUTER_ITERATIONS,
    ALM_SUMMARY_INNER_ITERATIONS,
    ALM_SUMMARY_FEASIBILITY_ITERATIONS,
    ALM_SUMMARY_FUNCTION_EVALUATIONS,
    ALM_SUMMARY_DERIVATIVE_EVALUATIONS,
    ALM_SUMMARY_FACTORISATIONS,
    ALM_SUMMARY_SOLVE_SECONDS,
    ALM_SUMMARY_SIZE
};

typedef void (*alm_hook)(void);

typedef struct {
    /* For the caller to set. */
    alm_options options;
    alm_real *inputs;
    alm_real *solution; /* Also the start, unless the options say that it is cold. */
    alm_real time_limit;
    alm_index display;
    alm_index threads; /* The most that a solve may use. */
    alm_index catches_interrupts;
    alm_index is_cancelled; /* Another thread may set it. */
    /* If this is set, it is called once after so many iterations, and may compile the kernels. */
    alm_hook on_long_solve;
    alm_index long_solve_iterations;

    /* For the caller to read. The first three are for another thread to show. */
    alm_real latest_objective;
    alm_real latest_violation;
    alm_index latest_iteration;
    alm_real *history; /* A record for each outer iteration, if the options ask for that. */
    alm_index history_length;

    /* The library's own. */
    const alm_problem *problem;
    alm_problem *own_problem; /* A copy, once the bounds have been changed. */
    alm_arena workspace;
} alm_solver;

/* Null if memory is short. The problem must outlast it. */
ALM_EXPORT alm_solver *alm_create_solver(const alm_problem *problem);
ALM_EXPORT void alm_destroy_solver(alm_solver *solver);
/* How large a workspace is, here or in a bundle. */
ALM_EXPORT void alm_measure_workspace(const alm_problem *problem, alm_arena *needed);
/* For the variables, then the constraints, in place of the problem's own. Returns 0, and changes
 * nothing, if memory is short or the problem has jumps. */
ALM_EXPORT int alm_set_bounds(alm_solver *solver, const alm_real *lower, const alm_real *upper);
/* Solve. Returns whether Ctrl-C stopped it. */
ALM_EXPORT int alm_run(alm_solver *solver);
/* The slots, and the derivatives for these weights of the constraints and the objective. */
ALM_EXPORT void alm_find_derivatives(alm_solver *solver, const alm_real *variables,
                                     const alm_real *weights, alm_real *slots, alm_real *jacobian,
                                     alm_real *hessian, alm_real *tensors);

/* These start from the solution, and are for the default method from order 2 up. See
 * drivers/real_time.h and drivers/sensitivity.h. */
ALM_EXPORT int alm_prepare_step(alm_solver *solver);
ALM_EXPORT void alm_take_step(alm_solver *solver, alm_index max_iterations);
ALM_EXPORT int alm_find_sensitivity(alm_solver *solver, alm_real *variable_rates,
                                    alm_real *objective_rates);

#endif
