#include "drivers/jumps/crossings.h"

/* A limit with no multiplier is left at a distance of about the root of the tolerance. An argument
 * is near a threshold within so many of those, as a share of its size. */
#define ALM_NEAR_THRESHOLD 10
/* It is reported to be at one within so many tolerances. */
#define ALM_AT_THRESHOLD 100
/* So many steps of one jump are looked at in search of a feasible level. */
#define ALM_LONGEST_STAIRS 1000

ALM_API alm_real alm_written_violation(const alm_session *written, const alm_real *bodies) {
    const alm_real *lower = written->lower + written->n, *upper = written->upper + written->n;
    alm_real total = 0;
    for (alm_index i = 0; i < written->m; i++)
        total += alm_abs(bodies[i] - alm_clip(bodies[i], lower[i], upper[i]));
    return total;
}

/* A large constant in the objective must not hide a jump. */
ALM_API alm_real alm_least_jump_gain(const alm_jump_search *search) {
    const alm_result *result = search->result;
    return ALM_CLEAR_OF_TOLERANCE *
           (search->asked->tolerance * result->typical_sizes[search->regions.written.n] +
            ALM_EPSILON * alm_abs(result->objective));
}

static int is_within_share(const alm_jump_search *search, alm_index jump, alm_real threshold,
                           alm_real share) {
    const alm_regions *regions = &search->regions;
    const alm_index row = regions->written.m + jump;
    const alm_real inside =
        alm_clip(regions->values[row], regions->lower[jump], regions->upper[jump]);
    return alm_abs(inside - threshold) <= share * regions->sizes[row];
}

static int is_near_threshold(const alm_jump_search *search, alm_index jump, alm_real threshold) {
    return is_within_share(search, jump, threshold,
                           ALM_NEAR_THRESHOLD * alm_sqrt(search->asked->tolerance));
}

ALM_API int alm_is_near_a_threshold(const alm_jump_search *search) {
    for (alm_index k = 0; k < search->regions.count; k++)
        if (is_near_threshold(search, k, alm_nearest_threshold(&search->regions, k)))
            return 1;
    return 0;
}

/* All but onto the threshold, where a formula that the jump guards may have no value. */
static void probe_beside(alm_jump_search *search, alm_index jump, alm_real threshold) {
    const alm_real distance = search->regions.values[search->regions.written.m + jump] - threshold;
    alm_move_argument(&search->regions, jump, threshold + search->asked->tolerance * distance,
                      search->probe);
}

static void evaluate_before(alm_jump_search *search) {
    alm_regions *regions = &search->regions;
    alm_copy(regions->count, search->own_levels, regions->levels);
    alm_copy(regions->written.m + regions->count + 1, alm_evaluate_held(regions, search->probe),
             search->before);
}

/* From the jumps of the objective and of the Lagrangian at the probe, with the levels as they are.
 */
static int promise_of_jump(alm_jump_search *search) {
    alm_regions *regions = &search->regions;
    const alm_real *after = alm_evaluate_held(regions, search->probe), *before = search->before;
    const alm_index m = regions->written.m, last = m + regions->count;
    const alm_real sign = (alm_real)regions->written.problem->objective_sign;
    const alm_real least = alm_least_jump_gain(search),
                   direct = sign * (before[last] - after[last]);
    alm_real priced = direct, all = alm_abs(direct);
    for (alm_index i = 0; i < m; i++) {
        const alm_real gain = sign * search->result->multipliers[i] * (after[i] - before[i]);
        priced += gain;
        all += alm_abs(gain);
    }
    return direct > least || priced > least ? ALM_PROMISING
           : all <= least                   ? ALM_POINTLESS
                                            : ALM_OPTIONAL;
}

static alm_real violation_at_probe(alm_jump_search *search) {
    alm_regions *regions = &search->regions;
    return alm_written_violation(&regions->written, alm_evaluate_held(regions, search->probe));
}

