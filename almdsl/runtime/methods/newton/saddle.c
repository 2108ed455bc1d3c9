/* A stationary point is no solution if a direction of negative curvature, or a flat one, leads
 * down. */
#include "methods/newton/newton.h"

/* A trial is pulled back onto the constraints fewer times than this. */
#define ALM_PULLBACKS 4
/* A direction is probed if its curvature is below this share of the usual one. */
#define ALM_FAINT_CURVATURE ALM_BY_PRECISION(1e-4, 1e-2)
/* The probes begin at this share of the point's size, and grow by this factor. */
#define ALM_FIRST_PROBE ALM_REAL(0.000244140625)
#define ALM_PROBE_GROWTH 16
/* Where the whole Hessian is faint, or so few steps were needed, so many directions are drawn. */
#define ALM_FEW_ITERATIONS 3
#define ALM_FLAT_DRAWS 16

/* Leaves M factorised with a shift just above minus its least eigenvalue. */
static int bracket_curvature(alm_newton *newton, alm_real too_small) {
    alm_real enough = alm_max(newton->state.shift.last_nonzero, 10 * too_small);
    for (int rounds = 0; !alm_kkt_factorise(&newton->kkt, enough); rounds++) {
        if (rounds == 20)
            return 0;
        too_small = enough;
        enough *= 10;
    }
    while (enough > ALM_REAL(1.3) * too_small) {
        const alm_real middle = alm_sqrt(enough) * alm_sqrt(too_small);
        if (alm_kkt_factorise(&newton->kkt, middle))
            enough = middle;
        else
            too_small = middle;
    }
    return newton->kkt.shift == enough || alm_kkt_factorise(&newton->kkt, enough);
}

/* The change of the merit at this multiple of `saved_step`, with the barrier or without, whichever
 * is more; infinite where the bounds or the domain
 * end. Curved constraints bend away from the direction, so a trial that changes the merit by more
 * than `wanted` is pulled back onto them. */
static alm_real merit_change_at(alm_newton *newton, alm_real length, alm_real wanted) {
    const alm_index n = newton->n, m = newton->m;
    alm_real change = ALM_INFINITY;
    for (alm_index k = 0; k < n + 2 * m; k++)
        newton->step[k] = length * newton->saved_step[k];
    for (int round = 0; round < ALM_PULLBACKS; round++) {
        if (alm_longest_step(newton) < 1 || !alm_try_step(newton, 1))
            return ALM_INFINITY;
        const alm_real before = change;
        change = alm_max(alm_objective_change(newton),
                         newton->trial.objective - newton->point.objective) +
                 alm_penalty_change(newton);
        alm_real bending = 0;
        for (alm_index i = 0; i < m; i++) {
            newton->right[n + i] = newton->point.residuals[i] - newton->trial.residuals[i];
            bending += newton->right[n + i] * newton->right[n + i];
        }
        if (change < wanted || !(change < before / 2) ||
            bending / newton->state.penalty.dual_regularisation < (change - wanted) / 4)
            break;
        alm_fill(n, 0, newton->right);
        alm_kkt_solve(&newton->kkt, newton->right, newton->solution, ALM_REAL(1e-4));
        alm_add_scaled(n, 1, newton->solution, newton->step);
        alm_add_slack_step(newton);
    }
    return change;
}

/* From the unit vector in `solution`, as long as the point is large, and downhill. Returns that
 * length. */
static alm_real set_direction(alm_newton *newton) {
    const alm_index n = newton->n, m = newton->m;
    alm_copy(n, newton->solution, newton->step);
    alm_fill(2 * m, 0, newton->step + n);
    alm_add_slack_step(newton);
    const alm_real reach = alm_max(1, alm_largest(n, newton->point.w));
    const alm_real downhill = alm_dot(n + m, newton->pull, newton->step) > 0 ? -reach : reach;
    for (alm_index k = 0; k < n + 2 * m; k++)
        newton->saved_step[k] = downhill * newton->step[k];
    return reach;
}

