/* When an attempt ends. The test of session/verdict/residuals.h decides what is solved. The method
 * goes on beyond it for as long as its own next step says that there is more to find. */
#include "methods/newton/newton.h"

/* A point is tested even if its error is large, once that has not halved in so many iterations. */
#define ALM_IDLE_ITERATIONS 3
/* Iterations to spend on a point that is acceptable, and on one that passes but still moves. */
#define ALM_ACCEPTABLE_ITERATIONS 10
#define ALM_POLISHING_ITERATIONS 4
/* And on one at which the barrier still holds a variable, unless that fails so often to fall. */
#define ALM_SETTLING_ITERATIONS 80
#define ALM_IDLE_SETTLING 8
#define ALM_SETTLING_FALL ALM_REAL(0.99)
/* That variable must be this share of its size from the bound, or else a trace: one with this
 * curvature, with fewer e-folds than this to go, and above this share of its typical size. */
#define ALM_CLEAR_OF_BOUND ALM_REAL(1e-2)
#define ALM_TRACE_CURVATURE ALM_REAL(1e3)
#define ALM_TRACE_DEPTH 60
#define ALM_LEAST_TRACE ALM_BY_PRECISION(1e-30, 1e-12)
/* Slopes are polished too while they add up to so many acceptable tolerances of max(1, |f|). */
#define ALM_VISIBLE_GAIN 100
/* An attempt whose objective gains this share is making headway, whatever its error does. */
#define ALM_HEADWAY ALM_REAL(0.01)
/* Saddles that one solve may leave. */
#define ALM_ESCAPES 20

/* What the next step, with the barrier removed, would do. */
typedef struct {
    int gains; /* It would improve the objective by more than the tolerance. */
    int moves; /* It would change a variable in its leading digits, or remove a visible slope. */
    int is_coarse; /* It would gain much as written, which the size of the variables may hide. */
} outlook;

ALM_API void alm_forget_errors(alm_newton *newton) {
    newton->state.convergence.least_error = ALM_INFINITY;
    newton->state.convergence.acceptable_iterations = 0;
}

ALM_API void alm_reset_convergence(alm_newton *newton) {
    const alm_convergence fresh = {.least_error = ALM_INFINITY,
                                   .least_objective = ALM_INFINITY,
                                   .violation_mark = ALM_INFINITY,
                                   .objective_mark = ALM_INFINITY};
    newton->state.convergence = fresh;
}

/* A small slope is no proof of a minimum in a long flat valley, nor where a faint term of the
 * objective is outweighed by the barrier. The step sees both. */
static outlook look_ahead(alm_newton *newton, const alm_residuals *residuals) {
    const alm_session *session = newton->session;
    const alm_real tolerance = session->options.tolerance, *w = newton->point.w;
    const alm_real acceptable = session->options.acceptable_tolerance;
    const alm_real *sizes = session->scratch + newton->n;
    alm_real gain = 0, squares = 0, by_size = 0, by_reach = 0;
    int moves_large_variable = 0;
    outlook found = {0};
    const alm_real as_written =
        alm_abs(session->scales[newton->m]) * alm_max(1, alm_objective_magnitude(session));
    const alm_real visible = acceptable * as_written + ALM_LAST_DIGITS * residuals->objective_terms;
    const int is_large =
        alm_has_objective(session) && alm_has_large_variable(session, session->evaluator.slots);
    /* What the violation is worth, and what the barrier keeps from the objective. */
    found.moves = found.is_coarse =
        is_large && alm_abs(newton->errors.total_priced) +
                            newton->errors.mean_product * (alm_real)newton->bound_count >
                        visible;
    if (residuals->is_objective_flat ||
        (newton->state.attempt.iterations == 0 && !alm_find_step(newton)))
        return found;
    alm_look_ahead(newton);
    for (alm_index k = 0; k < newton->n + newton->m; k++) {
        const alm_real move =
            alm_clip(newton->solution[k], newton->lower[k] - w[k], newton->upper[k] - w[k]);
        gain -= newton->gradient[k] * move;
        if (k < newton->n) {
            const alm_real typical = session->result->typical_sizes[k] / session->units[k];
            const alm_real size = sizes[k];
            const alm_real value = alm_abs(session->evaluator.slots[k]);
            moves_large_variable |= value >= ALM_LARGE && alm_abs(move) * session->units[k] >
                                                              acceptable + ALM_LAST_DIGITS * value;
            squares += move * move;
            by_size = alm_max(by_size, alm_abs(move) / size);
            by_reach = alm_max(by_reach, alm_abs(move) / alm_max(size, typical));
        }
    }
    /* An objective on its way to zero always has all of itself to gain. */
    const alm_real negligible_move = gain > residuals->objective_terms / 2
                                         ? session->options.acceptable_tolerance
                                         : 1000 * ALM_EPSILON;
    /* A step that the shift keeps short says nothing of how far the slope leads. */
    const int is_shortened = newton->kkt.shift * squares > gain / 2;
    if (is_shortened)
        found.gains = residuals->linear_gain > tolerance * residuals->objective_size;
    else
        found.gains = gain > tolerance * residuals->objective_terms && by_size > negligible_move;
    /* A big-M can make a negligible variable outweigh all the others. */
    found.gains |=
        residuals->lasting_terms > 0 && gain > alm_sqrt(tolerance) * residuals->lasting_terms;
    /* Among large values, slopes that are negligible can still look large as written. */
    found.is_coarse |= is_large && (is_shortened ? residuals->linear_gain : gain) > visible;
    found.moves = by_reach * by_reach > tolerance || moves_large_variable || found.is_coarse ||
                  residuals->linear_gain > ALM_VISIBLE_GAIN * acceptable * as_written;
    return found;
}

