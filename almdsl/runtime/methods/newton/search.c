/* The line search. A step is taken if it lowers the merit function, or passes a filter on the
 * violation and the barrier objective; the filter lets steps along curved constraints stay long
 * when the penalty is large. */
#include "methods/newton/newton.h"

/* Step lengths that one search tries. */
#define ALM_TRIALS 50
/* An attempt ends after so many searches that find nothing. */
#define ALM_FAILURES 5
/* The share of the promised descent that a step must bring. */
#define ALM_ARMIJO ALM_REAL(1e-4)
/* The share of the violation by which a point must beat those in the filter. */
#define ALM_FILTER_MARGIN ALM_REAL(1e-5)
/* So many second-order corrections are tried, at each of the first so many trials. */
#define ALM_CORRECTIONS 2
#define ALM_CORRECTED_TRIALS 3
/* A step counts as short below this length. */
#define ALM_SHORT_STEP ALM_REAL(0.02)

typedef struct {
    alm_real merit_slope;
    alm_real objective_slope;
    alm_real violation;
    alm_real rounding; /* The error to expect in a change of the merit. */
} line;

ALM_API void alm_forget_merits(alm_newton *newton) {
    alm_fill(ALM_MERIT_MEMORY, 0, newton->state.search.earlier_merits);
}

ALM_API void alm_forget_earlier_points(alm_newton *newton) {
    newton->state.search.filter_count = 0;
    alm_forget_merits(newton);
}

ALM_API void alm_forget_short_steps(alm_newton *newton) {
    newton->state.search.short_steps = newton->state.search.blocked_steps = 0;
}

ALM_API void alm_reset_search(alm_newton *newton) {
    const alm_search fresh = {.violation_cap =
                                  newton->state.attempt.strategy.violation_growth *
                                  alm_max(1, alm_total_violation(newton, &newton->point))};
    newton->state.search = fresh;
}

ALM_API void alm_allow_violation(alm_newton *newton) {
    alm_search *search = &newton->state.search;
    search->violation_cap =
        alm_max(search->violation_cap, 10 * alm_total_violation(newton, &newton->point));
}

ALM_API int alm_recover(alm_newton *newton) {
    alm_raise_shift(newton);
    alm_ease_penalty_after_failure(newton);
    alm_forget_earlier_points(newton);
    return ++newton->state.search.failures <= ALM_FAILURES;
}

/* The slope of L with the barrier. `pull` has the targets in place of mu. */
static alm_real barrier_slope(const alm_newton *newton, const alm_real *step) {
    alm_real slope = alm_dot(newton->n + newton->m, newton->pull, step);
    for (alm_index k = 0; k < newton->bound_count; k++) {
        const alm_real offset = newton->targets[k] - newton->state.barrier.weight;
        if (offset != 0)
            slope += offset * newton->signs[k] * step[newton->bounded[k]] / newton->point.gaps[k];
    }
    return slope;
}

static alm_real shifted_residual(const alm_newton *newton, alm_index i) {
    return newton->point.residuals[i] +
           newton->state.penalty.dual_regularisation * (newton->estimates[i] - newton->point.y[i]);
}

/* With p = r + d (lambda - y), a whole step changes r by d dy - p to first order, and a correction
 * by d dy. */
static alm_real penalty_slope(const alm_newton *newton, const alm_real *step, int is_whole) {
    const alm_real *multiplier_steps = step + newton->n + newton->m;
    const alm_real rate = is_whole ? 2 / newton->state.penalty.dual_regularisation : 0;
    alm_real slope = 0;
    for (alm_index i = 0; i < newton->m; i++) {
        const alm_real shifted = shifted_residual(newton, i);
        slope += shifted * (multiplier_steps[i] - rate * shifted);
    }
    return slope;
}

ALM_API alm_real alm_merit_slope(const alm_newton *newton, const alm_real *step, int is_whole) {
    return barrier_slope(newton, step) + penalty_slope(newton, step, is_whole);
}

/* What the rounding of the variables, to their origin's last digit, does to the merit. */
static alm_real rounding_of_origin(const alm_newton *newton) {
    const alm_session *session = newton->session;
    alm_real sum = 0;
    for (alm_index i = 0; i <= newton->m; i++) {
        const alm_real noise =
            ALM_EPSILON * alm_abs(session->scales[i]) * alm_origin_terms_of(session, i);
        sum += i == newton->m ? noise
                              : noise * (alm_abs(newton->point.y[i]) +
                                         (alm_abs(newton->point.residuals[i]) + noise) /
                                             newton->state.penalty.dual_regularisation);
    }
    return sum;
}