/* With no solution at hand, a far threshold is crossed too, and further ones while that helps. */
static int promise_of_feasibility(alm_jump_search *search, alm_crossing crossing, int is_near) {
    alm_regions *regions = &search->regions;
    const int is_upwards = crossing.threshold == regions->upper[crossing.jump];
    alm_real violation = violation_at_probe(search), pull;
    if (!(violation < alm_written_violation(&regions->written, search->before)))
        return is_near ? ALM_OPTIONAL : ALM_POINTLESS;
    for (int step = 0; step < ALM_LONGEST_STAIRS && violation > 0; step++) {
        alm_crossing further = crossing;
        further.threshold += is_upwards ? 1 : -1;
        if (!alm_cross(regions, further, search->pulls, &pull))
            break;
        const alm_real there = violation_at_probe(search);
        if (!(there < violation))
            break;
        violation = there;
        crossing = further;
    }
    alm_cross(regions, crossing, search->pulls, &pull);
    return ALM_PROMISING;
}

static int promise_of(alm_jump_search *search, alm_crossing crossing) {
    alm_regions *regions = &search->regions;
    const int is_near = is_near_threshold(search, crossing.jump, crossing.threshold);
    alm_real pull;
    if (!is_near && alm_has_solution(search))
        return ALM_POINTLESS;
    alm_copy(regions->count, search->own_levels, regions->levels);
    if (!alm_cross(regions, crossing, search->pulls, &pull))
        return ALM_POINTLESS;
    alm_copy(regions->written.n, search->here, search->probe);
    if (is_near)
        probe_beside(search, crossing.jump, crossing.threshold);
    evaluate_before(search);
    alm_cross(regions, crossing, search->pulls, &pull);
    if (!alm_has_solution(search)) {
        search->is_at_jump |= is_near;
        return promise_of_feasibility(search, crossing, is_near);
    }
    int promise = promise_of_jump(search);
    /* Nothing jumps, but the region's limit holds the point back. */
    if (promise == ALM_POINTLESS && pull > alm_least_jump_gain(search))
        promise = ALM_PROMISING;
    search->is_at_jump |=
        promise != ALM_POINTLESS && is_within_share(search, crossing.jump, crossing.threshold,
                                                    ALM_AT_THRESHOLD * search->asked->tolerance);
    return promise;
}

static int side_numbered(alm_index number) {
    return (int)(number + 1) % 3 - 1;
}

ALM_API int alm_promise_of_crossing(alm_jump_search *search, alm_index number) {
    const alm_index jump = number / ALM_CROSSINGS_OF_A_JUMP, is_upper = number / 3 % 2;
    const alm_real lower = search->regions.lower[jump], upper = search->regions.upper[jump];
    const alm_crossing crossing = {jump, is_upper ? upper : lower, side_numbered(number)};
    if (!alm_is_finite(crossing.threshold) || (is_upper && lower == upper))
        return ALM_POINTLESS;
    return promise_of(search, crossing);
}

ALM_API int alm_promise_of_all(alm_jump_search *search, int pattern) {
    alm_regions *regions = &search->regions;
    if (!alm_is_near_a_threshold(search))
        return ALM_POINTLESS;
    alm_copy(regions->written.n, search->here, search->probe);
    for (alm_index k = 0; k < regions->count; k++)
        if (is_near_threshold(search, k, alm_nearest_threshold(regions, k)))
            probe_beside(search, k, alm_nearest_threshold(regions, k));
    evaluate_before(search);
    for (alm_index k = 0; k < regions->count; k++) {
        const int irregular = alm_irregular(ALM_PATTERNS * k + pattern) > 0 ? 1 : -1;
        const alm_crossing crossing = {k, alm_nearest_threshold(regions, k),
                                       pattern < ALM_UNIFORM_PATTERNS ? side_numbered(pattern)
                                                                      : irregular};
        if (is_near_threshold(search, k, crossing.threshold))
            regions->levels[k] = alm_level_beside(regions, crossing);
    }
    return promise_of_jump(search);
}
