/* The test of session/verdict/residuals.h, applied to an answer that the paper's method has
 * accepted. */
#ifndef ALM_AUDIT_H
#define ALM_AUDIT_H

#include "session/options.h"

/* Sets the result's typical sizes. It only takes its share of the arena if that has no arrays. */
ALM_API int alm_passes_audit(const alm_problem *problem, const alm_options *options,
                             const alm_real *inputs, alm_arena *arena, alm_result *result);

#endif
