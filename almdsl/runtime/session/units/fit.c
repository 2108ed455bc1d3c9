#include "session/units/fit.h"

/* So many fits are made at the start. Then come at most so many probes, each so many typical sizes
 * from it, until no size moves by more than so many powers of two. */
#define ALM_FIRST_FITS 2
#define ALM_PROBES 6
#define ALM_PROBE_DISTANCE ALM_REAL(0.3)
#define ALM_SETTLED_MOVE 2

/* A derivative that cancels in some units is left as a rounding error in others. It shows itself by
 * changing beyond recognition when the start is moved in its last digits. */
static void find_cancelled_entries(alm_fit *fit, const alm_real *point) {
    alm_session *session = fit->session;
    const alm_index count = session->problem->jacobian_starts[session->m + 1];
    const alm_real *jacobian = session->evaluator.jacobian;
    alm_real *nudged = fit->spare;
    alm_fill(count, 1, session->entry_mask);
    if (alm_largest(session->n, point) == 0)
        return;
    alm_copy(count, jacobian, session->entry_mask);
    for (alm_index j = 0; j < session->n; j++)
        nudged[j] = alm_clip(point[j] * (1 + ALM_CANCELLED / 100 * alm_irregular(j)),
                             session->box_lower[j], session->box_upper[j]);
    alm_evaluate(&session->evaluator, nudged);
    alm_differentiate(&session->evaluator);
    for (alm_index k = 0; k < count; k++)
        session->entry_mask[k] = (alm_real) !(alm_abs(jacobian[k] - session->entry_mask[k]) >
                                              alm_abs(jacobian[k]) / 100);
}

static void improve_fit(alm_fit *fit) {
    alm_weigh_evidence(fit);
#if ALM_HAS_HESSIAN
    if (fit->factor)
        alm_solve_fit_directly(fit);
#endif
#if ALM_HAS_GRADIENTS_ONLY
    if (!fit->factor)
        alm_solve_fit_iteratively(fit);
#endif
    fit->weighs_misfits = 1;
}

/* A size that is given, or the value of a fixed variable. A variable that is fixed at zero has
 * neither, and gets a logarithm of infinity, for which its derivatives count for nothing. */
static void set_known_sizes(alm_fit *fit) {
    const alm_session *session = fit->session;
    const alm_index n = session->n;
    for (alm_index j = 0; j < n; j++) {
        const alm_real given = session->problem->gives_typical_sizes ? session->given_sizes[j] : 0;
        const alm_real known = alm_has_magnitude(given) ? given : session->box_lower[j];
        const int is_known = alm_has_magnitude(given) || alm_is_fixed(session, j);
        fit->is_open[j] = (alm_real)!is_known;
        fit->logs[j] = !is_known ? 0 : known == 0 ? ALM_INFINITY : alm_magnitude(known);
    }
    for (alm_index row = 0; row <= session->m; row++) {
        fit->is_open[n + row] =
            (alm_real)(row == session->m || !session->reduction.is_dropped[row]);
        fit->logs[n + row] = 0;
    }
}

/* Such a variable gets the size at which it would first matter to some row. */
static void size_variables_fixed_at_zero(alm_fit *fit) {
    const alm_session *session = fit->session;
    const alm_problem *problem = session->problem;
    alm_real *least = fit->spare;
    alm_fill(session->n, ALM_INFINITY, least);
    for (alm_index row = 0; row <= session->m; row++)
        for (alm_index k = problem->jacobian_starts[row]; k < problem->jacobian_starts[row + 1];
             k++) {
            const alm_index j = problem->jacobian_columns[k];
            const alm_real entry = session->entry_mask[k] * session->evaluator.jacobian[k];
            if (fit->logs[j] == ALM_INFINITY && fit->is_open[session->n + row] != 0 &&
                alm_has_magnitude(entry))
                least[j] = alm_min(least[j], fit->logs[session->n + row] - alm_magnitude(entry));
        }
    for (alm_index j = 0; j < session->n; j++)
        if (fit->logs[j] == ALM_INFINITY)
            fit->logs[j] = least[j] < ALM_INFINITY ? least[j] : 0;
}

/* Returns whether any variable is without a start. Those that have one stay there: the centre of a
 * narrow peak cannot be moved by a share of its size. */
static int place_probe(const alm_fit *fit, const alm_real *sizes, alm_real *point) {
    const alm_session *session = fit->session;
    int has_moved = 0;
    for (alm_index j = 0; j < session->n; j++) {
        if (alm_is_fixed(session, j) || alm_telling_start(fit, j) != 0)
            continue;
        const alm_real start =
            alm_clip(fit->start[j], session->box_lower[j], session->box_upper[j]);
        const alm_real above = session->box_upper[j] - start, below = start - session->box_lower[j];
        const alm_real distance = ALM_PROBE_DISTANCE * (1 + alm_irregular(j) / 2) *
                                  alm_min(sizes[j], alm_max(above, below));
        point[j] = start + (above > distance ? distance : -distance);
        has_moved = 1;
    }
    return has_moved;
}

/* Returns the largest change, in powers of two. */
static alm_real update_sizes(const alm_fit *fit, alm_real *sizes) {
    alm_real largest = 0;
    for (alm_index j = 0; j < fit->session->n; j++) {
        const alm_real size = alm_power_of_two(fit->logs[j]);
        largest = alm_max(largest, alm_abs(alm_magnitude(size) - alm_magnitude(sizes[j])));
        sizes[j] = size;
    }
    return largest;
}

/* A start of zero hides terms, so the model is also looked at from a point near it. What is seen
 * there depends on the sizes that chose the point, so each look moves them only part of the way. */
static void probe_model(alm_fit *fit, alm_real *point, alm_real *sizes) {
    alm_session *session = fit->session;
    for (int probe = 0; probe < ALM_PROBES && place_probe(fit, sizes, point); probe++) {
        const alm_real kept = 1 - 1 / (alm_real)(probe + 2);
        alm_evaluate(&session->evaluator, point);
        alm_differentiate(&session->evaluator);
        improve_fit(fit);
        for (alm_index j = 0; j < session->n; j++)
            if (fit->is_open[j] != 0 && alm_telling_start(fit, j) == 0)
                fit->logs[j] += kept * (alm_magnitude(sizes[j]) - fit->logs[j]);
        if (update_sizes(fit, sizes) <= ALM_SETTLED_MOVE)
            break;
    }
}

ALM_API void alm_fit_sizes(alm_session *session, struct alm_factor *factor, const alm_real *start,
                           alm_real *point, alm_real *sizes) {
    const alm_index size = session->n + session->m + 1;
    alm_fit fit = {.session = session,
                   .factor = factor,
                   .logs = session->scratch,
                   .is_open = session->scratch + size,
                   .diagonal = session->scratch + 2 * size,
                   .right = session->scratch + 3 * size,
                   .spare = session->scratch + 4 * size,
                   .start = start};
    set_known_sizes(&fit);
    find_cancelled_entries(&fit, point);
    for (int round = 0; round < ALM_FIRST_FITS; round++)
        improve_fit(&fit);
    alm_fill(session->n, 1, sizes);
    update_sizes(&fit, sizes);
    probe_model(&fit, point, sizes);
    size_variables_fixed_at_zero(&fit);
    update_sizes(&fit, sizes);
    sizes[session->n] = alm_power_of_two(fit.logs[size - 1]);
}
