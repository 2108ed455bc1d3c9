/* The default method: Newton steps on a primal-dual augmented Lagrangian, bounds in a barrier.
 *
 * The point is w = (x, s), with a slack s for each scaled constraint, fixed for an equality.
 * With r = c(x) - s, multipliers y for L = f + y'r, their estimate lambda and d = 1 / penalty, each
 * step descends on the merit function
 *
 *     f - mu sum(log gap) + lambda'r + (|r|^2 + |r + d (lambda - y)|^2) / (2 d). */
#ifndef ALM_NEWTON_H
#define ALM_NEWTON_H

#include "session/auxiliaries.h"
#include "linear/kkt.h"
#include "methods/newton/state.h"
#include "session/units/scales.h"
#include "session/verdict/outcome.h"

/* The d of nearly pure Newton steps. */
#define ALM_FIRST_REGULARISATION ALM_BY_PRECISION(1e-8, 1e-5)
/* The most that mu may be at a point that should stay near where it is. */
#define ALM_LARGEST_WARM_BARRIER ALM_REAL(1e-3)
/* An attempt is given up when its error has not halved in this many iterations. */
#define ALM_PATIENCE 150
/* Rounding may leave this share of a large value unsettled. */
#define ALM_LAST_DIGITS (64 * ALM_EPSILON)
/* A step below this length was cut short by the bounds. */
#define ALM_FAIR_STEP ALM_REAL(0.5)
/* When mu is raised to get a point moving, it stays below this. */
#define ALM_LARGEST_RAISED_BARRIER ALM_REAL(0.1)
/* Each bound also pulls by this much of mu, or it would drive an idle unknown to infinity. */
#define ALM_DAMPING ALM_REAL(1e-5)
/* The least d of a solve that goes well, and of any. */
#define ALM_LEAST_REGULARISATION ALM_BY_PRECISION(1e-9, 1e-6)
#define ALM_SMALLEST_REGULARISATION ALM_BY_PRECISION(1e-18, 1e-8)
/* The first multiple of the identity that is tried on a matrix of the wrong inertia. */
#define ALM_FIRST_SHIFT ALM_REAL(1e-4)
/* A step of which the bounds allow this much is long enough. */
#define ALM_AMPLE_ROOM ALM_REAL(0.9)
/* Curvature counts as negative below this multiple of the Hessian's largest entry. */
#define ALM_FLAT ALM_BY_PRECISION(1e-7, 1e-3)

typedef struct {
    alm_real *w;
    alm_real *y;
    alm_real *residuals; /* r */
    alm_real *gaps;      /* From each bound to its unknown. */
    alm_real objective;
} alm_point;

/* Errors of the current point, in the maximum norm. */
typedef struct {
    alm_real violation; /* As the session ranks points. */
    alm_real unscaled_dual;
    alm_real dual; /* The same, relative to multipliers that are large. */
    alm_real primal;
    alm_real shifted_primal; /* r + d (lambda - y) */
    alm_real priced;         /* y r: what the violation is worth in the objective. */
    alm_real total_priced;   /* y'r */
    alm_real gross_priced;   /* The sum of |y r|. */
    alm_real mean_product;   /* Of gap z. */
    alm_real centrality;     /* gap z - mu */
    alm_real complementarity;
    alm_real barrier_problem; /* The largest of dual, primal and centrality. */
    alm_real overall;         /* The same with complementarity. */
} alm_errors;

typedef struct {
    alm_session *session;
    alm_index n;
    alm_index m;
    int is_constrained; /* Some constraint is left after presolve. */
    alm_kkt kkt;
    alm_newton_state state;
    alm_errors errors;
    alm_point point;
    alm_point trial;
    alm_real *stopped; /* Room for an alm_stopped_solve. */
    alm_real *origin;  /* Where cold attempts start, as written. */
    alm_real
        *allowances; /* How far each limit has been moved, as written: see drivers/attempts.c. */
    alm_real *lower; /* Of w. */
    alm_real *upper;
    alm_real *estimates;         /* lambda */
    alm_real *gradient;          /* Of L by w. */
    alm_real *pull;              /* The same with the barrier's. */
    alm_real *slack_compliances; /* 1 / S_s: how far a slack yields to its multiplier. */
    alm_real *right;
    alm_real *step; /* Of w, then of y. */
    alm_real *saved_step;
    alm_real *solution;
    alm_real *directions; /* For higher_order.c, */
    int is_correcting;    /* which is using an earlier factorisation. */
    /* The finite bounds of unknowns that are not fixed. */
    alm_index bound_count;
    alm_index *bounded;
    alm_real *signs; /* 1 for a lower bound, -1 for an upper one. */
    alm_real *bounds;
    alm_real *duals;   /* z */
    alm_real *targets; /* What the step aims each gap z at: mu, unless it was corrected. */
} alm_newton;

