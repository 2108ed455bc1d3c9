/* Where a model jumps. Each jump is a step function of an *argument*, whose value is its *level*,
 * and changes at a *threshold*. In a *region* every jump keeps one level, so the model is smooth.
 *
 * `problem->region` is the model in a region: see passes/jumps.py. Its last constraints are the
 * arguments. Its last inputs are the levels, then the arguments' lower limits, then the upper. */
#ifndef ALM_REGIONS_H
#define ALM_REGIONS_H

#include "session/session.h"

typedef struct {
    alm_session written;
    alm_evaluator held; /* Of the model in a region. */
    alm_index count;    /* Of the jumps. */
    alm_real *inputs;
    alm_real *levels; /* Among the inputs, as the limits are. */
    alm_real *lower;
    alm_real *upper;
    /* The point that was last looked at, and what was found there. */
    alm_real *point;
    alm_real *reaches; /* Of each variable: |x|, but at least its typical size. */
    alm_real *values;  /* The constraints, the arguments and the objective, */
    alm_real *sizes;   /* and for each its value and the sum of reach |dc/dx|. */
} alm_regions;

/* To one side of a threshold of a jump's argument: below it for -1, onto it for 0, above for 1. */
typedef struct {
    alm_index jump;
    alm_real threshold;
    int side;
} alm_crossing;

ALM_API void alm_regions_layout(alm_regions *regions, const alm_problem *problem, alm_arena *arena);
/* Returns whether they are valid. */
ALM_API int alm_regions_take_inputs(alm_regions *regions, const alm_real *inputs);
/* The constraints, arguments and objective at a point, with the levels as they are. */
ALM_API const alm_real *alm_evaluate_held(alm_regions *regions, const alm_real *point);
ALM_API void alm_look_at(alm_regions *regions, const alm_real *point, const alm_real *typical);
/* Take the levels that the point has. */
ALM_API void alm_find_region(alm_regions *regions, const alm_real *point);
/* Set the limits from the levels. One that is not part of its region is moved inwards by this share
 * of the argument's size. Returns whether that has left the last point outside. */
ALM_API int alm_set_limits(alm_regions *regions, alm_real margin);
/* Take the level on each limit that has left the last point outside, in place of that beside it. */
ALM_API void alm_step_onto_limits(alm_regions *regions);
/* Change a point near the last one, within its bounds, to give an argument about this value. */
ALM_API void alm_move_argument(const alm_regions *regions, alm_index jump, alm_real value,
                               alm_real *point);
ALM_API alm_real alm_nearest_threshold(const alm_regions *regions, alm_index jump);
ALM_API alm_real alm_level_beside(const alm_regions *regions, alm_crossing crossing);
/* Change the levels of all jumps that the crossing passes, and sum the |multipliers| of their
 * arguments times their sizes. Returns 0 if no level changes, or if the crossing is also that of an
 * earlier jump, or that onto the threshold. */
ALM_API int alm_cross(alm_regions *regions, alm_crossing crossing, const alm_real *multipliers,
                      alm_real *pull);
/* Move a solution by no more than its error, until the model as written has the values there that
 * it has in the region. Returns whether it has. */
ALM_API int alm_enter_region(alm_regions *regions, alm_real *point, const alm_real *typical,
                             alm_real tolerance);

#endif
