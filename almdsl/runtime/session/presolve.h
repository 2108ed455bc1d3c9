/* Presolve for the default method: constraints that are bounds in disguise leave the problem. */
#ifndef ALM_PRESOLVE_H
#define ALM_PRESOLVE_H

#include "session/session.h"

/* The arrays of a session that the paper's method does without. */
ALM_API void alm_presolve_layout(alm_session *session, alm_arena *arena);
/* Set the box, as written, from the bounds and the linear constraints in one variable. Returns 0
 * if some of these cross. The bound that was read first then holds. */
ALM_API int alm_tighten_box(alm_session *session);
/* Then fix the variables of each linear constraint that can only be met on their bounds, such as
 * x + y <= 0 with x, y >= 0. It leaves a barrier no interior, and its multiplier no limit. */
ALM_API void alm_apply_forcing_rows(alm_session *session);
/* Move multipliers from the box to the constraints that made it, in the result. */
ALM_API void alm_return_multipliers(const alm_session *session);

#endif
