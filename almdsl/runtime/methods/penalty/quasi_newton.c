/* The inner method of order 1: limited-memory BFGS, projected onto the box if there is one.
 *
 * A direction d is used only if -g'd >= k |g|^2 and |d| <= |g| / k, and a step only if it meets
 * Armijo's condition. Together these give the decrease of order |g|^2 / L that assumption A4 needs.
 */
#include "methods/penalty/penalty.h"

#define ALM_DIRECTION_GUARD ALM_BY_PRECISION(1e-16, 1e-10)
#define ALM_SUFFICIENT_DECREASE ALM_REAL(1e-4)
#define ALM_FLATTER ALM_REAL(0.9)
#define ALM_LINE_TRIALS 80

ALM_API void alm_quasi_newton_layout(alm_penalty *penalty, alm_arena *arena) {
    penalty->moves = alm_take(arena, ALM_MEMORY * penalty->n);
    penalty->gradient_changes = alm_take(arena, ALM_MEMORY * penalty->n);
    penalty->is_free = alm_take(arena, penalty->n);
}

ALM_API void alm_quasi_newton_reset(alm_penalty *penalty) {
    penalty->state.pair_count = 0;
}

static alm_real free_dot(const alm_penalty *penalty, const alm_real *a, const alm_real *b) {
    alm_real sum = 0;
    for (alm_index j = 0; j < penalty->n; j++)
        sum += penalty->is_free[j] * a[j] * b[j];
    return sum;
}

/* The two-loop recursion, on the variables that no bound holds. */
static void apply_inverse_hessian(alm_penalty *penalty, alm_real *vector) {
    const alm_index n = penalty->n;
    const alm_index pairs = penalty->state.pair_count;
    const alm_index count = pairs < ALM_MEMORY ? pairs : ALM_MEMORY;
    alm_real shares[ALM_MEMORY], curvatures[ALM_MEMORY], scale = 0;
    for (alm_index age = 0; age < count; age++) {
        const alm_index at = (pairs - 1 - age) % ALM_MEMORY * n;
        const alm_real *move = penalty->moves + at, *change = penalty->gradient_changes + at;
        curvatures[age] = free_dot(penalty, move, change);
        if (curvatures[age] > 0) {
            shares[age] = free_dot(penalty, move, vector) / curvatures[age];
            alm_add_scaled(n, -shares[age], change, vector);
            scale = scale > 0 ? scale : curvatures[age] / free_dot(penalty, change, change);
        }
    }
    for (alm_index j = 0; j < n; j++)
        vector[j] *= scale;
    for (alm_index age = count - 1; age >= 0; age--)
        if (curvatures[age] > 0) {
            const alm_index at = (pairs - 1 - age) % ALM_MEMORY * n;
            const alm_real back = free_dot(penalty, penalty->gradient_changes + at, vector);
            alm_add_scaled(n, shares[age] - back / curvatures[age], penalty->moves + at, vector);
        }
}

static void choose_direction(alm_penalty *penalty) {
    const alm_session *session = penalty->session;
    const alm_real *x = penalty->x, *gradient = penalty->gradient;
    alm_real *step = penalty->step;
    for (alm_index j = 0; j < penalty->n; j++) {
        penalty->is_free[j] =
            gradient[j] > 0 ? x[j] > session->box_lower[j] : x[j] < session->box_upper[j];
        step[j] = -gradient[j];
    }
    apply_inverse_hessian(penalty, step);
    const alm_real squares = free_dot(penalty, gradient, gradient);
    const int is_safe =
        -free_dot(penalty, gradient, step) >= ALM_DIRECTION_GUARD * squares &&
        alm_sqrt(free_dot(penalty, step, step)) * ALM_DIRECTION_GUARD <= alm_sqrt(squares);
    const alm_real cautious = alm_clip(1 / alm_sqrt(squares), ALM_DIRECTION_GUARD, 1);
    if (!is_safe)
        penalty->state.pair_count = 0;
    for (alm_index j = 0; j < penalty->n; j++)
        step[j] = penalty->is_free[j] * (is_safe ? step[j] : -cautious * gradient[j]);
}