static void keep_as_best(alm_session *session, const alm_residuals *residuals) {
    alm_store_point(session, residuals);
    const alm_real weight = alm_abs(session->evaluator.output_weights[session->m]);
    session->best.size =
        alm_min(residuals->objective_size / weight, alm_max(1, alm_objective_magnitude(session)));
    session->best.noise = ALM_LAST_DIGITS * (residuals->variation / weight +
                                             alm_abs(session->evaluator.varying_objective));
    session->best.violation = session->options.acceptable_tolerance;
    session->best.objective =
        (alm_real)session->problem->objective_sign * session->evaluator.varying_objective;
}

/* How far the barrier, and not their own curvature, still sets where variables are. That matters
 * for a trace, as under x log x, where the curvature has no bound, and for a variable whose terms
 * are faint beside the rest of the objective. Slope over curvature is what each has to go. */
static alm_real measure_unsettled(const alm_newton *newton) {
    const alm_session *session = newton->session;
    const alm_index n = newton->n, written = session->problem->written_variable_count;
    const alm_real *own_slopes = session->scratch + 4 * n, *pulls = own_slopes + n,
                   *curvatures = pulls + 2 * n;
    alm_real total = 0;
    for (alm_index k = 0; k < newton->bound_count && newton->bounded[k] < written; k++) {
        const alm_index j = newton->bounded[k];
        const alm_real gap = newton->point.gaps[k], slope = newton->signs[k] * newton->gradient[j];
        if (!(slope > 0 && slope < ALM_TRACE_DEPTH * gap * curvatures[j] &&
              slope < 2 * newton->duals[k]))
            continue;
        const alm_real typical = session->result->typical_sizes[j] / session->units[j];
        const alm_real share =
            slope / curvatures[j] / alm_min(gap, alm_max(alm_abs(newton->point.w[j]), typical));
        const int is_trace = curvatures[j] * typical * typical > ALM_TRACE_CURVATURE &&
                             gap > ALM_LEAST_TRACE * typical;
        const int is_faint = gap > ALM_CLEAR_OF_BOUND * alm_min(typical, 1 / session->units[j]) &&
                             own_slopes[j] > 2 * pulls[j];
        total += (is_trace || is_faint) && share > alm_negligible_share(session) ? share : 0;
    }
    return total;
}

/* On a degenerate bound, or at the tip of a cone, the same share is left for ever. */
static void note_settling(alm_newton *newton) {
    alm_convergence *convergence = &newton->state.convergence;
    const alm_real unsettled = measure_unsettled(newton);
    convergence->idle_settling +=
        unsettled > 0 && unsettled > ALM_SETTLING_FALL * convergence->unsettled;
    convergence->unsettled = unsettled;
    convergence->is_settling = unsettled > 0 && convergence->idle_settling <= ALM_IDLE_SETTLING &&
                               convergence->acceptable_iterations < ALM_SETTLING_ITERATIONS;
}

/* Whether to end with a point that is at least acceptable. */
static int is_final(alm_newton *newton, const alm_residuals *residuals, int grade) {
    alm_convergence *convergence = &newton->state.convergence;
    alm_session *session = newton->session;
    const alm_real tolerance = session->options.tolerance;
    note_settling(newton);
    outlook next = look_ahead(newton, residuals);
    next.moves |= (session->doubts & ALM_VIOLATES_AS_WRITTEN) &&
                  alm_has_large_variable(session, session->evaluator.slots);
    session->doubts |= next.is_coarse ? ALM_GAINS_AS_WRITTEN : 0;
    const alm_real fall = (convergence->least_objective - session->best.objective) *
                          alm_abs(session->scales[newton->m]);
    convergence->least_objective = alm_min(convergence->least_objective, session->best.objective);
    if (next.gains && fall > tolerance * residuals->objective_terms)
        convergence->acceptable_iterations = 0;
    else
        convergence->acceptable_iterations++;
    if (convergence->is_settling || (grade != ALM_PASSES && !residuals->looks_solved))
        return 0;
    if (grade != ALM_PASSES || next.gains || !residuals->looks_solved)
        return convergence->acceptable_iterations >= ALM_ACCEPTABLE_ITERATIONS;
    return !next.moves || convergence->acceptable_iterations > ALM_POLISHING_ITERATIONS;
}

