#include "methods/penalty/penalty.h"

/* Rounding alone can leave P above its first value. So many neighbouring points, and then
 * more steps, may try to undo that. */
#define ALM_STEPS_AGAINST_ROUNDING 10
#define ALM_NEIGHBOURS 200
#define ALM_IDLE_STEPS 500

/* A bundle has the files of one inner method alone. */
#if ALM_HOSTED
#define ALM_BY_ORDER(penalty, first, higher)                                                       \
    (alm_has_hessian((penalty)->session->problem) ? (higher) : (first))
#elif ALM_HAS_HESSIAN
#define ALM_BY_ORDER(penalty, first, higher) (higher)
#else
#define ALM_BY_ORDER(penalty, first, higher) (first)
#endif

static int take_inner_step(alm_penalty *penalty) {
#if ALM_HAS_TENSORS
    if (alm_has_tensors(penalty->session->problem))
        return alm_tensor_step(penalty);
#endif
    return ALM_BY_ORDER(penalty, alm_quasi_newton_step(penalty), alm_cubic_step(penalty));
}

ALM_API void alm_penalty_layout(alm_penalty *penalty, alm_session *session, alm_arena *arena) {
    const alm_index n = session->n, size = n + session->m;
    memset(penalty, 0, sizeof *penalty);
    penalty->session = session;
    penalty->n = n;
    penalty->size = size;
    penalty->scales = session->scales;
    penalty->horizon = ALM_HUGE;
    penalty->sides = alm_take(arena, 2 * size);
    penalty->x = alm_take(arena, n);
    penalty->gradient = alm_take(arena, n);
    penalty->forces = alm_take(arena, size);
    penalty->actives = alm_take(arena, size);
    penalty->trial = alm_take(arena, n);
    penalty->trial_gradient = alm_take(arena, n);
    penalty->step = alm_take(arena, size + 1);
    penalty->anchor = alm_take(arena, n);
    alm_stop_layout(penalty, arena);
    ALM_BY_ORDER(penalty, alm_quasi_newton_layout(penalty, arena),
                 alm_cubic_layout(penalty, arena));
}

ALM_API int alm_is_equality(const alm_penalty *penalty, alm_index side) {
    return side >= penalty->n && side < penalty->size &&
           penalty->session->lower[side] == penalty->session->upper[side];
}

/* The default method keeps variables within their bounds, and has no sides for them. */
ALM_API alm_real alm_side_value(const alm_penalty *penalty, alm_index side) {
    const alm_session *session = penalty->session;
    const int is_upper = side >= penalty->size;
    const alm_index n = penalty->n, k = is_upper ? side - penalty->size : side;
    const alm_real scale =
        k < n ? (alm_real)alm_is_paper(session->problem) : penalty->scales[k - n];
    const alm_real value = k < n ? session->evaluator.slots[k] : session->evaluator.outputs[k - n];
    if (scale == 0 || (is_upper && alm_is_equality(penalty, k)))
        return ALM_INFINITY;
    return scale * (is_upper ? session->upper[k] - value : value - session->lower[k]);
}

ALM_API alm_real alm_penalty_value(alm_penalty *penalty, const alm_real *point) {
    alm_evaluator *evaluator = &penalty->session->evaluator;
    const alm_index m = penalty->session->m, size = penalty->size;
    const alm_real sigma = penalty->state.sigma;
    if (!alm_evaluate(evaluator, point))
        return ALM_INFINITY;
    const alm_real objective = penalty->scales[m] * (alm_is_paper(penalty->session->problem)
                                                         ? evaluator->outputs[m]
                                                         : evaluator->varying_objective);
    alm_real terms = 0, magnitude = alm_abs(objective);
    alm_fill(size, 0, penalty->forces);
    alm_fill(size, 0, penalty->actives);
    for (alm_index side = 0; side < 2 * size; side++) {
        const alm_real c = alm_side_value(penalty, side), lambda = penalty->sides[side];
        const alm_index k = side < size ? side : side - size;
        if (c < lambda / sigma || (c < ALM_INFINITY && alm_is_equality(penalty, side))) {
            const alm_real force = lambda - sigma * c, limit = penalty->session->lower[side];
            terms += c * (sigma * c / 2 - lambda);
            magnitude += alm_abs(force) * (1 + alm_abs(c) + alm_abs(limit));
            penalty->forces[k] += side < size ? force : -force;
            penalty->actives[k]++;
        } else {
            terms -= lambda * lambda / (2 * sigma);
        }
    }
#if ALM_HAS_TENSORS
    if (evaluator->uses_taylor) {
        const alm_index power = evaluator->problem->order + 1;
        alm_copy(penalty->n, point, penalty->offset);
        alm_add_scaled(penalty->n, -1, penalty->centre, penalty->offset);
        const alm_real length = alm_sqrt(alm_dot(penalty->n, penalty->offset, penalty->offset));
        terms += penalty->state.tensor_weight * alm_power(length, power) / (alm_real)power;
    }
#endif
    penalty->rounding = 100 * ALM_EPSILON * magnitude;
    return alm_is_finite(objective + terms) ? objective + terms : ALM_INFINITY;
}

