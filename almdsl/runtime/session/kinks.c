#include "session/auxiliaries.h"

/* A cone's row has no value at t = 0. This stands in for it. */
#define ALM_NEAR_TIP ALM_BY_PRECISION(1e-100, 1e-15)

static void settle_one_level(alm_session *session, alm_real *point) {
    const alm_problem *problem = session->problem;
    const alm_index *maxima = problem->maxima, *cones = problem->cones;
    const alm_real *before = session->with_auxiliaries, *bodies = session->evaluator.outputs;
    alm_evaluate_as_written(session, point);
    for (alm_index k = 0; k < 2 * problem->maximum_count; k += 2)
        point[maxima[k]] = session->lower[maxima[k]];
    for (alm_index k = 0; k < 2 * problem->maximum_count; k += 2) {
        const alm_real piece = before[maxima[k]] + bodies[maxima[k + 1]];
        point[maxima[k]] = alm_max(point[maxima[k]], alm_is_finite(piece) ? piece : 0);
    }
    for (alm_index k = 0; k < 2 * problem->cone_count; k += 2) {
        const alm_real t = before[cones[k]], root = alm_sqrt(t * (t + bodies[cones[k + 1]]));
        point[cones[k]] = alm_is_finite(root) ? alm_max(root, ALM_NEAR_TIP) : ALM_NEAR_TIP;
    }
}

/* A kink may read a long sum, and a long sum a kink, so the rounds are those of both. */
ALM_API void alm_complete_kinks(alm_session *session, alm_real *point, alm_real at_tip) {
    const alm_problem *problem = session->problem;
    if (!ALM_HAS_KINKS || problem->kink_depth == 0)
        return;
    for (alm_index k = 0; k < 2 * problem->maximum_count; k += 2)
        point[problem->maxima[k]] = 0;
    for (alm_index k = 0; k < 2 * problem->cone_count; k += 2)
        point[problem->cones[k]] = ALM_NEAR_TIP;
    for (alm_index round = 0; round < problem->kink_depth + (problem->kink_depth > 1); round++) {
        alm_complete_lifted_sums(session, point);
        settle_one_level(session, point);
    }
    for (alm_index k = 0; k < 2 * problem->cone_count; k += 2)
        if (point[problem->cones[k]] <= ALM_NEAR_TIP)
            point[problem->cones[k]] = at_tip;
}

ALM_API int alm_has_pairs(const alm_session *session) {
    for (alm_index k = 0; k < session->problem->pair_count; k++)
        if (session->upper[session->n + session->problem->pairs[3 * k + 2]] == 0)
            return 1;
    return 0;
}
