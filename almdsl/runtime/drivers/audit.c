#include "drivers/audit.h"
#include "linear/factor.h"
#include "session/auxiliaries.h"
#include "session/presolve.h"
#include "session/units/sizes.h"
#include "session/verdict/residuals.h"

/* The paper's residuals are absolute. This leaves them a margin on a model that is near 1. */
#define ALM_AUDIT_TOLERANCE ALM_REAL(1e-4)

ALM_API int alm_passes_audit(const alm_problem *problem, const alm_options *options,
                             const alm_real *inputs, alm_arena *arena, alm_result *result) {
    alm_session session;
    alm_options lenient = *options;
    alm_session_layout(&session, problem, arena);
    alm_presolve_layout(&session, arena);
    alm_real *point = alm_take(arena, session.n), *weights = session.evaluator.output_weights;
    alm_factor own, *factor = alm_has_hessian(problem) ? &own : NULL;
    if (factor)
        alm_factor_layout(factor, problem, arena);
    if (!arena->reals)
        return 1;
    lenient.acceptable_tolerance = lenient.tolerance =
        alm_max(options->tolerance, ALM_AUDIT_TOLERANCE);
    session.options = lenient;
    session.result = result;
    alm_take_inputs(&session, inputs);
    alm_complete_point(&session, session.start);
    alm_tighten_box(&session);
    alm_find_sizes(&session, factor, session.start, point, 0);
    weights[session.m] = (alm_real)problem->objective_sign / result->typical_sizes[session.n];
    for (alm_index i = 0; i < session.m; i++)
        weights[i] = -weights[session.m] * result->multipliers[i];
    alm_evaluate(&session.evaluator, result->variables);
    alm_differentiate_free(&session);
    const alm_residuals residuals = alm_measure_residuals(&session);
    return alm_grade(&session, &residuals) != ALM_FAILS;
}
