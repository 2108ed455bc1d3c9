/* The tuned constants of the default method, and its plan for each attempt. None meets the user's
 * units: each is a ratio, or applies to the scaled problem. Where there are two values, the second
 * is for single precision. After a change, compare the corpus benchmark with its baseline. */
#ifndef ALM_TUNING_H
#define ALM_TUNING_H

#include "base/real.h"

/* ---- Typical sizes (units/) */

/* A model keeps its units if nothing is further from 1 than this, times the root of its number of
 * variables: a discretised model has factors of 1 / n that do no harm. */
#define ALM_NEAR_ONE 100
/* The weights of the evidence, beside 1 for an entry of the Jacobian, a value or a limit. */
#define ALM_START_WEIGHT 3
#define ALM_UNIT_START_WEIGHT ALM_REAL(0.5)
#define ALM_BOUND_WEIGHT ALM_REAL(0.5)
#define ALM_HESSIAN_WEIGHT ALM_REAL(0.7)
/* Up to so many powers of two, about a decade, a misfit keeps its full weight. */
#define ALM_ORDINARY_MISFIT ALM_REAL(3.3)
/* Pulls on each change to the logarithms, which settles those that no equation does. */
#define ALM_FIT_RIDGE ALM_BY_PRECISION(1e-9, 1e-3)
/* A value below this share of its terms is what rounding has left of a zero. */
#define ALM_CANCELLED ALM_BY_PRECISION(1e-10, 1e-5)
/* So many fits are made at the start. Then come at most so many probes, each so many typical sizes
 * from it, until no size moves by more than so many powers of two. */
#define ALM_FIRST_FITS 2
#define ALM_PROBES 6
#define ALM_PROBE_DISTANCE ALM_REAL(0.3)
#define ALM_SETTLED_MOVE 2

/* ---- Scales (session/units/scales.c) */

/* With the variables as written, a row is scaled only to keep its largest slope between these. */
#define ALM_LEAST_ROW_SIZE ALM_REAL(0.25)
#define ALM_LEAST_OBJECTIVE_SIZE ALM_REAL(1e-2)
#define ALM_LARGEST_ROW_SIZE 100
/* In fitted units that slope becomes this. The objective's is less if it has so many terms that
 * they would add up to more than the total: the barrier must outweigh them at first. */
#define ALM_FITTED_ROW_SIZE(problem) (alm_has_hessian(problem) ? 32 : 2)
#define ALM_FITTED_OBJECTIVE_SIZE 16
#define ALM_OBJECTIVE_TOTAL 300
/* These shares of a violation, and of the objective's curvature, count as slopes. */
#define ALM_EXCESS_SHARE ALM_REAL(0.01)
#define ALM_CURVATURE_SHARE ALM_REAL(0.3)

/* ---- Complementarity (drivers/pairs.c), and kinks */

/* The products of pairs are limited to this at first, and then fall by this factor, so often. */
#define ALM_FIRST_RELAXATION 1
#define ALM_RELAXATION_FALL ALM_REAL(0.03)
#define ALM_RELAXATIONS 12
/* Those solves only lead to a branch, and need few digits. */
#define ALM_RELAXED_TOLERANCE ALM_BY_PRECISION(1e-4, 1e-3)
/* A branch is tried once one member of each pair is below this share of its typical size. */
#define ALM_CLEAR_OPENING ALM_REAL(1e-2)
/* A branch is given up after so many iterations, and that of a warm start after so many. */
#define ALM_BRANCH_ITERATIONS(problem) (alm_uses_newton(problem) ? 100 : 5000)
#define ALM_WARM_BRANCH_ITERATIONS(problem) (alm_uses_newton(problem) ? 30 : 1000)
/* A barrier leaves a member that nothing presses at about the root of the tolerance. Up to this
 * many times that, it counts as zero. */
#define ALM_CORNER 10
/* A branch descends if it gains so many tolerances of the objective, which counts as being at least
 * this share of its typical size. So many are tried at one point. */
#define ALM_BRANCH_GAIN 10
#define ALM_LEAST_BRANCH_OBJECTIVE ALM_REAL(1e-2)
#define ALM_BRANCH_TRIALS 24
/* A cold start puts the helper of a kink or a cone this far above it (methods/newton/start.c). */
#define ALM_HELPER_LIFT 10
/* With kinks, a barrier problem is left once its error is within this multiple of mu, or within mu
 * itself after a step below this length (methods/newton/barrier.c). */
