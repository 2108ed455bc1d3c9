/* Adaptive cubic regularisation: each step minimises g's + s'Ms / 2 + weight |s|^3 / 3, where M is
 * the Hessian of P. The minimiser has (M + shift I) s = -g with shift = weight |s|, and M + shift I
 * positive semidefinite. M is never formed, since it is dense where a constraint is. */
#include "methods/penalty/penalty.h"

#define ALM_SECULAR_ROUNDS 60
#define ALM_REJECTIONS 60
#define ALM_SUCCESS ALM_REAL(0.01)
#define ALM_LEAST_WEIGHT ALM_BY_PRECISION(1e-150, 1e-30)
/* The first step trusts its model. A rejection shows what the weight should be, and costs no
 * derivatives, whereas a weight that is too large takes several steps to fall. */
#define ALM_FIRST_CUBIC_WEIGHT ALM_REAL(1e-8)
#define ALM_FIRST_TENSOR_WEIGHT ALM_REAL(1e-12)
/* A shift may be so many times weight |s|. No bound counts the steps on a Taylor model, so there it
 * is not worth another factorisation to come close. */
#define ALM_EXCESS_SHIFT 2
#define ALM_EXCESS_MODEL_SHIFT 100

ALM_API alm_real alm_power(alm_real base, alm_index exponent) {
    alm_real power = 1;
    for (alm_index k = 0; k < exponent; k++)
        power *= base;
    return power;
}

static int is_on_taylor_model(const alm_penalty *penalty) {
    return ALM_HAS_TENSORS && penalty->session->evaluator.uses_taylor;
}

ALM_API void alm_cubic_layout(alm_penalty *penalty, alm_arena *arena) {
    const int has_tensors = alm_has_tensors(penalty->session->problem);
    alm_kkt_layout(&penalty->kkt, &penalty->session->evaluator, arena);
    penalty->kkt.factorisations = &penalty->session->factorisations;
    penalty->kkt.row_scales = penalty->row_activity = alm_take(arena, penalty->size - penalty->n);
    penalty->right = alm_take(arena, penalty->size);
    penalty->eigenvector = alm_take(arena, penalty->size);
    penalty->centre = alm_take(arena, has_tensors * penalty->n);
    penalty->centre_gradient = alm_take(arena, has_tensors * penalty->n);
    penalty->last_persistent = alm_take(arena, has_tensors * penalty->n);
    penalty->offset = alm_take(arena, has_tensors * penalty->n);
    penalty->bent_offset = alm_take(arena, has_tensors * penalty->size);
    /* A quadratic knows nothing of the inequalities that a long step would cross. */
    penalty->state.cubic_weight =
        penalty->session->problem->bound_capacity > 0 ? 1 : ALM_FIRST_CUBIC_WEIGHT;
    penalty->state.tensor_weight = ALM_FIRST_TENSOR_WEIGHT;
}

ALM_API void alm_cubic_reset(alm_penalty *penalty) {
    penalty->state.cubic_weight = alm_min(penalty->state.cubic_weight, 1);
    penalty->state.tensor_weight = alm_min(penalty->state.tensor_weight, 1);
}

/* The Hessian of a Taylor model's regulariser is a multiple of I, plus a multiple of s s' that is
 * returned, and applied by the Sherman-Morrison formula. */
static alm_real set_matrix(alm_penalty *penalty) {
    const alm_index n = penalty->n;
    alm_real isotropic = 0, along_offset = 0;
    if (is_on_taylor_model(penalty)) {
        const alm_index power = penalty->session->problem->order - 1;
        const alm_real squares = alm_dot(n, penalty->offset, penalty->offset);
        isotropic = penalty->state.tensor_weight * alm_power(alm_sqrt(squares), power);
        along_offset = squares > 0 ? (alm_real)power * isotropic / squares : 0;
    }
    for (alm_index j = 0; j < n; j++)
        penalty->kkt.diagonal[j] = penalty->state.sigma * penalty->actives[j] + isotropic;
    for (alm_index k = n; k < penalty->size; k++) {
        penalty->kkt.diagonal[k] = -1 / penalty->state.sigma;
        penalty->row_activity[k - n] = alm_sqrt(penalty->actives[k]);
    }
    return along_offset;
}

/* With no constraints the matrix is definite, so its factorisation needs no refinement. */
static alm_real solve(alm_penalty *penalty, const alm_real *vector, alm_real factor,
                      alm_real *solution) {
    alm_fill(penalty->size, 0, penalty->right);
    alm_add_scaled(penalty->n, factor, vector, penalty->right);
    if (penalty->size > penalty->n)
        return alm_kkt_solve(&penalty->kkt, penalty->right, solution,
                             ALM_BY_PRECISION(1e-10, 1e-4));
    alm_factor_solve(&penalty->kkt.factor, penalty->right, solution);
    return alm_all_finite(penalty->n, solution) ? 0 : ALM_INFINITY;
}

