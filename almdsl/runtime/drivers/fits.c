/* The least-squares phase of a solve, from its start to what comes after it. */
#include "drivers/drivers.h"
#include "methods/squares/squares.h"
#include "session/presolve.h"

#define ALM_SQUARES_MARK 0x5a1a5e

static void lay_out_squares(alm_squares *fit, alm_session *session, alm_arena *arena) {
    const alm_problem *problem = session->problem->residuals;
    const alm_index n = problem->variable_count, count = problem->constraint_count;
    alm_real **of_variables[] = {
        &fit->x,     &fit->origin,   &fit->best,    &fit->sizes,  &fit->first_effects, &fit->scales,
        &fit->nears, &fit->gradient, &fit->lengths, &fit->step,   &fit->holds,         &fit->moves,
        &fit->trial, &fit->bent,     &fit->work,    &fit->is_read};
    memset(fit, 0, sizeof *fit);
    fit->session = session;
    fit->n = n;
    fit->count = count;
    fit->constraint_count = session->m - session->problem->cone_count;
    fit->is_dense = !problem->pivot_order;
    fit->is_linear = problem->hessian_starts[n] == 0;
    alm_evaluator_layout(&fit->rows, problem, arena);
    fit->curvature = fit->rows.hessian;
    for (size_t k = 0; k < sizeof of_variables / sizeof *of_variables; k++)
        *of_variables[k] = alm_take(arena, n);
    fit->stopped = alm_take(arena, ALM_PLACES_FOR(alm_squares_state));
    fit->penalties = alm_take(arena, fit->constraint_count);
    fit->shifts = alm_take(arena, fit->constraint_count);
    fit->terms = alm_take(arena, fit->constraint_count);
    fit->residuals = alm_take(arena, count);
    if (fit->is_dense) {
        alm_triangle_layout(fit, arena);
        return;
    }
    alm_kkt_layout(&fit->kkt, &fit->rows, arena);
    fit->kkt.factorisations = &session->factorisations;
    fit->kkt.row_scales = fit->ones = alm_take(arena, count);
    fit->no_curvature = alm_take(arena, problem->hessian_starts[n]);
    fit->long_right = alm_take(arena, n + count);
    fit->long_solution = alm_take(arena, n + count);
}

/* Returns whether the workspace holds the solve that a limit stopped with this result. */
static int take_stopped_state(alm_squares *fit) {
    const alm_real *earlier = fit->session->result->variables;
    const size_t size = (size_t)fit->n * sizeof *earlier;
    memcpy(&fit->state, fit->stopped, sizeof fit->state);
    return fit->state.mark == ALM_SQUARES_MARK && fit->state.attempt >= 0 &&
           fit->state.attempt <= ALM_FINAL_DESCENT &&
           (memcmp(fit->x, earlier, size) == 0 || memcmp(fit->best, earlier, size) == 0);
}

static void prepare_rows(alm_squares *fit) {
    alm_mark_read_variables(fit);
    alm_evaluate_inputs(&fit->rows, fit->session->inputs);
    if (!fit->is_dense) {
        alm_fill(fit->count, 1, fit->ones);
        alm_fill(fit->rows.problem->hessian_starts[fit->n], 0, fit->no_curvature);
    }
}

/* Returns whether there is a point with a model. */
static int begin_squares(alm_squares *fit, alm_arena rest, alm_index start) {
    alm_session *session = fit->session;
    /* Newton's method comes later, and lays its own arrays over these. */
    alm_presolve_layout(session, &rest);
    if (!alm_tighten_box(session))
        return 0;
    alm_apply_forcing_rows(session);
    if (start != ALM_START_RESUME)
        alm_copy(fit->n, start == ALM_START_WARM ? session->start : session->result->variables,
                 fit->origin);
    alm_copy(fit->n, fit->origin, session->start);
    if (start == ALM_START_RESUME)
        return alm_rebuild_model(fit, fit->state.is_exact);
    fit->state.best_sum = ALM_INFINITY;
    return alm_begin_attempt(fit, start == ALM_START_WARM ? ALM_FINAL_DESCENT : 0,
                             session->result->variables);
}

/* A fit often goes astray for good: two terms merge, or one leaves the data. Which way it goes
 * depends on the first steps, so it is then tried again from its start with others. */
static int try_attempts(alm_squares *fit) {
    alm_squares_state *state = &fit->state;
    for (;;) {
        const int status = alm_descend(fit), next = state->attempt + 1;
        const int is_best = fit->sum <= state->best_sum;
        if (status < ALM_RUNNING || next > ALM_FINAL_DESCENT || fit->is_linear ||
            state->updates > ALM_MOST_UPDATES ||
            (status == ALM_CONVERGED && is_best && !alm_has_degenerated(fit)))
            return status;
        if (is_best) {
            state->best_sum = fit->sum;
            alm_copy(fit->n, fit->x, fit->best);
        }
        fit->session->result->notes |= ALM_RESTARTED;
        if (!alm_begin_attempt(fit, next, next < ALM_FINAL_DESCENT ? fit->origin : fit->best))
            return ALM_GAVE_UP;
    }
}

