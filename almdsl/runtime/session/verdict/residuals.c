#include "session/units/rows.h"
#include "session/verdict/terms.h"

/* The error to expect in a sum, as a share of its terms, and the most that a long one may have. */
#define ALM_ROUNDING (8 * ALM_EPSILON)
#define ALM_WORST_ROUNDING ALM_BY_PRECISION(1e-13, 1e-5)
/* Huge multipliers that cancel leave rounding errors in the slopes. These are forgiven only while
 * they could hide no more than this share of the objective. */
#define ALM_LARGEST_HIDDEN_GAIN ALM_BY_PRECISION(1e-4, 1e-2)
/* Gains are added up for a move of all variables at once, each by this share of its reach. */
#define ALM_JOINT_MOVE(problem) (alm_has_hessian(problem) ? ALM_REAL(0.1) : 1)
/* Negligible variables add to a constraint's terms at most this many times its anchor. */
#define ALM_ANCHOR_ALLOWANCE 100
/* Terms that have grown by this factor since the start may have run off. */
#define ALM_RUNAWAY ALM_REAL(1e4)
/* Rounding blurs an anchor once it may be this share of it. */
#define ALM_ANCHOR_ACCURACY ALM_BY_PRECISION(1e-3, 1e-1)
/* Fixed variables add at most this many times the rest. */
#define ALM_FIXED_ALLOWANCE ALM_BY_PRECISION(1e6, 1e2)
/* Where only the acceptable tolerance is met, terms that cancel excuse this many tolerances. */
#define ALM_CANCELLING_ALLOWANCE 5
/* As written, a rate or a distance looks large above this many acceptable tolerances. */
#define ALM_WRITTEN_ALLOWANCE 50

/* What the objective could gain, to first order. */
typedef struct {
    alm_real total;
    alm_real largest_of_row;
    /* As written: the largest slope or multiplier that has room to act, and the objective's. */
    alm_real largest_idle_rate;
    alm_real largest_slope;
} gains;

static alm_real share_of(alm_real part, alm_real whole) {
    return part <= 0 ? 0 : part / whole;
}

static alm_real written_allowance(const alm_session *session) {
    return ALM_WRITTEN_ALLOWANCE * session->options.acceptable_tolerance;
}

/* A constraint's terms, with the variables at their values, their sizes and their reaches. */
typedef struct {
    alm_real limit;
    alm_real at_values;
    alm_real at_sizes;
    alm_real at_reaches;
} row_terms;

static void measure_violation(const alm_session *session, alm_index row, alm_real excess,
                              const row_terms *own, alm_residuals *found) {
    const alm_options *options = &session->options;
    const alm_real anchor = alm_anchor_of(session, row, own->at_reaches);
    const alm_real negligible = alm_min(own->at_sizes - own->at_values,
                                        anchor > 0 ? ALM_ANCHOR_ALLOWANCE * anchor : ALM_INFINITY);
    const alm_real lasting = own->limit + alm_max(negligible, 0),
                   as_written = alm_max(1, own->limit);
    const alm_real credit =
        alm_min(1, ALM_CANCELLING_ALLOWANCE * options->tolerance / options->acceptable_tolerance);
    const alm_real unexplained = excess - ALM_WORST_ROUNDING * own->at_values;
    const alm_real outright =
        alm_max(excess / (lasting + credit * own->at_values), unexplained / as_written);
    found->feasibility = alm_max(found->feasibility, excess / (lasting + own->at_values));
    found->outright_violation = alm_max(found->outright_violation, outright);
    if (options->max_violation > 0 && excess > options->max_violation)
        found->outright_violation = ALM_INFINITY;
    if (anchor > 0 && unexplained > ALM_ANCHOR_ACCURACY * anchor)
        found->doubts |= ALM_MISSES_LIMIT;
    if (unexplained > options->acceptable_tolerance)
        found->doubts |= ALM_VIOLATES_AS_WRITTEN;
    found->looks_solved &= excess <= options->acceptable_tolerance / 2 * as_written;
}

/* A row that varies wildly with a fixed variable, such as an integrator that has blown up, would
 * excuse any violation as rounding. */
static void limit_fixed_terms(const alm_session *session, alm_index row, const alm_terms *of,
                              row_terms *own) {
    const alm_problem *problem = session->problem;
    alm_real of_free = 0;
    int can_move = 0;
    for (alm_index k = problem->jacobian_starts[row]; k < problem->jacobian_starts[row + 1]; k++) {
        const alm_index j = problem->jacobian_columns[k];
        const alm_real slope = alm_is_fixed(session, j) ? 0 : session->evaluator.jacobian[k];
        of_free += alm_abs(slope * of->point[j]);
        can_move |= slope != 0;
    }
    const alm_real surplus =
        alm_max(own->at_values - ALM_FIXED_ALLOWANCE * (own->limit + of_free), 0);
    if (can_move && surplus > 0) {
        own->at_sizes -= surplus;
        own->at_values = ALM_FIXED_ALLOWANCE * (own->limit + of_free);
    }
}

