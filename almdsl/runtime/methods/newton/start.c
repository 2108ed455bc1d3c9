/* The first iterate of the Newton method. */
#include "methods/newton/newton.h"

/* A cold start puts the auxiliary of a kink or a cone this far above it. */
#define ALM_AUXILIARY_LIFT 10
/* The barrier of a descent may keep this share of what is at stake, and is no more than this. */
#define ALM_DESCENT_LOSS ALM_REAL(1e-3)
#define ALM_LARGEST_DESCENT_BARRIER ALM_REAL(1e-4)
/* A point that is to stay where it is comes off its bounds by this share. */
#define ALM_LEAST_PUSH (ALM_BY_PRECISION(64, 2) * ALM_EPSILON)
/* A solution that is further than this from being one any more is no better than a cold start. */
#define ALM_LARGEST_WARM_ERROR 100

static alm_real pushed_inside(alm_real value, alm_real lower, alm_real upper, alm_real push) {
    const alm_real width = upper - lower;
    if (lower > -ALM_INFINITY)
        value = alm_max(value, lower + push * alm_min(alm_max(1, alm_abs(lower)), width));
    if (upper < ALM_INFINITY)
        value = alm_min(value, upper - push * alm_min(alm_max(1, alm_abs(upper)), width));
    return value;
}

static void reset_state(alm_newton *newton, alm_real barrier, alm_real regularisation) {
    alm_reset_barrier(newton, barrier);
    alm_reset_penalty(newton, regularisation);
    alm_reset_refitting(newton);
    alm_reset_shift(newton);
    alm_reset_search(newton);
    alm_reset_convergence(newton);
}

static void set_gaps(alm_newton *newton) {
    alm_point *point = &newton->point;
    for (alm_index k = 0; k < newton->bound_count; k++) {
        const alm_real gap = newton->signs[k] * (point->w[newton->bounded[k]] - newton->bounds[k]);
        point->gaps[k] =
            alm_max(gap, ALM_EPSILON * alm_max(alm_abs(newton->bounds[k]), ALM_EPSILON));
    }
}

/* Evaluate at the guess, which is in the method's units, choose the scales there, and place the
 * slacks. */
static int begin_at(alm_newton *newton, const alm_real *guess, alm_real push, int holds_start) {
    alm_session *session = newton->session;
    const alm_index n = newton->n;
    alm_real *w = newton->point.w;
    for (alm_index j = 0; j < n; j++)
        w[j] = pushed_inside(guess[j], session->box_lower[j], session->box_upper[j], push);
    if (session->problem->lifted_sum_count > 0)
        alm_evaluate_following(session, w);
    const int is_evaluated = holds_start && session->problem->lifted_sum_count == 0 &&
                             memcmp(w, session->evaluator.slots, (size_t)n * sizeof *w) == 0;
    if (!is_evaluated && !alm_find_defined_point(session, w))
        return 0;
    if (session->problem->lifted_sum_count > 0 && !alm_evaluate_following(session, w))
        return 0;
    alm_choose_scales(session, session->scales);
    alm_rank_best_again(session);
    alm_list_bounds(newton);
    for (alm_index i = 0; i < newton->m; i++)
        w[n + i] = pushed_inside(session->scales[i] * session->evaluator.outputs[i],
                                 newton->lower[n + i], newton->upper[n + i], push);
    set_gaps(newton);
    alm_set_residuals(newton, &newton->point);
    return 1;
}

/* The derivatives at hand are for weights that differ from the scaled ones by one factor. */
static void rescale_derivatives(alm_newton *newton, alm_real factor) {
    alm_evaluator *evaluator = &newton->session->evaluator;
    for (alm_index k = 0; k < evaluator->problem->hessian_starts[newton->n]; k++)
        evaluator->hessian[k] *= factor;
    evaluator->hessian_weight *= factor;
    for (alm_index j = 0; evaluator->origin && j < newton->n; j++)
        newton->session->slope_noise[j] *= alm_abs(factor);
    for (alm_index i = 0; i <= newton->m; i++)
        evaluator->output_weights[i] *= factor;
    alm_weighted_gradient(evaluator, evaluator->output_weights, newton->gradient);
    for (alm_index i = 0; i < newton->m; i++)
        newton->gradient[newton->n + i] = -newton->point.y[i];
    if (evaluator->problem->lifted_sum_count > 0)
        alm_differentiate_at(newton, &newton->point);
}

