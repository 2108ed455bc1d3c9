/* Auxiliaries are the variables that a rewrite has added: see passes/recovery.py. Callers never
 * give their values, and get the objective and constraints of the model as written. */
#ifndef ALM_AUXILIARIES_H
#define ALM_AUXILIARIES_H

#include "session/session.h"

/* The point, within its bounds, is left in the session's `with_auxiliaries`. */
ALM_API void alm_evaluate_as_written(alm_session *session, const alm_real *point);
ALM_API void alm_complete_lifted_sums(alm_session *session, alm_real *point);
/* Compute the auxiliaries of a point from its other variables, in the units as written. */
ALM_API void alm_complete_point(alm_session *session, alm_real *point);
/* The same for the result, whose bodies and objective follow. */
ALM_API void alm_complete_result(alm_session *session);
/* kinks.c: compute those of kinks and cones. A cone at its tip gets the value `at_tip`. */
ALM_API void alm_complete_kinks(alm_session *session, alm_real *point, alm_real at_tip);
/* Whether some pair must be enforced, for the inputs that were taken. */
ALM_API int alm_has_pairs(const alm_session *session);

/* Like alm_evaluate, after computing the *lifted sums* in the point: the auxiliaries of long sums.
 * The Newton method keeps each equal to its definition, takes its multiplier from the chain rule,
 * and gives it no shift nor its row a penalty. So the steps are those of the model as written. */
ALM_API int alm_evaluate_following(alm_session *session, alm_real *point);

#endif
