/* The barrier weight mu. */
#include "methods/newton/newton.h"

/* With kinks, a barrier problem is left once its error is within this multiple of mu, or within mu
 * itself after a step below this length. */
#define ALM_KINK_ACCURACY 10
#define ALM_KINK_STEP ALM_REAL(0.9)
/* A barrier problem is left once its error is within this multiple of mu, */
#define ALM_BARRIER_ACCURACY 1000
/* and the violation is worth no more than this multiple in any row, or than the barrier in all,
 * or is no more than rounding. */
#define ALM_PRICED_ACCURACY ALM_BY_PRECISION(5, 20)
#define ALM_ROUNDED_VIOLATION ALM_BY_PRECISION(1e-12, 1e-5)
/* Mu falls to this power of itself, and at least by this factor. */
#define ALM_BARRIER_POWER ALM_REAL(1.8)
#define ALM_BARRIER_FALL 5
/* One that outweighs the objective falls by this factor after each long step. */
#define ALM_HEAVY_BARRIER_FALL 10
/* The final mu is set from the objective, taken to be at least this until a test says more. */
#define ALM_LEAST_OBJECTIVE ALM_REAL(1e-2)
/* Each time that the final mu proves too large, it falls by this, but not below this share of the
 * gain that the tolerance allows. */
#define ALM_BARRIER_DEEPENING 100
#define ALM_DEEPEST_BARRIER ALM_BY_PRECISION(1e-10, 1e-4)
/* It is left alone if it accounts for less than this share of what there is to gain. */
#define ALM_BARRIER_BLAME ALM_REAL(1e-6)

ALM_API void alm_reset_barrier(alm_newton *newton, alm_real weight) {
    const alm_barrier fresh = {weight, ALM_INFINITY};
    newton->state.barrier = fresh;
}

/* On the central path each bound keeps mu from the objective. */
static alm_real barrier_for(const alm_newton *newton, alm_real objective_size) {
    const alm_real share = objective_size / alm_max(1, (alm_real)newton->bound_count);
    return newton->session->options.tolerance / 10 * share;
}

ALM_API alm_real alm_final_barrier(const alm_newton *newton) {
    const alm_real size = alm_max(alm_abs(newton->point.objective), ALM_LEAST_OBJECTIVE);
    return alm_min(alm_min(barrier_for(newton, size), newton->session->options.tolerance / 10),
                   newton->state.barrier.ceiling);
}

/* The barrier is what rounds the kinks off. If it falls early, each step stops at the next one. */
static int is_off_the_path(const alm_newton *newton) {
    const alm_newton_state *state = &newton->state;
    const int was_cut_short =
        state->attempt.iterations > 0 && state->search.step_length < ALM_KINK_STEP;
    return newton->errors.barrier_problem >
           (was_cut_short ? 1 : ALM_KINK_ACCURACY) * state->barrier.weight;
}

/* A small violation with a large multiplier means that the path is still far off. */
static int is_barrier_problem_solved(const alm_newton *newton) {
    const alm_errors *errors = &newton->errors;
    const alm_real barrier = newton->state.barrier.weight;
    const alm_real kept = barrier * (alm_real)newton->bound_count;
    return errors->barrier_problem <= ALM_BARRIER_ACCURACY * barrier &&
           (errors->priced <= ALM_PRICED_ACCURACY * barrier || errors->gross_priced <= kept ||
            errors->primal < ALM_ROUNDED_VIOLATION || alm_is_held_off_by_barrier(newton));
}

/* A barrier that outweighs the objective drives unknowns far out, where its problem may have no
 * solution. It is of no use once the bounds let steps through. */
static int is_barrier_too_heavy(const alm_newton *newton) {
    const alm_newton_state *state = &newton->state;
    const alm_real barrier = state->barrier.weight;
    return state->search.step_length >= ALM_AMPLE_ROOM &&
           state->penalty.restoration != ALM_RESTORING &&
           newton->errors.mean_product < 2 * barrier &&
           barrier * (alm_real)newton->bound_count > alm_max(alm_abs(newton->point.objective), 1);
}