/* From the guess that the trial holds. */
static int begin_without_multipliers(alm_newton *newton, alm_real push, int holds_start) {
    alm_real *weights = newton->session->evaluator.output_weights;
    alm_fill(newton->m, 0, newton->point.y);
    alm_fill(newton->m, 0, weights);
    weights[newton->m] = 1;
    if (!begin_at(newton, newton->trial.w, push, holds_start))
        return 0;
    rescale_derivatives(newton, newton->session->scales[newton->m]);
    return 1;
}

/* An auxiliary that equals its kink is hard against a constraint, where steps are short. */
static void lift_auxiliaries(const alm_session *session, const alm_index *lines, alm_index count,
                             alm_real *guess) {
    for (alm_index k = 0; ALM_HAS_KINKS && k < 2 * count; k += 2) {
        const alm_index t = lines[k], row = session->n + lines[k + 1];
        const alm_real start = session->start[t] / session->units[t];
        if (session->lower[row] < 0 && session->upper[row] == 0)
            guess[t] = start + ALM_AUXILIARY_LIFT;
    }
}

ALM_API int alm_start_cold(alm_newton *newton, int holds_start) {
    const alm_session *session = newton->session;
    const alm_index first_draw = newton->state.attempt.number * newton->n;
    const alm_strategy *strategy = &newton->state.attempt.strategy;
    alm_real *guess = newton->trial.w;
    for (alm_index j = 0; j < newton->n; j++) {
        const alm_real start = session->start[j] / session->units[j];
        const alm_real noise = strategy->noise * alm_irregular(first_draw + j);
        guess[j] = start + noise * alm_max(1, alm_abs(start));
    }
    lift_auxiliaries(session, session->problem->maxima, session->problem->maximum_count, guess);
    lift_auxiliaries(session, session->problem->cones, session->problem->cone_count, guess);
    if (!begin_without_multipliers(newton, strategy->push, holds_start))
        return 0;
    alm_fill(newton->bound_count, 1, newton->duals);
    reset_state(newton, strategy->barrier, strategy->dual_regularisation);
    return 1;
}

/* The largest residual of the optimality conditions, with each bound's dual at its best. */
static alm_real warm_error(const alm_newton *newton) {
    const alm_real *w = newton->point.w;
    const alm_real row_size =
        newton->session->evaluator.units ? ALM_FITTED_ROW_SIZE(newton->session->problem) : 1;
    alm_real error = alm_largest(newton->m, newton->point.residuals) / row_size;
    for (alm_index k = 0; k < newton->n + newton->m; k++) {
        const alm_real rate = newton->gradient[k];
        const alm_real room = rate > 0 ? w[k] - newton->lower[k] : newton->upper[k] - w[k];
        error = alm_max(error, alm_abs(rate) * alm_min(1, room));
    }
    return error;
}

/* Each z is the one that balances the gradient. */
ALM_API int alm_centre_on_path(alm_newton *newton, alm_real barrier) {
    alm_point *point = &newton->point;
    int has_moved = 0;
    for (alm_index k = 0; k < newton->bound_count; k++) {
        const alm_index unknown = newton->bounded[k];
        const alm_real dual =
            alm_max(newton->signs[k] * newton->gradient[unknown], alm_sqrt(barrier));
        const alm_real wanted =
            alm_min(barrier / dual, (newton->upper[unknown] - newton->lower[unknown]) / 4);
        if (point->gaps[k] < wanted / 2) {
            point->w[unknown] = newton->bounds[k] + newton->signs[k] * wanted;
            has_moved |= unknown < newton->n;
        }
    }
    set_gaps(newton);
    for (alm_index k = 0; k < newton->bound_count; k++)
        newton->duals[k] = barrier / point->gaps[k];
    return has_moved;
}