#define ALM_KINK_ACCURACY 10
#define ALM_KINK_STEP ALM_REAL(0.9)

/* The barrier of a descent may keep this share of what is at stake, and is no more than this. */
#define ALM_DESCENT_LOSS ALM_REAL(1e-3)
#define ALM_LARGEST_DESCENT_BARRIER ALM_REAL(1e-4)
/* The d of nearly pure Newton steps. */
#define ALM_FIRST_REGULARISATION ALM_BY_PRECISION(1e-8, 1e-5)
/* A point that is to stay where it is comes off its bounds by this share. */
#define ALM_LEAST_PUSH (ALM_BY_PRECISION(64, 2) * ALM_EPSILON)

/* ---- Warm starts (start.c) */

/* A solution that is further than this from being one any more is no better than a cold start. */
#define ALM_LARGEST_WARM_ERROR 100
#define ALM_LARGEST_WARM_BARRIER ALM_REAL(1e-3)

/* ---- Real-time steps (real_time.c) */

/* The barrier may keep this share of the objective, or so many times that in the last step. */
#define ALM_REAL_TIME_LOSS ALM_REAL(1e-3)
#define ALM_REAL_TIME_SLACK 3
#define ALM_LEAST_REAL_TIME_BARRIER ALM_BY_PRECISION(1e-8, 1e-5)
/* A step may take a gap or a dual this share of its way to zero. */
#define ALM_REAL_TIME_FRACTION ALM_REAL(0.99)
/* Multipliers that grow by more than this in one step show that it cannot be feasible. */
#define ALM_REAL_TIME_MULTIPLIER_GROWTH 30
/* At most so many factorisations are tried for a step, with a shift that grows by this factor. */
#define ALM_REAL_TIME_SHIFTS 8
#define ALM_REAL_TIME_SHIFT_GROWTH 30

/* ---- Errors (iterate.c) and the end of an attempt (convergence.c) */

/* Errors are taken relative to multipliers whose mean is above this. */
#define ALM_ORDINARY_MULTIPLIER 100
/* A point is tested even if its error is large, once that has not halved in so many iterations. */
#define ALM_IDLE_ITERATIONS 3
/* An attempt is given up when its error has not halved in this many, and the last one in this many,
 * unless its violation has halved or its objective has gained this share meanwhile. */
#define ALM_PATIENCE 150
#define ALM_HEADWAY ALM_REAL(0.01)
/* At a point that is right in its leading digits, another remedy is tried after so many. */
#define ALM_SHORT_PATIENCE 12
/* Iterations to spend on a point that is acceptable, and on one that passes but still moves. */
#define ALM_ACCEPTABLE_ITERATIONS 10
#define ALM_POLISHING_ITERATIONS 4
/* And on one at which the barrier still holds a variable, unless that fails so often to fall. */
#define ALM_SETTLING_ITERATIONS 80
#define ALM_IDLE_SETTLING 8
#define ALM_SETTLING_FALL ALM_REAL(0.99)
/* That variable must be this share of its size from the bound, or else a trace: one with this
 * curvature, with fewer e-folds than this to go, and above this share of its typical size. */
#define ALM_CLEAR_OF_BOUND ALM_REAL(1e-2)
#define ALM_TRACE_CURVATURE ALM_REAL(1e3)
#define ALM_TRACE_DEPTH 60
#define ALM_LEAST_TRACE ALM_BY_PRECISION(1e-30, 1e-12)
/* Slopes are polished too while they add up to so many acceptable tolerances of max(1, |f|). */
#define ALM_VISIBLE_GAIN 100
/* Rounding may leave this share of a large value unsettled. */
#define ALM_LAST_DIGITS (64 * ALM_EPSILON)

/* ---- The barrier weight mu (barrier.c) */

/* A barrier problem is left once its error is within this multiple of mu, */
#define ALM_BARRIER_ACCURACY 1000
/* and the violation is worth no more than this multiple in any row, or than the barrier in all,
 * or is no more than rounding. */
#define ALM_PRICED_ACCURACY ALM_BY_PRECISION(5, 20)
#define ALM_ROUNDED_VIOLATION ALM_BY_PRECISION(1e-12, 1e-5)
/* A step below this length was cut short, and may have left much to gain. */
#define ALM_FAIR_STEP ALM_REAL(0.5)
/* Then mu falls to this power of itself, and at least by this factor. */
#define ALM_BARRIER_POWER ALM_REAL(1.8)
#define ALM_BARRIER_FALL 5
/* One that outweighs the objective falls by this factor after each long step. */
#define ALM_HEAVY_BARRIER_FALL 10
/* The final mu is set from the objective, taken to be at least this until a test says more. */
#define ALM_LEAST_OBJECTIVE ALM_REAL(1e-2)
/* Each time that the final mu proves too large, it falls by this, but not below this share of the
 * gain that the tolerance allows. */
