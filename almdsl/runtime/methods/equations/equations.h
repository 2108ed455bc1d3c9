/* Newton's method for a model with no objective: no barrier and no Hessian take part.
 *
 * With r the amounts by which the constraints miss their limits, a step is the shortest p with
 * r + J p = 0. Each variable is measured by its reach, and each row by its largest entry then. */
#ifndef ALM_EQUATIONS_H
#define ALM_EQUATIONS_H

#include "linear/kkt.h"
#include "session/auxiliaries.h"

/* The most conjugate directions in one step. */
#define ALM_DIRECTIONS 6
/* A factorisation without pivoting needs this much damping. */
#define ALM_LEAST_DAMPING ALM_BY_PRECISION(1e-12, 1e-5)

/* What a solve that resumes needs, besides the arrays. */
typedef struct {
    alm_index mark;
    alm_index start; /* Its kind. */
    alm_index has_given_up;
    alm_index first_block; /* The blocks from this one up to the end are being solved, */
    alm_index end_block;   /* and the variables of the others are held. */
    alm_index failures;
    alm_index idle;    /* Iterations since the error last halved. */
    alm_index will_do; /* The result holds a point that counts as solved, if no better is found. */
    alm_index passes;  /* How many points have passed the full test. */
    alm_index notes;
    alm_real least_error;
    alm_real damping; /* That of the last damped step. */
    alm_real step_length;
    alm_rank best;
} alm_equations_state;

typedef struct {
    alm_session *session;
    alm_index n;
    alm_index m;
    alm_equations_state state;
    alm_kkt kkt;
    alm_real *x;
    alm_real *origin;  /* Where work on the present blocks began. */
    alm_real *reaches; /* 0 for a variable that is held. */
    alm_real *weights; /* Of the rows; 0 for one that takes no part in this step. */
    alm_real *misses;  /* r times the weights. */
    /* These have n + m places. */
    alm_real *trial;
    alm_real *right;
    alm_real *step;
    alm_real *correction;
    alm_real *directions; /* ALM_DIRECTIONS of them. */
} alm_equations;

/* step.c */
/* How far a constraint is beyond its limits at the last values, as written. */
ALM_API alm_real alm_miss_of(const alm_session *session, alm_index row);
/* Set the reaches, weights and misses at x; returns the sum of the squares of the last. */
ALM_API alm_real alm_weigh_equations(alm_equations *system);
/* Each sets `step`, and returns whether it could. The first may enlarge the reaches. */
ALM_API int alm_find_newton_step(alm_equations *system);
ALM_API int alm_find_damped_step(alm_equations *system, alm_real damping);
/* Newton's step for other misses, by the same J. What is left of them follows it. */
ALM_API void alm_solve_linearised(alm_equations *system, const alm_real *misses, alm_real *step);
ALM_API alm_real alm_relative_length(const alm_equations *system, const alm_real *step);

/* search.c */
ALM_API int alm_differentiate_equations(alm_equations *system);
/* Returns whether it moved x. Either way the evaluator has the derivatives there. */
ALM_API int alm_improve_equations(alm_equations *system);

/* attempt.c: returns the status, or ALM_RUNNING if it has failed. */
ALM_API int alm_attempt_equations(alm_equations *system, int is_resumed);

#endif
