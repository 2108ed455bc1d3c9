/* The trust-region loop. */
#include "methods/squares/squares.h"
#include "session/verdict/residuals.h"

/* A step is taken back if it leaves a variable less than this share of its effect. */
#define ALM_LOST_EFFECT ALM_REAL(1e-4)
/* A step that gains less than this share of what it promised is bent, and the region then follows
 * the bent one: it grows above the first share, and shrinks below the second. */
#define ALM_GOOD_RATIO ALM_REAL(0.75)
#define ALM_POOR_RATIO ALM_REAL(0.25)
/* The residuals are large if a step removes less than this share of F, */
#define ALM_FAST_FALL ALM_REAL(0.2)
/* and Gauss-Newton was wrong about that by more than this. */
#define ALM_MODEL_ERROR ALM_REAL(0.1)
/* Newton's method takes over after so many steps in a row that remove less than this share. */
#define ALM_SLOW_STEPS 30
#define ALM_SLOW_FALL ALM_REAL(1e-4)
/* F creeps to zero, as at a multiple root, if so many steps in a row divide it by more than 2 but
 * by less than this. */
#define ALM_CREEPING_STEPS 6
#define ALM_CREEPING_FALL 100

/* What the model says of a step, before it is tried. */
typedef struct {
    alm_real promised; /* The fall of F. */
    alm_real move;     /* Its largest share of a variable, */
    alm_real reach;    /* and the same where one that is far below its start counts as zero. */
    int is_full;       /* Neither the region nor a bound has shortened it. */
    int is_blind;      /* Rounding would hide that fall. */
    int is_last;
} proposal;

ALM_API alm_real alm_size_of_variable(const alm_squares *fit, alm_index j) {
    return alm_max(alm_abs(fit->x[j]), fit->sizes[j]);
}

ALM_API void alm_raise_scales(alm_squares *fit) {
    const alm_real floor = alm_squares_strategies[fit->state.attempt].floor * alm_sqrt(fit->sum);
    for (alm_index j = 0; j < fit->n; j++)
        fit->scales[j] =
            alm_max(alm_max(fit->lengths[j], floor / alm_size_of_variable(fit, j)), fit->scales[j]);
}

/* Its "gradient" is the largest cosine between the residuals and a column of J. */
static int report_fit(alm_squares *fit) {
    alm_session *session = fit->session;
    alm_progress progress = {0};
    progress.objective = session->problem->cone_count > 0 ? alm_sqrt(fit->sum) : fit->sum;
    progress.violation = fit->state.violation;
    progress.regularisation = fit->state.damping;
    progress.step_length = fit->state.steps > 0 ? 1 : 0;
    if (fit->state.steps == 0 && fit->state.attempt > 0 && fit->state.best_sum < ALM_INFINITY) {
        progress.attempt = fit->state.attempt;
        progress.last_outcome = ALM_FIT_DEGENERATED;
    }
    alm_hold_at_bounds(fit);
    for (alm_index j = 0; j < fit->n; j++)
        if (!fit->holds[j] && fit->gradient[j] != 0)
            progress.stationarity =
                alm_max(alm_abs(fit->gradient[j]) / (fit->lengths[j] * alm_sqrt(fit->sum)),
                        progress.stationarity);
    if (session->options.reports_outer) {
        alm_copy(fit->n, fit->x, session->result->variables);
        progress.variables = session->result->variables;
        progress.multipliers = session->result->multipliers;
    }
    return alm_report(session, &progress);
}

/* The error that a step leaves is about as large as the next one, and steps shrink at least about
 * as they did. The fall must be small too: a step can be a small share of a date, and yet long. A
 * sum that is creeping to zero would take for ever to lose the last digits. */
static int ends_descent(const alm_squares *fit, const proposal *next) {
    const alm_options *options = &fit->session->options;
    const alm_real last_move = fit->state.last_move;
    const alm_real rate = last_move < ALM_INFINITY ? alm_min(1, 10 * next->move / last_move) : 1;
    const alm_real small = 100 * options->tolerance;
    if (!next->is_full)
        return 0;
    if (fit->state.creeping_steps >= ALM_CREEPING_STEPS && next->promised > fit->sum / 2)
        return next->reach <= alm_min(small, options->acceptable_tolerance);
    return next->move <= small && next->move * rate <= options->tolerance &&
           (next->is_blind || next->promised <= small * fit->sum);
}

ALM_API alm_real alm_felt_size(const alm_squares *fit, alm_index j) {
    const alm_real felt = alm_sqrt(fit->sum + fit->noise) / fit->lengths[j];
    return felt > 0 ? alm_min(fit->sizes[j], felt / alm_negligible_share(fit->session))
                    : fit->sizes[j];
}

