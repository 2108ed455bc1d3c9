/* Newton's step, halved a few times if need be, and behind it steps with more and more damping. */
#include "methods/equations/equations.h"

#define ALM_SHORTEST_NEWTON_STEP ALM_REAL(0.1)
/* A step may take a variable this share of the way to its bound, or more near a solution. */
#define ALM_SHARE_OF_ROOM ALM_REAL(0.99)
/* Newton's step must bring this share of the gain that it promises, and a damped one this share of
 * the squares. */
#define ALM_NEWTON_GAIN ALM_REAL(0.25)
#define ALM_DAMPED_GAIN ALM_REAL(1e-4)
/* The damping lies between the squares over this, and the number of rows times this. */
#define ALM_DAMPING_RANGE ALM_REAL(1e6)

ALM_API int alm_differentiate_equations(alm_equations *system) {
    return alm_evaluate_following(system->session, system->x) &&
           alm_differentiate_free(system->session);
}

/* Each variable stops short of its own bound, so one that is near it does not hold up the rest.
 * The trial's misses follow it. Returns the sum of their squares. */
static alm_real try_equations(alm_equations *system, alm_real length) {
    alm_session *session = system->session;
    const alm_real share = alm_max(ALM_SHARE_OF_ROOM, 1 - alm_largest(system->m, system->misses));
    alm_real *misses = system->trial + system->n;
    for (alm_index j = 0; j < system->n; j++) {
        const alm_real x = system->x[j];
        const alm_real lower = session->box_lower[j], upper = session->box_upper[j];
        const alm_real move =
            alm_clip(length * system->step[j], share * (lower - x), share * (upper - x));
        system->trial[j] = alm_clip(x + move, lower, upper);
    }
    if (!alm_evaluate_following(session, system->trial))
        return ALM_INFINITY;
    for (alm_index i = 0; i < system->m; i++)
        misses[i] = system->weights[i] * alm_miss_of(session, i);
    return alm_dot(system->m, misses, misses);
}

static int accept_equations(alm_equations *system, alm_real length) {
    if (!alm_differentiate_free(system->session)) {
        alm_differentiate_equations(system);
        return 0;
    }
    alm_copy(system->n, system->trial, system->x);
    system->state.step_length = length;
    return 1;
}

/* A step is good if the misses fall. But they depend on how the rows are weighed, so it is also
 * good if the same J gives a shorter step from the trial: Deuflhard's natural monotonicity. */
static int search_along_newton_step(alm_equations *system) {
    const alm_real squares = alm_dot(system->m, system->misses, system->misses);
    const alm_real distance = alm_relative_length(system, system->step);
    for (alm_real length = 1; distance > 0 && length > ALM_SHORTEST_NEWTON_STEP; length /= 2) {
        const alm_real reached = try_equations(system, length);
        const alm_real share = 1 - ALM_NEWTON_GAIN * length;
        int is_good = reached < share * squares;
        if (!is_good && reached < ALM_INFINITY) {
            alm_solve_linearised(system, system->trial + system->n, system->correction);
            is_good = alm_relative_length(system, system->correction) < share * distance;
        }
        if (is_good && accept_equations(system, length))
            return 1;
    }
    return 0;
}

/* As in Levenberg and Marquardt's method, the damping sets the size of a trust region. */
static int search_among_damped_steps(alm_equations *system) {
    const alm_real squares = alm_weigh_equations(system);
    const alm_real least = alm_min(squares, 1) / ALM_DAMPING_RANGE + 10 * ALM_LEAST_DAMPING;
    alm_real *damping = &system->state.damping;
    for (*damping = alm_max(*damping / 100, least);
         *damping < ALM_DAMPING_RANGE * (alm_real)system->m; *damping *= 10)
        if (alm_find_damped_step(system, *damping) &&
            try_equations(system, 1) < (1 - ALM_DAMPED_GAIN) * squares &&
            accept_equations(system, 0))
            return 1;
    return 0;
}

ALM_API int alm_improve_equations(alm_equations *system) {
    if (alm_find_newton_step(system) && search_along_newton_step(system))
        return 1;
    if (!system->state.passes && alm_evaluate_following(system->session, system->x) &&
        search_among_damped_steps(system))
        return 1;
    alm_differentiate_equations(system);
    return 0;
}
