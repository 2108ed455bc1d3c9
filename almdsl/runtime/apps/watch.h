#ifndef ALM_WATCH_H
#define ALM_WATCH_H

#include "apps/almdsl.h"

/* Solve with the solver's log, history and limits. Returns whether Ctrl-C stopped it. */
ALM_API int alm_solve_watched(alm_solver *solver, alm_result *result);

#endif