/* Whether the residuals are below the rounding of those at the start. Newton's method would take
 * its units from there, and accept a point that is far worse than x. */
static int has_left_start_behind(alm_squares *fit) {
    return fit->state.best_sum < ALM_EPSILON * ALM_EPSILON * alm_sum_at(fit, fit->origin);
}

/* Returns the status, or ALM_RUNNING if Newton's method is to go on from the result. */
static int end_squares(alm_squares *fit, int status) {
    if (status < ALM_RUNNING) {
        fit->state.mark = ALM_SQUARES_MARK;
        memcpy(fit->stopped, &fit->state, sizeof fit->state);
        fit->x = fit->state.best_sum < fit->sum ? fit->best : fit->x;
        alm_hand_over(fit, 0);
        return status;
    }
    const int is_saddle = status == ALM_CONVERGED && !alm_is_no_saddle(fit);
    const int is_flat = status == ALM_CONVERGED && alm_may_be_flat(fit);
    const int is_on_plateau = !is_saddle && alm_is_on_plateau(fit);
    const int passes = alm_hand_over(fit, status == ALM_CONVERGED);
    alm_session *session = fit->session;
    session->result->notes |= is_on_plateau ? ALM_ON_PLATEAU : 0;
    if (is_on_plateau || (status == ALM_GAVE_UP && !passes && has_left_start_behind(fit)))
        return ALM_STALLED;
    if (status == ALM_CONVERGED && !is_saddle && !is_flat && passes)
        return ALM_SOLVED;
    /* Newton's method probes flat points after a cold start. Where several attempts led nowhere, it
     * may find another valley from theirs. */
    const int begins_again = status == ALM_GAVE_UP && fit->state.best_sum < ALM_INFINITY;
    session->options.start = is_flat || begins_again ? ALM_START_GUESS : ALM_START_WARM;
    if (begins_again) {
        alm_copy(fit->n, fit->origin, session->result->variables);
        alm_complete_point(session, session->result->variables);
    }
    return ALM_RUNNING;
}

/* Newton's method stops on a plateau as at a minimum. Its point is judged as written, without the
 * constraints, and on the bounds that only the barrier keeps it from. */
static int has_ended_on_plateau(alm_squares *fit) {
    alm_session *session = fit->session;
    const alm_result *result = session->result;
    alm_set_units(session, 1);
    for (alm_index j = 0; j < fit->n; j++) {
        const alm_real origin = session->evaluator.origin ? session->evaluator.origin[j] : 0;
        const alm_real lower = session->box_lower[j] += origin, x = result->variables[j] + origin;
        const alm_real upper = session->box_upper[j] += origin, size = result->typical_sizes[j];
        const alm_real near = session->options.acceptable_tolerance * size;
        fit->x[j] = x - lower < near ? lower : upper - x < near ? upper : x;
        fit->sizes[j] = alm_abs(x) < ALM_LARGE ? size : 0;
    }
    alm_fill(fit->constraint_count, 0, fit->penalties);
    alm_fill(fit->constraint_count, 0, fit->shifts);
    return alm_rebuild_model(fit, 0) && alm_is_on_plateau(fit);
}

ALM_API int alm_solve_squares(alm_session *session, alm_arena *arena) {
    const alm_index start = session->options.start;
    alm_squares fit;
    if (session->problem->residuals)
        lay_out_squares(&fit, session, arena);
    if (!session->problem->residuals || !arena->reals)
        return alm_solve_by_method(session, arena);
    const int is_newtons = start == ALM_START_RESUME && !take_stopped_state(&fit);
    memset(fit.stopped, 0, sizeof fit.state);
    if (session->evaluator.ignores_objective || !session->options.scaling)
        return alm_solve_by_method(session, arena);
    int status = ALM_RUNNING;
    prepare_rows(&fit);
    session->result->notes &= ~ALM_ON_PLATEAU;
    if (!is_newtons && !session->evaluator.origin && begin_squares(&fit, *arena, start)) {
        status = end_squares(&fit, try_attempts(&fit));
        session->earlier_feasibility = 0;
    }
    if (status == ALM_RUNNING) {
        status = alm_solve_by_method(session, arena);
        if ((status == ALM_SOLVED || status == ALM_STALLED) && has_ended_on_plateau(&fit)) {
            session->result->notes |= ALM_ON_PLATEAU;
            status = ALM_STALLED;
        }
    }
    session->evaluator.value_count += fit.rows.value_count;
    session->evaluator.derivative_count += fit.rows.derivative_count;
    return status;
}