#define ALM_BARRIER_DEEPENING 100
#define ALM_DEEPEST_BARRIER ALM_BY_PRECISION(1e-10, 1e-4)
/* It is left alone if it accounts for less than this share of what there is to gain. */
#define ALM_BARRIER_BLAME ALM_REAL(1e-6)
/* When it is raised to get a point moving, it stays below this. */
#define ALM_LARGEST_RAISED_BARRIER ALM_REAL(0.1)
/* Each bound also pulls by this much of mu, or it would drive an idle unknown to infinity. */
#define ALM_DAMPING ALM_REAL(1e-5)

/* ---- The penalty 1 / d and the multiplier estimates (multipliers.c) */

/* The least d of a solve that goes well, and of any. */
#define ALM_LEAST_REGULARISATION ALM_BY_PRECISION(1e-9, 1e-6)
#define ALM_SMALLEST_REGULARISATION ALM_BY_PRECISION(1e-18, 1e-8)
/* Without pivoting, a smaller d can cost the factorisation all its accuracy. */
#define ALM_SAFE_REGULARISATION ALM_BY_PRECISION(1e-8, 1e-4)
/* What d is raised to on leaving a saddle, and at most after a failed line search. */
#define ALM_ESCAPE_REGULARISATION ALM_REAL(1e-4)
#define ALM_RECOVERY_REGULARISATION ALM_REAL(1e-2)
/* An error has fallen when it is below this share of what it was at the last update. */
#define ALM_ERROR_FALL ALM_REAL(0.9)
/* A violation may be stuck after so many updates without a fall under a d as small as this, or
 * after twice as many under any. */
#define ALM_STUCK_UPDATES 3
#define ALM_CONCLUSIVE_REGULARISATION ALM_BY_PRECISION(1e-9, 1e-5)
/* A constraint with no interior may press on so many bounds for each of its variables. */
#define ALM_PRESSED_BOUNDS 3
/* So many short steps, and two more each time, relax the penalty if the violation is above this. */
#define ALM_SHORT_STEPS 8
#define ALM_CLASHING_VIOLATION ALM_REAL(1e-4)
/* Restoration begins once the bounds have kept so many steps in a row short, at such a violation.
 */
#define ALM_BLOCKED_STEPS 2
#define ALM_GROSS_VIOLATION ALM_REAL(1e-2)
/* It begins with this mu and this d, which falls tenfold after each step above this length. */
#define ALM_RESTORING_BARRIER 30
#define ALM_RESTORING_REGULARISATION ALM_REAL(1e-3)
#define ALM_RESTORING_STEP ALM_REAL(0.2)
/* An update of the estimates stands for at most so many. */
#define ALM_EXTRAPOLATION 1000

/* ---- New sizes (refit.c) and scales (rescale.c) on the way */

/* The sizes are fitted again, at most so often in an attempt, */
#define ALM_REFITS 4
/* if the variables have outgrown fitted or written units by these factors, */
#define ALM_OUTGROWTH 30
#define ALM_WRITTEN_OUTGROWTH 10000
/* if a constraint shows them to be too large by this factor (as written, at no larger violation),
 */
#define ALM_OVERESTIMATE 300
#define ALM_TELLING_VIOLATION ALM_BY_PRECISION(1e-5, 1e-3)
/* or if the error has not halved in so many iterations. Then a size falls to no less than this. */
#define ALM_IDLE_REFIT 60
#define ALM_IDLE_SHRINK ALM_REAL(0.015625)
/* No size grows beyond this many times the variable's value. */
#define ALM_LEAD 32

/* So often, a row is scaled again if its derivatives have fallen or grown by these factors. */
#define ALM_RESCALING_PERIOD 8
#define ALM_GRADIENT_FALL ALM_REAL(1e4)
#define ALM_GRADIENT_GROWTH ALM_REAL(1e6)
/* New sizes do not scale up the distance from a row to its limit beyond this. */
#define ALM_LARGEST_IDLE_ROOM ALM_REAL(1e3)

/* ---- The step, and the shift that makes its matrix definite (step.c) */

