/* With the weights W and the reaches S, a damped step minimises |W (r + J p)|^2 + d |p / S|^2:
 *
 *     [ 1 / S^2   (W J)' ] [ p ]     [ 0   ]
 *     [ W J       -d     ] [ y ] = - [ W r ] */
#include "methods/equations/equations.h"

/* A step that leaves this share of the squares, and moves a variable by so many reaches, shows that
 * reach to be too small. It is enlarged up to so many times. */
#define ALM_INEXACT_STEP ALM_BY_PRECISION(1e-8, 1e-4)
#define ALM_OVERREACH 10
#define ALM_STRETCHES 3

ALM_API alm_real alm_miss_of(const alm_session *session, alm_index row) {
    const alm_real body = session->evaluator.outputs[row];
    const alm_index k = session->n + row;
    return body - alm_clip(body, session->lower[k], session->upper[k]);
}

static int is_in_blocks(const alm_equations *system, alm_index place) {
    const alm_index block = system->session->problem->blocks[place];
    return block >= system->state.first_block && block < system->state.end_block;
}

/* An inequality takes part only while it is violated. */
static alm_real weigh_rows(alm_equations *system) {
    const alm_session *session = system->session;
    const alm_problem *problem = session->problem;
    for (alm_index i = 0, place = system->n; i < system->m; i++, place++) {
        const alm_real miss = alm_miss_of(session, i);
        alm_real size = ALM_EPSILON * alm_abs(miss);
        for (alm_index k = problem->jacobian_starts[i]; k < problem->jacobian_starts[i + 1]; k++)
            size = alm_max(size, alm_abs(session->evaluator.jacobian[k]) *
                                     system->reaches[problem->jacobian_columns[k]]);
        const int counts = !session->reduction.is_dropped[i] && is_in_blocks(system, place) &&
                           (miss != 0 || session->lower[place] == session->upper[place]);
        system->weights[i] = counts && size > 1 / ALM_HOLD ? 1 / size : 0;
        system->misses[i] = system->weights[i] * miss;
    }
    return alm_dot(system->m, system->misses, system->misses);
}

ALM_API alm_real alm_weigh_equations(alm_equations *system) {
    const alm_session *session = system->session;
    for (alm_index j = 0; j < system->n; j++) {
        const alm_real width = session->box_upper[j] - session->box_lower[j];
        const alm_real typical = session->result->typical_sizes[j] / session->units[j];
        const alm_real reach = alm_max(alm_abs(system->x[j]), alm_min(typical, width));
        system->reaches[j] = width > 0 && is_in_blocks(system, j) ? reach : 0;
    }
    return weigh_rows(system);
}

static int factorise_equations(alm_equations *system, const alm_real *reaches, alm_real damping) {
    for (alm_index j = 0; j < system->n; j++)
        system->kkt.diagonal[j] = alm_min(1 / (reaches[j] * reaches[j]), ALM_HOLD);
    alm_fill(system->m, -damping, system->kkt.diagonal + system->n);
    return alm_kkt_factorise(&system->kkt, 0);
}

static void solve_damped(alm_equations *system, const alm_real *misses, alm_real *step) {
    alm_fill(system->n + system->m, 0, system->right);
    alm_add_scaled(system->m, -1, misses, system->right + system->n);
    alm_factor_solve(&system->kkt.factor, system->right, step);
    for (alm_index j = 0; j < system->n; j++)
        step[j] = system->kkt.diagonal[j] == ALM_HOLD ? 0 : step[j];
}

/* A variable that the gradient takes towards a near bound gets less reach, as by Coleman and Li. */
ALM_API int alm_find_damped_step(alm_equations *system, alm_real damping) {
    const alm_session *session = system->session;
    alm_real *pulls = system->right, *slopes = system->correction, *reaches = system->trial;
    for (alm_index i = 0; i <= system->m; i++)
        pulls[i] = i < system->m ? system->weights[i] * system->misses[i] : 0;
    alm_weighted_gradient(&session->evaluator, pulls, slopes);
    for (alm_index j = 0; j < system->n; j++) {
        const alm_real x = system->x[j], reach = system->reaches[j];
        const alm_real room = slopes[j] > 0 ? x - session->box_lower[j] : session->box_upper[j] - x;
        reaches[j] = alm_sqrt(reach * alm_min(reach, room));
    }
    if (!factorise_equations(system, reaches, damping))
        return 0;
    solve_damped(system, system->misses, system->step);
    return 1;
}

ALM_API alm_real alm_relative_length(const alm_equations *system, const alm_real *step) {
    alm_real squares = 0;
    for (alm_index j = 0; j < system->n; j++)
        if (system->reaches[j] > 0)
            squares += (step[j] / system->reaches[j]) * (step[j] / system->reaches[j]);
    return alm_sqrt(squares);
}

/* The least damping still cuts off the smallest singular values. Conjugate residuals bring those
 * back, with the damped step as their preconditioner. Each direction p is followed by W J p. */
ALM_API void alm_solve_linearised(alm_equations *system, const alm_real *misses, alm_real *step) {
    const alm_evaluator *evaluator = &system->session->evaluator;
    const alm_index n = system->n, m = system->m, *starts = evaluator->problem->jacobian_starts;
    const alm_real negligible = ALM_EPSILON / 10000 * alm_dot(m, misses, misses);
    alm_real *left = step + n;
    alm_fill(n, 0, step);
    alm_copy(m, misses, left);
    for (alm_index k = 0; k < ALM_DIRECTIONS && alm_dot(m, left, left) > negligible; k++) {
        alm_real *direction = system->directions + k * (n + m), *effect = direction + n;
        solve_damped(system, left, direction);
        alm_fill(m, 0, effect);
        for (alm_index i = 0; i < m; i++)
            for (alm_index at = starts[i]; at < starts[i + 1]; at++)
                effect[i] += system->weights[i] * evaluator->jacobian[at] *
                             direction[evaluator->problem->jacobian_columns[at]];
        for (const alm_real *old = system->directions; old < direction; old += n + m)
            alm_add_scaled(n + m, -alm_dot(m, old + n, effect) / alm_dot(m, old + n, old + n), old,
                           direction);
        const alm_real slope = alm_dot(m, left, effect);
        const alm_real length = -slope / alm_dot(m, effect, effect);
        /* A direction that gains under a hundredth is one in which J is singular. */
        if (!alm_is_finite(length) || (k > 0 && -100 * length * slope < alm_dot(m, left, left)))
            return;
        alm_add_scaled(n + m, length, direction, step);
    }
}

ALM_API int alm_find_newton_step(alm_equations *system) {
    const alm_session *session = system->session;
    const alm_real *left = system->step + system->n;
    alm_real squares = alm_weigh_equations(system);
    for (int round = 0;; round++, squares = weigh_rows(system)) {
        if (!factorise_equations(system, system->reaches, ALM_LEAST_DAMPING))
            return 0;
        alm_solve_linearised(system, system->misses, system->step);
        if (round == ALM_STRETCHES || alm_dot(system->m, left, left) <= ALM_INEXACT_STEP * squares)
            return 1;
        int is_stretched = 0;
        for (alm_index j = 0; j < system->n; j++) {
            const alm_real x = system->x[j];
            const alm_real move = alm_abs(
                alm_clip(system->step[j], session->box_lower[j] - x, session->box_upper[j] - x));
            if (move > ALM_OVERREACH * system->reaches[j]) {
                system->reaches[j] = move;
                is_stretched = 1;
            }
        }
        if (!is_stretched)
            return 1;
    }
}
