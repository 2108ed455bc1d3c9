/* A large variable may be a small detail on top of an offset, as in map coordinates or Unix time.
 * Its size then says nothing of the digits that matter. So if a solve with large variables fails,
 * or leaves something that shows as written, the model is solved again with an origin beside them.
 */
#include "drivers/drivers.h"

/* That solve gets so many iterations, since there is another result to fall back on. */
#define ALM_ORIGIN_ITERATIONS(problem) (alm_has_hessian(problem) ? 500 : 50000)
/* A solution does not stand beside a point that is better by this share of the objective. A point
 * that has gone far from the origin too is no sign of an offset, and must be better by more. */
#define ALM_NEAR_GAIN ALM_BY_PRECISION(1e-4, 1e-2)
#define ALM_FAR_GAIN ALM_REAL(1e-2)

enum { ALM_AS_WRITTEN, ALM_FROM_ORIGIN, ALM_AS_WRITTEN_TO_THE_END };

typedef struct {
    alm_index mark;
    alm_index stage;
    alm_index earlier_status; /* Of the stage before; ALM_RUNNING if that gave none. */
    alm_index earlier_doubts;
    alm_index last_iteration;
    alm_result kept;
} translation_state;

typedef struct {
    alm_session *session;
    alm_arena arena;
    alm_real *point;   /* The origin: a place for each variable, then for each constraint. */
    alm_real *offsets; /* Of the rows, with both measured from there. */
    translation_state state;
} translation;

static alm_index row_count(const alm_problem *problem) {
    return problem->slot_count - problem->variable_count - problem->input_count;
}

/* A sum with 1 / epsilon has no digits after the point. */
static alm_real whole_near(alm_real value) {
    const alm_real large = (value < 0 ? -1 : 1) / ALM_EPSILON;
    return (alm_real)(value + large) - large;
}

/* Auxiliaries and the members of pairs keep their zero, which has a meaning. A whole number leaves
 * the model's own whole numbers exact. */
static void choose_for_variables(const alm_session *session, alm_real *point) {
    const alm_problem *problem = session->problem;
    for (alm_index j = 0; j < problem->written_variable_count; j++)
        if (alm_abs(session->result->variables[j]) >= ALM_LARGE)
            point[j] = whole_near(session->result->variables[j]);
    for (alm_index k = 0; k < 3 * problem->pair_count; k += 3)
        point[problem->pairs[k]] = point[problem->pairs[k + 1]] = 0;
}

/* A constraint whose linear part has moved is measured from its nearest limit. */
static void choose_origin(const translation *origin) {
    const alm_session *session = origin->session;
    const alm_problem *problem = session->problem;
    const alm_index n = session->n, first_constraint = row_count(problem) - 1 - session->m;
    alm_fill(n + session->m, 0, origin->point);
    choose_for_variables(session, origin->point);
    for (alm_index row = 0; row < row_count(problem); row++) {
        const alm_index i = row - first_constraint;
        alm_real moved = 0;
        for (alm_index k = problem->linear_starts[row]; k < problem->linear_starts[row + 1]; k++)
            if (problem->linear_columns[k] < n)
                moved +=
                    problem->linear_coefficients[k] * origin->point[problem->linear_columns[k]];
        origin->offsets[row] = problem->offsets[row] + moved;
        if (moved != 0 && i >= 0 && i < session->m) {
            const alm_real lower = session->lower[n + i], upper = session->upper[n + i];
            const alm_real body = origin->offsets[row];
            const alm_real limit = alm_abs(body - lower) < alm_abs(body - upper) ? lower : upper;
            origin->point[n + i] = alm_is_finite(limit) ? limit : 0;
            origin->offsets[row] -= origin->point[n + i];
        }
    }
}

/* Converts the session and its result: to the origin for a sign of -1, and back for 1. */
static void translate(const translation *origin, alm_real sign) {
    alm_session *session = origin->session;
    alm_add_scaled(session->n, sign, origin->point, session->result->variables);
    alm_add_scaled(session->m, sign, origin->point + session->n, session->result->bodies);
    session->evaluator.origin = sign < 0 ? origin->point : NULL;
    session->evaluator.offsets = sign < 0 ? origin->offsets : session->problem->offsets;
    alm_take_inputs(session, session->inputs);
}

static int solve_once(const translation *origin) {
    alm_arena arena = origin->arena;
    return alm_solve_in_phases(origin->session, &arena);
}

/* Where rounding hides a limit, it does so from any origin. Order 1 does not look ahead, and so
 * cannot tell whether it is coarse. A start that is stationary may be so only to first order, and
 * the probes for that need steps of the right size. */
static int needs_origin(const alm_session *session, int status) {
    const int has_stayed = session->result->inner_iterations <= 1 &&
                           session->options.start < ALM_START_WARM && alm_has_objective(session) &&
                           !session->problem->has_constant_hessian;
    const int is_in_doubt =
        status == ALM_SOLVED
            ? (session->doubts & ALM_IS_COARSE) || !alm_has_hessian(session->problem) || has_stayed
            : status == ALM_STALLED || status == ALM_INFEASIBLE;
    return is_in_doubt && session->options.scaling && !(session->result->notes & ALM_CUT_OFF) &&
           !(session->doubts & ALM_HIDES_LIMIT) &&
           alm_has_large_variable(session, session->result->variables);
}

