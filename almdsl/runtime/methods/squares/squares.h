/* Least squares: trust-region steps on F = |r|^2, before Newton's method is tried.
 *
 * With the Jacobian J of the residuals r, g = J'r and S the sum of r times its Hessians, a step p
 * minimises 2 g'p + |J p|^2 + p'S p within the bounds and within |D p| <= radius. S is left out
 * unless the residuals are large, and D has the lengths of the columns of J, so no step depends on
 * units. Constraints are further residuals, of an augmented Lagrangian. */
#ifndef ALM_SQUARES_H
#define ALM_SQUARES_H

#include "session/auxiliaries.h"
#include "linear/kkt.h"

/* Updates of the multipliers, before Newton's method takes over. */
#define ALM_MOST_UPDATES 8

typedef struct {
    alm_real radius; /* The first, as a share of the variables' sizes. */
    /* D is at least what would change the residuals by this many times themselves over a variable's
     * size. So a variable of little effect cannot leap. */
    alm_real floor;
    alm_real memory; /* The share of D that outlasts a step. */
    alm_index steps;
} alm_squares_strategy;

enum { ALM_FINAL_DESCENT = 3 };

static const alm_squares_strategy alm_squares_strategies[] = {
    {1, 3, ALM_REAL(0.5), 200},
    {ALM_REAL(0.03), 30, ALM_REAL(0.5), 200}, /* Short steps keep to the start's own valley. */
    {100, 0, 1, 200},                         /* Long ones may clear a ridge. */
    {1, 3, ALM_REAL(0.5), 600}};              /* From the best of those, or from a warm start. */

/* How a descent ends, if no limit stops it. */
enum { ALM_CONVERGED = ALM_RUNNING + 1, ALM_GAVE_UP };

/* Why a variable's step is given: by a bound, or until the next factorisation. */
enum { ALM_HELD_BY_BOUND = 1, ALM_HELD_FOR_NOW };

/* All that is carried between iterations, besides the arrays. A solve that resumes needs it. */
typedef struct {
    /* attempts.c */
    alm_index attempt; /* Its place in alm_squares_strategies. */
    alm_real best_sum; /* At the end of an earlier one. */
    /* descent.c */
    alm_real radius;
    alm_real last_move;  /* The last step, relative to the variables, if it was a full one. */
    alm_index was_blind; /* Rounding hid what it gained. */
    alm_index steps;
    alm_index slow_steps;
    alm_index creeping_steps;
    /* step.c, and descent.c for the next step */
    alm_real damping;   /* The multiplier of the radius. */
    alm_index is_exact; /* The model has S. */
    /* rows.c */
    alm_real violation; /* At the last update, as a share of the constraints' terms. */
    alm_index updates;
    alm_index mark; /* Tells a stopped solve from whatever else a workspace may hold. */
} alm_squares_state;

typedef struct {
    alm_session *session;
    alm_evaluator rows; /* Of the residual problem. */
    alm_index n;
    alm_index count;            /* Of the rows. The first are the constraints, */
    alm_index constraint_count; /* and then come the residuals. */
    alm_index read_count;       /* Of the variables that some row has. */
    int is_dense;
    int is_linear;
    alm_squares_state state;
    alm_real *stopped; /* Room for the state. */

    alm_real *x;
    alm_real *origin;
    alm_real *best;
    alm_real *sizes;   /* What each variable is typically, by its start. */
    alm_real *is_read; /* Not zero if some row has the variable. */
    alm_real *first_effects;
    alm_real *scales;    /* D */
    alm_real *nears;     /* 1 or -1 if a lower or an upper bound cut the last step short. */
    alm_real *penalties; /* A constraint's residual is this times its excess, */
    alm_real *shifts;    /* with its body shifted by so much. */
    alm_real *terms;     /* How large its terms are. */

    /* The model at x. */
    alm_real sum;   /* F */
    alm_real noise; /* What rounding may add to F. */
    alm_real *residuals;
    alm_real *gradient;  /* g */
    alm_real *lengths;   /* Of the columns of J. */
    alm_real *curvature; /* S, */
    int has_curvature;   /* if it was computed. */

    alm_real *step;  /* p */
    alm_real *holds; /* Not zero where p is given, */
    alm_real *moves; /* as this. */
    int is_cut;      /* A bound has shortened it. */
    alm_real *trial;
    alm_real *bent;
    alm_real *work;

    /* If dense. */
    alm_real *triangle; /* R, with R'R = J'J, and Q'r in a last column. */
    alm_real *factor;   /* The same for the damped model. */
    alm_real *tile;     /* Rows that are on their way into one of those. */
    /* If sparse. */
    alm_kkt kkt;
    alm_real *ones;
    alm_real *no_curvature; /* Zeros, for `kkt` to take for S. */
    alm_real *long_right;
    alm_real *long_solution;
} alm_squares;