static int escapes_to_trial(alm_newton *newton, alm_real gain) {
    if (!alm_accept_trial(newton, 1))
        return 0;
    newton->session->result->notes |= ALM_LEFT_SADDLE;
    alm_raise_barrier(newton, alm_min(gain / 100, ALM_LARGEST_WARM_BARRIER));
    alm_ease_penalty_after_saddle(newton);
    alm_forget_earlier_points(newton);
    return 1;
}

/* Whether the last factorisation, from before the last step, still speaks for the Hessian. */
static int has_same_hessian(const alm_newton *newton) {
    const alm_index n = newton->n, m = newton->m;
    const alm_real little = ALM_REAL(1e-3);
    return newton->state.attempt.iterations > 0 &&
           (newton->session->problem->has_constant_hessian ||
            (newton->state.corrector.count == 0 &&
             alm_largest(n, newton->step) <= little * alm_max(1, alm_largest(n, newton->point.w)) &&
             alm_largest(m, newton->step + n + m) <=
                 little * alm_max(1, alm_largest(m, newton->point.y))));
}

/* Returns the least curvature, with its direction in `solution`, if it is below -flat; else 0. */
static alm_real negative_curvature(alm_newton *newton, alm_real flat) {
    alm_set_diagonal(newton);
    if (alm_kkt_factorise(&newton->kkt, flat) || !bracket_curvature(newton, flat))
        return 0;
    const alm_real curvature = alm_least_curvature(&newton->kkt, newton->solution, newton->right);
    return curvature < -flat / 2 ? curvature : 0;
}

/* From long steps to short ones, for a quarter of what the curvature promises. */
static int follows_curvature(alm_newton *newton, alm_real curvature, alm_real noticeable) {
    const alm_real reach = set_direction(newton);
    for (alm_real length = 1; length > ALM_EPSILON * ALM_EPSILON; length /= 2) {
        const alm_real wanted = curvature * (length * reach) * (length * reach) / 8;
        if (!(wanted < -noticeable))
            break;
        if ((merit_change_at(newton, length, wanted) < wanted ||
             merit_change_at(newton, -length, wanted) < wanted) &&
            escapes_to_trial(newton, -wanted))
            return 1;
    }
    return 0;
}

/* One inverse iteration brings out the directions of least curvature. Returns that of their mix. */
static alm_real flattest_direction(alm_newton *newton, alm_index draw) {
    const alm_index n = newton->n, m = newton->m;
    const alm_problem *problem = newton->session->problem;
    alm_real *direction = newton->solution;
    for (alm_index j = 0; j < n; j++)
        newton->right[j] =
            newton->kkt.diagonal[j] == ALM_HOLD || j >= problem->written_variable_count
                ? 0
                : alm_irregular(j + draw * n);
    alm_fill(m, 0, newton->right + n);
    alm_factor_solve(&newton->kkt.factor, newton->right, direction);
    const alm_real squares = alm_dot(n, direction, direction);
    if (!(squares > 0 && alm_is_finite(squares)))
        return ALM_INFINITY;
    const alm_real curvature = alm_dot(n, direction, newton->right) / squares - newton->kkt.shift;
    const alm_real to_unit = 1 / alm_sqrt(squares);
    for (alm_index k = 0; k < n + m; k++)
        direction[k] *= to_unit;
    return curvature;
}

enum { ALM_LEVEL, ALM_RISES_BY_CURVATURE, ALM_RISES_STEEPLY, ALM_FALLS };

/* From short steps to long ones, until the merit rises: only a fall that nothing separates from the
 * point shows it to be no local minimum. `rise` is what the curvature gives at the length 1. */
static int probe_along(alm_newton *newton, alm_real first, alm_real rise, alm_real noticeable) {
    alm_real best = -noticeable, chosen = 0;
    for (alm_real length = first; alm_abs(length) <= 1; length *= ALM_PROBE_GROWTH) {
        const alm_real change = merit_change_at(newton, length, noticeable);
        if (change < best) {
            best = change;
            chosen = length;
        } else if (chosen != 0) {
            break;
        } else if (!(change < noticeable)) {
            return change > 10 * rise * length * length && alm_is_finite(change)
                       ? ALM_RISES_STEEPLY
                       : ALM_RISES_BY_CURVATURE;
        }
    }
    return chosen != 0 && merit_change_at(newton, chosen, best / 2) < best / 2 &&
                   escapes_to_trial(newton, -best)
               ? ALM_FALLS
               : ALM_LEVEL;
}