/* The step for one shift; returns 0 if M + shift I is not safely positive definite. */
static int shifted_step(alm_penalty *penalty, alm_real shift, alm_real along_offset) {
    const alm_index n = penalty->n;
    if (!alm_kkt_factorise(&penalty->kkt, shift) ||
        !(solve(penalty, penalty->gradient, -1, penalty->step) < ALM_REAL(1e-2)))
        return 0;
    if (along_offset > 0) {
        solve(penalty, penalty->offset, 1, penalty->bent_offset);
        const alm_real share =
            along_offset * alm_dot(n, penalty->offset, penalty->step) /
            (1 + along_offset * alm_dot(n, penalty->offset, penalty->bent_offset));
        alm_add_scaled(n, -share, penalty->bent_offset, penalty->step);
    }
    return alm_dot(n, penalty->gradient, penalty->step) <= 0;
}

/* 1 / |s| is nearly linear in the shift. This is where its tangent meets weight / shift. */
static alm_real secular_guess(alm_penalty *penalty, alm_real shift, alm_real length) {
    solve(penalty, penalty->step, 1, penalty->eigenvector);
    const alm_real slope =
        alm_dot(penalty->n, penalty->step, penalty->eigenvector) / length / length / length;
    const alm_real intercept = 1 / length - slope * shift;
    const alm_real root = alm_sqrt(intercept * intercept + 4 * slope * penalty->state.cubic_weight);
    return intercept > 0 ? 2 * penalty->state.cubic_weight / (intercept + root)
                         : (root - intercept) / (2 * slope);
}

/* The hard case: g has nothing along the least eigenvector, so the step is too short for any shift
 * that keeps M + shift I definite. Adds enough of that vector, and returns the model's change. */
static alm_real lengthen(alm_penalty *penalty, alm_real shift, alm_real length) {
    const alm_index n = penalty->n;
    const alm_real least = alm_least_curvature(&penalty->kkt, penalty->eigenvector, penalty->right);
    if (!(least < -shift / 2))
        return 0;
    const alm_real radius = -least / penalty->state.cubic_weight;
    const alm_real overlap = alm_dot(n, penalty->step, penalty->eigenvector);
    const alm_real room = alm_max(0, radius * radius - length * length);
    const alm_real added =
        (overlap < 0 ? -room : room) / (alm_abs(overlap) + alm_sqrt(overlap * overlap + room));
    alm_add_scaled(n, added, penalty->eigenvector, penalty->step);
    return room > 0 ? (added * added * (least + shift) - shift * room) / 2 : 0;
}

/* Minimises the cubic model until its gradient is below weight |s|^2. Returns the decrease of its
 * quadratic part, or 0 on failure. */
static alm_real minimise_model(alm_penalty *penalty, alm_real along_offset) {
    const alm_index n = penalty->n;
    const alm_real weight = penalty->state.cubic_weight;
    const alm_real typical =
        alm_sqrt(weight * alm_sqrt(alm_dot(n, penalty->gradient, penalty->gradient)));
    const alm_real excess = is_on_taylor_model(penalty) ? ALM_EXCESS_MODEL_SHIFT : ALM_EXCESS_SHIFT;
    alm_real shift = is_on_taylor_model(penalty) ? penalty->state.shift / 2 : 0, too_small = 0,
             too_large = ALM_INFINITY;
    int is_indefinite = 0;
    for (int round = 0; round < ALM_SECULAR_ROUNDS; round++) {
        alm_real guess = 0;
        if (shifted_step(penalty, shift, along_offset)) {
            const alm_real length = alm_sqrt(alm_dot(n, penalty->step, penalty->step));
            const alm_real decrease =
                (shift * length * length - alm_dot(n, penalty->gradient, penalty->step)) / 2;
            const int is_long = 3 * decrease < 2 * weight * length * length * length ||
                                (shift > 0 && weight * length > 2 * shift);
            penalty->state.shift = too_small > 0 || round == 0 ? shift : 0;
            if (!is_long && excess * weight * length >= shift)
                return decrease;
            if (!is_long && shift < ALM_REAL(1.1) * too_small)
                return decrease - (is_indefinite ? lengthen(penalty, shift, length) : 0);
            *(is_long ? &too_small : &too_large) = shift;
            is_indefinite &= !is_long;
            guess = secular_guess(penalty, shift, length);
        } else if (!penalty->state.has_stepped && weight < 1) {
            return 0; /* With no minimum to trust, the first step begins again, warily. */
        } else {
            too_small = shift;
            is_indefinite = 1;
        }
        if (guess > too_small && guess < too_large)
            shift = guess;
        else if (too_large == ALM_INFINITY)
            shift = alm_max((is_on_taylor_model(penalty) ? 10 : 4) * shift,
                            alm_max(typical, alm_sqrt(ALM_LEAST_WEIGHT)));
        else
            shift = too_small > 0 ? alm_sqrt(too_small) * alm_sqrt(too_large) : too_large / 10;
    }
    return 0;
}

