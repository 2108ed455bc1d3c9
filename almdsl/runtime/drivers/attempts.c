/* The attempts of the Newton method: which strategy follows which outcome, and what status they
 * come to. Also going on with one that a limit has stopped. */
#include "drivers/drivers.h"
#include "methods/newton/newton.h"

#define ALM_STOPPED_MARK 0x5a17ed
/* With no other attempt to follow, and no verdict yet, one waits so many times as long. */
#define ALM_LAST_PATIENCE 4
/* Without this shift, the barrier would drive a search for a feasible point far out. */
#define ALM_FEASIBILITY_SHIFT 1
/* The limit of an inequality that just fails is moved so many times as far, to leave an interior.
 */
#define ALM_ROOMY_ALLOWANCE ALM_REAL(1.05)
/* A solution is worse than an earlier point if by so many acceptable tolerances. */
#define ALM_WORSE 10
/* If a descent from that point finds no other solution, it still stands, unless by this share. */
#define ALM_CLEARLY_WORSE ALM_BY_PRECISION(1e-3, 1e-1)
/* A scaled multiplier above this has lost half of the digits. */
#define ALM_DIVERGING_MULTIPLIER ALM_BY_PRECISION(1e8, 1e6)

enum { ALM_WARM_ATTEMPT, ALM_FIRST_COLD_ATTEMPT, ALM_LAST_COLD_ATTEMPT = 5, ALM_DESCENT_ATTEMPT };

static const alm_strategy strategies[] = {
    /* From an earlier solution, which sets mu and may lower d. */
    {.kind = ALM_FROM_SOLUTION,
     .dual_regularisation = ALM_FIRST_REGULARISATION,
     .reach = 1000,
     .violation_growth = 10000,
     .most_iterations = 1000},
    /* Nearly pure Newton steps. The options set mu and the push, and may set d. */
    {.kind = ALM_FROM_START,
     .dual_regularisation = ALM_FIRST_REGULARISATION,
     .reach = 1000,
     .violation_growth = 10000},
    /* For linearisations that mislead: a mild penalty and short steps. */
    {.kind = ALM_FROM_START_AGAIN,
     .dual_regularisation = ALM_REAL(1e-2),
     .barrier = ALM_REAL(0.1),
     .push = ALM_REAL(0.01),
     .reach = 1,
     .violation_growth = 10},
    /* For sizes that mislead: the first strategy again, in the other units. */
    {.kind = ALM_FROM_START_AGAIN,
     .dual_regularisation = ALM_FIRST_REGULARISATION,
     .barrier = ALM_REAL(0.1),
     .push = ALM_REAL(0.01),
     .reach = 1000,
     .violation_growth = 10000,
     .changes_units = 1},
    /* For a start that is singular or symmetric: a little way off, and well inside the bounds. */
    {.kind = ALM_FROM_START_AGAIN,
     .dual_regularisation = ALM_BY_PRECISION(1e-10, 1e-6),
     .barrier = 10,
     .push = ALM_REAL(0.1),
     .noise = ALM_REAL(0.1),
     .reach = 1,
     .violation_growth = 10},
    /* For a start in the wrong basin: far off. */
    {.kind = ALM_FROM_START_AGAIN,
     .dual_regularisation = ALM_REAL(1e-4),
     .barrier = ALM_REAL(1e-3),
     .push = ALM_REAL(0.1),
     .noise = 1,
     .reach = 1,
     .violation_growth = 10},
    /* From the best feasible point, if the others ended above it. What is at stake sets mu. */
    {.kind = ALM_FROM_INCUMBENT,
     .dual_regularisation = ALM_FIRST_REGULARISATION,
     .reach = ALM_REAL(0.1),
     .violation_growth = ALM_REAL(0.01),
     .most_iterations = 500},
};

static int has_met_feasible_point(const alm_session *session) {
    return session->best.violation <= session->options.acceptable_tolerance;
}

