/* The step: the minimum of the model within the trust region and the bounds. */
#include "methods/squares/squares.h"

/* Factorisations in the search for the damping that meets the radius. */
#define ALM_DAMPING_ROUNDS 30
/* A step may miss the radius by this factor. A sparse factorisation is too dear to be exact with.
 */
#define ALM_DENSE_SLACK ALM_REAL(1.25)
#define ALM_SPARSE_SLACK 2
/* Beyond this share of the step, the next term of the series is no longer small. */
#define ALM_LARGEST_BEND ALM_REAL(0.5)
/* Of the way to a bound, the first time that a step leads there. */
#define ALM_BOUND_SHARE ALM_REAL(0.9)
#define ALM_BOUND_ROUNDS 4

ALM_API alm_real alm_scaled_length(const alm_squares *fit, const alm_real *p) {
    alm_real square = 0;
    for (alm_index j = 0; j < fit->n; j++)
        square += (fit->scales[j] * p[j]) * (fit->scales[j] * p[j]);
    return alm_sqrt(square);
}

ALM_API alm_real alm_extent(alm_squares *fit) {
    for (alm_index j = 0; j < fit->n; j++)
        fit->work[j] = fit->is_read[j] * fit->sizes[j];
    return alm_scaled_length(fit, fit->work);
}

ALM_API void alm_hold_at_bounds(alm_squares *fit) {
    const alm_session *session = fit->session;
    for (alm_index j = 0; j < fit->n; j++) {
        const alm_real *bounds = fit->gradient[j] > 0 ? session->box_lower : session->box_upper;
        const int is_held = alm_is_fixed(session, j) || !fit->is_read[j] ||
                            (fit->gradient[j] != 0 && fit->x[j] == bounds[j]);
        fit->holds[j] = is_held ? ALM_HELD_BY_BOUND : 0;
        fit->moves[j] = 0;
    }
}

/* The step for the last factorisation, without the given moves. Returns its length. */
static alm_real solve_free_step(alm_squares *fit) {
    alm_copy(fit->n, fit->gradient, fit->step);
    if (alm_largest(fit->n, fit->moves) > 0) {
        alm_times_normal(fit, fit->moves, fit->step);
        if (fit->state.is_exact)
            alm_times_curvature(fit, fit->moves, fit->step);
    }
    for (alm_index j = 0; j < fit->n; j++)
        fit->step[j] = -fit->step[j];
    alm_solve_model(fit, fit->step);
    return alm_scaled_length(fit, fit->step);
}

/* Newton's method on 1/length - 1/radius, which is nearly linear in the damping. */
static alm_real next_damping(alm_squares *fit, alm_real damping, alm_real length, alm_real radius) {
    alm_real slope = 0;
    for (alm_index j = 0; j < fit->n; j++)
        fit->work[j] = fit->scales[j] * (fit->scales[j] * fit->step[j] / length);
    alm_solve_model(fit, fit->work);
    for (alm_index j = 0; j < fit->n; j++)
        slope += fit->scales[j] * fit->work[j] * (fit->scales[j] * fit->step[j] / length);
    return damping + (length / radius - 1) / slope;
}

/* Find the damping that makes the step about as long as the radius, or 0 if it is shorter even so.
 * Where S makes the model indefinite, the step does without it. Returns 0 if there is no step. */