static line describe_line(const alm_newton *newton) {
    const alm_index size = newton->n + newton->m;
    const alm_point *point = &newton->point;
    const alm_real along_pull = barrier_slope(newton, newton->step);
    line described = {along_pull + penalty_slope(newton, newton->step, 1), along_pull,
                      alm_total_violation(newton, point), alm_abs(point->objective)};
    for (alm_index i = 0; i < newton->m; i++) {
        described.objective_slope -=
            point->y[i] * (newton->state.penalty.dual_regularisation * newton->step[size + i] -
                           shifted_residual(newton, i));
        described.rounding += alm_abs(point->y[i] * point->w[newton->n + i]);
    }
    for (alm_index j = 0; j < newton->n; j++)
        described.rounding += alm_abs(newton->gradient[j] * point->w[j]);
    described.rounding *= 10 * ALM_EPSILON;
    if (newton->session->evaluator.origin)
        described.rounding += rounding_of_origin(newton);
    return described;
}

/* If the trial passes the filter, the current point goes into it. */
static int passes_filter(alm_newton *newton, const line *along, alm_real length, alm_real change) {
    alm_search *search = &newton->state.search;
    const alm_real violation = alm_total_violation(newton, &newton->trial);
    const alm_real margin = ALM_FILTER_MARGIN * along->violation,
                   promised = length * along->objective_slope;
    const alm_index count = search->filter_count;
    /* Near feasibility, a step that promises to lower the objective has to do so. */
    const int is_objective_step =
        -promised > along->violation && along->violation < ALM_REAL(1e-8) * search->violation_cap;
    const int is_better = is_objective_step
                              ? change <= ALM_ARMIJO * promised
                              : violation < along->violation - margin || change < -margin;
    if (!is_better || violation > 10 * alm_max(along->violation, 1))
        return 0;
    const alm_real objective =
        newton->point.objective -
        newton->state.barrier.weight * alm_barrier_sum(newton, newton->point.gaps, NULL);
    for (int k = 0; k < count && k < ALM_FILTER_SIZE; k++)
        if (violation >= search->filter_violations[k] &&
            objective + change >= search->filter_objectives[k])
            return 0;
    search->filter_violations[count % ALM_FILTER_SIZE] = along->violation - margin;
    search->filter_objectives[count % ALM_FILTER_SIZE] = objective - margin;
    search->filter_count++;
    alm_forget_merits(newton);
    return 1;
}

/* The merit may rise halfway to the highest of its last few values, which helps in a curved valley.
 */
static int lowers_merit(alm_newton *newton, const line *along, alm_real length, alm_real change) {
    alm_real *earlier = newton->state.search.earlier_merits, allowance = along->rounding;
    for (int k = 0; k < ALM_MERIT_MEMORY; k++)
        allowance = alm_max(allowance, earlier[k] / 2);
    if (!(change <= ALM_ARMIJO * length * alm_min(along->merit_slope, 0) + allowance))
        return 0;
    for (int k = ALM_MERIT_MEMORY - 1; k >= 0; k--)
        earlier[k] = (k > 0 ? earlier[k - 1] : 0) - change;
    return 1;
}

static int is_acceptable(alm_newton *newton, const line *along, alm_real length) {
    const alm_real change = alm_objective_change(newton);
    if (!alm_is_finite(change) ||
        newton->trial.objective >
            alm_abs(newton->session->scales[newton->m]) * newton->state.attempt.strategy.ceiling ||
        alm_total_violation(newton, &newton->trial) > newton->state.search.violation_cap)
        return 0;
    return lowers_merit(newton, along, length, change + alm_penalty_change(newton)) ||
           (newton->is_constrained && passes_filter(newton, along, length, change));
}

/* One that is larger than the step itself would head for some other solution. */
static int is_small_correction(const alm_newton *newton) {
    alm_real largest = 0;
    for (alm_index j = 0; j < newton->n; j++)
        largest = alm_max(largest, alm_abs(newton->step[j] - newton->saved_step[j]));
    return largest <= alm_largest(newton->n, newton->saved_step);
}

/* Second-order corrections: solve again, with what the constraints' curvature added at the trial
 * point. Returns the length of the corrected step if it is acceptable, and else 0. */
