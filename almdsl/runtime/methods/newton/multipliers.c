/* The outer iteration: when to move the multiplier estimates and the penalty. */
#include "methods/newton/newton.h"

/* Without pivoting, a smaller d can cost the factorisation all its accuracy. */
#define ALM_SAFE_REGULARISATION ALM_BY_PRECISION(1e-8, 1e-4)
/* What d is raised to on leaving a saddle, and at most after a failed line search. */
#define ALM_ESCAPE_REGULARISATION ALM_REAL(1e-4)
#define ALM_RECOVERY_REGULARISATION ALM_REAL(1e-2)
/* An error has fallen when it is below this share of what it was at the last update. */
#define ALM_ERROR_FALL ALM_REAL(0.9)
/* A violation may be stuck after so many updates without a fall under a d as small as this, or
 * after twice as many under any. */
#define ALM_STUCK_UPDATES 3
#define ALM_CONCLUSIVE_REGULARISATION ALM_BY_PRECISION(1e-9, 1e-5)
/* A constraint with no interior may press on so many bounds for each of its variables. */
#define ALM_PRESSED_BOUNDS 3
/* The penalty is relaxed after this many short steps. Each relaxation raises the count by two. */
#define ALM_SHORT_STEPS 8
/* Below this violation, short steps are not blamed on the penalty. */
#define ALM_CLASHING_VIOLATION ALM_REAL(1e-4)
/* Restoration begins once the bounds have kept so many steps in a row short, at such a violation.
 */
#define ALM_BLOCKED_STEPS 2
#define ALM_GROSS_VIOLATION ALM_REAL(1e-2)
/* It begins with this mu and this d, which falls tenfold after each step above this length. */
#define ALM_RESTORING_BARRIER 30
#define ALM_RESTORING_REGULARISATION ALM_REAL(1e-3)
#define ALM_RESTORING_STEP ALM_REAL(0.2)
/* An update of the estimates stands for at most so many. */
#define ALM_EXTRAPOLATION 1000

ALM_API void alm_reset_penalty(alm_newton *newton, alm_real regularisation) {
    const alm_outer_iteration fresh = {.dual_regularisation = regularisation,
                                       .least_regularisation =
                                           alm_min(regularisation, ALM_LEAST_REGULARISATION),
                                       .reference_error = ALM_INFINITY,
                                       .reference_violation = ALM_INFINITY};
    newton->state.penalty = fresh;
    alm_copy(newton->m, newton->point.y, newton->estimates);
}

ALM_API void alm_adopt_multipliers(alm_newton *newton) {
    alm_outer_iteration *penalty = &newton->state.penalty;
    alm_copy(newton->m, newton->point.y, newton->estimates);
    penalty->reference_error = newton->errors.barrier_problem;
    penalty->reference_violation = newton->errors.primal;
    penalty->since_update = 0;
    if (newton->is_constrained)
        alm_forget_merits(newton);
    newton->session->result->outer_iterations++;
}

ALM_API void alm_allow_for_new_barrier(alm_newton *newton) {
    alm_outer_iteration *penalty = &newton->state.penalty;
    penalty->reference_error = alm_max(penalty->reference_error, newton->errors.barrier_problem);
}

static void tighten_penalty(alm_outer_iteration *penalty, alm_real regularisation) {
    penalty->dual_regularisation =
        alm_clip(regularisation, penalty->least_regularisation, penalty->dual_regularisation);
}

/* Rounding limits the penalty. If each update, by r / d, then leaves a share q of the violation,
 * all those to come add up to q / (1 - q) times this one. The next, plain one mends what that
 * overshoots. */
static void extrapolate_estimates(alm_newton *newton, alm_real regularisation, alm_real left) {
    const alm_outer_iteration *penalty = &newton->state.penalty;
    if (penalty->stuck_updates > 0 && penalty->stuck_updates % 2 == 0 && left < 1 &&
        penalty->dual_regularisation < ALM_SAFE_REGULARISATION)
        alm_add_scaled(newton->m, alm_min(left / (1 - left), ALM_EXTRAPOLATION) / regularisation,
                       newton->point.residuals, newton->estimates);
}

/* The subproblem is solved and the violation has hardly fallen: the penalty is too mild, or the
 * constraints cannot be met. Returns 0 for the latter. */
