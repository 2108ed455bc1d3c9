/* What goes into a solve, and what comes out. */
#ifndef ALM_OPTIONS_H
#define ALM_OPTIONS_H

#include "model/problem.h"

enum {
    ALM_SOLVED,
    ALM_INFEASIBLE,
    ALM_UNBOUNDED,
    ALM_ITERATION_LIMIT,
    ALM_TIME_LIMIT,
    ALM_STALLED,
    ALM_EVALUATION_ERROR,
    ALM_INVALID_INPUT,
    ALM_RUNNING
};

enum {
    ALM_START_COLD,   /* From the model's own start. */
    ALM_START_GUESS,  /* From the result's variables. */
    ALM_START_WARM,   /* From its multipliers, penalty, barrier weight and typical sizes too. */
    ALM_START_RESUME, /* From where the last solve on this workspace was stopped. */
    ALM_START_RANDOM  /* A guess that is one of many. With pairs, its own branch is tried first. */
};

enum { ALM_RULE_POWER, ALM_RULE_EXPONENTIAL, ALM_RULE_MULTIPLICATIVE };

enum {
    ALM_FOUND_FEASIBLE_START = 1, /* The paper's method had to find its x_0. */
    ALM_MULTIPLIERS_DIVERGE = 2,
    ALM_LEFT_SADDLE = 4,
    ALM_MOVED_START = 8, /* The model has no value, or no derivative, at the start. */
    ALM_RESTARTED = 16,
    ALM_PENALTY_TOO_SMALL = 32,  /* A subproblem of the paper's method has no minimum. */
    ALM_DEPENDS_ON_UNITS = 64,   /* The paper's test passes, but not the default method's. */
    ALM_WEAKLY_STATIONARY = 128, /* Not all branches that meet at the point could be tested. */
    ALM_SMOOTH_REWRITE = 256,    /* The paper's method was given that, not the model as written. */
    ALM_REAL_TIME_STEP = 512,
    ALM_ON_PLATEAU = 1024, /* A variable of a fit has all but lost its effect. */
    ALM_AT_JUMP = 2048,    /* The model jumps at the point, which no multiplier shows. */
    ALM_CUT_OFF = 4096     /* It is infeasible only in that nothing near beats the cutoff. */
};

/* How an attempt of the default method ends. */
enum {
    ALM_GOES_ON,
    ALM_FOUND_SOLUTION,
    ALM_FOUND_NO_BOTTOM,
    ALM_PASSED_CUTOFF,
    ALM_RAN_OUT_OF_ITERATIONS,
    ALM_RAN_OUT_OF_TIME,
    ALM_NEEDS_ORIGIN,
    /* After these, another attempt may do better. */
    ALM_WAS_STUCK_INFEASIBLE,
    ALM_WAS_NEARLY_FEASIBLE,
    ALM_FOUND_NO_STEP,
    ALM_MADE_NO_PROGRESS,
    ALM_RAN_AWAY,
    ALM_HAD_NO_START,
    ALM_FIT_DEGENERATED,
    ALM_PASSED_BETTER_POINT
};

/* The state after an inner iteration or, if `variables` is set, after an outer one. */
typedef struct {
    alm_index outer_iterations;
    alm_index inner_iterations;
    alm_index attempt;
    alm_index
        last_outcome; /* At the first iteration of a restart, what ended the attempt before. */
    alm_real objective;
    alm_real violation;
    alm_real stationarity;
    alm_real penalty;
    alm_real barrier;
    alm_real regularisation;
    alm_real step_length;
    alm_real theta;
    const alm_real *variables;
    const alm_real *multipliers;
    const alm_real *sides; /* The paper's lambda: for each lower bound, then each upper bound. */
} alm_progress;

/* Returns nonzero to stop the solve with ALM_TIME_LIMIT. */
typedef int (*alm_callback)(void *context, const alm_progress *progress);

typedef struct {
    alm_real tolerance;
    alm_real acceptable_tolerance;
    alm_real penalty; /* The first one; 0 for the method's default. */
    alm_real barrier;
    alm_real alpha;
    alm_real gamma;
    alm_index penalty_rule;
    alm_index max_iterations;
    alm_index scaling; /* 0 to work in the units as written. */
    alm_index start;
    alm_index never_restarts; /* The first attempt is the only one. */
    alm_index has_cutoff;
    alm_real cutoff; /* Only a better objective is wanted. If there is none: see ALM_CUT_OFF. */
    alm_real max_violation;        /* As written, and beyond rounding; 0 for no such limit. */
    alm_real negligible_violation; /* As written. A system that gets no further is solved by it. */
    alm_real bound_push;           /* How far inside its bounds a cold start is put. */
    alm_index reports_outer;
    alm_callback callback;
    void *context;
} alm_options;

/* Multipliers are rates of change of the objective, as written, with a limit or bound. */
typedef struct {
    alm_real *variables;
    alm_real *multipliers;
    alm_real *bound_multipliers;
    alm_real *bodies;
    alm_real
        *typical_sizes; /* Of the variables, then of the objective: see session/units/sizes.h. */
    alm_real objective;
    alm_real feasibility;
    alm_real stationarity;
    alm_real complementarity;
    alm_real penalty;
    alm_real barrier;
    alm_index status;
    alm_index notes;
    alm_index outer_iterations;
    alm_index inner_iterations;
    alm_index feasibility_iterations;
    alm_index function_evaluations;
    alm_index derivative_evaluations;
    alm_index factorisations;
} alm_result;

#endif