static void choose_strategy(alm_newton *newton, alm_index number) {
    const alm_session *session = newton->session;
    alm_attempt *attempt = &newton->state.attempt;
    alm_strategy *strategy = &attempt->strategy;
    const int has_verdict = attempt->stuck_count > 0 && !has_met_feasible_point(session);
    *strategy = strategies[number];
    strategy->ceiling = ALM_INFINITY;
    strategy->patience =
        ALM_PATIENCE * (number >= ALM_LAST_COLD_ATTEMPT && !has_verdict ? ALM_LAST_PATIENCE : 1);
    if (number == ALM_FIRST_COLD_ATTEMPT) {
        strategy->barrier = session->options.barrier;
        strategy->push = session->options.bound_push;
        strategy->dual_regularisation = session->options.penalty > 0
                                            ? 1 / session->options.penalty
                                            : strategy->dual_regularisation;
        strategy->least_shift = session->stays_near ? ALM_FIRST_SHIFT : 0;
    }
    if (session->evaluator.ignores_objective)
        strategy->least_shift = ALM_FEASIBILITY_SHIFT;
    attempt->number = number;
    attempt->iterations = 0;
}

/* ---- Beginning an attempt: each returns whether it has a point to start from. */

static int find_sizes(alm_newton *newton, int insists) {
    alm_set_units(newton->session, 1);
    return alm_find_sizes(newton->session, &newton->kkt.factor, newton->origin, newton->trial.w,
                          insists);
}

/* Each cold attempt finds the sizes anew, since the last one may have changed them on its way. */
static int begin_cold(alm_newton *newton, alm_index number) {
    alm_session *session = newton->session;
    alm_attempt *attempt = &newton->state.attempt;
    choose_strategy(newton, number);
    const int holds_start = find_sizes(newton, attempt->strategy.changes_units);
    if (number == ALM_FIRST_COLD_ATTEMPT)
        attempt->began_fitted = !alm_sizes_are_one(session);
    attempt->is_as_written = attempt->began_fitted && attempt->strategy.changes_units;
    alm_set_units(session, attempt->is_as_written);
    return alm_start_cold(newton, holds_start);
}

static int begin_warm(alm_newton *newton) {
    choose_strategy(newton, ALM_WARM_ATTEMPT);
    if (!alm_trusts_sizes(newton->session))
        find_sizes(newton, 0);
    alm_set_units(newton->session, 0);
    return alm_start_warm(newton);
}

static int begin_first(alm_newton *newton) {
    alm_session *session = newton->session;
    const int is_warm = session->options.start >= ALM_START_WARM;
    memset(&newton->state.attempt, 0, sizeof newton->state.attempt);
    if (!is_warm)
        alm_copy(newton->n, session->result->variables, session->start);
    alm_copy(newton->n, session->start, newton->origin);
    return (is_warm && begin_warm(newton)) || begin_cold(newton, ALM_FIRST_COLD_ATTEMPT);
}

/* Constraints that clash by less than the acceptable tolerance have no multipliers: those of the
 * penalty grow until they swamp the objective. So the limits are moved to the point at hand. */
static int begin_with_allowances(alm_newton *newton) {
    const alm_session *session = newton->session;
    alm_attempt *attempt = &newton->state.attempt;
    for (alm_index i = 0; i < newton->m; i++) {
        const alm_real body = session->evaluator.outputs[i];
        const alm_real lower = session->lower[newton->n + i], upper = session->upper[newton->n + i];
        newton->allowances[i] =
            (body - alm_clip(body, lower, upper)) * (lower < upper ? ALM_ROOMY_ALLOWANCE : 1);
    }
    attempt->has_allowances = 1;
    return attempt->number != ALM_DESCENT_ATTEMPT && attempt->number != ALM_WARM_ATTEMPT &&
           begin_cold(newton, attempt->number);
}

/* A barrier, or a long step, can lead out of the basin of a feasible point into a higher one. This
 * attempt begins at that point, and may not rise far. */
static int begin_descent(alm_newton *newton) {
    const alm_rank *best = &newton->session->best;
    alm_attempt *attempt = &newton->state.attempt;
    if (attempt->number == ALM_DESCENT_ATTEMPT || best->incumbent == ALM_INFINITY)
        return 0;
    const alm_real stake = attempt->last_outcome == ALM_PASSED_BETTER_POINT
                               ? best->objective - best->incumbent
                               : alm_abs(best->incumbent) + best->size;
    choose_strategy(newton, ALM_DESCENT_ATTEMPT);
    attempt->strategy.ceiling = best->incumbent + stake / 4;
    return alm_start_descent(newton, stake);
}

