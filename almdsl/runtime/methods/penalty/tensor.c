/* Adaptive regularisation of order p >= 3.
 *
 * The model is P with every kernel replaced by its Taylor model of order p, plus
 * weight |s|^(p+1) / (p+1). It has the sparsity of P itself, and is minimised without evaluating
 * the problem.
 *
 * The paper's A6 follows if, of any two steps in a row, one gains a fixed multiple of
 * |gradient|^((p+1)/p) / max(1, L)^(1/p). A *free* step is found in whatever way is quickest, and
 * its gain is checked afterwards. If that falls short, a *strict* step follows. It is that of
 * Birgin, Gardenghi, Martinez, Santos and Toint, which is proved to gain so much. */
#include "methods/penalty/penalty.h"

#define ALM_FREE_STEPS 200
#define ALM_STRICT_STEPS 2000
#define ALM_MODEL_REJECTIONS 60
/* The multiple that a free step must gain. */
#define ALM_LEAST_GAIN ALM_REAL(1e-10)
/* The model's gradient is wrong by about weight |s|^p, so it need not fall below this many times
 * that. */
#define ALM_MODEL_ACCURACY 3
/* A factorisation is used again while each step shrinks the gradient to this share. */
#define ALM_CONTRACTION ALM_REAL(0.25)
/* A step is not rejected beforehand unless it is this many times as long as the last one. */
#define ALM_SUSPECT_GROWTH 3
/* A step that gains this many times what was predicted is doubled, up to so often. */
#define ALM_SURPRISE ALM_REAL(1.05)
#define ALM_DOUBLINGS 4

static alm_real norm(const alm_penalty *penalty, const alm_real *vector) {
    return alm_sqrt(alm_dot(penalty->n, vector, vector));
}

static alm_real order_of(const alm_penalty *penalty) {
    return (alm_real)penalty->session->problem->order;
}

/* Pre-rejection, after Cartis, Hauser, Liu, Welzel and Zhu. The point t s is stationary along s for
 * the weight -T'(t) / t^p, where T is the model without its regulariser. If that rises anywhere on
 * the way, s lies in a hollow that a larger weight would not bring nearer but remove. T is taken to
 * be the cubic a t + b t^2 + c t^3, with the values and slopes at both ends. */
static int is_transient(const alm_penalty *penalty, alm_real centre_value, alm_real pull) {
    const alm_real order = order_of(penalty);
    const alm_real change = penalty->value - pull / (order + 1) - centre_value;
    const alm_real a = alm_dot(penalty->n, penalty->centre_gradient, penalty->offset);
    const alm_real last_slope = alm_dot(penalty->n, penalty->gradient, penalty->offset) - pull;
    const alm_real b = 3 * change - 2 * a - last_slope, c = a + last_slope - 2 * change;
    if (!(c < 0 && last_slope < 0 && change < a)) /* Where T is convex, the cubic misleads. */
        return 0;
    /* It rises where t T'' - p T' is negative, and that is least here. */
    const alm_real t = alm_clip(b * (1 - order) / (3 * c * (order - 2)), 0, 1);
    return (3 * c * (2 - order) * t + 2 * b * (1 - order)) * t < order * a;
}

/* Descend from the centre. A free step ends at the last point before a transient one. */
static void minimise_taylor_model(alm_penalty *penalty, int is_strict) {
    alm_penalty_state *state = &penalty->state;
    const alm_real negligible =
        state->feasible_enough > 0 ? 0 : penalty->session->options.tolerance / 10;
    const alm_real centre_value = penalty->value;
    alm_real slope = norm(penalty, penalty->gradient), first_weight = state->cubic_weight;
    int is_contracting = 0;
    for (int steps = 0; steps < (is_strict ? ALM_STRICT_STEPS : ALM_FREE_STEPS); steps++) {
        const alm_real last_value = penalty->value, last_slope = slope;
        alm_copy(penalty->n, penalty->x, penalty->last_persistent);
        if (!(is_contracting && alm_chord_step(penalty)) && !alm_cubic_step(penalty))
            break;
        first_weight = steps == 0 ? state->cubic_weight : first_weight;
        slope = norm(penalty, penalty->gradient);
        is_contracting = slope < ALM_CONTRACTION * last_slope;
        const alm_real length = norm(penalty, penalty->offset);
        const alm_real error =
            state->tensor_weight * alm_power(length, penalty->session->problem->order);
        if (!is_strict && steps > 0 && length > ALM_SUSPECT_GROWTH * state->trusted_length &&
            is_transient(penalty, centre_value, error * length)) {
            alm_copy(penalty->n, penalty->last_persistent, penalty->x);
            penalty->value = last_value;
            break;
        }
        if (slope <= alm_max(ALM_MODEL_ACCURACY * error, negligible))
            break;
    }
    /* Rounding may have driven it up at the end. */
    state->cubic_weight = alm_min(state->cubic_weight, first_weight);
}

