/* A model with no objective: methods/equations, and if that fails, the Newton method from the same
 * start. */
#include "drivers/drivers.h"
#include "methods/equations/equations.h"
#include "session/units/scales.h"
#include "session/verdict/outcome.h"

static void lay_out_equations(alm_equations *system, alm_session *session, alm_arena *arena) {
    const alm_index n = system->n = session->n, m = system->m = session->m;
    alm_real **vectors[] = {&system->x,       &system->origin, &system->reaches,
                            &system->weights, &system->misses, &system->trial,
                            &system->right,   &system->step,   &system->correction};
    system->session = session;
    for (size_t k = 0; k < sizeof vectors / sizeof *vectors; k++)
        *vectors[k] = alm_take(arena, n + m);
    system->directions = alm_take(arena, ALM_DIRECTIONS * (n + m));
    /* The Newton method comes later, and takes these same places. */
    alm_arena shared = *arena;
    alm_presolve_layout(session, &shared);
    alm_kkt_layout(&system->kkt, &session->evaluator, &shared);
    system->kkt.factorisations = &session->factorisations;
    system->kkt.row_scales = system->weights;
}

/* A start on a bound is often singular, and says little of a size. */
static alm_real off_bounds(const alm_session *session, alm_index j, alm_real x) {
    const alm_real lower = session->box_lower[j], upper = session->box_upper[j];
    const alm_real size = upper - lower < ALM_INFINITY ? alm_max(1, 1 / session->units[j]) : 1;
    const alm_real push = session->options.bound_push * alm_min(size, upper - lower);
    return x <= lower ? lower + push : x >= upper ? upper - push : x;
}

/* Returns whether there is a point to go on from. */
static int begin_equations(alm_equations *system, const alm_real *given, int is_resumed) {
    alm_session *session = system->session;
    const int is_warm = system->state.start >= ALM_START_WARM;
    if (!alm_tighten_box(session))
        return 0;
    alm_apply_forcing_rows(session);
    if (!is_warm)
        alm_copy(system->n, given, session->start);
    if (!is_resumed && !(is_warm && alm_trusts_sizes(session)))
        alm_find_sizes(session, &system->kkt.factor, session->start, system->trial, 0);
    alm_set_units(session, 0);
    /* With no multipliers, the Hessian is zero. */
    alm_fill(system->m, 0, session->evaluator.output_weights);
    session->evaluator.output_weights[system->m] = 1;
    if (is_resumed)
        return alm_differentiate_equations(system);
    for (alm_index j = 0; j < system->n; j++) {
        const alm_real x =
            alm_clip(given[j] / session->units[j], session->box_lower[j], session->box_upper[j]);
        system->x[j] = is_warm ? x : off_bounds(session, j, x);
    }
    if (!alm_differentiate_equations(system) &&
        !(alm_find_defined_point(session, system->x) && alm_differentiate_equations(system)))
        return 0;
    alm_choose_scales(session, session->scales);
    alm_copy(system->n, system->x, system->origin);
    return 1;
}

static int try_as_equations(alm_equations *system, alm_real *given) {
    alm_session *session = system->session;
    alm_equations_state *state = &system->state;
    alm_result *result = session->result;
    const int is_resumed = state->mark != 0;
    if (is_resumed) {
        session->best = state->best;
        result->notes = state->notes;
    } else {
        state->start = session->options.start;
        state->end_block = session->problem->block_count;
        state->least_error = ALM_INFINITY;
        alm_copy(system->n, result->variables, given);
    }
    const int has_begun = begin_equations(system, given, is_resumed);
    const int status = has_begun ? alm_attempt_equations(system, is_resumed) : ALM_RUNNING;
    state->best = session->best;
    state->notes = result->notes;
    if (state->will_do)
        return state->passes ? ALM_SOLVED : status;
    if (status != ALM_RUNNING)
        return alm_finish_with_best(session, status);
    state->has_given_up = 1;
    alm_copy(system->n, result->variables, system->x);
    alm_start_from(session, given);
    session->options.start = state->start == ALM_START_RESUME ? ALM_START_WARM : state->start;
    return status;
}

ALM_API int alm_solve_system(alm_session *session, alm_arena *arena) {
    alm_equations system;
    alm_equations_state *state = &system.state;
    alm_real *place = alm_take_state(session, arena, state, sizeof *state);
    alm_real *given = alm_take(arena, session->n);
    lay_out_equations(&system, session, arena);
    if (!arena->reals || session->evaluator.origin)
        return alm_run_method(session, arena);
    if (state->has_given_up) {
        alm_copy(session->n, system.origin, session->result->variables);
        alm_copy(session->m, system.misses, session->result->bodies);
    }
    int status = state->has_given_up ? ALM_RUNNING : try_as_equations(&system, given);
    if (status == ALM_RUNNING) {
        status = alm_run_method(session, arena);
        /* The result is the better of the two, and that method resumes with its own. */
        alm_copy(session->n, session->result->variables, system.origin);
        alm_copy(session->m, session->result->bodies, system.misses);
        if ((status == ALM_STALLED || alm_is_at_limit(status)) &&
            state->best.violation < session->best.violation) {
            alm_copy(session->n, system.x, session->result->variables);
            status = alm_finish_with_best(session, status);
        }
    }
    alm_leave_state(place, state, sizeof *state, status);
    return status;
}