static int begin_next(alm_newton *newton, int outcome) {
    const alm_session *session = newton->session;
    alm_attempt *attempt = &newton->state.attempt;
    attempt->last_outcome = outcome;
    attempt->stuck_count += outcome == ALM_WAS_STUCK_INFEASIBLE;
    if (session->options.never_restarts)
        return 0;
    if (outcome == ALM_WAS_NEARLY_FEASIBLE && begin_with_allowances(newton))
        return 1;
    attempt->has_allowances = 0;
    session->result->notes |= ALM_RESTARTED;
    /* Linear constraints have one least violation, and a second attempt only checks the scales. */
    if (attempt->stuck_count >= 2 && session->problem->has_constant_hessian &&
        !has_met_feasible_point(session))
        return 0;
    for (; outcome != ALM_PASSED_BETTER_POINT && attempt->number < ALM_LAST_COLD_ATTEMPT;
         attempt->last_outcome = ALM_HAD_NO_START)
        if (begin_cold(newton, attempt->number + 1))
            return 1;
    return begin_descent(newton);
}

/* ---- From outcomes to a status */

/* Whether the result is worse, by this share of the objective, than a feasible point on the way. */
static int is_behind_incumbent(const alm_session *session, alm_real share) {
    const alm_rank *best = &session->best;
    const alm_real negligible = session->options.acceptable_tolerance *
                                alm_min(session->result->typical_sizes[session->n], 1);
    return best->incumbent < ALM_INFINITY &&
           (best->violation > session->options.acceptable_tolerance ||
            best->objective - best->incumbent >
                share * session->best.size + negligible / 100 + session->best.noise);
}

/* Under huge multipliers, even a violation within the tolerance buys a lower objective. So the
 * incumbent is charged for its own, at the solution's multipliers. */
static void charge_incumbent(alm_session *session) {
    const alm_index n = session->n;
    alm_evaluator *evaluator = &session->evaluator;
    const alm_real *bodies = evaluator->outputs, *units = evaluator->units;
    evaluator->units = NULL;
    alm_evaluate(evaluator, session->incumbent);
    for (alm_index i = 0; i < session->m; i++) {
        const alm_real nearest = alm_clip(bodies[i], session->lower[n + i], session->upper[n + i]);
        session->best.incumbent += alm_abs(session->result->multipliers[i] * (bodies[i] - nearest));
    }
    alm_evaluate(evaluator, session->result->variables);
    evaluator->units = units;
}

static int second_thoughts(alm_session *session) {
    const alm_real share = ALM_WORSE * session->options.acceptable_tolerance;
    /* A search for a feasible point is only made to see clearly. */
    if (session->evaluator.ignores_objective && (session->doubts & ALM_HIDES_LIMIT))
        return ALM_RAN_AWAY;
    if (is_behind_incumbent(session, share))
        charge_incumbent(session);
    return is_behind_incumbent(session, share) ? ALM_PASSED_BETTER_POINT : ALM_FOUND_SOLUTION;
}

/* Far out, a row that holds but for rounding may leave its auxiliary far from what it stands for.
 */
static int falls_as_written(alm_session *session) {
    alm_evaluator *evaluator = &session->evaluator;
    if (!ALM_HAS_KINKS || session->problem->kink_depth == 0)
        return 1;
    const alm_real solved = evaluator->varying_objective;
    alm_real *point = session->scratch, *completed = point + session->n;
    alm_copy(session->n, evaluator->slots, point);
    alm_copy(session->n, point, completed);
    alm_complete_point(session, completed);
    alm_evaluate_as_written(session, completed);
    const alm_real loss =
        (alm_real)session->problem->objective_sign * (evaluator->varying_objective - solved);
    alm_evaluate_as_written(session, point);
    return !(solved * (alm_real)session->problem->objective_sign < -ALM_LARGE &&
             loss > alm_abs(solved) / 2);
}