/* Variables can run off until the rounding of their terms blurs the anchor, the constant that those
 * were to add up to, or swallows it. Bounds that keep terms from zero are such a constant too. An
 * equation then only seems to hold. */
static void check_anchor(const alm_session *session, alm_index row, const row_terms *own,
                         alm_residuals *found) {
    const alm_problem *problem = session->problem;
    const alm_real lower = session->lower[session->n + row],
                   upper = session->upper[session->n + row];
    const alm_real body = session->evaluator.outputs[row],
                   room = alm_min(body - lower, upper - body);
    const alm_real blur = ALM_WORST_ROUNDING * own->at_values;
    alm_real anchor = alm_anchor_of(session, row, 0), forced = 0, near_start = 0;
    if (!(blur > room))
        return;
    for (alm_index k = problem->jacobian_starts[row]; k < problem->jacobian_starts[row + 1]; k++) {
        const alm_index j = problem->jacobian_columns[k];
        const alm_real slope = alm_abs(session->evaluator.jacobian[k]);
        const alm_real start = alm_clip(session->start[j], session->lower[j], session->upper[j]);
        forced += slope * alm_abs(alm_clip(0, session->box_lower[j], session->box_upper[j]));
        near_start += slope / session->units[j] *
                      alm_min(alm_abs(session->evaluator.slots[j]), alm_max(1, alm_abs(start)));
    }
    anchor = anchor > 0 ? anchor : forced;
    const alm_real detail =
        alm_min(anchor, alm_max(1, session->options.acceptable_tolerance * anchor));
    if (!(anchor > 0 && blur > ALM_ANCHOR_ACCURACY * detail))
        return;
    if (!(own->at_values > ALM_RUNAWAY * near_start) ||
        anchor < session->options.acceptable_tolerance * alm_min(near_start, 1))
        return;
    found->doubts |= ALM_HIDES_LIMIT;
    if (lower == upper && (-room > anchor / 100 || 10 * ALM_ROUNDING * own->at_values > anchor))
        found->outright_violation = ALM_INFINITY;
}

/* A positive weight holds a constraint at its upper limit. The objective would gain the weight
 * times the slack if the constraint were taken up to it. */
static void measure_constraint(const alm_session *session, alm_index row, alm_terms *of,
                               gains *gain, alm_residuals *found) {
    const alm_problem *problem = session->problem;
    const alm_evaluator *evaluator = &session->evaluator;
    const alm_real lower = session->lower[session->n + row],
                   upper = session->upper[session->n + row];
    const alm_real body = evaluator->outputs[row], nearest = alm_clip(body, lower, upper);
    const alm_real weight = found->is_objective_flat ? 0 : evaluator->output_weights[row];
    row_terms own = {alm_abs(nearest), 0, 0, 0};
    const alm_index end = problem->jacobian_starts[row + 1];
    for (alm_index k = problem->jacobian_starts[row]; k < end; k++) {
        const alm_index j = problem->jacobian_columns[k];
        const alm_real entry = alm_abs(evaluator->jacobian[k]),
                       pull = weight * evaluator->jacobian[k];
        own.at_values += entry * alm_abs(of->point[j]);
        own.at_sizes += entry * of->sizes[j];
        own.at_reaches += entry * of->reaches[j];
        of->slopes[j] += pull;
        of->pulls[j] += alm_abs(pull);
    }
    if (alm_abs(body - nearest) > session->options.tolerance)
        limit_fixed_terms(session, row, of, &own);
    const alm_real rounding = ALM_ROUNDING * (own.limit + own.at_values) +
                              ALM_EPSILON * alm_origin_terms_of(session, row);
    if (alm_abs(body - nearest) > rounding)
        measure_violation(session, row, alm_abs(body - nearest) - rounding, &own, found);
    if (ALM_WORST_ROUNDING * own.at_values >
        session->options.acceptable_tolerance * ALM_ANCHOR_ACCURACY)
        check_anchor(session, row, &own, found);
    const alm_real slack = (weight > 0 ? upper - body : body - lower) - rounding;
    if (lower < upper && slack > 0) {
        const alm_real amount = alm_abs(weight) * alm_min(slack, own.at_reaches);
        gain->total += amount;
        gain->largest_of_row = alm_max(gain->largest_of_row, amount);
        if (slack > written_allowance(session) * alm_max(1, alm_abs(body)))
            gain->largest_idle_rate = alm_max(gain->largest_idle_rate, alm_abs(weight));
    }
}

/* A variable is not negligible, however small, if the objective bends that fast with it. */
static void settle_size(alm_terms *of, alm_index j, alm_real objective_size) {
    const alm_real curvature = of->curvatures[j], size = alm_abs(of->point[j]);
    if (curvature * of->sizes[j] * of->sizes[j] > objective_size)
        of->sizes[j] = alm_max(size, alm_sqrt(objective_size / curvature));
    of->bends[j] += curvature * (of->sizes[j] - size);
}