/* iterate.c */
ALM_API void alm_newton_layout(alm_newton *newton, alm_session *session, alm_arena *arena);
ALM_API void alm_list_bounds(alm_newton *newton);
ALM_API void alm_set_residuals(const alm_newton *newton, alm_point *point);
/* This also sets the multipliers of the lifted sums' rows. */
ALM_API int alm_differentiate_at(alm_newton *newton, alm_point *point);
/* Evaluate and differentiate at the current point again, after trials. */
ALM_API int alm_return_to_point(alm_newton *newton);
ALM_API void alm_measure_errors(alm_newton *newton);

/* newton.c: one attempt, with the strategy in the state, from the point that start.c has set up.
 * Returns its outcome. A limit stops it between the tests of a point and the step from it, and with
 * `is_tested` it goes on from exactly there. */
ALM_API int alm_attempt_newton(alm_newton *newton, int is_tested);

/* start.c: each returns whether its start can be used. */
/* If `holds_start`, the evaluator has the derivatives at the model's start. */
ALM_API int alm_start_cold(alm_newton *newton, int holds_start);
/* From the incumbent, whose objective is `stake` below that of the other attempts. */
ALM_API int alm_start_descent(alm_newton *newton, alm_real stake);
ALM_API int alm_start_warm(alm_newton *newton);
/* Its first half: the point, multipliers and derivatives of the earlier result. */
ALM_API int alm_start_at_earlier(alm_newton *newton);
/* Move away from the bounds until gap z = mu. This returns whether a variable moved. */
ALM_API int alm_centre_on_path(alm_newton *newton, alm_real barrier);

/* convergence.c */
ALM_API void alm_reset_convergence(alm_newton *newton);
/* Measure the point, and keep it if it is the best so far. Returns whether it is a solution, which
 * is then in the result. A saddle is left on the way. */
ALM_API int alm_has_converged(alm_newton *newton);
/* Whether the point will do, now that no step leads on from it. It is then in the result. */
ALM_API int alm_is_good_enough(alm_newton *newton);
/* Errors from before a change of scales no longer compare. */
ALM_API void alm_forget_errors(alm_newton *newton);

/* barrier.c */
ALM_API void alm_reset_barrier(alm_newton *newton, alm_real weight);
ALM_API alm_real alm_final_barrier(const alm_newton *newton);
ALM_API void alm_set_barrier(alm_newton *newton, alm_real weight);
ALM_API void alm_lower_barrier(alm_newton *newton);
/* Lower the final mu, if it may be what keeps the point from being a solution. */
ALM_API void alm_deepen_barrier(alm_newton *newton, const alm_residuals *residuals);
ALM_API void alm_raise_barrier(alm_newton *newton, alm_real weight);
ALM_API void alm_rescale_barrier(alm_newton *newton, alm_real factor);

/* multipliers.c */
ALM_API void alm_reset_penalty(alm_newton *newton, alm_real regularisation);
/* Set lambda to y, and begin a new outer iteration. */
ALM_API void alm_adopt_multipliers(alm_newton *newton);
/* Returns 0 if the updates have shown that the violation is stuck. */
ALM_API int alm_update_multipliers(alm_newton *newton);
/* Whether the subproblem is solved, and its violation is no more than the barrier accounts for. */
ALM_API int alm_is_held_off_by_barrier(const alm_newton *newton);
/* Whether the point is on its way along the central path, towards one that is feasible. */
ALM_API int alm_follows_path(const alm_newton *newton);
/* After mu has changed, which raises the error of the barrier problem. */
ALM_API void alm_allow_for_new_barrier(alm_newton *newton);
ALM_API void alm_relax_if_steps_are_short(alm_newton *newton);
/* Each raises d. The first returns whether there was room for that. */
ALM_API int alm_ease_penalty_for_accuracy(alm_newton *newton);
ALM_API void alm_ease_penalty_after_failure(alm_newton *newton);
ALM_API void alm_ease_penalty_after_saddle(alm_newton *newton);

