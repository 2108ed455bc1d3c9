/* Scales are chosen at the start. A constraint whose gradient has since fallen by orders of
 * magnitude would escape the penalty, and one whose gradient has grown so would ruin the
 * factorisation. An objective that has fallen so would be lost beside the barrier and the shift. */
#include "methods/newton/newton.h"

/* A row is scaled again if its derivatives have fallen or grown by these factors. */
#define ALM_GRADIENT_FALL ALM_REAL(1e4)
#define ALM_GRADIENT_GROWTH ALM_REAL(1e6)
/* New sizes do not scale up the distance from a row to its limit beyond this. */
#define ALM_LARGEST_IDLE_ROOM ALM_REAL(1e3)

/* Returns whether any row is to change. */
static int find_factors(const alm_newton *newton, int takes_all, alm_real *factors) {
    const alm_session *session = newton->session;
    int has_changed = takes_all;
    alm_choose_scales(session, factors);
    for (alm_index i = 0; i <= session->m; i++) {
        alm_real factor = session->scales[i] == 0 ? 1 : factors[i] / session->scales[i];
        /* Huge multipliers, or a root at zero, give an objective huge derivatives that say nothing
         * of its size. So it is scaled down only as far as its value allows. */
        if (i == session->m && factor < 1)
            factor = alm_max(factor,
                             alm_min(1, alm_power_of_two(alm_magnitude(ALM_OBJECTIVE_TOTAL) -
                                                         alm_magnitude(newton->point.objective))));
        /* A row that is far from its limit may be flat here, and is no smaller for that. */
        const alm_real room =
            i < session->m && factor > 1 ? session->scales[i] * alm_idle_room_of(session, i) : 0;
        if (room > 0)
            factor = takes_all
                         ? alm_clip(alm_power_of_two(alm_magnitude(ALM_LARGEST_IDLE_ROOM / room)),
                                    1, factor)
                         : 1;
        const int is_far_off = factor > ALM_GRADIENT_FALL || factor * ALM_GRADIENT_GROWTH < 1;
        factors[i] = takes_all || is_far_off ? factor : 1;
        has_changed |= factors[i] != 1;
    }
    return has_changed;
}

ALM_API int alm_rescale(alm_newton *newton, int takes_all) {
    alm_session *session = newton->session;
    const alm_index n = newton->n, m = newton->m;
    alm_point *point = &newton->point;
    alm_real *factors = session->scratch;
    if (!find_factors(newton, takes_all, factors))
        return 0;
    const alm_real of_objective = factors[m];
    session->scales[m] *= of_objective;
    for (alm_index i = 0; i < m; i++) {
        session->scales[i] *= factors[i];
        point->w[n + i] *= factors[i];
        point->y[i] *= of_objective / factors[i];
    }
    for (alm_index k = 0; k < newton->bound_count; k++) {
        const alm_real factor = newton->bounded[k] >= n ? factors[newton->bounded[k] - n] : 1;
        point->gaps[k] *= factor;
        newton->duals[k] *= of_objective / factor;
    }
    alm_list_bounds(newton);
    alm_set_residuals(newton, point);
    alm_differentiate_at(newton, point);
    alm_rank_best_again(session);
    if (of_objective != 1 || takes_all) {
        alm_rescale_barrier(newton, of_objective);
        alm_reset_shift(newton);
        alm_forget_errors(newton);
    }
    alm_measure_errors(newton);
    alm_adopt_multipliers(newton);
    alm_forget_earlier_points(newton);
    alm_allow_violation(newton);
    return 1;
}
