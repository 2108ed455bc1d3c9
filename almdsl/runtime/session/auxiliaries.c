#include "session/auxiliaries.h"

/* Only the paper's method evaluates a model outside its bounds. */
ALM_API void alm_evaluate_as_written(alm_session *session, const alm_real *point) {
    const alm_real *units = session->evaluator.units;
    for (alm_index j = 0; j < session->n; j++)
        session->with_auxiliaries[j] =
            alm_is_paper(session->problem)
                ? point[j]
                : alm_clip(point[j], session->lower[j], session->upper[j]);
    session->evaluator.units = NULL;
    alm_evaluate(&session->evaluator, session->with_auxiliaries);
    session->evaluator.units = units;
}

/* An auxiliary t has a row with the body e - t, so adding the body gives e. Each round settles one
 * more level of auxiliaries that read others, and one more round takes out the rounding of that
 * sum. */
ALM_API void alm_complete_lifted_sums(alm_session *session, alm_real *point) {
    const alm_problem *problem = session->problem;
    for (alm_index k = 0; k < problem->lifted_sum_count; k++)
        point[problem->lifted_sums[k]] = 0;
    for (alm_index round = 1; round < 2 * problem->lifted_sum_depth; round++) {
        alm_evaluate_as_written(session, point);
        for (alm_index k = 0; k < problem->lifted_sum_count; k++) {
            const alm_index j = problem->lifted_sums[k];
            const alm_real value = session->with_auxiliaries[j] +
                                   session->evaluator.outputs[problem->lifted_sum_rows[k]];
            point[j] =
                alm_clip(alm_is_finite(value) ? value : 0, session->lower[j], session->upper[j]);
        }
    }
}

/* A cone's row has no derivative at its tip, so a start is put off it. */
ALM_API void alm_complete_point(alm_session *session, alm_real *point) {
    alm_complete_kinks(session, point, 1);
    alm_complete_lifted_sums(session, point);
}

/* The auxiliaries of kinks stay as they were solved, in step with their multipliers. */
ALM_API void alm_complete_result(alm_session *session) {
    alm_result *result = session->result;
    alm_real *point = result->variables;
    if (session->n == session->problem->written_variable_count ||
        result->status == ALM_INVALID_INPUT || result->status == ALM_EVALUATION_ERROR)
        return;
    if (ALM_HAS_KINKS && session->problem->kink_depth > 0) {
        alm_copy(session->n, point, session->start);
        point = session->start;
        alm_complete_kinks(session, point, 0);
    }
    alm_complete_lifted_sums(session, point);
    alm_evaluate_as_written(session, point);
    alm_copy(session->m, session->evaluator.outputs, result->bodies);
    result->objective = session->evaluator.outputs[session->m];
}

/* Lifted sums start from zero, since a sum may change by more orders of magnitude than it has
 * digits.
 */
ALM_API int alm_evaluate_following(alm_session *session, alm_real *point) {
    const alm_problem *problem = session->problem;
    alm_real *outputs = session->evaluator.outputs;
    for (alm_index round = 0;
         problem->lifted_sum_count > 0 && round < 2 * problem->lifted_sum_depth; round++) {
        if (round > 0)
            alm_evaluate(&session->evaluator, point);
        for (alm_index k = 0; k < problem->lifted_sum_count; k++) {
            const alm_index j = problem->lifted_sums[k];
            const alm_real value =
                point[j] + outputs[problem->lifted_sum_rows[k]] / session->units[j];
            point[j] = round > 0 && alm_is_finite(value) ? value : 0;
        }
    }
    const int is_defined = alm_evaluate(&session->evaluator, point);
    for (alm_index k = 0; is_defined && k < problem->lifted_sum_count; k++)
        outputs[problem->lifted_sum_rows[k]] = 0;
    return is_defined;
}
