/* The sizes in one row of the model, at the last values and derivatives. The objective is row m. */
#ifndef ALM_ROWS_H
#define ALM_ROWS_H

#include "session/session.h"

/* Its constant term. */
ALM_API alm_real alm_offset_of(const alm_session *session, alm_index row);
/* How far a constraint is outside its limits. */
ALM_API alm_real alm_excess_of(const alm_session *session, alm_index row);
/* The least that a constraint's terms must add up to, so that they cannot all vanish. It is 0 if
 * that is only a rounding error beside `reach`, the size that they typically have. */
ALM_API alm_real alm_anchor_of(const alm_session *session, alm_index row, alm_real reach);
/* Among the variables that are not fixed. */
ALM_API alm_real alm_largest_slope(const alm_session *session, alm_index row);
/* The same for the Lagrangian's Hessian, in the units of the objective. */
ALM_API alm_real alm_largest_curvature(const alm_session *session);

#endif