ALM_API int alm_penalty_gradient(alm_penalty *penalty, alm_real *gradient) {
    alm_evaluator *evaluator = &penalty->session->evaluator;
    const alm_index n = penalty->n, m = penalty->session->m;
    for (alm_index i = 0; i < m; i++)
        evaluator->output_weights[i] = -penalty->scales[i] * penalty->forces[n + i];
    evaluator->output_weights[m] = penalty->scales[m];
    if (!alm_differentiate_free(penalty->session))
        return 0;
    alm_weighted_gradient(evaluator, evaluator->output_weights, gradient);
    alm_add_scaled(n, -1, penalty->forces, gradient);
#if ALM_HAS_TENSORS
    if (evaluator->uses_taylor) {
        const alm_real length = alm_sqrt(alm_dot(n, penalty->offset, penalty->offset));
        const alm_index power = evaluator->problem->order - 1;
        alm_add_scaled(n, penalty->state.tensor_weight * alm_power(length, power), penalty->offset,
                       gradient);
    }
#endif
    return alm_all_finite(n, gradient);
}

ALM_API int alm_move_to(alm_penalty *penalty, const alm_real *point) {
    alm_copy(penalty->n, point, penalty->x);
    penalty->value = alm_penalty_value(penalty, penalty->x);
    return penalty->value < ALM_INFINITY && alm_penalty_gradient(penalty, penalty->gradient);
}

ALM_API alm_real alm_side_violation(const alm_penalty *penalty) {
    alm_real largest = 0;
    for (alm_index side = 0; side < 2 * penalty->size; side++) {
        const alm_real c = alm_side_value(penalty, side);
        if (c < ALM_INFINITY)
            largest = alm_max(largest, alm_is_equality(penalty, side) ? alm_abs(c) : -c);
    }
    return largest;
}

static alm_real projected_gradient(const alm_penalty *penalty) {
    const alm_session *session = penalty->session;
    alm_real largest = 0;
    for (alm_index j = 0; j < penalty->n; j++) {
        const alm_real rate = penalty->gradient[j];
        if (rate > 0 ? penalty->x[j] > session->box_lower[j]
                     : penalty->x[j] < session->box_upper[j])
            largest = alm_max(largest, alm_abs(rate));
    }
    return largest;
}

ALM_API alm_progress alm_penalty_progress(const alm_penalty *penalty) {
    alm_progress progress = {0};
    progress.objective = penalty->session->evaluator.outputs[penalty->session->m];
    progress.violation = alm_violation(penalty->session);
    progress.stationarity = projected_gradient(penalty);
    progress.penalty = penalty->state.sigma;
    progress.step_length = penalty->step_length;
    progress.theta = ALM_REAL(NAN);
    return progress;
}

/* Rounding leaves P just above its first value, or the gradient just above the tolerance. Their
 * last digits vary between neighbouring points, so one of those may meet both conditions. */
static int moves_to_neighbour(alm_penalty *penalty, alm_real tolerance) {
    alm_real *centre = penalty->step;
    alm_copy(penalty->n, penalty->x, centre);
    for (int round = 0; round < ALM_NEIGHBOURS; round++) {
        const alm_real spread = ALM_EPSILON * (alm_real)(1 << round % 8);
        for (alm_index j = 0; j < penalty->n; j++)
            penalty->trial[j] = centre[j] * (1 + spread * alm_irregular(j + 7919 * round));
        if (alm_penalty_value(penalty, penalty->trial) <= penalty->state.first_value &&
            alm_move_to(penalty, penalty->trial) && projected_gradient(penalty) <= tolerance)
            return 1;
    }
    alm_move_to(penalty, centre);
    return 0;
}

