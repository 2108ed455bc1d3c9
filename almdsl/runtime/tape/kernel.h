/* Operations of generated kernels that C has no operator or function for. */
#ifndef ALM_KERNEL_H
#define ALM_KERNEL_H

#include "base/real.h"

#define ALM_LT(a, b) ((alm_real)((a) < (b)))
#define ALM_LE(a, b) ((alm_real)((a) <= (b)))
#define ALM_EQ(a, b) ((alm_real)((a) == (b)))
#define ALM_NE(a, b) ((alm_real)((a) != (b)))
#define ALM_NOT(a) ((alm_real)((a) == 0))
#define ALM_AND(a, b) ((alm_real)((a) != 0 && (b) != 0))
#define ALM_OR(a, b) ((alm_real)((a) != 0 || (b) != 0))
#define ALM_IF_ELSE_ZERO(condition, a) ((condition) != 0 ? (a) : 0)
#define ALM_SIGN(a) ((a) < 0 ? -1 : (a) > 0 ? 1 : (a))
#define ALM_FETCH(slots, place) (slots)[(alm_index)(place)]
/* Unlike fmin and fmax, these pass a NaN on. */
#define ALM_FMIN(a, b) ((a) < (b) ? (a) : (a) >= (b) ? (b) : (a) + (b))
#define ALM_FMAX(a, b) ((a) > (b) ? (a) : (a) <= (b) ? (b) : (a) + (b))

#endif