/* A slope must be small beside its own terms, or lead into a bound, or be worth nothing beside
 * `noticeable`. Its own terms include the multipliers, and could be huge. So the gains are also
 * added up, but for what a move of the variables in their last digits would explain. */
static void measure_slopes(const alm_session *session, alm_terms *of, alm_real noticeable,
                           gains *gain, alm_residuals *found) {
    const alm_real tolerance = session->options.tolerance,
                   last_digits = tolerance * alm_sqrt(tolerance);
    const int has_noise = alm_uses_newton(session->problem) && session->evaluator.origin;
    const alm_real hidden_share = alm_min(1, tolerance / ALM_LARGEST_HIDDEN_GAIN);
    for (alm_index j = 0; j < session->n; j++) {
        const alm_real x = of->point[j], unit = session->units[j];
        const alm_real lower = session->box_lower[j], upper = session->box_upper[j];
        const alm_real room =
            (of->slopes[j] > 0 ? x - lower : upper - x) - ALM_ROUNDING * alm_abs(x);
        found->feasibility =
            alm_max(found->feasibility, share_of(alm_max(lower - x, x - upper), of->sizes[j]));
        gain->largest_slope = alm_max(gain->largest_slope, of->own_slopes[j] / unit);
        settle_size(of, j, found->objective_size);
        if (!(room > 0))
            continue;
        const alm_real terms = of->own_slopes[j] + of->bends[j],
                       move = alm_min(room, of->reaches[j]);
        const alm_real slope = alm_abs(of->slopes[j]) - ALM_ROUNDING * terms -
                               (has_noise ? session->slope_noise[j] : 0);
        const alm_real noise = ALM_ROUNDING * of->pulls[j];
        if (slope * move > found->stationarity * noticeable) {
            const alm_real by_terms =
                share_of(slope - noise, terms + of->pulls[j]) * alm_min(1, room / of->sizes[j]);
            found->stationarity =
                alm_max(found->stationarity, alm_min(by_terms, slope * move / noticeable));
        }
        if (room * unit > written_allowance(session))
            gain->largest_idle_rate = alm_max(gain->largest_idle_rate, (slope - noise) / unit);
        const alm_real unexplained = alm_max(slope - last_digits * of->bends[j], 0);
        /* Pulls can be so large that the objective's own slope is lost in their sum. */
        const alm_real hidden = alm_min(alm_max(unexplained, of->own_slopes[j]), noise);
        gain->total += alm_min(room, ALM_JOINT_MOVE(session->problem) * of->reaches[j]) *
                       (alm_max(unexplained - noise, 0) + hidden_share * hidden);
        found->linear_gain += move * alm_max(slope - noise, 0);
    }
}

ALM_API alm_residuals alm_measure_residuals(alm_session *session) {
    const alm_index n = session->n, m = session->m;
    alm_residuals found = {.looks_solved = 1};
    alm_terms of = alm_measure_terms(session, &found);
    gains gain = {.largest_slope = alm_abs(session->evaluator.output_weights[m])};
    /* A constant in the objective must not make a gain look small. */
    const alm_real noticeable = alm_min(found.objective_size, of.variation);
    for (alm_index i = 0; i < m; i++)
        measure_constraint(session, i, &of, &gain, &found);
    measure_slopes(session, &of, noticeable, &gain, &found);
    found.complementarity = alm_max(share_of(gain.total, found.objective_size),
                                    share_of(gain.largest_of_row, noticeable));
    found.looks_solved &= gain.largest_idle_rate <= written_allowance(session) * gain.largest_slope;
    if (((found.doubts & ALM_HIDES_LIMIT) && found.feasibility > 0) ||
        ((found.doubts & ALM_MISSES_LIMIT) && session->evaluator.ignores_objective))
        found.outright_violation = ALM_INFINITY;
    if (!alm_all_finite(n, of.slopes) || !alm_all_finite(n, of.point) ||
        !alm_is_finite(of.variation + found.objective_terms))
        found.stationarity = found.complementarity = ALM_REAL(NAN);
    return found;
}

static int is_within(const alm_residuals *residuals, alm_real tolerance) {
    return residuals->feasibility <= tolerance && residuals->stationarity <= tolerance &&
           residuals->complementarity <= tolerance;
}

ALM_API int alm_grade(const alm_session *session, const alm_residuals *residuals) {
    if (!(residuals->outright_violation <= session->options.acceptable_tolerance))
        return ALM_FAILS;
    return is_within(residuals, session->options.tolerance)              ? ALM_PASSES
           : is_within(residuals, session->options.acceptable_tolerance) ? ALM_ACCEPTABLE
                                                                         : ALM_FAILS;
}