static int may_fall(const alm_newton *newton, alm_real least) {
    if (ALM_HAS_KINKS && newton->session->problem->kink_depth > 0 && is_off_the_path(newton))
        return 0;
    /* The final mu follows the objective, and its small changes are not worth a new problem. */
    return newton->bound_count > 0 && newton->state.barrier.weight > 2 * least;
}

ALM_API void alm_set_barrier(alm_newton *newton, alm_real weight) {
    newton->state.barrier.weight = weight;
    alm_forget_earlier_points(newton);
    alm_measure_errors(newton);
    alm_allow_for_new_barrier(newton);
}

ALM_API void alm_lower_barrier(alm_newton *newton) {
    const alm_newton_state *state = &newton->state;
    alm_barrier *barrier = &newton->state.barrier;
    const alm_real least = alm_final_barrier(newton);
    /* A full step from a warm start shows that the same bounds hold: there is no path to follow. */
    const int is_at_path_end = state->attempt.strategy.kind == ALM_FROM_SOLUTION &&
                               state->attempt.iterations == 1 && state->search.step_length == 1;
    if (newton->bound_count == 0)
        barrier->weight = newton->session->options.tolerance / 10;
    else if (is_at_path_end)
        barrier->weight = least;
    if (may_fall(newton, least) && is_barrier_too_heavy(newton) &&
        !is_barrier_problem_solved(newton))
        alm_set_barrier(newton, alm_max(barrier->weight / ALM_HEAVY_BARRIER_FALL, least));
    while (may_fall(newton, least) && is_barrier_problem_solved(newton))
        alm_set_barrier(newton, alm_clip(alm_pow(barrier->weight, ALM_BARRIER_POWER), least,
                                         alm_max(least, barrier->weight / ALM_BARRIER_FALL)));
}

ALM_API void alm_deepen_barrier(alm_newton *newton, const alm_residuals *residuals) {
    alm_barrier *barrier = &newton->state.barrier;
    const alm_real wanted = barrier_for(newton, residuals->objective_size);
    const alm_real deepest =
        newton->state.convergence.is_settling ? 0 : ALM_DEEPEST_BARRIER * wanted;
    const alm_real deeper = alm_max(barrier->weight / ALM_BARRIER_DEEPENING, deepest);
    const int has_reached_weight = newton->errors.complementarity <= 10 * barrier->weight;
    const int is_at_end = barrier->weight <= 2 * alm_final_barrier(newton) ||
                          newton->errors.overall <= newton->session->options.tolerance;
    const int is_at_fault =
        residuals->complementarity <= newton->session->options.acceptable_tolerance ||
        barrier->weight * (alm_real)newton->bound_count >=
            ALM_BARRIER_BLAME * residuals->linear_gain;
    if (newton->bound_count > 0 && is_at_fault && has_reached_weight && is_at_end &&
        deeper < barrier->weight && deeper > 0) {
        barrier->ceiling = alm_clip(wanted, deeper / ALM_BARRIER_DEEPENING, deeper);
        alm_set_barrier(newton, barrier->ceiling);
    }
}

ALM_API void alm_raise_barrier(alm_newton *newton, alm_real weight) {
    alm_barrier *barrier = &newton->state.barrier;
    if (newton->bound_count > 0)
        barrier->weight = alm_max(barrier->weight, alm_min(weight, ALM_LARGEST_RAISED_BARRIER));
}

ALM_API void alm_rescale_barrier(alm_newton *newton, alm_real factor) {
    const alm_real weight = newton->state.barrier.weight;
    alm_reset_barrier(newton, alm_clip(factor * weight,
                                       alm_min(weight, newton->session->options.tolerance / 10),
                                       alm_max(weight, ALM_LARGEST_RAISED_BARRIER)));
}