/* refit.c */
ALM_API void alm_reset_refitting(alm_newton *newton);
/* Returns whether the sizes were wrong, and have been fitted again. */
ALM_API int alm_refit(alm_newton *newton);

/* rescale.c: scale all rows again, or those that are far off. Returns whether there were any. */
ALM_API int alm_rescale(alm_newton *newton, int takes_all);

/* step.c */
ALM_API void alm_reset_shift(alm_newton *newton);
ALM_API void alm_limit_shift(alm_newton *newton, alm_real largest);
ALM_API void alm_raise_shift(alm_newton *newton);
ALM_API void alm_set_diagonal(alm_newton *newton);
ALM_API int alm_find_step(alm_newton *newton);
/* Solve for the step that removes these residuals in place of the point's own. */
ALM_API alm_real alm_solve_step(alm_newton *newton, const alm_real *residuals);
/* Add to the step of the slacks what a correction in `solution` implies. */
ALM_API void alm_add_slack_step(alm_newton *newton);
/* Set `solution` to the step of w that would remove the barrier too, by the last factorisation. */
ALM_API void alm_look_ahead(alm_newton *newton);

/* lengthen.c: returns whether it changed the step. It may raise mu. */
ALM_API int alm_lengthen_step(alm_newton *newton);

/* fixed.c: returns whether it took the first step. */
ALM_API int alm_follow_fixed_variables(alm_newton *newton);

/* trial.c */
ALM_API alm_real alm_dual_step(const alm_newton *newton, alm_index bound);
ALM_API alm_real alm_longest_step(const alm_newton *newton);
ALM_API int alm_try_step(alm_newton *newton, alm_real length);
ALM_API alm_real alm_total_violation(const alm_newton *newton, const alm_point *point);
/* sum(log(gap) - damping gap), less the same over `from` if that is given. */
ALM_API alm_real alm_barrier_sum(const alm_newton *newton, const alm_real *gaps,
                                 const alm_real *from);
/* From the point to the trial: the change of f with the barrier, and of the rest of the merit. */
ALM_API alm_real alm_objective_change(const alm_newton *newton);
ALM_API alm_real alm_penalty_change(const alm_newton *newton);
/* The trial is at this `share` of the longest step. */
ALM_API int alm_accept_trial(alm_newton *newton, alm_real share);

/* search.c */
ALM_API void alm_reset_search(alm_newton *newton);
/* The slope of the merit along a solution of the step's equations, or along a correction to one. */
ALM_API alm_real alm_merit_slope(const alm_newton *newton, const alm_real *step, int is_whole);
ALM_API int alm_search_line(alm_newton *newton);
/* The merit function has changed, so earlier values of it no longer compare. */
ALM_API void alm_forget_merits(alm_newton *newton);
/* The same for the filter too. */
ALM_API void alm_forget_earlier_points(alm_newton *newton);
ALM_API void alm_forget_short_steps(alm_newton *newton);
/* After the constraints were scaled again. */
ALM_API void alm_allow_violation(alm_newton *newton);
/* After a line search that found nothing; returns whether another is worth trying. */
ALM_API int alm_recover(alm_newton *newton);

/* saddle.c: returns whether it moved the point downhill. If not, the evaluator may hold a trial. */
ALM_API int alm_leave_saddle(alm_newton *newton, const alm_residuals *residuals);

/* higher_order.c */
ALM_API void alm_corrector_layout(alm_newton *newton, alm_arena *arena);
/* Returns whether it took a step with the last factorisation. */
ALM_API int alm_correct(alm_newton *newton);
/* In place of alm_kkt_solve, from `right` to `solution`, where the matrix has changed. */
ALM_API alm_real alm_solve_corrector(alm_newton *newton);

#endif