/* Where the curvature vanishes, as for x^3 at 0, higher derivatives decide. They may have either
 * sign in different directions, so while they are what the probes see, more are drawn. */
static int leaves_flat_point(alm_newton *newton, alm_real size, alm_real noticeable) {
    const alm_session *session = newton->session;
    const alm_real usual = alm_max(size, alm_abs(session->scales[newton->m]) *
                                             newton->state.refitting.first_objective_size);
    const int may_be_stationary_start = newton->state.attempt.iterations <= ALM_FEW_ITERATIONS;
    for (alm_index draw = 0; draw < ALM_FLAT_DRAWS; draw++) {
        const alm_real curvature = flattest_direction(newton, draw);
        if (!(curvature < ALM_FAINT_CURVATURE * usual))
            return 0;
        const alm_real reach = set_direction(newton), rise = alm_abs(curvature) * reach * reach / 2;
        alm_real as_written = 1;
        for (alm_index j = 0; j < newton->n; j++)
            as_written = alm_max(as_written, alm_abs(newton->saved_step[j]) * session->units[j]);
        const alm_real first = ALM_FIRST_PROBE / (as_written < ALM_LARGE ? 1 : as_written);
        const int forwards = probe_along(newton, first, rise, noticeable);
        const int backwards =
            forwards == ALM_FALLS ? forwards : probe_along(newton, -first, rise, noticeable);
        if (backwards == ALM_FALLS)
            return 1;
        if (forwards != ALM_RISES_STEEPLY ||
            !(may_be_stationary_start || size < ALM_FAINT_CURVATURE * usual))
            break;
    }
    return 0;
}

/* A gain counts if it shows in the digits asked for, and is more than rounding. */
static alm_real least_noticeable_gain(const alm_newton *newton, const alm_residuals *residuals) {
    const alm_session *session = newton->session;
    const alm_real scale = alm_abs(session->scales[newton->m]),
                   tolerance = session->options.tolerance;
    alm_real terms = residuals->objective_terms + alm_abs(newton->point.objective) +
                     scale * alm_origin_terms_of(session, newton->m);
    for (alm_index i = 0; i < newton->m; i++)
        terms += alm_abs(session->evaluator.output_weights[i]) *
                 (alm_terms_of(session, i) + alm_origin_terms_of(session, i));
    const alm_real size =
        alm_min(residuals->objective_size, scale * alm_max(1, alm_objective_magnitude(session)));
    return ALM_LAST_DIGITS * terms + tolerance * size + newton->errors.gross_priced;
}

ALM_API int alm_leave_saddle(alm_newton *newton, const alm_residuals *residuals) {
    alm_session *session = newton->session;
    const alm_newton_state *state = &newton->state;
    const alm_real size =
        alm_largest(session->problem->hessian_starts[newton->n], session->evaluator.hessian);
    const alm_real flat = ALM_FLAT * alm_max(size, alm_min(residuals->objective_size, 1));
    const int may_curve_down =
        size > 0 && !(state->shift.current <= flat && has_same_hessian(newton));
    /* A warm start that needed few steps is still at the minimum that it was given. */
    const int may_be_flat =
        !session->problem->has_constant_hessian && alm_has_objective(session) &&
        !(state->attempt.strategy.kind == ALM_FROM_SOLUTION && session->result->penalty > 0);
    if (!may_curve_down && !may_be_flat)
        return 0;
    const alm_real noticeable = least_noticeable_gain(newton, residuals);
    const alm_real curvature = may_curve_down ? negative_curvature(newton, flat) : 0;
    if (curvature < 0)
        return follows_curvature(newton, curvature, noticeable);
    if (!may_be_flat)
        return 0;
    /* After few steps the last factorisation is still stiffened by a heavy barrier. */
    if (state->attempt.iterations <= ALM_FEW_ITERATIONS && !alm_find_step(newton))
        return 0;
    return leaves_flat_point(newton, size, noticeable);
}
