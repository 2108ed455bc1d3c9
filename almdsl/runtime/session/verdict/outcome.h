/* How a solve by the default method ends: its point, and any status but `solved`. */
#ifndef ALM_OUTCOME_H
#define ALM_OUTCOME_H

#include "session/presolve.h"
#include "session/verdict/residuals.h"

/* Write the multipliers of the last derivatives to an array, as rates of the objective. */
ALM_API void alm_store_multipliers(const alm_session *session, alm_real *multipliers);
/* Write the point that was just measured to the result. */
ALM_API void alm_store_point(alm_session *session, const alm_residuals *residuals);
/* Complete the result for the best point, which it holds. A status is kept or bettered. */
ALM_API int alm_finish_with_best(alm_session *session, int status);
/* After bounds were found to cross: whether they do so by more than is negligible. */
ALM_API int alm_is_box_empty(alm_session *session);
/* Whether the last point is infeasible, and no move within the box lessens its scaled violation. */
ALM_API int alm_is_stuck_infeasible(alm_session *session);

#endif