static int begin_at_incumbent(alm_newton *newton) {
    const alm_session *session = newton->session;
    for (alm_index j = 0; j < newton->n; j++)
        newton->trial.w[j] = session->incumbent[j] / session->units[j];
    return begin_without_multipliers(newton, ALM_LEAST_PUSH, 0);
}

/* Centring moves the point off its bounds by the root of mu, which must not be out of its basin. */
ALM_API int alm_start_descent(alm_newton *newton, alm_real stake) {
    const alm_strategy *strategy = &newton->state.attempt.strategy;
    for (alm_real most = ALM_LARGEST_DESCENT_BARRIER; most > ALM_EPSILON * ALM_EPSILON;
         most *= ALM_LARGEST_DESCENT_BARRIER) {
        if (!begin_at_incumbent(newton))
            return 0;
        const alm_real scale = alm_abs(newton->session->scales[newton->m]);
        const alm_real loss =
            ALM_DESCENT_LOSS * stake * scale / (alm_real)(newton->bound_count + 1);
        const alm_real barrier = alm_min(alm_max(loss, ALM_EPSILON), most);
        if (alm_centre_on_path(newton, barrier) && !alm_return_to_point(newton))
            continue;
        alm_set_residuals(newton, &newton->point);
        reset_state(newton, barrier, strategy->dual_regularisation);
        if (newton->point.objective <= scale * strategy->ceiling)
            return 1;
    }
    return 0;
}

ALM_API int alm_start_at_earlier(alm_newton *newton) {
    const alm_session *session = newton->session;
    const alm_result *previous = session->result;
    const alm_index m = newton->m;
    const alm_real *scales = session->scales, weight = 1 / previous->typical_sizes[newton->n];
    alm_real *weights = session->evaluator.output_weights, *guess = newton->trial.w;
    for (alm_index i = 0; i < m; i++)
        weights[i] = session->reduction.is_dropped[i] ? 0 : -weight * previous->multipliers[i];
    weights[m] = weight;
    for (alm_index j = 0; j < newton->n; j++)
        guess[j] = previous->variables[j] / session->units[j];
    if (!begin_at(newton, guess, ALM_LEAST_PUSH, 0))
        return 0;
    for (alm_index i = 0; i < m; i++)
        newton->point.y[i] = scales[i] == 0 ? 0 : weights[i] * (scales[m] / weight) / scales[i];
    rescale_derivatives(newton, scales[m] / weight);
    return 1;
}

/* The last solution has no room to move off a bound, so its barrier weight is raised, and its
 * penalty eased, in step with the error that the new inputs have made. */
ALM_API int alm_start_warm(alm_newton *newton) {
    const alm_result *previous = newton->session->result;
    const alm_strategy *strategy = &newton->state.attempt.strategy;
    if (!alm_start_at_earlier(newton))
        return 0;
    const alm_real error = warm_error(newton);
    if (error > ALM_LARGEST_WARM_ERROR)
        return 0;
    alm_reset_barrier(newton, 0);
    const alm_real final_barrier = alm_final_barrier(newton);
    const alm_real for_error = error * alm_min(error, 1) / 100;
    const alm_real barrier = alm_clip(
        alm_max(previous->barrier * alm_abs(newton->session->scales[newton->m]), for_error),
        final_barrier, alm_max(ALM_LARGEST_WARM_BARRIER, final_barrier));
    const alm_real least_regularisation =
        alm_max(strategy->dual_regularisation * alm_min(1, error), ALM_LEAST_REGULARISATION);
    if (alm_centre_on_path(newton, barrier) && !alm_return_to_point(newton))
        return 0;
    alm_set_residuals(newton, &newton->point);
    reset_state(newton, barrier,
                previous->penalty > 0 ? alm_clip(1 / previous->penalty, least_regularisation,
                                                 strategy->dual_regularisation)
                                      : strategy->dual_regularisation);
    return 1;
}
