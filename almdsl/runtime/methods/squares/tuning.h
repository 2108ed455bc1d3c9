/* The constants of the least-squares steps. None of them meets the user's units. */
#ifndef ALM_SQUARES_TUNING_H
#define ALM_SQUARES_TUNING_H

#include "base/real.h"

/* ---- Attempts */

typedef struct {
    alm_real radius; /* The first, as a share of the variables' sizes. */
    /* D is at least what would change the residuals by this many times themselves over a variable's
     * size. So a variable of little effect cannot leap. */
    alm_real floor;
    alm_real memory; /* The share of D that outlasts a step. */
    alm_index steps;
} alm_squares_strategy;

enum { ALM_FINAL_DESCENT = 3 };

static const alm_squares_strategy alm_squares_strategies[] = {
    {1, 3, ALM_REAL(0.5), 200},
    {ALM_REAL(0.03), 30, ALM_REAL(0.5), 200}, /* Short steps keep to the start's own valley. */
    {100, 0, 1, 200},                         /* Long ones may clear a ridge. */
    {1, 3, ALM_REAL(0.5), 600}};              /* From the best of those, or from a warm start. */

/* A variable's *effect* is how far the residuals move over its size, as a share of themselves, less
 * what the earlier variables could undo. A fit has degenerated if one has fallen below this, */
#define ALM_FAINT_EFFECT ALM_BY_PRECISION(1e-5, 1e-3)
/* unless it was no more than rounding from the start. */
#define ALM_NO_EFFECT (500 * ALM_EPSILON)
/* A step is taken back if it leaves a variable less than this share of its effect. */
#define ALM_LOST_EFFECT ALM_REAL(1e-4)
/* Each costs up to four evaluations. */
#define ALM_PLATEAU_PROBES 8
/* A width or a rate is seldom guessed more wrongly than this. */
#define ALM_FAR_DOUBLINGS 30

/* ---- The region */

#define ALM_DAMPING_ROUNDS 30
/* A step may miss the radius by this factor. A sparse factorisation is too dear to be exact with.
 */
#define ALM_DENSE_SLACK ALM_REAL(1.25)
#define ALM_SPARSE_SLACK 2
/* A step that gains less than this share of what it promised is bent, and the region then follows
 * the bent one: it grows above the first share, and shrinks below the second. */
#define ALM_GOOD_RATIO ALM_REAL(0.75)
#define ALM_POOR_RATIO ALM_REAL(0.25)
/* Beyond this share of the step, the next term of the series is no longer small. */
#define ALM_LARGEST_BEND ALM_REAL(0.5)
/* Of the way to a bound, the first time that a step leads there. */
#define ALM_BOUND_SHARE ALM_REAL(0.9)
#define ALM_BOUND_ROUNDS 4

/* ---- The model */

/* The residuals are large if a step removes less than this share of F, */
#define ALM_FAST_FALL ALM_REAL(0.2)
/* and Gauss-Newton was wrong about that by more than this. */
#define ALM_MODEL_ERROR ALM_REAL(0.1)
/* Newton's method takes over after so many steps in a row that remove less than this share. */
#define ALM_SLOW_STEPS 30
#define ALM_SLOW_FALL ALM_REAL(1e-4)
/* F creeps to zero, as at a multiple root, if so many steps in a row divide it by more than 2 but
 * by less than this. */
#define ALM_CREEPING_STEPS 6
#define ALM_CREEPING_FALL 100
#define ALM_RESIDUAL_ROUNDING (4 * ALM_EPSILON)
/* A sparse factorisation may square J, and is then definite only with this much damping. */
#define ALM_SPARSE_DAMPING (4 * ALM_EPSILON)
#define ALM_SPARSE_ACCURACY ALM_BY_PRECISION(1e-10, 1e-4)

/* ---- Constraints. An update divides the violation by about the square of the stiffness. */

#define ALM_FIRST_STIFFNESS 3
#define ALM_STIFFENING 10
#define ALM_STIFFENINGS ALM_BY_PRECISION(2, 1)
#define ALM_MOST_UPDATES 8

#endif