static int raise_penalty(alm_newton *newton) {
    alm_outer_iteration *penalty = &newton->state.penalty;
    const alm_real regularisation = penalty->dual_regularisation;
    const alm_real left = newton->errors.primal / penalty->reference_violation;
    const int is_stuck = left > ALM_ERROR_FALL;
    if (penalty->dual_regularisation <= penalty->least_regularisation)
        penalty->least_regularisation =
            alm_max(penalty->least_regularisation / 10, ALM_SMALLEST_REGULARISATION);
    tighten_penalty(penalty, penalty->dual_regularisation / 10);
    /* The point now has far to go, which a small barrier weight lets it do one bound at a time. */
    if (is_stuck && penalty->relaxations > 0 && newton->errors.primal > ALM_CLASHING_VIOLATION)
        alm_raise_barrier(newton, ALM_LARGEST_RAISED_BARRIER);
    penalty->stuck_updates = is_stuck ? penalty->stuck_updates + 1 : 0;
    alm_adopt_multipliers(newton);
    extrapolate_estimates(newton, regularisation, left);
    const alm_index needed =
        ALM_STUCK_UPDATES * (penalty->dual_regularisation <= ALM_CONCLUSIVE_REGULARISATION ? 1 : 2);
    return !(penalty->stuck_updates >= needed && alm_is_stuck_infeasible(newton->session));
}

static int is_subproblem_solved(const alm_newton *newton) {
    const alm_errors *errors = &newton->errors;
    return errors->primal > 0 && errors->shifted_primal <= errors->primal / 10 &&
           alm_max(errors->dual, errors->centrality) <=
               alm_max(errors->primal, 10 * newton->state.barrier.weight);
}

/* A generous count of the bounds that the constraints with most of y'r can press on. All the bounds
 * of a large model would account for any violation. */
static alm_real bounds_under_pressure(const alm_newton *newton) {
    const alm_index *starts = newton->session->problem->jacobian_starts;
    alm_index entries = 0;
    for (alm_index i = 0; i < newton->m; i++)
        if (alm_abs(newton->point.y[i] * newton->point.residuals[i]) >= newton->errors.priced / 100)
            entries += starts[i + 1] - starts[i] + 1;
    return alm_min(ALM_PRESSED_BOUNDS * (alm_real)entries, (alm_real)newton->bound_count);
}

/* Where the constraints leave no interior, each bound that they press on keeps y'r up by mu. No
 * penalty removes that violation: it only drives the multipliers up. */
ALM_API int alm_is_held_off_by_barrier(const alm_newton *newton) {
    return is_subproblem_solved(newton) &&
           alm_abs(newton->errors.total_priced) <=
               2 * newton->state.barrier.weight * bounds_under_pressure(newton);
}

/* A warm start is at the end of the path. A violation that has outlasted a penalty may never go,
 * and its multipliers are then the penalty's, which only the merit can judge. */
ALM_API int alm_follows_path(const alm_newton *newton) {
    const alm_outer_iteration *penalty = &newton->state.penalty;
    const int has_outlasted = penalty->dual_regularisation < ALM_FIRST_REGULARISATION ||
                              (penalty->stuck_updates > 0 && penalty->restoration != ALM_RESTORING);
    return newton->state.attempt.strategy.kind != ALM_FROM_SOLUTION &&
           !(has_outlasted && newton->errors.primal > ALM_CLASHING_VIOLATION);
}

/* Restoration. A large penalty makes a step remove the same share of every violation, so a few that
 * clash with the bounds hold up all the rest. A mild penalty under a heavy barrier leads away from
 * the bounds instead, and then rises with each fair step, without waiting for its subproblem. */
static void begin_restoration(alm_newton *newton) {
    alm_outer_iteration *penalty = &newton->state.penalty;
    penalty->restoration = ALM_RESTORING;
    penalty->dual_regularisation = ALM_RESTORING_REGULARISATION;
    alm_fill(newton->m, 0, newton->point.y);
    for (alm_index k = 0; k < newton->bound_count; k++)
        newton->duals[k] = ALM_RESTORING_BARRIER / newton->point.gaps[k];
    alm_differentiate_at(newton, &newton->point);
    alm_set_barrier(newton, ALM_RESTORING_BARRIER);
    alm_reset_shift(newton);
    alm_adopt_multipliers(newton);
    alm_forget_short_steps(newton);
}

static void continue_restoration(alm_newton *newton) {
    alm_outer_iteration *penalty = &newton->state.penalty;
    const alm_real last = ALM_FIRST_REGULARISATION;
    if (penalty->dual_regularisation <= last || newton->errors.primal < ALM_CLASHING_VIOLATION) {
        penalty->restoration = ALM_RESTORED;
    } else if (newton->state.search.step_length > ALM_RESTORING_STEP) {
        penalty->dual_regularisation = alm_max(penalty->dual_regularisation / 10, last);
        penalty->least_regularisation =
            alm_min(penalty->least_regularisation, penalty->dual_regularisation);
        alm_forget_merits(newton);
    }
}

