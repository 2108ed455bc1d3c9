/* The helpers of kinks, cones and `complements`: see passes/recovery.py for the tables. */
#ifndef ALM_KINKS_H
#define ALM_KINKS_H

#include "core/session.h"

/* Compute them from the other variables, as written. A cone at its tip gets the value `at_tip`. */
ALM_API void alm_complete_kinks(alm_session *session, alm_real *point, alm_real at_tip);
/* Whether some pair must be enforced, for the inputs that were taken. */
ALM_API int alm_has_pairs(const alm_session *session);
/* Stands in for alm_run_method. */
ALM_API int alm_solve_with_pairs(alm_session *session, alm_arena arena);

#endif