ALM_API int alm_judge_trial(alm_penalty *penalty, alm_real value, alm_real predicted,
                            alm_real length, alm_index power, alm_real *weight) {
    const alm_index n = penalty->n;
    const alm_real actual = penalty->value - value;
    const alm_real regulariser = alm_power(length, power);
    const alm_real matching = (predicted - actual) * (alm_real)power / regulariser;
    /* Where rounding hides the change of P, a smaller gradient is the sign of progress. */
    const int is_hidden = predicted <= 100 * penalty->rounding && actual >= -penalty->rounding;
    const int has_fallen = actual >= ALM_SUCCESS * predicted && actual > 0;
    if ((has_fallen || is_hidden) && alm_penalty_gradient(penalty, penalty->trial_gradient) &&
        (has_fallen || alm_dot(n, penalty->trial_gradient, penalty->trial_gradient) <
                           alm_dot(n, penalty->gradient, penalty->gradient))) {
        alm_copy(n, penalty->trial, penalty->x);
        alm_copy(n, penalty->trial_gradient, penalty->gradient);
        penalty->value = value;
        penalty->step_length = length;
        /* The next step may be about three times as long, or any length if the model was exact. */
        const int was_exact = alm_abs(actual - predicted) <= predicted / 1000000;
        const alm_real least = *weight / (was_exact ? ALM_REAL(1e8) : alm_power(3, power - 1));
        if (is_hidden || actual > predicted / 2)
            *weight =
                alm_max(ALM_LEAST_WEIGHT, alm_clip(is_hidden ? 0 : matching, least, *weight / 2));
        return 1;
    }
    /* The least weight that would have halved this step, were the model quadratic. */
    const alm_real halving = predicted / regulariser;
    /* A step shrinks at most in proportion as the weight grows, so one that ran away needs this.
     * The matching weight is at most a multiple of the Lipschitz constant, which A6 relies on. */
    const alm_real reining = *weight * length / (10 * alm_max(1, alm_largest(n, penalty->x)));
    *weight = alm_max(*weight, alm_min(matching, reining));
    *weight =
        alm_max(2 * *weight, value < ALM_INFINITY && !is_hidden
                                 ? alm_clip(matching, halving, 100 * alm_max(halving, *weight))
                                 : 10 * alm_max(halving, *weight));
    if (has_fallen || is_hidden)
        alm_move_to(penalty, penalty->x);
    return 0;
}

ALM_API int alm_cubic_step(alm_penalty *penalty) {
    const alm_index n = penalty->n;
    const alm_real along_offset = set_matrix(penalty);
    for (int rejections = 0; rejections < ALM_REJECTIONS; rejections++) {
        const alm_real predicted = minimise_model(penalty, along_offset);
        const int is_first = !penalty->state.has_stepped;
        penalty->state.has_stepped = 1;
        if (!(predicted > 0) && is_first) {
            penalty->state.cubic_weight = 1;
            continue;
        }
        if (!(predicted > 0) && penalty->state.cubic_weight < 1) {
            /* After a run of exact models, the weight can be too small to bound an indefinite one.
             */
            penalty->state.cubic_weight =
                alm_max(100 * penalty->state.cubic_weight, alm_sqrt(penalty->state.cubic_weight));
            continue;
        }
        int has_moved = 0;
        for (alm_index j = 0; j < n; j++) {
            penalty->trial[j] = penalty->x[j] + penalty->step[j];
            has_moved |= penalty->trial[j] != penalty->x[j];
        }
        if (!(predicted > 0) || !has_moved)
            return 0;
        const alm_real length = alm_sqrt(alm_dot(n, penalty->step, penalty->step));
        if (alm_judge_trial(penalty, alm_penalty_value(penalty, penalty->trial), predicted, length,
                            3, &penalty->state.cubic_weight))
            return 1;
        if (is_on_taylor_model(penalty))
            alm_penalty_value(penalty, penalty->x); /* Restores the offset. */
    }
    return 0;
}

ALM_API int alm_chord_step(alm_penalty *penalty) {
    const alm_index n = penalty->n;
    alm_real unused_weight = 1;
    alm_fill(penalty->size, 0, penalty->right);
    alm_add_scaled(n, -1, penalty->gradient, penalty->right);
    alm_factor_solve(&penalty->kkt.factor, penalty->right, penalty->step);
    const alm_real predicted = -alm_dot(n, penalty->gradient, penalty->step) / 2;
    alm_copy(n, penalty->x, penalty->trial);
    alm_add_scaled(n, 1, penalty->step, penalty->trial);
    if (predicted > 0 && alm_judge_trial(penalty, alm_penalty_value(penalty, penalty->trial),
                                         predicted, 1, 3, &unused_weight))
        return 1;
    alm_penalty_value(penalty, penalty->x);
    return 0;
}
