/* The solve of a model that may have jumps. */
#ifndef ALM_JUMPS_H
#define ALM_JUMPS_H

#include "drivers/drivers.h"

/* Stands in for alm_solve. A warm start reads the result's notes too. */
ALM_API void alm_solve_with_jumps(const alm_problem *problem, const alm_options *options,
                                  const alm_real *inputs, alm_arena workspace, alm_result *result);
/* Count what the search takes from a workspace, before what each of its solves does. */
ALM_API void alm_measure_jumps(const alm_problem *problem, alm_arena *needed);

#endif