#define ALM_FIRST_SHIFT ALM_REAL(1e-4)
#define ALM_SMALLEST_SHIFT ALM_BY_PRECISION(1e-20, 1e-12)
#define ALM_LARGEST_SHIFT ALM_BY_PRECISION(1e40, 1e20)
/* After a failed line search the shift grows by this factor, and at least to this. */
#define ALM_RECOVERY_GROWTH 1000
#define ALM_RECOVERY_SHIFT ALM_REAL(1e-3)
/* A shift below this many times epsilon / d only covers the factorisation's rounding. After so many
 * steps that such a shift has spoilt, d is raised, until it is this large. */
#define ALM_NOISY_SHIFT 10000
#define ALM_NOISY_STEPS 4
#define ALM_QUIET_REGULARISATION ALM_BY_PRECISION(1e-3, 1e-6)
/* The relative residual that refinement aims at, and the largest that a step may have. */
#define ALM_STEP_ACCURACY ALM_BY_PRECISION(1e-8, 1e-4)
#define ALM_TRUSTED_ACCURACY ALM_BY_PRECISION(1e-5, 1e-1)

/* ---- Corrections of a step that the bounds cut short (lengthen.c) */

/* A step of which they allow this much is long enough. */
#define ALM_AMPLE_ROOM ALM_REAL(0.9)
/* None is made after a line search that took less than this share of what they allowed. */
#define ALM_USED_ROOM ALM_REAL(0.6)
/* One must raise the product of the primal and dual lengths by this factor, and may cost this share
 * of the step's descent. */
#define ALM_CORRECTOR_GAIN ALM_REAL(1.05)
#define ALM_SPARE_DESCENT ALM_REAL(0.9)
/* Gondzio's aims at a step that is so many times as long, and so much more, after which each gap z
 * is within this factor of the mean. */
#define ALM_STRETCH ALM_REAL(1.5)
#define ALM_LEAST_STRETCH ALM_REAL(0.2)
#define ALM_PRODUCT_SPREAD 10
/* Duals that diverge take mu no further than this. */
#define ALM_LARGEST_BARRIER 1000

/* ---- The line search (search.c, trial.c) */

#define ALM_TRIALS 50
/* An attempt ends after so many searches that find nothing. */
#define ALM_FAILURES 5
/* The share of the promised descent that a step must bring. */
#define ALM_ARMIJO ALM_REAL(1e-4)
/* The merit is compared with so many earlier values. */
#define ALM_MERIT_MEMORY 4
#define ALM_FILTER_SIZE 16
#define ALM_FILTER_MARGIN ALM_REAL(1e-5)
/* So many second-order corrections are tried, at each of the first so many trials. */
#define ALM_CORRECTIONS 2
#define ALM_CORRECTED_TRIALS 3
/* So many steps in an attempt are taken untested if they are below this share of the point, since
 * the rounding of a long sum hides what they gain. */
#define ALM_BLIND_STEPS 10
#define ALM_BLIND_STEP ALM_BY_PRECISION(1e-7, 1e-5)
/* A step counts as short below this length. */
#define ALM_SHORT_STEP ALM_REAL(0.02)
/* A full step may take a gap or a dual at least this share of its way to zero. */
#define ALM_BOUNDARY_FRACTION ALM_REAL(0.999)
/* One that is cut leaves this much of that way for each share that it loses, but goes this far. */
#define ALM_WARINESS ALM_REAL(0.02)
#define ALM_WARY_FRACTION ALM_REAL(0.99)
/* A dual stays within this factor of mu / gap. */
#define ALM_DUAL_SPREAD ALM_BY_PRECISION(1e10, 1e6)

/* ---- Saddles (saddle.c) */

#define ALM_ESCAPES 20
/* Curvature counts as negative below this multiple of the Hessian's largest entry. */
#define ALM_FLAT ALM_BY_PRECISION(1e-7, 1e-3)
/* A trial is pulled back onto the constraints fewer times than this. */
#define ALM_PULLBACKS 4
/* A direction is probed if its curvature is below this share of the usual one. */
#define ALM_FAINT_CURVATURE ALM_BY_PRECISION(1e-4, 1e-2)
/* The probes begin at this share of the point's size, and grow by this factor. */
#define ALM_FIRST_PROBE ALM_REAL(0.000244140625)
#define ALM_PROBE_GROWTH 16
/* Where the whole Hessian is faint, or so few steps were needed, so many directions are drawn. */
#define ALM_FEW_ITERATIONS 3
#define ALM_FLAT_DRAWS 16

#endif
