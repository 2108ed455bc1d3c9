#include "session/units/rows.h"

ALM_API alm_real alm_offset_of(const alm_session *session, alm_index row) {
    const alm_problem *problem = session->problem;
    const alm_index slot = problem->slot_count - session->m - 1 + row;
    return session->evaluator.offsets[slot - session->n - problem->input_count];
}

ALM_API alm_real alm_excess_of(const alm_session *session, alm_index row) {
    const alm_index k = session->n + row;
    const alm_real body = session->evaluator.outputs[row];
    return alm_abs(body - alm_clip(body, session->lower[k], session->upper[k]));
}

ALM_API alm_real alm_anchor_of(const alm_session *session, alm_index row, alm_real reach) {
    const alm_index k = session->n + row;
    const alm_real offset = alm_offset_of(session, row);
    const alm_real anchor =
        alm_abs(alm_clip(offset, session->lower[k], session->upper[k]) - offset);
    return anchor > 64 * ALM_EPSILON * (reach + alm_abs(offset)) ? anchor : 0;
}

ALM_API alm_real alm_largest_slope(const alm_session *session, alm_index row) {
    const alm_problem *problem = session->problem;
    alm_real largest = 0;
    for (alm_index k = problem->jacobian_starts[row]; k < problem->jacobian_starts[row + 1]; k++) {
        const alm_real entry = alm_abs(session->evaluator.jacobian[k]);
        if (entry > largest && !alm_is_fixed(session, problem->jacobian_columns[k]))
            largest = entry;
    }
    return largest;
}

ALM_API alm_real alm_largest_curvature(const alm_session *session) {
    const alm_problem *problem = session->problem;
    alm_real largest = 0;
    for (alm_index j = 0; j < session->n; j++)
        for (alm_index k = problem->hessian_starts[j]; k < problem->hessian_starts[j + 1]; k++) {
            const alm_real entry = alm_abs(session->evaluator.hessian[k]);
            if (entry > largest && !alm_is_fixed(session, j) &&
                !alm_is_fixed(session, problem->hessian_columns[k]))
                largest = entry;
        }
    return largest == 0 ? 0 : largest / alm_abs(session->evaluator.output_weights[session->m]);
}