/* The error can stay large for long while the violation falls, or while the objective does along
 * curved constraints, which the steps leave by no more than the start did. */
static int has_made_headway(alm_newton *newton, alm_real violation) {
    const alm_session *session = newton->session;
    alm_newton_state *state = &newton->state;
    alm_convergence *convergence = &state->convergence;
    const alm_real objective =
        (alm_real)session->problem->objective_sign * session->evaluator.varying_objective;
    const alm_real first_violation =
        state->search.violation_cap / state->attempt.strategy.violation_growth;
    if (violation < convergence->violation_mark / 2) {
        convergence->violation_mark = violation;
        return 1;
    }
    if (objective + ALM_HEADWAY * alm_abs(objective) < convergence->objective_mark &&
        alm_total_violation(newton, &newton->point) < first_violation) {
        convergence->objective_mark = objective;
        return 1;
    }
    return 0;
}

static void note_progress(alm_newton *newton, alm_real violation) {
    alm_session *session = newton->session;
    alm_convergence *convergence = &newton->state.convergence;
    const alm_real before = session->best.objective;
    if (violation <= session->options.acceptable_tolerance)
        alm_offer_incumbent(session);
    /* A descent keeps the solution that it is to improve on, until it has another. */
    if (newton->state.attempt.strategy.kind != ALM_FROM_INCUMBENT &&
        alm_keep_if_best(session, violation)) {
        alm_store_multipliers(session, session->result->multipliers);
        /* Descent through feasible points is progress, whatever the error does meanwhile. */
        if (violation <= session->options.acceptable_tolerance &&
            session->best.objective < before - alm_abs(before) / 10000 &&
            convergence->since_least_error > ALM_PATIENCE / 2)
            convergence->since_least_error = ALM_PATIENCE / 2;
    }
    if (convergence->since_least_error > ALM_PATIENCE / 4 && has_made_headway(newton, violation))
        convergence->since_least_error = ALM_PATIENCE / 4;
    const int has_halved = newton->errors.overall < convergence->least_error / 2;
    convergence->since_least_error = has_halved ? 0 : convergence->since_least_error + 1;
    convergence->least_error = has_halved ? newton->errors.overall : convergence->least_error;
}

/* The test costs a pass over all derivatives, so it waits until the scaled error is small. If that
 * has stopped falling it may be rounding, which grows with the variables, and the test is made now
 * and then. */
static int is_worth_testing(const alm_newton *newton) {
    const alm_options *options = &newton->session->options;
    const alm_errors *errors = &newton->errors;
    const alm_convergence *convergence = &newton->state.convergence;
    const alm_index idle = convergence->since_least_error;
    const int is_near =
        convergence->acceptable_iterations > 0 || errors->overall <= options->acceptable_tolerance;
    if (errors->overall <= options->tolerance)
        return 1;
    return idle >= ALM_IDLE_ITERATIONS && (is_near || idle % ALM_IDLE_ITERATIONS == 0) &&
           errors->violation <=
               options->acceptable_tolerance * alm_max(1, alm_largest(newton->n, newton->point.w));
}

/* If the scaled problem is solved and the model is not, the scaling may be at fault. */
static void ask_for_more(alm_newton *newton, const alm_residuals *residuals) {
    const int is_scaled_problem_solved =
        newton->errors.overall <= newton->session->options.tolerance;
    if (!(is_scaled_problem_solved && (alm_refit(newton) || alm_rescale(newton, 0))))
        alm_deepen_barrier(newton, residuals);
}

ALM_API int alm_has_converged(alm_newton *newton) {
    alm_session *session = newton->session;
    alm_convergence *convergence = &newton->state.convergence;
    for (;; alm_forget_errors(newton)) {
        alm_measure_errors(newton);
        newton->errors.violation = alm_violation(session);
        note_progress(newton, newton->errors.violation);
        if (!is_worth_testing(newton))
            return 0;
        const alm_residuals residuals = alm_measure_residuals(session);
        const int grade = alm_grade(session, &residuals);
        convergence->is_settling = 0;
        if (grade != ALM_FAILS)
            keep_as_best(session, &residuals);
        if (grade == ALM_FAILS || !is_final(newton, &residuals, grade)) {
            ask_for_more(newton, &residuals);
            return 0;
        }
        if (alm_refit(newton))
            return 0;
        if (convergence->escapes++ >= ALM_ESCAPES || !alm_leave_saddle(newton, &residuals))
            return 1;
    }
}

ALM_API int alm_is_good_enough(alm_newton *newton) {
    const alm_residuals residuals = alm_measure_residuals(newton->session);
    const int grade = alm_grade(newton->session, &residuals);
    if (grade == ALM_FAILS)
        return 0;
    keep_as_best(newton->session, &residuals);
    newton->session->doubts |= ALM_GAINS_AS_WRITTEN;
    return grade == ALM_PASSES || residuals.looks_solved;
}
