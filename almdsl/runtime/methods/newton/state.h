/* What the Newton method carries between iterations, besides its arrays. The file that is named
 * with a part looks after it; a real-time step, which is a method of its own, borrows some. All of
 * it is kept in the workspace for a solve that resumes. */
#ifndef ALM_STATE_H
#define ALM_STATE_H

#include "session/session.h"

/* The earlier merits, and the earlier points of the filter, that a trial is compared with. */
#define ALM_MERIT_MEMORY 4
#define ALM_FILTER_SIZE 16

enum { ALM_FROM_SOLUTION, ALM_FROM_START, ALM_FROM_START_AGAIN, ALM_FROM_INCUMBENT };

/* How one attempt goes about it. */
typedef struct {
    alm_index kind;
    alm_real dual_regularisation; /* The first d, which is 1 / penalty. */
    alm_real barrier;             /* The first mu. */
    alm_real push;                /* How far inside its bounds the start is put. */
    alm_real noise;               /* How far it is moved at random, relative to its size. */
    alm_real reach;               /* How many times max(1, |x|) a step may be. */
    alm_real violation_growth;    /* How many times the first violation a step may leave. */
    alm_real least_shift;
    alm_real ceiling; /* No step may take the objective, as written and minimised, above it. */
    alm_index most_iterations; /* Unless 0. */
    alm_index patience;        /* The most iterations in which the error may fail to halve. */
    alm_index changes_units;   /* Fitted ones if the first attempt had none, and the reverse. */
} alm_strategy;

/* drivers/attempts.c, but for the count of iterations */
typedef struct {
    alm_strategy strategy;
    alm_index number;
    alm_index iterations;
    alm_index last_outcome; /* What ended the attempt before it. */
    alm_index stuck_count;  /* So many ended at a stationary point of the violation. */
    alm_index began_fitted; /* The first cold one had sizes other than 1. */
    alm_index is_as_written;
    alm_index has_allowances;
} alm_attempt;

/* barrier.c */
typedef struct {
    alm_real weight;  /* mu */
    alm_real ceiling; /* On the final mu, once a point has failed the test with it. */
} alm_barrier;

/* multipliers.c */
enum { ALM_NOT_RESTORED, ALM_RESTORING, ALM_RESTORED };

typedef struct {
    alm_real dual_regularisation; /* d */
    alm_real least_regularisation;
    alm_real reference_error; /* The error and the violation when lambda was last set. */
    alm_real reference_violation;
    alm_index since_update;
    alm_index stuck_updates;
    alm_index relaxations;
    alm_index restoration;
} alm_outer_iteration;

/* refit.c */
typedef struct {
    alm_real outgrowth; /* What the last fit during this attempt left of each. */
    alm_real overestimate;
    alm_real first_objective_size; /* The measure of `unbounded`, which no later fit changes. */
    alm_index last_iteration;
    alm_index count;
} alm_refitting;

/* step.c */
typedef struct {
    alm_real current; /* That of the last step. */
    alm_real last_nonzero;
    alm_real least;
    alm_index easy_count; /* How many in a row were enough at the first try. */
} alm_shift;

/* search.c */
typedef struct {
    alm_real violation_cap; /* The most that a step may leave of |r|. */
    alm_real step_length;
    alm_real longest_step;                     /* What the bounds allowed of the last step. */
    alm_real earlier_merits[ALM_MERIT_MEMORY]; /* Each less the current one. */
    alm_real filter_violations[ALM_FILTER_SIZE];
    alm_real filter_objectives[ALM_FILTER_SIZE];
    alm_index filter_count;
    alm_index short_steps;
    alm_index blocked_steps; /* How many in a row the bounds have kept short. */
    alm_index failures;
} alm_search;

/* convergence.c */
typedef struct {
    alm_real least_error;
    alm_real least_objective; /* Among the points that were acceptable, as written and minimised. */
    alm_real violation_mark;  /* The violation and the objective when each last showed progress. */
    alm_real objective_mark;
    alm_index since_least_error;
    alm_index acceptable_iterations;
    alm_real unsettled;
    alm_index idle_settling;
    alm_index is_settling; /* The point passes, but the barrier still holds some variable. */
    alm_index escapes;     /* From saddles. */
} alm_convergence;

/* higher_order.c */
typedef struct {
    alm_index count;      /* Of correctors since the last factorisation. */
    alm_index pause;      /* So many predictors are to go without one, */
    alm_index next_pause; /* and so many after another failure. */
} alm_corrector;

typedef struct {
    alm_attempt attempt;
    alm_barrier barrier;
    alm_outer_iteration penalty;
    alm_refitting refitting;
    alm_shift shift;
    alm_search search;
    alm_convergence convergence;
    alm_corrector corrector;
} alm_newton_state;

/* What a stopped solve leaves in the workspace. */
typedef struct {
    alm_newton_state state;
    alm_rank best;
    alm_index notes;
    alm_index mark; /* Tells it from whatever else a workspace may hold. */
} alm_stopped_solve;

#endif
