/* The augmented Lagrangian P(x, lambda, sigma) of Grapiglia and Yuan, and its minimisation.
 *
 * Each finite bound of a variable or constraint is a *side*, with c(x) = value - lower or
 * c(x) = upper - value. An equality has its lower side only. */
#ifndef ALM_PENALTY_H
#define ALM_PENALTY_H

#include "linear/kkt.h"
#include "session/session.h"

#define ALM_MEMORY 20

/* What carries over between iterations, besides the arrays. The workspace keeps it for a solve that
 * resumes. */
typedef struct {
    alm_real sigma;
    alm_real feasible_enough;   /* If positive, the minimisation ends at a violation this small. */
    alm_real first_value;       /* Of P, when the minimisation under way began. */
    alm_real least_gradient;    /* Since P last fell by more than its rounding, */
    alm_index idle_steps;       /* and the steps since either happened. */
    alm_index is_in_subproblem; /* The next minimisation continues one that was stopped. */

    /* Of the loop around the minimisations. */
    alm_real error;     /* Theta, or the violation, before this round. */
    alm_real tolerance; /* Of the subproblem, where that is not fixed. */
    alm_real margin;    /* How far inside the inequalities a feasible point is sought. */
    alm_index round;    /* The paper's k, the start being tried, or how many updates were idle. */
    alm_index is_stuck; /* The best start so far ended at a stationary point of the violation. */

    /* Of the inner methods. */
    alm_real cubic_weight;
    alm_real tensor_weight;
    alm_real shift;          /* That of the last cubic step, where the next may need one too. */
    alm_real trusted_length; /* That of the last step of order 3 and up, or 0 if it failed. */
    alm_index has_stepped;
    alm_index owes_strict_step;
    alm_index pair_count;
} alm_penalty_state;

typedef struct {
    alm_session *session;
    alm_index n;
    alm_index size;   /* Variables and constraints. */
    alm_real *scales; /* The session's. */
    alm_real horizon; /* P has run away below minus this. */
    alm_real *sides;  /* lambda: for the lower sides, then the upper ones. */
    alm_penalty_state state;
    alm_index *iterations;
    alm_real *anchor; /* Where the loop began: the paper's x_0, or a point to fall back on. */
    alm_real *stopped_state;
    alm_real *stopped_x;
    alm_real *stopped_sides;

    /* The current point. */
    alm_real *x;
    alm_real *gradient;
    alm_real value;
    alm_real step_length;

    /* The last point evaluated. */
    alm_real *forces;  /* lambda - sigma c of the lower side, less that of the upper side. */
    alm_real *actives; /* How many of the two sides are in their quadratic part. */
    alm_real rounding; /* The error to expect in P. */

    alm_real *trial;
    alm_real *trial_gradient;
    alm_real *step;
    /* Of quasi_newton.c. */
    alm_real *moves;
    alm_real *gradient_changes;
    alm_real *is_free;
    /* Of cubic.c and tensor.c. */
#if ALM_HAS_HESSIAN
    alm_kkt kkt;
#endif
    alm_real *right;
    alm_real *row_activity;
    alm_real *eigenvector;
    /* While a Taylor model is minimised, P includes weight |x - centre|^(p+1) / (p+1). */
    alm_real *centre;
    alm_real *centre_gradient;
    alm_real *last_persistent;
    alm_real *offset;
    alm_real *bent_offset;
} alm_penalty;

ALM_API void alm_penalty_layout(alm_penalty *penalty, alm_session *session, alm_arena *arena);
/* c(x) of a side at the last point evaluated; infinite if there is no such side. */
ALM_API alm_real alm_side_value(const alm_penalty *penalty, alm_index side);
ALM_API int alm_is_equality(const alm_penalty *penalty, alm_index side);
/* P at a point; infinite where the model is undefined. */
ALM_API alm_real alm_penalty_value(alm_penalty *penalty, const alm_real *point);
/* Its gradient at the last point evaluated; returns whether the derivatives are finite. */
ALM_API int alm_penalty_gradient(alm_penalty *penalty, alm_real *gradient);
ALM_API int alm_move_to(alm_penalty *penalty, const alm_real *point);
/* Descend until the gradient is within the tolerance at a point no higher than the first. Returns
 * ALM_SOLVED then, and otherwise what prevented it. */
ALM_API int alm_minimise(alm_penalty *penalty, alm_real tolerance);
/* lambda <- lambda - sigma c, cut off at zero for an inequality. */
ALM_API void alm_update_sides(alm_penalty *penalty);
ALM_API void alm_sides_from_result(alm_penalty *penalty);
ALM_API void alm_sides_to_multipliers(const alm_penalty *penalty, alm_real *multipliers);
ALM_API alm_real alm_side_violation(const alm_penalty *penalty);
ALM_API alm_progress alm_penalty_progress(const alm_penalty *penalty);

/* resume.c */
ALM_API void alm_stop_layout(alm_penalty *penalty, alm_arena *arena);
/* Keep the iterate in the workspace if the status is a limit, and return the status. */
ALM_API int alm_keep_if_stopped(alm_penalty *penalty, int status, int is_in_subproblem);
/* Whether to go on from a stopped solve. Asked once, at the start of every solve. */
ALM_API int alm_can_resume(alm_penalty *penalty);
/* Move to its iterate; returns whether the model is defined there. */
ALM_API int alm_resume(alm_penalty *penalty);

/* The inner methods, for order 1, 2, and 3 and up. A step returns 0 if it finds no descent. */
ALM_API void alm_quasi_newton_layout(alm_penalty *penalty, alm_arena *arena);
ALM_API void alm_quasi_newton_reset(alm_penalty *penalty);
ALM_API int alm_quasi_newton_step(alm_penalty *penalty);
ALM_API void alm_cubic_layout(alm_penalty *penalty, alm_arena *arena);
ALM_API void alm_cubic_reset(alm_penalty *penalty);
ALM_API int alm_cubic_step(alm_penalty *penalty);
ALM_API int alm_tensor_step(alm_penalty *penalty);

/* cubic.c */
ALM_API alm_real alm_power(alm_real base, alm_index exponent);
/* P has just been found to be `value` at the trial point. Take that if P falls by enough of
 * `predicted`, and adapt the weight of a term in |step|^power / power so that the model would have
 * matched. */
ALM_API int alm_judge_trial(alm_penalty *penalty, alm_real value, alm_real predicted,
                            alm_real length, alm_index power, alm_real *weight);
/* A step on a Taylor model with the last factorisation. Returns whether it was taken. */
ALM_API int alm_chord_step(alm_penalty *penalty);

/* feasibility.c: move x to a feasible point, and return ALM_SOLVED or why there is none. The state
 * is that of a search that was stopped, or else zero. */
ALM_API int alm_find_feasible_point(alm_penalty *penalty);

/* The two loops around the minimisations, in paper.c and first_order.c. Each returns the status,
 * and only takes its share of the workspace if that has no arrays. */
ALM_API int alm_solve_as_in_paper(alm_session *session, alm_arena *arena);
ALM_API int alm_solve_at_first_order(alm_session *session, alm_arena *arena);

#endif