static int needs_restoration(const alm_newton *newton) {
    const alm_newton_state *state = &newton->state;
    return state->search.blocked_steps >= ALM_BLOCKED_STEPS &&
           state->penalty.restoration == ALM_NOT_RESTORED &&
           state->attempt.strategy.kind != ALM_FROM_SOLUTION &&
           newton->errors.primal > ALM_GROSS_VIOLATION;
}

/* Near a solution the error falls at every step, so lambda follows y, which gives Newton's rate. */
ALM_API int alm_update_multipliers(alm_newton *newton) {
    alm_outer_iteration *penalty = &newton->state.penalty;
    const alm_errors *errors = &newton->errors;
    const alm_real small = 10 * newton->state.barrier.weight;
    const int has_fallen = errors->barrier_problem <= ALM_ERROR_FALL * penalty->reference_error &&
                           errors->primal <= alm_max(penalty->reference_violation, small);
    const int is_solved = is_subproblem_solved(newton);
    penalty->since_update++;
    if (penalty->restoration == ALM_RESTORING)
        continue_restoration(newton);
    const int waits_for_barrier = alm_is_held_off_by_barrier(newton) &&
                                  newton->state.barrier.weight > 2 * alm_final_barrier(newton);
    if (is_solved && !waits_for_barrier && errors->primal > penalty->reference_violation / 10 &&
        errors->primal > newton->session->options.tolerance / 100)
        return raise_penalty(newton);
    if (has_fallen || is_solved) {
        if (newton->state.attempt.iterations > 0)
            tighten_penalty(
                penalty, alm_max(errors->barrier_problem / 10, penalty->dual_regularisation / 5));
        penalty->stuck_updates = 0;
        alm_adopt_multipliers(newton);
    }
    return 1;
}

/* A milder penalty lets the point leave the constraints for a while, and a barrier weight as large
 * as the violation takes it off the bounds. Multipliers that have blown up meanwhile start afresh.
 */
static void relax_penalty(alm_newton *newton) {
    alm_outer_iteration *penalty = &newton->state.penalty;
    const alm_real multiplier = 100 * alm_pow(3, (alm_real)penalty->relaxations);
    penalty->dual_regularisation =
        alm_clip(newton->errors.primal / multiplier, 10 * penalty->dual_regularisation, 1);
    alm_limit_shift(newton, 1);
    alm_raise_barrier(newton, newton->errors.primal);
    if (alm_largest(newton->m, newton->point.y) > 10 * multiplier) {
        alm_fill(newton->m, 0, newton->point.y);
        for (alm_index k = 0; k < newton->bound_count; k++)
            newton->duals[k] = alm_min(newton->state.barrier.weight / newton->point.gaps[k],
                                       ALM_REAL(1e10) * multiplier);
        alm_differentiate_at(newton, &newton->point);
    }
    alm_measure_errors(newton);
    alm_adopt_multipliers(newton);
}

/* Steps stay short where the linearised constraints clash with the bounds, or where the barrier
 * weight fell too early and the point is creeping along them. */
ALM_API void alm_relax_if_steps_are_short(alm_newton *newton) {
    alm_outer_iteration *penalty = &newton->state.penalty;
    if (needs_restoration(newton))
        begin_restoration(newton);
    if (!newton->is_constrained ||
        newton->state.search.short_steps < ALM_SHORT_STEPS + 2 * penalty->relaxations)
        return;
    if (newton->errors.primal > ALM_CLASHING_VIOLATION)
        relax_penalty(newton);
    else
        alm_raise_barrier(newton, 10 * newton->state.barrier.weight);
    penalty->relaxations++;
    alm_forget_short_steps(newton);
    alm_forget_earlier_points(newton);
}

ALM_API int alm_ease_penalty_for_accuracy(alm_newton *newton) {
    alm_outer_iteration *penalty = &newton->state.penalty;
    if (!(penalty->dual_regularisation < ALM_SAFE_REGULARISATION))
        return 0;
    penalty->least_regularisation = penalty->dual_regularisation *= 10;
    alm_forget_earlier_points(newton);
    return 1;
}

ALM_API void alm_ease_penalty_after_failure(alm_newton *newton) {
    alm_outer_iteration *penalty = &newton->state.penalty;
    penalty->dual_regularisation =
        alm_min(penalty->dual_regularisation * 10, ALM_RECOVERY_REGULARISATION);
}

ALM_API void alm_ease_penalty_after_saddle(alm_newton *newton) {
    alm_outer_iteration *penalty = &newton->state.penalty;
    penalty->dual_regularisation = alm_max(penalty->dual_regularisation, ALM_ESCAPE_REGULARISATION);
    penalty->reference_error = penalty->reference_violation = ALM_INFINITY;
}