/* A term of even degree can hold a step back where P itself goes on falling. So one that gains more
 * than predicted is doubled while that helps. Returns P at the trial point, which is evaluated
 * last. */
static alm_real stretch_step(alm_penalty *penalty, alm_real predicted) {
    const alm_index n = penalty->n;
    alm_real *further = penalty->last_persistent;
    alm_real reached = alm_penalty_value(penalty, penalty->trial);
    if (!(penalty->value - reached > ALM_SURPRISE * predicted + 100 * penalty->rounding))
        return reached;
    for (int doublings = 0; doublings < ALM_DOUBLINGS; doublings++) {
        for (alm_index j = 0; j < n; j++)
            further[j] = 2 * penalty->trial[j] - penalty->centre[j];
        const alm_real there = alm_penalty_value(penalty, further);
        if (!(there < reached))
            return alm_penalty_value(penalty, penalty->trial);
        reached = there;
        alm_copy(n, further, penalty->trial);
    }
    return reached;
}

/* If `is_at_centre`, the last derivatives are those of the current point. */
static int take_tensor_step(alm_penalty *penalty, int is_strict, int is_at_centre) {
    alm_evaluator *evaluator = &penalty->session->evaluator;
    alm_real *weight = &penalty->state.tensor_weight;
    const alm_index n = penalty->n, power = evaluator->problem->order + 1;
    const alm_real value = penalty->value;
    for (int rejections = 0; rejections < ALM_MODEL_REJECTIONS; rejections++, is_at_centre = 0) {
        evaluator->uses_taylor = is_strict ? ALM_PLAIN_TAYLOR : ALM_TAYLOR_WITH_SQUARES;
        if (is_at_centre || alm_move_to(penalty, penalty->centre))
            minimise_taylor_model(penalty, is_strict);
        evaluator->uses_taylor = ALM_NO_TAYLOR;
        alm_copy(n, penalty->x, penalty->trial);
        alm_copy(n, penalty->x, penalty->step);
        alm_add_scaled(n, -1, penalty->centre, penalty->step);
        const alm_real length = norm(penalty, penalty->step);
        const alm_real predicted =
            value - penalty->value + *weight * alm_power(length, power) / (alm_real)power;
        alm_copy(n, penalty->centre, penalty->x);
        alm_copy(n, penalty->centre_gradient, penalty->gradient);
        penalty->value = value;
        if (length == 0)
            return 0;
        const alm_real reached = is_strict ? alm_penalty_value(penalty, penalty->trial)
                                           : stretch_step(penalty, predicted);
        const int is_taken =
            alm_judge_trial(penalty, reached, alm_max(predicted, ALM_EPSILON * penalty->rounding),
                            length, power, weight);
        penalty->state.trusted_length = is_taken ? length : 0;
        if (is_taken)
            return 1;
    }
    return 0;
}

/* The proof needs a weight that no free step has raised. */
static int take_strict_step(alm_penalty *penalty, int is_at_centre) {
    alm_cubic_reset(penalty);
    return take_tensor_step(penalty, 1, is_at_centre);
}

ALM_API int alm_tensor_step(alm_penalty *penalty) {
    const alm_real before = penalty->value;
    alm_copy(penalty->n, penalty->x, penalty->centre);
    alm_copy(penalty->n, penalty->gradient, penalty->centre_gradient);
    alm_fill(penalty->n, 0, penalty->offset);
    alm_expand(&penalty->session->evaluator, 1);
    if (penalty->state.owes_strict_step) {
        penalty->state.owes_strict_step = 0;
        return take_strict_step(penalty, 1);
    }
    if (!take_tensor_step(penalty, 0, 1))
        return take_strict_step(penalty, 0);
    const alm_real wanted = alm_pow(norm(penalty, penalty->gradient), 1 + 1 / order_of(penalty));
    penalty->state.owes_strict_step =
        before - penalty->value + penalty->rounding < ALM_LEAST_GAIN * wanted;
    return 1;
}
