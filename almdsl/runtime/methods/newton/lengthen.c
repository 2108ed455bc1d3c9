/* A step that the bounds cut short is corrected, by further solves with its factorisation.
 *
 * Newton's step aims each product gap z at a target, which is mu. A correction changes the targets.
 * Those changes are kept in the trial's gaps, and what they add to the step in `saved_step`. */
#include "methods/newton/newton.h"

/* No corrector follows a line search that took less than this share of what the bounds allowed. */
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

/* How much of a step the gaps, and the duals, can take before one of them reaches zero. */
typedef struct {
    alm_real primal;
    alm_real dual;
} step_room;

static alm_real gap_step(const alm_newton *newton, const alm_real *step, alm_index k) {
    return newton->signs[k] * step[newton->bounded[k]];
}

static alm_real area_of(step_room found) {
    return found.primal * found.dual;
}

/* That of the step plus `weight` times the correction. */
static step_room room_with(const alm_newton *newton, alm_real weight) {
    alm_real primal = 1, dual = 1;
    for (alm_index k = 0; k < newton->bound_count; k++) {
        const alm_real gap = newton->point.gaps[k], z = newton->duals[k];
        alm_real move = gap_step(newton, newton->step, k), target = newton->targets[k];
        if (weight > 0) {
            move += weight * gap_step(newton, newton->saved_step, k);
            target += weight * newton->trial.gaps[k];
        }
        const alm_real fall = (gap + move) * z - target; /* -gap dz */
        if (-move > primal * gap)
            primal = -move / gap;
        if (fall > dual * gap * z)
            dual = fall / (gap * z);
    }
    const step_room found = {1 / primal, 1 / dual};
    return found;
}

/* gap z after a step of these lengths. */
static alm_real product_after(const alm_newton *newton, step_room lengths, alm_index k) {
    return (newton->point.gaps[k] + lengths.primal * gap_step(newton, newton->step, k)) *
           (newton->duals[k] + lengths.dual * alm_dual_step(newton, k));
}

/* It is not refined, since the next step makes up for its errors. */
static int find_correction_of_targets(alm_newton *newton) {
    const alm_index n = newton->n, m = newton->m;
    const alm_real *compliances = newton->slack_compliances, *solution = newton->solution;
    alm_real *push = newton->saved_step;
    alm_fill(n + m, 0, push);
    for (alm_index k = 0; k < newton->bound_count; k++)
        push[newton->bounded[k]] +=
            newton->signs[k] * newton->trial.gaps[k] / newton->point.gaps[k];
    alm_copy(n, push, newton->right);
    for (alm_index i = 0; i < m; i++)
        newton->right[n + i] = compliances[i] * push[n + i];
    alm_factor_solve(&newton->kkt.factor, newton->right, newton->solution);
    for (alm_index j = 0; j < n; j++)
        newton->saved_step[j] = newton->kkt.diagonal[j] == ALM_HOLD ? 0 : solution[j];
    for (alm_index i = 0; i < m; i++)
        newton->saved_step[n + i] = compliances[i] * (solution[n + i] + push[n + i]);
    alm_copy(m, solution + n, newton->saved_step + n + m);
    return alm_all_finite(n + m, solution);
}

static void add_correction(alm_newton *newton, alm_real weight) {
    alm_add_scaled(newton->n + 2 * newton->m, weight, newton->saved_step, newton->step);
    for (alm_index k = 0; k < newton->bound_count; k++) {
        const alm_real change = weight * newton->trial.gaps[k];
        newton->targets[k] += change;
        newton->pull[newton->bounded[k]] -= newton->signs[k] * change / newton->point.gaps[k];
    }
}

/* Mehrotra's rule: if the step could lower the mean product only to a share s of itself, mu should
 * be s^3 of it. Returns whether mu was far below that, and has been raised. */