static proposal propose(alm_squares *fit) {
    const alm_real negligible = alm_negligible_share(fit->session);
    proposal next = {0};
    next.promised = alm_find_squares_step(fit, fit->state.radius);
    for (alm_index j = 0; j < fit->n; j++) {
        const alm_real step = alm_abs(fit->step[j]), value = alm_abs(fit->x[j]);
        next.move = alm_max(next.move, step / alm_max(value, negligible * alm_felt_size(fit, j)));
        next.reach = alm_max(next.reach, step / alm_max(value, negligible * fit->sizes[j]));
    }
    next.is_full = fit->state.damping == 0 && !fit->is_cut;
    next.is_blind = alm_abs(next.promised) <= fit->noise;
    next.is_last = ends_descent(fit, &next);
    return next;
}

/* A step that was meant to land on a bound does so exactly. */
static void place_trial(alm_squares *fit) {
    const alm_real *lower = fit->session->box_lower, *upper = fit->session->box_upper;
    for (alm_index j = 0; j < fit->n; j++) {
        const alm_real bound = fit->step[j] < 0 ? lower[j] : upper[j];
        fit->trial[j] = fit->step[j] == bound - fit->x[j]
                            ? bound
                            : alm_clip(fit->x[j] + fit->step[j], lower[j], upper[j]);
    }
}

/* Returns F at the trial. If that is no worse than at x, the last values are those of the trial. */
static alm_real try_squares_step(alm_squares *fit, alm_real promised) {
    place_trial(fit);
    const alm_real sum = alm_sum_at(fit, fit->trial);
    const int is_good = sum <= fit->sum - ALM_GOOD_RATIO * promised + fit->noise;
    if (is_good || fit->state.is_exact || !alm_is_finite(sum) || !alm_bend_step(fit))
        return sum;
    const alm_real bent_sum = alm_sum_at(fit, fit->bent);
    if (!(bent_sum < sum))
        return sum <= fit->sum + fit->noise ? alm_sum_at(fit, fit->trial) : sum;
    alm_copy(fit->n, fit->bent, fit->trial);
    return bent_sum;
}

/* `ratio` is the share of its promise that the step kept. */
static void resize_region(alm_squares *fit, alm_real ratio) {
    alm_squares_state *state = &fit->state;
    const alm_real length = alm_scaled_length(fit, fit->step), before = state->radius;
    if (!(ratio >= ALM_POOR_RATIO))
        state->radius = alm_min(before, length) / (ratio > -1 ? 2 : 4);
    else if (ratio >= ALM_GOOD_RATIO)
        state->radius = alm_max(before, length * (alm_abs(ratio - 1) < ALM_REAL(0.05) ? 4 : 2));
    state->damping *= alm_is_finite(before) ? before / state->radius : 0;
}

/* Gauss-Newton steps converge at the rate of their error in the fall of F. While F falls fast, that
 * error is from the curve of the valley, and S would not mend it. */
static void choose_model(alm_squares *fit, alm_real promised, alm_real fall) {
    alm_squares_state *state = &fit->state;
    const int is_slow = fall < ALM_FAST_FALL * fit->sum;
    if (promised <= 10 * fit->noise)
        return;
    if (fit->has_curvature) {
        const alm_real curved = alm_times_curvature(fit, fit->step, NULL);
        const alm_real error_without = promised + (state->is_exact ? curved : 0) - fall;
        state->is_exact = is_slow && alm_abs(error_without - curved) < alm_abs(error_without);
    } else {
        state->is_exact = is_slow && alm_abs(fall - promised) > ALM_MODEL_ERROR * promised;
    }
}

static void swap_with_trial(alm_squares *fit) {
    for (alm_index j = 0; j < fit->n; j++) {
        const alm_real before = fit->x[j];
        fit->x[j] = fit->trial[j];
        fit->trial[j] = before;
    }
}

static alm_real whole_effect(const alm_squares *fit, alm_index j) {
    return fit->lengths[j] * alm_size_of_variable(fit, j) / alm_sqrt(fit->sum);
}

/* Where a variable has lost its effect, as a rate does once its exponential underflows, no slope
 * leads back. Returns 0, with the model of x again, if that is so at the trial or it has no model.
 */
static int move_to_trial(alm_squares *fit, alm_real sum, int is_last) {
    for (alm_index j = 0; j < fit->n; j++)
        fit->work[j] = fit->is_cut || is_last ? 0 : alm_min(whole_effect(fit, j), 1);
    swap_with_trial(fit);
    fit->sum = sum;
    int is_usable = alm_build_model(fit, fit->state.is_exact || is_last);
    for (alm_index j = 0; j < fit->n; j++)
        is_usable &= !(whole_effect(fit, j) < ALM_LOST_EFFECT * fit->work[j]);
    if (!is_usable) {
        swap_with_trial(fit);
        alm_rebuild_model(fit, fit->state.is_exact);
    }
    return is_usable;
}