/* Each stage returns the status, or ALM_RUNNING once it has set up a later one. */
static int start_again_as_written(translation *origin, int status) {
    alm_start_from(origin->session, origin->session->given_start);
    origin->state.earlier_status = status;
    origin->state.stage = ALM_AS_WRITTEN_TO_THE_END;
    return ALM_RUNNING;
}

static int solve_as_written(translation *origin) {
    alm_session *session = origin->session;
    translation_state *state = &origin->state;
    const alm_index start = session->options.start; /* Least-squares steps change it. */
    session->may_ask_for_origin = session->options.scaling;
    const int status = solve_once(origin);
    session->options.start = start;
    const int was_cut_short =
        status == ALM_STALLED && session->options.scaling && !session->may_ask_for_origin;
    session->may_ask_for_origin = 0;
    if (!needs_origin(session, status))
        return was_cut_short ? start_again_as_written(origin, ALM_RUNNING) : status;
    alm_copy_result(session, session->result, &state->kept);
    state->earlier_status = was_cut_short ? ALM_RUNNING : status;
    state->earlier_doubts = session->doubts;
    state->last_iteration =
        session->result->inner_iterations + ALM_ORIGIN_ITERATIONS(session->problem);
    state->stage = ALM_FROM_ORIGIN;
    alm_start_from(session, session->result->variables);
    choose_origin(origin);
    return ALM_RUNNING;
}

static int solve_briefly(const translation *origin) {
    alm_options *options = &origin->session->options;
    const alm_index most = options->max_iterations;
    const int is_capped = most > origin->state.last_iteration;
    options->max_iterations = is_capped ? origin->state.last_iteration : most;
    const int status = solve_once(origin);
    options->max_iterations = most;
    return status == ALM_ITERATION_LIMIT && is_capped ? ALM_STALLED : status;
}

/* A violation that the origin has not cleared up is for a search for feasibility to judge. */
static void leave_violation_in_doubt(alm_session *session) {
    session->doubts |= session->doubts & ALM_VIOLATES_AS_WRITTEN ? ALM_MISSES_LIMIT : 0;
}

static int refutes_kept(const translation *origin, int has_gone_far) {
    const alm_session *session = origin->session;
    const alm_real before = origin->state.kept.objective;
    const alm_real gain =
        (alm_real)session->problem->objective_sign * (before - session->result->objective);
    return origin->state.earlier_status == ALM_SOLVED &&
           session->best.violation <= session->options.acceptable_tolerance &&
           gain > (has_gone_far ? ALM_FAR_GAIN : ALM_NEAR_GAIN) * alm_max(1, alm_abs(before));
}

static int solve_from_origin(translation *origin) {
    alm_session *session = origin->session;
    translation_state *state = &origin->state;
    translate(origin, -1);
    const int status = solve_briefly(origin);
    const int has_gone_far = alm_has_large_variable(session, session->result->variables);
    const int has_lost_digits =
        ALM_EPSILON * ALM_LARGE * alm_largest(session->n, session->result->variables) > 1;
    translate(origin, 1);
    const int has_failed = status == ALM_STALLED || status == ALM_EVALUATION_ERROR ||
                           (status == ALM_SOLVED && (session->doubts & ALM_HIDES_LIMIT));
    const int is_coarse_again = status == ALM_SOLVED && has_gone_far &&
                                ((session->doubts & ALM_IS_COARSE) || has_lost_digits);
    /* Other attempts as written may yet meet nonlinear constraints. */
    const int is_local = status == ALM_INFEASIBLE && !session->problem->has_constant_hessian;
    if ((has_failed || is_coarse_again) && refutes_kept(origin, has_gone_far))
        return ALM_STALLED;
    if ((has_failed || is_local) && state->earlier_status == ALM_RUNNING)
        return start_again_as_written(origin, status);
    if (!has_failed)
        return status;
    alm_copy_result(session, &state->kept, session->result);
    session->doubts = state->earlier_doubts;
    leave_violation_in_doubt(session);
    return state->earlier_status;
}

static int solve_to_the_end(const translation *origin) {
    alm_session *session = origin->session;
    const int status = solve_once(origin);
    const int is_unclear = status == ALM_STALLED ||
                           (status == ALM_SOLVED && (session->doubts & ALM_VIOLATES_AS_WRITTEN));
    leave_violation_in_doubt(session);
    return origin->state.earlier_status == ALM_INFEASIBLE && is_unclear ? ALM_INFEASIBLE : status;
}

ALM_API int alm_solve_sharply(alm_session *session, alm_arena *arena) {
    translation origin = {.session = session};
    translation_state *state = &origin.state;
    alm_real *place = alm_take_state(session, arena, state, sizeof *state);
    alm_result_layout(&state->kept, session, arena);
    origin.point = alm_take(arena, session->n + session->m);
    origin.offsets = alm_take(arena, row_count(session->problem));
    if (!arena->reals)
        return alm_solve_in_phases(session, arena);
    origin.arena = *arena;
    int status = state->stage == ALM_AS_WRITTEN ? solve_as_written(&origin) : ALM_RUNNING;
    if (status == ALM_RUNNING && state->stage == ALM_FROM_ORIGIN)
        status = solve_from_origin(&origin);
    if (status == ALM_RUNNING)
        status = solve_to_the_end(&origin);
    alm_leave_state(place, state, sizeof *state, status);
    return status;
}
