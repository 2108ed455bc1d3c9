/* One step of a controller in bounded work: one linearisation, solved with its inequalities. */
#ifndef ALM_REAL_TIME_H
#define ALM_REAL_TIME_H

#include "session/options.h"

/* Linearise at an earlier result, and factorise. Returns ALM_ITERATION_LIMIT if all is well. */
ALM_API int alm_prepare(const alm_problem *problem, const alm_options *options,
                        const alm_real *inputs, alm_arena workspace, const alm_result *earlier);
/* Take at most `max_iterations` barrier steps from that result, for the inputs as they now are.
 * Whatever the workspace does not hold of the preparation is done first. */
ALM_API void alm_feed_back(const alm_problem *problem, const alm_options *options,
                           const alm_real *inputs, alm_arena workspace, alm_result *result);

#endif