static int fit_into_region(alm_squares *fit, alm_real radius) {
    alm_real damping = alm_is_finite(radius) ? fit->state.damping : 0;
    const alm_real slack = fit->is_dense ? ALM_DENSE_SLACK : ALM_SPARSE_SLACK;
    alm_real too_small = -1, too_large = ALM_INFINITY;
    for (int round = 0; round < ALM_DAMPING_ROUNDS; round++) {
        alm_real next = 0;
        if (alm_factorise_model(fit, damping, fit->state.is_exact)) {
            const alm_real length = solve_free_step(fit);
            const int is_long = !(length <= slack * radius);
            fit->state.damping = damping;
            if (!is_long && (damping == 0 || length == 0 || length * slack >= radius ||
                             (round >= 3 && too_small >= 0)))
                return 1;
            *(is_long ? &too_small : &too_large) = damping;
            next = alm_max(next_damping(fit, damping, length, radius), 0);
        } else if (fit->state.is_exact && too_large == ALM_INFINITY) {
            fit->state.is_exact = 0;
            too_small = -1;
            continue;
        } else {
            too_small = damping;
        }
        if (!(next > too_small && next < too_large))
            next = too_large == ALM_INFINITY
                       ? alm_max(10 * too_small, ALM_EPSILON)
                       : alm_max(alm_sqrt(alm_max(too_small, 0) * too_large), too_large / 1000);
        damping = next;
    }
    return 0;
}

/* A bound is often where a term of the model vanishes, and its other parameters with it. So a
 * variable lands on one only if two steps in a row lead there. Returns whether any was held. */
static int hold_crossing(alm_squares *fit) {
    const alm_session *session = fit->session;
    int has_crossed = 0;
    for (alm_index j = 0; j < fit->n; j++) {
        const alm_real wanted = fit->x[j] + fit->step[j];
        const alm_real allowed = alm_clip(wanted, session->box_lower[j], session->box_upper[j]);
        if (wanted != allowed) {
            const int lands = fit->nears[j] * (allowed - wanted) > 0;
            fit->moves[j] = (allowed - fit->x[j]) * (lands ? 1 : ALM_BOUND_SHARE);
            fit->holds[j] = ALM_HELD_BY_BOUND;
            fit->step[j] = 0;
            has_crossed = 1;
        }
    }
    return has_crossed;
}

static alm_real promised_fall(const alm_squares *fit) {
    const alm_real curved = fit->state.is_exact ? alm_times_curvature(fit, fit->step, NULL) : 0;
    return -2 * alm_dot(fit->n, fit->gradient, fit->step) - alm_times_normal(fit, fit->step, NULL) -
           curved;
}

ALM_API alm_real alm_find_squares_step(alm_squares *fit, alm_real radius) {
    fit->state.is_exact &= fit->has_curvature;
    alm_hold_at_bounds(fit);
    fit->is_cut = 0;
    for (int round = 0;; round++) {
        if (!fit_into_region(fit, radius))
            return ALM_REAL(NAN);
        const int has_crossed = hold_crossing(fit);
        fit->is_cut |= has_crossed && alm_largest(fit->n, fit->moves) > 0;
        if (!has_crossed || round == ALM_BOUND_ROUNDS)
            break;
    }
    alm_add_scaled(fit->n, 1, fit->moves, fit->step);
    return promised_fall(fit);
}

/* e = r(x + p) - r - J p is half the second derivative of r along p, and all higher ones. The step
 * that removes it, with the same matrix, is the geodesic acceleration. */
ALM_API int alm_bend_step(alm_squares *fit) {
    const alm_problem *problem = fit->rows.problem;
    const alm_real *jacobian = fit->rows.jacobian, *reached = fit->rows.outputs;
    alm_fill(fit->n, 0, fit->work);
    alm_times_normal(fit, fit->step, fit->work);
    for (alm_index i = 0; i < fit->count; i++) {
        const alm_real change = reached[i] - fit->residuals[i];
        for (alm_index k = problem->jacobian_starts[i]; k < problem->jacobian_starts[i + 1]; k++)
            fit->work[problem->jacobian_columns[k]] -= jacobian[k] * change;
    }
    alm_solve_model(fit, fit->work);
    for (alm_index j = 0; j < fit->n; j++)
        fit->bent[j] = alm_clip(fit->x[j] + fit->step[j] + fit->work[j], fit->session->box_lower[j],
                                fit->session->box_upper[j]);
    return alm_scaled_length(fit, fit->work) <=
           ALM_LARGEST_BEND * alm_scaled_length(fit, fit->step);
}