static int backs_off(alm_newton *newton, step_room lengths) {
    const alm_real barrier = newton->state.barrier.weight, mean = newton->errors.mean_product;
    alm_real sum = 0;
    if (!(mean > 2 * barrier))
        return 0;
    for (alm_index k = 0; k < newton->bound_count; k++)
        sum += product_after(newton, lengths, k);
    const alm_real share = alm_min(1, sum / (alm_real)newton->bound_count / mean);
    /* Where the Hessian is indefinite, large duals say little of the path. */
    const alm_real largest =
        newton->state.shift.current > 0 ? ALM_LARGEST_RAISED_BARRIER : ALM_LARGEST_BARRIER;
    const alm_real wanted = alm_min(mean * share * share * share, largest);
    if (!(wanted > 2 * barrier))
        return 0;
    alm_fill(newton->bound_count, wanted - barrier, newton->trial.gaps);
    if (!find_correction_of_targets(newton))
        return 0;
    add_correction(newton, 1);
    alm_set_barrier(newton, wanted);
    return 1;
}

/* Mehrotra's corrector: the term of each product that Newton's step leaves out. */
static void aim_at_curvature(alm_newton *newton) {
    for (alm_index k = 0; k < newton->bound_count; k++)
        newton->trial.gaps[k] = -gap_step(newton, newton->step, k) * alm_dual_step(newton, k);
}

/* Gondzio's corrector: bring back the products that a longer step would take far from the rest. */
static void aim_at_outliers(alm_newton *newton, step_room lengths) {
    const alm_real barrier = newton->state.barrier.weight;
    const step_room longer = {alm_min(1, ALM_STRETCH * lengths.primal + ALM_LEAST_STRETCH),
                              alm_min(1, ALM_STRETCH * lengths.dual + ALM_LEAST_STRETCH)};
    const alm_real usual =
        barrier + (1 - longer.primal) * alm_max(0, newton->errors.mean_product - barrier);
    const alm_real least = usual / ALM_PRODUCT_SPREAD, most = usual * ALM_PRODUCT_SPREAD;
    for (alm_index k = 0; k < newton->bound_count; k++) {
        const alm_real product = product_after(newton, longer, k);
        newton->trial.gaps[k] = alm_max(alm_clip(product, least, most) - product, -most);
    }
}

/* The corrected step must still lead downhill, or the line search would undo the gain. */
static alm_real largest_weight(const alm_newton *newton) {
    const alm_real to_spare = -ALM_SPARE_DESCENT * alm_merit_slope(newton, newton->step, 1);
    const alm_real lost = alm_merit_slope(newton, newton->saved_step, 0);
    return lost > alm_max(to_spare, 0) ? to_spare / lost : 1;
}

/* Add the correction with the best of three weights, the least of which is `smallest` times the
 * largest. Returns the room that there then is. */
static step_room correct_targets(alm_newton *newton, step_room before, alm_real smallest) {
    alm_real weight = find_correction_of_targets(newton) ? largest_weight(newton) : 0, chosen = 0;
    step_room best = before;
    for (int trials = 0; trials < 3 && weight > 0 && area_of(best) < ALM_AMPLE_ROOM; trials++) {
        const step_room tried = room_with(newton, weight);
        if (area_of(tried) > area_of(best)) {
            best = tried;
            chosen = weight;
        } else if (chosen > 0) {
            break;
        }
        weight *= alm_sqrt(smallest);
    }
    if (!(area_of(best) > ALM_CORRECTOR_GAIN * area_of(before)))
        return before;
    add_correction(newton, chosen);
    return best;
}

ALM_API int alm_lengthen_step(alm_newton *newton) {
    const alm_search *search = &newton->state.search;
    step_room found = room_with(newton, 0);
    const step_room plain = found;
    if (alm_min(found.primal, found.dual) < ALM_FAIR_STEP && backs_off(newton, found))
        found = room_with(newton, 0);
    /* Where the model's curvature keeps steps short, more room is of no use. */
    if (search->step_length < ALM_USED_ROOM * search->longest_step)
        return area_of(found) != area_of(plain);
    /* The first duals are a guess, and the curvature of their path means nothing. */
    if (alm_min(found.primal, found.dual) < ALM_AMPLE_ROOM &&
        newton->state.attempt.iterations > 0) {
        aim_at_curvature(newton);
        found = correct_targets(newton, found, area_of(found));
    }
    if (alm_min(found.primal, found.dual) < ALM_AMPLE_ROOM) {
        aim_at_outliers(newton, found);
        found = correct_targets(newton, found, alm_min(found.primal, found.dual));
    }
    return area_of(found) != area_of(plain);
}
