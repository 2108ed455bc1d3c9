/* The units and scales that the default method works in. All are powers of two. */
#ifndef ALM_SCALES_H
#define ALM_SCALES_H

#include "session/units/sizes.h"

/* In fitted units the largest slope of a row is scaled to this. The objective's is less if it has
 * so many terms that they would add up to more than the total: the barrier must outweigh them at
 * first. */
#define ALM_FITTED_ROW_SIZE(problem) (alm_has_hessian(problem) ? 32 : 2)
#define ALM_FITTED_OBJECTIVE_SIZE 16
#define ALM_OBJECTIVE_TOTAL 300

/* Whether the result has typical sizes already, as that of an earlier solve does. */
ALM_API int alm_has_sizes(const alm_session *session);
ALM_API int alm_trusts_sizes(const alm_session *session);
ALM_API int alm_sizes_are_one(const alm_session *session);
/* Work in the typical sizes, or as written. The box follows. */
ALM_API void alm_set_units(alm_session *session, int is_as_written);
/* Scales for the constraints and the objective, from the last derivatives. */
ALM_API void alm_choose_scales(const alm_session *session, alm_real *scales);
/* How many typical sizes out a variable or the objective is past all that bounds could explain. */
ALM_API alm_real alm_horizon(const alm_session *session);
/* How far a constraint is inside its limits, if that is more than its own terms, and else 0. Its
 * slopes may then be small only because it is idle, as those of p^2 <= 100 are near p = 0. */
ALM_API alm_real alm_idle_room_of(const alm_session *session, alm_index row);

#endif