/* The default method may ask for a gradient below its rounding, where steps wander for ever. */
static int is_idling(alm_penalty *penalty, alm_real before, alm_real gradient) {
    alm_penalty_state *state = &penalty->state;
    const int has_progressed =
        penalty->value < before - penalty->rounding || gradient < state->least_gradient / 2;
    state->least_gradient = has_progressed ? gradient : state->least_gradient;
    state->idle_steps = has_progressed ? 0 : state->idle_steps + 1;
    return !alm_is_paper(penalty->session->problem) &&
           state->idle_steps > ALM_IDLE_STEPS + penalty->n;
}

ALM_API int alm_minimise(alm_penalty *penalty, alm_real tolerance) {
    alm_penalty_state *state = &penalty->state;
    int is_under_way = state->is_in_subproblem;
    if (!is_under_way) {
        state->first_value = penalty->value;
        state->least_gradient = ALM_INFINITY;
        ALM_BY_ORDER(penalty, alm_quasi_newton_reset(penalty), alm_cubic_reset(penalty));
    }
    state->is_in_subproblem = 0;
    for (int spare_steps = ALM_STEPS_AGAINST_ROUNDING;; is_under_way = 1, ++*penalty->iterations) {
        alm_progress progress = alm_penalty_progress(penalty);
        if (state->feasible_enough > 0 && alm_side_violation(penalty) <= state->feasible_enough)
            return ALM_SOLVED;
        if (progress.stationarity <= tolerance) {
            if (!alm_is_paper(penalty->session->problem) || penalty->value <= state->first_value ||
                moves_to_neighbour(penalty, tolerance))
                return ALM_SOLVED;
            if (spare_steps-- == 0)
                return ALM_STALLED;
        }
        if (penalty->value < -penalty->horizon)
            return ALM_UNBOUNDED;
        const int status = is_under_way ? alm_report(penalty->session, &progress) : ALM_RUNNING;
        if (status != ALM_RUNNING)
            return alm_keep_if_stopped(penalty, status, 1);
        const alm_real before = penalty->value;
        if (!take_inner_step(penalty) || is_idling(penalty, before, progress.stationarity)) {
            alm_move_to(penalty, penalty->x);
            const int is_near =
                alm_is_paper(penalty->session->problem) && progress.stationarity <= 100 * tolerance;
            return is_near && moves_to_neighbour(penalty, tolerance) ? ALM_SOLVED : ALM_STALLED;
        }
    }
}

ALM_API void alm_update_sides(alm_penalty *penalty) {
    for (alm_index side = 0; side < 2 * penalty->size; side++) {
        const alm_real c = alm_side_value(penalty, side);
        const alm_real moved =
            c < ALM_INFINITY ? penalty->sides[side] - penalty->state.sigma * c : 0;
        penalty->sides[side] = alm_is_equality(penalty, side) ? moved : alm_max(moved, 0);
    }
}

ALM_API void alm_sides_from_result(alm_penalty *penalty) {
    const alm_result *result = penalty->session->result;
    const alm_index n = penalty->n, size = penalty->size;
    for (alm_index side = 0; side < 2 * size; side++) {
        const alm_index k = side < size ? side : side - size;
        penalty->sides[side] = 0;
        if (alm_side_value(penalty, side) < ALM_INFINITY) {
            const alm_real rate = k < n ? result->bound_multipliers[k]
                                        : result->multipliers[k - n] / penalty->scales[k - n];
            const alm_real lambda = rate * penalty->scales[size - n] * (side < size ? 1 : -1);
            penalty->sides[side] = alm_is_equality(penalty, side) ? lambda : alm_max(lambda, 0);
        }
    }
}

ALM_API void alm_sides_to_multipliers(const alm_penalty *penalty, alm_real *multipliers) {
    const alm_index n = penalty->n, size = penalty->size;
    for (alm_index k = n; k < size; k++)
        multipliers[k - n] = (penalty->sides[k] - penalty->sides[size + k]) *
                             penalty->scales[k - n] / penalty->scales[size - n];
}