/* rows.c */
/* F, or infinity where the model has no value. */
ALM_API alm_real alm_sum_at(alm_squares *fit, const alm_real *point);
/* At the last values. */
ALM_API void alm_differentiate_rows(alm_squares *fit, int with_curvature);
/* Give each constraint its first penalty. The last values must be those at x. */
ALM_API void alm_weigh_constraints(alm_squares *fit);
/* Returns 0 if the constraints hold at x. Else it changes their residuals. */
ALM_API int alm_update_shifts(alm_squares *fit);
ALM_API void alm_mark_read_variables(alm_squares *fit);
/* A constraint that has no variables here is a *tie*: as written, it gives one variable from the
 * others, and the residuals have that formula instead. This gives those their values in x. */
ALM_API void alm_solve_ties(alm_squares *fit);
/* Give the ties their multipliers, from the last derivatives of the model as written. Returns
 * whether there are any. */
ALM_API int alm_weigh_ties(alm_squares *fit);

/* triangle.c */
ALM_API void alm_triangle_layout(alm_squares *fit, alm_arena *arena);
/* Set R from J and r. */
ALM_API void alm_compress(alm_squares *fit);
ALM_API int alm_factorise_dense(alm_squares *fit, alm_real damping, int is_exact);
ALM_API void alm_solve_dense(const alm_squares *fit, alm_real *right);

/* model.c: the quadratic model of F. */
/* Each returns whether it is finite. For the first, the last values must be those at x. */
ALM_API int alm_build_model(alm_squares *fit, int with_curvature);
ALM_API int alm_rebuild_model(alm_squares *fit, int with_curvature);
/* Returns |J p|^2, and adds J'J p to `product` unless that is null. */
ALM_API alm_real alm_times_normal(const alm_squares *fit, const alm_real *p, alm_real *product);
/* The same for p'S p and S p. */
ALM_API alm_real alm_times_curvature(const alm_squares *fit, const alm_real *p, alm_real *product);
/* J'J + damping D^2, with S if exact, without the held variables. Returns whether it is definite.
 */
ALM_API int alm_factorise_model(alm_squares *fit, alm_real damping, int is_exact);
/* In place. It is zero for the held variables. */
ALM_API void alm_solve_model(alm_squares *fit, alm_real *right);

/* step.c */
ALM_API alm_real alm_scaled_length(const alm_squares *fit, const alm_real *p);
/* The length of a step that moves each variable by its size. */
ALM_API alm_real alm_extent(alm_squares *fit);
ALM_API void alm_hold_at_bounds(alm_squares *fit);
/* Set the step and the damping. Returns the fall of F that the model promises. */
ALM_API alm_real alm_find_squares_step(alm_squares *fit, alm_real radius);
/* From the residuals at x + p, set `bent` to a point that follows their curve. Returns 0 if that
 * is too far from x + p to be trusted. */
ALM_API int alm_bend_step(alm_squares *fit);

/* descent.c */
ALM_API alm_real alm_size_of_variable(const alm_squares *fit, alm_index j);
/* Its size by its start, or less if the residuals would feel a negligible share of that. */
ALM_API alm_real alm_felt_size(const alm_squares *fit, alm_index j);
ALM_API void alm_raise_scales(alm_squares *fit);
/* From the model at x, with constraints that hold if it converges. */
ALM_API int alm_descend(alm_squares *fit);

/* attempts.c */
/* Returns whether the point has a model. */
ALM_API int alm_begin_attempt(alm_squares *fit, alm_index attempt, const alm_real *point);
/* Whether a variable has lost its effect on the way. */
ALM_API int alm_has_degenerated(const alm_squares *fit);
/* Whether one has had none all the way from a cold start, so that higher derivatives decide. */
ALM_API int alm_may_be_flat(const alm_squares *fit);

/* ending.c */
/* Whether some row has the variable, and it is off its bounds. */
ALM_API int alm_is_loose(const alm_squares *fit, alm_index j);
/* Whether no direction that the bounds allow has negative curvature. */
ALM_API int alm_is_no_saddle(alm_squares *fit);
/* Whether F has stopped falling only because a variable has all but lost its effect. */
ALM_API int alm_is_on_plateau(alm_squares *fit);
/* Put x in the result, with its multipliers, and return whether it passes the test of `solved`. */
ALM_API int alm_hand_over(alm_squares *fit, int is_minimum);

#endif
