/* The typical sizes of a model: a power of two for each variable, and one for the objective. They
 * are the yardstick for whatever has no size of its own, such as a variable that is zero. */
#ifndef ALM_SIZES_H
#define ALM_SIZES_H

#include "session/units/fit.h"

/* Write them to the result. The units must be as written, and `point` has n places to spare.
 *
 * If nothing at the start is far from 1, those of the variables are all 1 unless `insists` is set.
 * Returns whether that is so, and the evaluator is left with finite derivatives at the start. */
ALM_API int alm_find_sizes(alm_session *session, struct alm_factor *factor, const alm_real *start,
                           alm_real *point, int insists);

#endif