static alm_real correct_step(alm_newton *newton, const line *along, alm_real first_length) {
    const alm_index n = newton->n, m = newton->m;
    const alm_point *point = &newton->point;
    alm_real *residuals = newton->session->scratch, length = first_length;
    alm_real violation = alm_total_violation(newton, &newton->trial);
    alm_copy(n + 2 * m, newton->step, newton->saved_step);
    alm_copy(m, point->residuals, residuals);
    for (int round = 0; round < ALM_CORRECTIONS; round++) {
        for (alm_index i = 0; i < m; i++) {
            const alm_real moved_multiplier = point->y[i] + newton->step[n + m + i];
            const alm_real linear = newton->state.penalty.dual_regularisation *
                                        (moved_multiplier - newton->estimates[i]) -
                                    residuals[i];
            const alm_real actual = (newton->trial.residuals[i] - point->residuals[i]) / length;
            residuals[i] = point->residuals[i] + actual - linear;
        }
        alm_solve_step(newton, residuals);
        if (!is_small_correction(newton))
            break;
        length = alm_min(first_length, alm_longest_step(newton));
        if (!alm_try_step(newton, length))
            break;
        if (is_acceptable(newton, along, length))
            return length;
        const alm_real before = violation;
        violation = alm_total_violation(newton, &newton->trial);
        if (!(violation < ALM_REAL(0.9) * before))
            break;
    }
    alm_copy(n + 2 * m, newton->saved_step, newton->step);
    return 0;
}

static int is_lost_in_rounding(const alm_newton *newton, alm_real length) {
    for (alm_index k = 0; k < newton->n + newton->m; k++)
        if (length * alm_abs(newton->step[k]) >=
            ALM_EPSILON * (alm_abs(newton->point.w[k]) + ALM_REAL(1e-3)))
            return 0;
    return 1;
}

static void note_step(alm_search *search, alm_real length, alm_real longest) {
    search->step_length = length;
    search->longest_step = longest;
    search->blocked_steps = longest < ALM_SHORT_STEP ? search->blocked_steps + 1 : 0;
    search->short_steps += length < ALM_SHORT_STEP / 20 ? 2 : length < ALM_SHORT_STEP ? 1 : -2;
    search->short_steps = search->short_steps > 0 ? search->short_steps : 0;
}

static int search_along_step(alm_newton *newton, int most_trials) {
    const line along = describe_line(newton);
    const alm_index written = newton->session->problem->written_variable_count;
    const alm_real reach =
        newton->state.attempt.strategy.reach * alm_max(1, alm_largest(written, newton->point.w));
    const alm_real longest = alm_longest_step(newton);
    alm_real length = alm_min(longest, reach / alm_largest(written, newton->step));
    /* Such a step is mostly one of the multipliers, and the merit cannot judge it. */
    const int is_tiny = is_lost_in_rounding(newton, ALM_REAL(0.1));
    int corrected_trials = newton->is_constrained ? ALM_CORRECTED_TRIALS : 0;
    for (int trials = 0;
         trials < most_trials && (trials == 0 || !is_lost_in_rounding(newton, length)); trials++) {
        const int is_defined = alm_try_step(newton, length);
        alm_real accepted =
            is_defined && (is_tiny || is_acceptable(newton, &along, length)) ? length : 0;
        if (accepted == 0 && is_defined && trials < corrected_trials &&
            alm_total_violation(newton, &newton->trial) >= (1 - length / 2) * along.violation)
            accepted = correct_step(newton, &along, length);
        if (accepted > 0) {
            if (alm_accept_trial(newton, accepted / longest)) {
                note_step(&newton->state.search, accepted, longest);
                return 1;
            }
            corrected_trials = 0; /* The derivatives that a correction needs are gone. */
        }
        length /= is_defined && trials < 10 ? 2 : 4;
    }
    alm_return_to_point(newton);
    return 0;
}

/* Corrections are not refined, and may have spoilt the step. */
ALM_API int alm_search_line(alm_newton *newton) {
    if (!newton->is_correcting && alm_follows_path(newton) && alm_lengthen_step(newton)) {
        if (search_along_step(newton, 1))
            return 1;
        alm_set_diagonal(newton);
        alm_solve_step(newton, newton->point.residuals);
    }
    return search_along_step(newton, ALM_TRIALS);
}