/* No step leads on. That is the end if the model too has no more to offer. */
static int judge_standstill(alm_squares *fit) {
    const alm_real promised = alm_abs(alm_find_squares_step(fit, ALM_INFINITY));
    return promised <= fit->session->options.tolerance * fit->sum + fit->noise ? ALM_CONVERGED
                                                                               : ALM_GAVE_UP;
}

static int count_step(alm_squares *fit, const proposal *taken, alm_real fall) {
    alm_squares_state *state = &fit->state;
    const alm_squares_strategy *plan = alm_squares_strategies + state->attempt;
    resize_region(fit, taken->is_blind ? ALM_GOOD_RATIO : fall / taken->promised);
    for (alm_index j = 0; j < fit->n; j++) {
        fit->nears[j] = (alm_real)((fit->moves[j] < 0) - (fit->moves[j] > 0));
        fit->scales[j] *= plan->memory;
    }
    alm_raise_scales(fit);
    fit->session->result->inner_iterations++;
    fit->session->result->outer_iterations++;
    state->steps++;
    state->last_move = taken->is_full ? taken->move : ALM_INFINITY;
    state->was_blind = taken->is_blind;
    state->slow_steps = fall < ALM_SLOW_FALL * fit->sum ? state->slow_steps + 1 : 0;
    const int creeps = fall > fit->sum && fall < ALM_CREEPING_FALL * fit->sum;
    state->creeping_steps = creeps ? state->creeping_steps + 1 : 0;
    if (taken->is_last)
        return ALM_CONVERGED;
    return state->steps >= plan->steps || state->slow_steps > ALM_SLOW_STEPS ? judge_standstill(fit)
                                                                             : ALM_RUNNING;
}

/* Once F can no longer tell, full steps are taken for as long as they shrink. They come from the
 * residuals, which have twice the digits. Returns ALM_RUNNING after a step that is not the last. */
static int step_once(alm_squares *fit) {
    for (int trials = 0; trials < 2 * ALM_FRACTION_BITS; trials++) {
        const proposal next = propose(fit);
        const int is_settled = next.is_full && next.is_blind;
        if (isnan(next.promised))
            break;
        const int is_rounding =
            fit->state.was_blind && next.move > ALM_REAL(0.7) * fit->state.last_move;
        if (is_settled && (is_rounding || (next.is_last && fit->state.steps == 0)))
            return ALM_CONVERGED;
        if (next.move <= 4 * ALM_EPSILON && !fit->is_cut)
            return next.is_full ? ALM_CONVERGED : judge_standstill(fit);
        const int is_worth_trying = next.promised > 0 || next.is_blind;
        const alm_real sum = is_worth_trying ? try_squares_step(fit, next.promised) : ALM_INFINITY;
        const alm_real fall = fit->sum - sum;
        const int is_better = next.is_blind ? fall >= -fit->noise : fall > next.promised / 10000;
        if (is_better) {
            choose_model(fit, next.promised, fall);
            if (move_to_trial(fit, sum, next.is_last))
                return count_step(fit, &next, fall);
        }
        if (next.is_last || is_settled)
            return ALM_CONVERGED;
        if (next.is_blind && !fit->is_cut)
            return judge_standstill(fit);
        resize_region(fit, is_better ? -1 : fall / alm_abs(next.promised));
    }
    return ALM_GAVE_UP;
}

/* The constraints' residuals have changed, and the point is near the new minimum. */
static int go_on_after_update(alm_squares *fit) {
    alm_squares_state *state = &fit->state;
    if (state->updates > ALM_MOST_UPDATES || !alm_rebuild_model(fit, state->is_exact))
        return ALM_GAVE_UP;
    alm_raise_scales(fit);
    state->radius = state->last_move = ALM_INFINITY;
    state->slow_steps = 0;
    return ALM_RUNNING;
}

ALM_API int alm_descend(alm_squares *fit) {
    int status = ALM_RUNNING;
    while (status == ALM_RUNNING) {
        status = report_fit(fit);
        const alm_index steps = fit->state.steps;
        if (status == ALM_RUNNING)
            status = step_once(fit);
        if (status == ALM_CONVERGED && alm_update_shifts(fit))
            status = go_on_after_update(fit);
        if (status == ALM_CONVERGED && fit->state.steps > steps)
            report_fit(fit);
    }
    return status;
}