/* Sets the trial point, and returns the first-order change of P up to it. */
static alm_real place_on_line(alm_penalty *penalty, alm_real length) {
    const alm_session *session = penalty->session;
    alm_real change = 0;
    for (alm_index j = 0; j < penalty->n; j++) {
        penalty->trial[j] = alm_clip(penalty->x[j] + length * penalty->step[j],
                                     session->box_lower[j], session->box_upper[j]);
        change += penalty->gradient[j] * (penalty->trial[j] - penalty->x[j]);
    }
    return change;
}

static void take_trial(alm_penalty *penalty, alm_real value, alm_real length) {
    const alm_index n = penalty->n, pairs = penalty->state.pair_count;
    const alm_index at = pairs % ALM_MEMORY * n;
    /* Only the place in the ring matters. */
    penalty->state.pair_count = pairs + 1 < 2 * ALM_MEMORY ? pairs + 1 : ALM_MEMORY;
    for (alm_index j = 0; j < n; j++) {
        penalty->moves[at + j] = penalty->trial[j] - penalty->x[j];
        penalty->gradient_changes[at + j] = penalty->trial_gradient[j] - penalty->gradient[j];
    }
    alm_copy(n, penalty->trial, penalty->x);
    alm_copy(n, penalty->trial_gradient, penalty->gradient);
    penalty->value = value;
    penalty->step_length = length;
}

/* Wolfe's conditions. Where the values differ by rounding alone, the slope stands in for them. */
static int search_line(alm_penalty *penalty) {
    alm_real length = 1, too_short = 0, too_long = ALM_INFINITY;
    for (int trials = 0; trials < ALM_LINE_TRIALS; trials++) {
        const alm_real linear = place_on_line(penalty, length);
        const alm_real value =
            linear < 0 ? alm_penalty_value(penalty, penalty->trial) : ALM_INFINITY;
        const alm_real change = value - penalty->value;
        int has_fallen = change <= ALM_SUFFICIENT_DECREASE * linear;
        if ((has_fallen || change <= penalty->rounding) &&
            alm_penalty_gradient(penalty, penalty->trial_gradient)) {
            alm_real slope = 0;
            for (alm_index j = 0; j < penalty->n; j++)
                if (penalty->trial[j] > penalty->session->box_lower[j] &&
                    penalty->trial[j] < penalty->session->box_upper[j])
                    slope += penalty->trial_gradient[j] * (penalty->trial[j] - penalty->x[j]);
            const int is_flatter = slope >= ALM_FLATTER * linear;
            if ((is_flatter && (has_fallen || slope <= -ALM_FLATTER * linear)) ||
                (has_fallen && (trials >= ALM_LINE_TRIALS / 2 || value < -penalty->horizon))) {
                take_trial(penalty, value, length);
                return 1;
            }
            has_fallen = !is_flatter;
        } else {
            has_fallen = 0;
        }
        *(has_fallen ? &too_short : &too_long) = length;
        if (too_long == ALM_INFINITY)
            length *= 4;
        else if (too_short > 0)
            length = (too_short + too_long) / 2;
        else /* The minimum of the parabola through what is known. */
            length *=
                change > linear && change < ALM_INFINITY
                    ? alm_clip(-linear / (2 * (change - linear)), ALM_REAL(0.05), ALM_REAL(0.5))
                    : ALM_REAL(0.2);
    }
    return 0;
}

ALM_API int alm_quasi_newton_step(alm_penalty *penalty) {
    choose_direction(penalty);
    if (search_line(penalty))
        return 1;
    if (penalty->state.pair_count == 0)
        return 0;
    penalty->state.pair_count = 0;
    choose_direction(penalty);
    return search_line(penalty);
}
