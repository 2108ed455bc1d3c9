/* Orders 3 and up of the default method: a predictor, and correctors with its factorisation.
 *
 * The predictor is Newton's step d on the optimality conditions F = 0, barrier included. What is
 * left at its end is F''[d, d] / 2, and the matrix there has changed by F''[d]. So one more
 * evaluation of the Hessian gives both third derivatives along d, and no tensor is formed. A
 * corrector removes what is left, and bends the step along the path. It solves the changed system
 * by generalised conjugate residuals, with the predictor's factorisation as the preconditioner.
 * Each corrector raises the local order of convergence by at least one. */
#include "methods/newton/newton.h"

/* The path is followed only by steps of at least this length. */
#define ALM_LEAST_CORRECTED_STEP ALM_REAL(0.1)
/* The relative error that a corrector aims at, which falls with the point's own between these, */
#define ALM_ROUGH_CORRECTOR ALM_REAL(0.15)
#define ALM_FINE_CORRECTOR ALM_REAL(1e-3)
/* and the largest that it may have. */
#define ALM_TRUSTED_CORRECTOR ALM_REAL(0.2)
/* While correctors fail, ever more predictors go without one, up to so many. */
#define ALM_LONGEST_PAUSE 4

ALM_API void alm_corrector_layout(alm_newton *newton, alm_arena *arena) {
    const alm_index count = newton->session->problem->corrector_directions;
    newton->is_correcting = 0;
    newton->directions = alm_take(arena, (2 * count + (count > 0)) * (newton->n + newton->m));
}

/* Errors are measured in the variables, since the multipliers follow from those. Each direction is
 * stored before its image under the preconditioned matrix. */
static void add_direction(alm_newton *newton, alm_real *direction) {
    const alm_index n = newton->n, size = n + newton->m;
    const alm_real *error = newton->directions;
    alm_real *image = direction + size;
    alm_copy(size, error, direction);
    alm_fill(size, 0, image);
    alm_kkt_residual(&newton->kkt, image, direction); /* So the image has the opposite sign. */
    alm_factor_solve(&newton->kkt.factor, newton->kkt.residual, image);
    for (const alm_real *earlier = error + size; earlier < direction; earlier += 2 * size)
        alm_add_scaled(2 * size, -alm_dot(n, image, earlier + size), earlier, direction);
    const alm_real to_unit = 1 / alm_sqrt(alm_dot(n, image, image));
    for (alm_index k = 0; k < 2 * size; k++)
        direction[k] *= to_unit;
}

ALM_API alm_real alm_solve_corrector(alm_newton *newton) {
    const alm_index n = newton->n, size = n + newton->m;
    const alm_index most = newton->session->problem->corrector_directions;
    const alm_real wanted =
        newton->kkt.shift > 0
            ? ALM_ROUGH_CORRECTOR
            : alm_clip(newton->errors.overall, ALM_FINE_CORRECTOR, ALM_ROUGH_CORRECTOR);
    alm_real *error = newton->directions, *direction = error + size, share_left = 1;
    alm_factor_solve(&newton->kkt.factor, newton->right, error);
    alm_fill(size, 0, newton->solution);
    const alm_real first = alm_dot(n, error, error);
    for (alm_index count = 1; count <= most && share_left > wanted; count++) {
        add_direction(newton, direction);
        const alm_real along = alm_dot(n, error, direction + size);
        alm_add_scaled(size, -along, direction + size, error);
        alm_add_scaled(size, -along, direction, newton->solution);
        direction += 2 * size;
        share_left = alm_sqrt(alm_dot(n, error, error) / first);
        /* At this rate all the directions would not do. */
        if (count > 1 &&
            alm_pow(share_left, (alm_real)most / (alm_real)count) > ALM_TRUSTED_CORRECTOR)
            break;
    }
    return share_left;
}

/* The factorisation overlooks an error at an unknown that was nearer to its bound then. This tests
 * that the corrector leaves no product gap z wrong by more than itself. */
static int keeps_to_path(alm_newton *newton) {
    const alm_real *residual = newton->kkt.residual;
    if (newton->bound_count > 0)
        alm_kkt_residual(&newton->kkt, newton->right, newton->solution);
    for (alm_index k = 0; k < newton->bound_count; k++) {
        const alm_index unknown = newton->bounded[k], row = unknown - newton->n;
        const alm_real gap = newton->point.gaps[k], dual = newton->duals[k];
        const alm_real stiffness =
            row < 0 ? newton->kkt.diagonal[unknown] : 1 / newton->slack_compliances[row];
        const alm_real force = alm_abs(residual[unknown]) * (row < 0 ? 1 : stiffness);
        const int is_nearer_bound = 2 * dual >= stiffness * gap;
        if (is_nearer_bound && force > alm_max(dual, newton->state.barrier.weight / gap))
            return 0;
    }
    return 1;
}

/* No factorisation has shown the changed matrix to be definite, so a step might head for a saddle.
 * This tests the curvature along it, that of the barrier included. */
static int bends_upwards(alm_newton *newton) {
    const alm_index n = newton->n, size = n + newton->m;
    alm_real *move = newton->directions, *zero = move + size;
    alm_fill(2 * size, 0, move);
    alm_copy(n, newton->solution, move);
    alm_kkt_residual(&newton->kkt, zero, move);
    alm_real curvature = -alm_dot(n, move, newton->kkt.residual);
    for (alm_index k = n; k < size; k++)
        curvature -= newton->kkt.diagonal[k] * newton->solution[k] * newton->solution[k];
    return curvature >= -ALM_FLAT * alm_dot(n, move, move);
}

/* A shift mostly falls from step to step, so a corrector has half of the predictor's. */
static int takes_corrector(alm_newton *newton) {
    alm_set_diagonal(newton);
    alm_kkt_set_shift(&newton->kkt, newton->state.shift.current / 2);
    newton->is_correcting = 1;
    const int is_sound = alm_solve_step(newton, newton->point.residuals) <= ALM_TRUSTED_CORRECTOR &&
                         alm_longest_step(newton) >= ALM_LEAST_CORRECTED_STEP &&
                         bends_upwards(newton) && keeps_to_path(newton);
    if (is_sound)
        alm_forget_merits(newton); /* It has to descend. */
    const int is_taken = is_sound && alm_search_line(newton);
    newton->is_correcting = 0;
    newton->kkt.shift = newton->state.shift.current;
    return is_taken;
}

/* Where rounding keeps the last digits from coming, only exact steps tell whether more is to be
 * had. */
static int is_polishing(const alm_newton *newton) {
    return newton->errors.overall <= newton->session->options.acceptable_tolerance &&
           newton->state.convergence.since_least_error > 0;
}

ALM_API int alm_correct(alm_newton *newton) {
    const alm_corrector fresh = {0};
    alm_corrector *corrector = &newton->state.corrector;
    if (!ALM_HAS_CORRECTORS || newton->state.attempt.iterations == 0) {
        *corrector = fresh;
        return 0;
    }
    const int is_due = corrector->count < newton->session->problem->corrector_count &&
                       corrector->pause == 0 && !is_polishing(newton) &&
                       newton->state.search.step_length >= ALM_LEAST_CORRECTED_STEP;
    corrector->pause -= corrector->pause > 0;
    if (is_due && takes_corrector(newton)) {
        corrector->count++;
        corrector->next_pause = 0;
        return 1;
    }
    if (is_due && corrector->count == 0) {
        corrector->pause = corrector->next_pause;
        corrector->next_pause += corrector->next_pause < ALM_LONGEST_PAUSE;
    }
    corrector->count = 0;
    return 0;
}
