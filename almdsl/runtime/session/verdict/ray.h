/* A proof that a linear or quadratic programme is unbounded. Following its objective would not show
 * that, since the rounding of the quadratic terms hides a linear gain long before it is huge. */
#ifndef ALM_RAY_H
#define ALM_RAY_H

#include "session/session.h"

/* Whether the last point is feasible, and stays so along the step while the objective falls. */
ALM_API int alm_is_endless_ray(alm_session *session, const alm_real *step);

#endif
