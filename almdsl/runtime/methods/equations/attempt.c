/* Steps on the whole system, and if those fail, on its blocks: the equations of each read only its
 * own variables and those of earlier blocks. The first block that was left unsolved is solved by
 * itself, and then ever longer runs of those after it. */
#include "methods/equations/equations.h"
#include "session/verdict/outcome.h"

/* A run of blocks fails if its error has not halved in so many iterations. So many runs may. */
#define ALM_EQUATIONS_PATIENCE 10
#define ALM_FAILED_RUNS 4
/* It is solved at this error, and the next is so many times as long. */
#define ALM_BLOCK_ACCURACY ALM_BY_PRECISION(1e-4, 1e-3)
#define ALM_RUN_GROWTH 4
/* Once a point has passed the test, so many more steps may be spent on its digits. */
#define ALM_POLISHING_STEPS 2

static alm_index first_unsolved_block(alm_equations *system) {
    const alm_problem *problem = system->session->problem;
    const alm_index end = system->state.end_block;
    alm_index first = system->state.end_block = problem->block_count;
    alm_weigh_equations(system);
    system->state.end_block = end;
    for (alm_index i = 0; i < system->m; i++)
        if (alm_abs(system->misses[i]) > ALM_BLOCK_ACCURACY &&
            problem->blocks[system->n + i] < first)
            first = problem->blocks[system->n + i];
    return first;
}

/* Returns 0 if nothing is left to try. */
static int choose_blocks(alm_equations *system, int have_failed) {
    const alm_problem *problem = system->session->problem;
    alm_equations_state *state = &system->state;
    const alm_index count = problem->block_count, length = state->end_block - state->first_block;
    alm_index first = have_failed || length < count ? first_unsolved_block(system) : 0;
    if (have_failed) {
        if (length == 1 || first >= state->end_block || state->failures++ == ALM_FAILED_RUNS)
            return 0;
        for (alm_index j = 0; j < system->n; j++)
            system->x[j] = problem->blocks[j] < first ? system->x[j] : system->origin[j];
        if (!alm_differentiate_equations(system))
            return 0;
        first = first_unsolved_block(system);
    } else if (first < state->end_block) {
        return 1;
    }
    const alm_index end = first + (have_failed ? 1 : ALM_RUN_GROWTH * length);
    alm_copy(system->n, system->x, system->origin);
    state->first_block = first < count ? first : 0; /* At last, all are polished together. */
    state->end_block = end < count ? end : count;
    state->least_error = ALM_INFINITY;
    state->damping = 0;
    return 1;
}

/* Whether each miss is within `least`, or else within `most` and small beside its terms. Unlike the
 * usual test, this gives no credit for variables that are near zero. */
static int misses_are_within(const alm_session *session, alm_real least, alm_real most) {
    for (alm_index i = 0; i < session->m; i++)
        if (alm_abs(alm_miss_of(session, i)) >
            alm_clip(session->options.tolerance * alm_terms_of(session, i), least, most))
            return 0;
    return 1;
}

/* A point that will do is stored. Returns whether it is the last. */
static int test_equations(alm_equations *system) {
    alm_session *session = system->session;
    alm_equations_state *state = &system->state;
    const alm_real violation = alm_violation(session);
    const alm_real negligible = session->options.negligible_violation;
    const alm_residuals residuals = alm_measure_residuals(session);
    /* Beside a singularity, huge slopes make any violation look small beside its terms. */
    const int is_trusted =
        (violation <= session->options.tolerance || residuals.looks_solved) && !residuals.doubts;
    const int grade = is_trusted ? alm_grade(session, &residuals) : ALM_FAILS;
    const int is_negligible =
        negligible > 0 &&
        misses_are_within(session, negligible, alm_max(negligible, session->options.max_violation));
    if (grade == ALM_PASSES || (!state->passes && (grade == ALM_ACCEPTABLE || is_negligible))) {
        alm_store_point(session, &residuals);
        state->will_do = 1;
    } else if (!state->will_do) {
        alm_keep_if_best(session, violation);
    }
    return grade == ALM_PASSES &&
           (state->passes++ == ALM_POLISHING_STEPS ||
            (residuals.looks_solved && misses_are_within(session, 0, ALM_INFINITY)));
}

static int report_equations(alm_equations *system) {
    alm_session *session = system->session;
    alm_progress progress = {.step_length = system->state.step_length};
    progress.objective = session->evaluator.outputs[system->m];
    progress.theta = progress.violation = alm_violation(session);
    progress.regularisation = progress.step_length > 0 ? 0 : system->state.damping;
    if (session->options.reports_outer) {
        progress.variables = session->evaluator.slots;
        progress.multipliers = session->evaluator.output_weights;
    }
    return alm_report(session, &progress);
}

static int has_stagnated(alm_equations *system) {
    alm_equations_state *state = &system->state;
    const alm_real error = alm_sqrt(alm_weigh_equations(system));
    state->idle = error < state->least_error / 2 ? 0 : state->idle + 1;
    state->least_error = state->idle == 0 ? error : state->least_error;
    return state->idle >= ALM_EQUATIONS_PATIENCE / (state->will_do ? 2 : 1);
}

/* A limit stops a solve between the test of a point and the step from it. */
ALM_API int alm_attempt_equations(alm_equations *system, int is_resumed) {
    alm_result *result = system->session->result;
    for (;; is_resumed = 0, result->inner_iterations++, result->outer_iterations++) {
        const int is_last = !is_resumed && test_equations(system);
        const int limit = report_equations(system);
        if (is_last || limit != ALM_RUNNING)
            return is_last ? ALM_SOLVED : limit;
        int has_failed = has_stagnated(system);
        do {
            if ((has_failed && system->state.will_do) || !choose_blocks(system, has_failed))
                return system->state.will_do ? ALM_SOLVED : ALM_RUNNING;
        } while ((has_failed = !alm_improve_equations(system)));
    }
}