static int make_attempts(alm_newton *newton, int is_resumed) {
    alm_session *session = newton->session;
    for (;; is_resumed = 0) {
        int outcome = alm_attempt_newton(newton, is_resumed);
        outcome = outcome == ALM_FOUND_SOLUTION ? second_thoughts(session) : outcome;
        if (outcome == ALM_FOUND_NO_BOTTOM && !falls_as_written(session))
            outcome = ALM_RAN_AWAY;
        switch (outcome) {
        case ALM_FOUND_SOLUTION:
            return ALM_SOLVED;
        case ALM_FOUND_NO_BOTTOM:
            return ALM_UNBOUNDED;
        case ALM_RAN_OUT_OF_ITERATIONS:
            return ALM_ITERATION_LIMIT;
        case ALM_RAN_OUT_OF_TIME:
            return ALM_TIME_LIMIT;
        case ALM_PASSED_CUTOFF:
            session->result->notes |= ALM_CUT_OFF;
            return ALM_INFEASIBLE;
        case ALM_NEEDS_ORIGIN:
            session->may_ask_for_origin = 0;
            return ALM_STALLED;
        default:
            if (!begin_next(newton, outcome))
                return newton->state.attempt.stuck_count > 0 &&
                               session->best.incumbent == ALM_INFINITY
                           ? ALM_INFEASIBLE
                           : ALM_STALLED;
        }
    }
}

static void keep_for_resuming(alm_newton *newton, int status) {
    const int is_stopped = alm_is_at_limit(status);
    const alm_stopped_solve stopped = {newton->state, newton->session->best,
                                       newton->session->result->notes,
                                       is_stopped ? ALM_STOPPED_MARK : 0};
    memcpy(newton->stopped, &stopped, sizeof stopped);
}

/* The state is checked as far as it is used to index arrays. */
static int belongs_to(const alm_stopped_solve *stopped, const alm_session *session) {
    const alm_newton_state *state = &stopped->state;
    return stopped->mark == ALM_STOPPED_MARK && alm_has_sizes(session) &&
           session->result->penalty == 1 / state->penalty.dual_regularisation &&
           state->attempt.number >= 0 && state->attempt.number <= ALM_DESCENT_ATTEMPT &&
           state->search.filter_count >= 0;
}

static int resume_attempt(alm_newton *newton) {
    alm_session *session = newton->session;
    alm_stopped_solve stopped;
    if (session->options.start != ALM_START_RESUME)
        return 0;
    memcpy(&stopped, newton->stopped, sizeof stopped);
    if (!belongs_to(&stopped, session))
        return 0;
    newton->state = stopped.state;
    alm_set_units(session, stopped.state.attempt.is_as_written);
    alm_list_bounds(newton);
    if (!alm_return_to_point(newton))
        return 0;
    session->best = stopped.best;
    session->result->notes = stopped.notes;
    alm_copy(newton->n, newton->origin, session->start);
    alm_set_residuals(newton, &newton->point);
    alm_measure_errors(newton);
    newton->errors.violation = alm_violation(session);
    return 1;
}

static int finish(alm_newton *newton, int status) {
    alm_session *session = newton->session;
    alm_result *result = session->result;
    keep_for_resuming(newton, status);
    result->penalty = 1 / newton->state.penalty.dual_regularisation;
    result->barrier = newton->state.barrier.weight / alm_abs(session->scales[session->m]);
    /* Where a gradient vanishes, the row's scale takes up the growth of its multiplier. */
    if (status != ALM_INFEASIBLE &&
        (alm_largest(session->m, newton->point.y) > ALM_DIVERGING_MULTIPLIER ||
         alm_largest(session->m, result->multipliers) > ALM_HUGE))
        result->notes |= ALM_MULTIPLIERS_DIVERGE;
    if (status == ALM_UNBOUNDED)
        alm_copy(session->n, session->evaluator.slots, result->variables);
    else if (status != ALM_SOLVED && result->inner_iterations > 0 &&
             is_behind_incumbent(session, ALM_CLEARLY_WORSE))
        alm_copy(session->n, session->incumbent, result->variables);
    return status == ALM_SOLVED ? status : alm_finish_with_best(session, status);
}

ALM_API int alm_solve_by_newton(alm_session *session, alm_arena *arena) {
    alm_newton newton;
    alm_newton_layout(&newton, session, arena);
    if (!arena->reals)
        return ALM_RUNNING;
    const int has_room = alm_tighten_box(session);
    alm_apply_forcing_rows(session);
    if (resume_attempt(&newton))
        return finish(&newton, make_attempts(&newton, 1));
    const int has_begun = begin_first(&newton);
    if (!has_room && alm_is_box_empty(session))
        return alm_finish_with_best(session, ALM_INFEASIBLE);
    if (!has_begun)
        return alm_finish_with_best(session, ALM_EVALUATION_ERROR);
    if (!has_room)
        alm_return_to_point(&newton);
    return finish(&newton, make_attempts(&newton, 0));
}
