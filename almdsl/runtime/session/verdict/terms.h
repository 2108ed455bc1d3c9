/* The terms that make up each variable's slope, for session/verdict/residuals.c. */
#ifndef ALM_TERMS_H
#define ALM_TERMS_H

#include "session/verdict/residuals.h"

/* Vectors in the session's scratch, with a place for each variable, in the method's units. */
typedef struct {
    alm_real *slopes;  /* Of the Lagrangian. */
    alm_real *sizes;   /* |x|, but no less than a negligible share of its typical size. */
    alm_real *reaches; /* |x|, but no less than its typical size: how far it might well move. */
    alm_real *point;
    alm_real *own_slopes; /* |df/dx| */
    alm_real *pulls;      /* The sum of |y dc/dx|. */
    alm_real *bends;      /* How much the slope changes if all variables move by their sizes. */
    alm_real *curvatures; /* The Hessian's diagonal. */
    alm_real variation;   /* How much the objective changes if they move by their reaches. */
} alm_terms;

/* All but the constraints' parts of `slopes` and `pulls`. Sets what `found` says of the objective.
 */
ALM_API alm_terms alm_measure_terms(alm_session *session, alm_residuals *found);

#endif
