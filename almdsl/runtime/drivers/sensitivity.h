/* Derivatives of a solution with respect to the inputs. */
#ifndef ALM_SENSITIVITY_H
#define ALM_SENSITIVITY_H

#include "session/options.h"

enum { ALM_WEAKLY_ACTIVE = 1, ALM_DEPENDENT = 2, ALM_NOT_ISOLATED = 4 };

/* For each input in turn, writes the rates of all variables, and one rate of the objective.
 * Returns the ways in which the solution is degenerate. */
ALM_API int alm_sensitivity(const alm_problem *problem, const alm_options *options,
                            const alm_real *inputs, alm_arena workspace, const alm_result *solution,
                            alm_real *variable_rates, alm_real *objective_rates);

#endif
