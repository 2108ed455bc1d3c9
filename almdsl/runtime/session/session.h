/* What every method needs during one solve: the model with its inputs, limits, the best point.
 *
 * A method works on the variables divided by their `units`, and on the constraints and the
 * objective times their `scales`. Bounds, starts and results are as written, but for the box. */
#ifndef ALM_SESSION_H
#define ALM_SESSION_H

#include "model/evaluate.h"
#include "session/options.h"

/* How the point that the result holds compares with others. */
typedef struct {
    alm_real violation;
    alm_real objective;
    alm_real incumbent; /* The least objective at a point that is feasible to the full tolerance. */
    alm_real size;      /* Of the objective, at the last point that passed the test, */
    alm_real noise;     /* and its rounding there. */
} alm_rank;

/* Ways in which a point may pass the test, which is relative, and still not be right. */
enum {
    ALM_VIOLATES_AS_WRITTEN = 1, /* By more than the acceptable tolerance, and than rounding. */
    ALM_GAINS_AS_WRITTEN = 2,    /* The next step may gain as much. */
    ALM_IS_COARSE = 3,           /* Either of those. */
    ALM_MISSES_LIMIT = 4, /* A violation is small beside its terms, but not beside their sum. */
    ALM_HIDES_LIMIT = 8   /* The terms have grown until their rounding blurs a limit. */
};

/* What session/presolve.c has taken out of the problem. */
typedef struct {
    alm_index *is_dropped;   /* For each constraint. */
    alm_index *forcing_rows; /* Those that have fixed their variables, in that order, */
    alm_index forcing_count;
    alm_index *forced_by; /* and for each variable the one that fixed it, or -1. */
    alm_index kept_count;
} alm_reduction;

typedef struct {
    const alm_problem *problem;
    alm_options options; /* The drivers change the start and the limits for each of their solves. */
    const alm_real *inputs;
    alm_result *result;
    alm_evaluator evaluator;
    alm_index n;     /* Variables. */
    alm_index m;     /* Constraints. */
    alm_real *lower; /* Of the variables, then the constraints. */
    alm_real *upper;
    alm_real *start;
    alm_real *given_sizes;
    alm_real *box_lower; /* Where the model may be evaluated, in the method's units. */
    alm_real *box_upper;
    alm_real *units;
    alm_real *slope_noise;      /* With an origin: how far its rounding may move each slope. */
    alm_real *incumbent;        /* The point that has `best.incumbent`, as written. */
    alm_real *given_start;      /* Where a cold solve starts: at the guess, or as the model says. */
    alm_real *with_auxiliaries; /* Scratch for one point, if the model has auxiliaries. */
    alm_real *scales;  /* 0 for a dropped constraint, and negative for a maximised objective. */
    alm_real *scratch; /* Seven vectors of n + m + 1 places and one of n. No call preserves it. */
    alm_real *entry_mask; /* For session/units/fit.c: 0 for an entry of the Jacobian that is only
                             rounding. */
    alm_reduction reduction;
    alm_rank best;
    alm_index factorisations;
    alm_index doubts; /* About the point that the result holds. */
    /* What the drivers ask of a method. */
    int follows_start; /* The start is one of many, so with pairs its own branch is tried first. */
    int stays_near;    /* An earlier solve drifted far, with nothing to gain by that. */
    int may_ask_for_origin; /* It does so by clearing this, and giving up: see drivers/origin.c. */
    alm_real earlier_feasibility; /* Of the result that a warm start is from. */
} alm_session;

ALM_API void alm_session_layout(alm_session *session, const alm_problem *problem, alm_arena *arena);
/* Compute bounds and the start from the inputs; returns whether they are valid. */
ALM_API int alm_take_inputs(alm_session *session, const alm_real *inputs);
/* Give the result the counts of evaluations and factorisations. */
ALM_API void alm_count_work(const alm_session *session);
/* For a second result, which a driver keeps while it tries for a better one. Counts of work and the
 * status are not copied. */
ALM_API void alm_result_layout(alm_result *result, const alm_session *session, alm_arena *arena);
ALM_API void alm_copy_result(const alm_session *session, const alm_result *from, alm_result *to);
ALM_API int alm_is_fixed(const alm_session *session, alm_index variable);
/* Derivatives at the last values, with any by a fixed variable that are not finite set to zero. */
ALM_API int alm_differentiate_free(alm_session *session);
/* Evaluate and differentiate at the point, first moving it if the model is undefined there. */
ALM_API int alm_find_defined_point(alm_session *session, alm_real *point);
/* The largest scaled violation at the last values, each relative to max(1, |its scaled limit|).
 * It serves to compare the points of one solve; session/verdict/residuals.h decides what is
 * feasible. */
ALM_API alm_real alm_violation(const alm_session *session);
/* Whether there is one that depends on the variables, and is not being ignored. */
ALM_API int alm_has_objective(const alm_session *session);
/* |f| at the last values, or what is left of it without its constant, if that is less. */
ALM_API alm_real alm_objective_magnitude(const alm_session *session);
/* Whether the whole start fits in the last digit of one of these variables. */
ALM_API int alm_has_outrun_start(const alm_session *session, const alm_real *variables);
/* Or one whose typical size is so large that the test takes a large value for nothing. */
ALM_API int alm_has_large_variable(const alm_session *session, const alm_real *variables);
/* The sum of |x dc/dx| for a constraint or the objective, at the last derivatives. */
ALM_API alm_real alm_terms_of(const alm_session *session, alm_index row);
/* The same with the origin for x: the rounding of these terms remains, though they cancel. */
ALM_API alm_real alm_origin_terms_of(const alm_session *session, alm_index row);
/* Whether the last point has a minimised objective below -horizon, in the units as written, while
 * it meets the constraints as well as rounding allows. */
ALM_API int alm_is_unbounded(const alm_session *session, alm_real horizon);
/* Whether the last point does, to the tolerance both as written and beside each one's terms. */
ALM_API int alm_meets_constraints(const alm_session *session);
/* Keep the last point as the incumbent, if it meets the constraints and has a lower objective. */
ALM_API void alm_offer_incumbent(alm_session *session);
ALM_API void alm_forget_best(alm_session *session);
/* Keep the last point evaluated in the result if it is the best so far; returns whether it is. */
ALM_API int alm_keep_if_best(alm_session *session, alm_real violation);
/* After the scales have changed. */
ALM_API void alm_rank_best_again(alm_session *session);
/* Report progress, and return ALM_RUNNING or the limit that is reached. */
ALM_API int alm_report(alm_session *session, alm_progress *progress);

#endif
