/* The test of `solved`. Each quantity is measured against the terms that it is made of, so a change
 * of units changes nothing. docs/status.md says what it promises. */
#ifndef ALM_RESIDUALS_H
#define ALM_RESIDUALS_H

#include "session/session.h"

enum { ALM_FAILS, ALM_ACCEPTABLE, ALM_PASSES };

/* Amounts of the objective are times its weight in the last derivatives. */
typedef struct {
    alm_real feasibility;
    alm_real stationarity;
    alm_real complementarity;
    /* The violation with little credit for large terms that cancel, and no less than it is as
     * written, relative to max(1, |limit|). No point will do unless this is acceptable. */
    alm_real outright_violation;
    alm_index doubts;         /* Those that the constraints give: see session/session.h. */
    alm_real objective_terms; /* |f| and the sum of |x df/dx|. */
    alm_real objective_size;  /* The same, but no less than a negligible share of a typical one. */
    alm_real variation;       /* How much it changes if the variables move by their reaches. */
    alm_real lasting_terms;   /* Its linear terms in variables that are not negligible. */
    alm_real linear_gain;     /* What the variables' slopes promise, with curvature left aside. */
    int looks_solved;         /* Nothing is left that looks large in the units as written. */
    int is_objective_flat;    /* It has no slope at all, so zero multipliers will do. */
} alm_residuals;

/* A variable below this share of its typical size counts as being that large. */
ALM_API alm_real alm_negligible_share(const alm_session *session);
/* At the last point evaluated and differentiated, with the weights of that Hessian as multipliers.
 * The session's scratch is left with the gradient of their Lagrangian, then the sizes that the
 * variables count as having. */
ALM_API alm_residuals alm_measure_residuals(alm_session *session);
ALM_API int alm_grade(const alm_session *session, const alm_residuals *residuals);

#endif
