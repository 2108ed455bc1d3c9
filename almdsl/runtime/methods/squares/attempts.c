/* The start of an attempt, and whether its end is worth having. */
#include "methods/squares/squares.h"

/* A variable's *effect* is how far the residuals move over its size, as a share of themselves, less
 * what the earlier variables could undo. A fit has degenerated if one has fallen below this, */
#define ALM_FAINT_EFFECT ALM_BY_PRECISION(1e-5, 1e-3)
/* unless it was no more than rounding from the start. */
#define ALM_NO_EFFECT (500 * ALM_EPSILON)

/* See ALM_FAINT_EFFECT. */
static alm_real effect_of(const alm_squares *fit, alm_index j) {
    const alm_real own = fit->is_dense ? alm_abs(fit->triangle[j * (fit->n + 2)]) : fit->lengths[j];
    return own * alm_size_of_variable(fit, j) / alm_sqrt(fit->sum);
}

ALM_API int alm_has_degenerated(const alm_squares *fit) {
    for (alm_index j = 0; fit->sum > fit->noise && j < fit->n; j++)
        if (effect_of(fit, j) < ALM_FAINT_EFFECT && fit->first_effects[j] > ALM_NO_EFFECT)
            return 1;
    return 0;
}

ALM_API int alm_may_be_flat(const alm_squares *fit) {
    for (alm_index j = 0; fit->sum > fit->noise && !fit->is_linear && j < fit->n; j++)
        if (alm_is_loose(fit, j) &&
            alm_max(effect_of(fit, j), fit->first_effects[j]) <= ALM_NO_EFFECT)
            return fit->state.attempt < ALM_FINAL_DESCENT;
    return 0;
}

/* A variable that starts at zero is as large as the change that would explain all residuals. */
static alm_real first_size(const alm_squares *fit, alm_index j) {
    const alm_session *session = fit->session;
    const alm_real start = alm_max(alm_abs(fit->x[j]), alm_abs(session->start[j]));
    const alm_real width = session->box_upper[j] - session->box_lower[j];
    const alm_real reach = alm_min(alm_sqrt(fit->sum) / fit->lengths[j], width);
    if (session->problem->gives_typical_sizes && session->given_sizes[j] > 0)
        return session->given_sizes[j];
    return start > 0 ? start : reach > 0 && alm_is_finite(reach) ? reach : 1;
}

ALM_API int alm_begin_attempt(alm_squares *fit, alm_index attempt, const alm_real *point) {
    const alm_session *session = fit->session;
    const alm_squares_state first = {
        .attempt = attempt, .best_sum = fit->state.best_sum, .last_move = ALM_INFINITY};
    fit->state = first;
    for (alm_index j = 0; j < fit->n; j++)
        fit->x[j] = alm_clip(point[j], session->box_lower[j], session->box_upper[j]);
    alm_fill(fit->n, 0, fit->nears);
    alm_fill(fit->constraint_count, 0, fit->penalties);
    alm_fill(fit->constraint_count, 0, fit->shifts);
    if (!alm_rebuild_model(fit, 0))
        return 0;
    for (alm_index j = 0; j < fit->n; j++) {
        fit->sizes[j] = first_size(fit, j);
        fit->first_effects[j] = effect_of(fit, j);
        fit->scales[j] = fit->lengths[j] > 0 ? 0 : alm_sqrt(fit->sum) / (100 * fit->sizes[j]);
    }
    alm_raise_scales(fit);
    if (session->reduction.kept_count > session->problem->cone_count) {
        alm_weigh_constraints(fit);
        if (!alm_rebuild_model(fit, 0))
            return 0;
    }
    const alm_real extent = alm_extent(fit);
    fit->state.radius =
        fit->is_linear ? ALM_INFINITY : alm_squares_strategies[attempt].radius * extent;
    return 1;
}
