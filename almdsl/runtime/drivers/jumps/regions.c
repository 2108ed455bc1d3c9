#include "drivers/jumps/regions.h"

/* Two ways to compute one number agree to this share of its size. */
#define ALM_SAME_NUMBER ALM_BY_PRECISION(1e-12, 1e-5)

ALM_API void alm_regions_layout(alm_regions *regions, const alm_problem *problem,
                                alm_arena *arena) {
    const alm_problem *region = problem->region;
    alm_session_layout(&regions->written, problem, arena);
    alm_evaluator_layout(&regions->held, region, arena);
    regions->count = problem->jump_count;
    regions->inputs = alm_take(arena, problem->input_count);
    regions->levels = alm_take(arena, regions->count);
    regions->lower = alm_take(arena, regions->count);
    regions->upper = alm_take(arena, regions->count);
    regions->point = alm_take(arena, region->variable_count);
    regions->reaches = alm_take(arena, region->variable_count);
    regions->values = alm_take(arena, region->constraint_count + 1);
    regions->sizes = alm_take(arena, region->constraint_count + 1);
}

ALM_API int alm_regions_take_inputs(alm_regions *regions, const alm_real *inputs) {
    alm_copy(regions->written.problem->input_count, inputs, regions->inputs);
    alm_fill(3 * regions->count, 0, regions->levels);
    alm_fill(regions->written.m + regions->count + 1, 0, regions->held.output_weights);
    return alm_take_inputs(&regions->written, inputs);
}

ALM_API const alm_real *alm_evaluate_held(alm_regions *regions, const alm_real *point) {
    alm_evaluate_inputs(&regions->held, regions->inputs);
    alm_evaluate(&regions->held, point);
    return regions->held.outputs;
}

ALM_API void alm_look_at(alm_regions *regions, const alm_real *point, const alm_real *typical) {
    const alm_problem *region = regions->held.problem;
    alm_real *slopes = regions->held.jacobian;
    alm_copy(region->variable_count, point, regions->point);
    alm_copy(region->constraint_count + 1, alm_evaluate_held(regions, point), regions->values);
    alm_differentiate(&regions->held);
    for (alm_index j = 0; j < region->variable_count; j++)
        regions->reaches[j] = alm_max(alm_abs(point[j]), typical[j] > 0 ? typical[j] : 1);
    for (alm_index i = 0; i <= region->constraint_count; i++) {
        regions->sizes[i] = alm_is_finite(regions->values[i]) ? alm_abs(regions->values[i]) : 0;
        for (alm_index k = region->jacobian_starts[i]; k < region->jacobian_starts[i + 1]; k++) {
            slopes[k] = alm_is_finite(slopes[k]) ? slopes[k] : 0;
            regions->sizes[i] += alm_abs(slopes[k]) * regions->reaches[region->jacobian_columns[k]];
        }
    }
}

static alm_index kind_of_jump(const alm_regions *regions, alm_index jump) {
    return regions->written.problem->jump_kinds[jump];
}

static alm_real level_at(const alm_regions *regions, alm_index jump, alm_real argument) {
    const alm_index kind = kind_of_jump(regions, jump);
    if (kind == ALM_JUMP_CEILING)
        return alm_is_finite(argument) ? ALM_MATH(ceil)(argument) : 0;
    return (alm_real)((argument > 0) - (kind == ALM_JUMP_SIGN && argument < 0));
}

static alm_real threshold_near(const alm_regions *regions, alm_index jump, alm_real argument) {
    const int is_ceiling = kind_of_jump(regions, jump) == ALM_JUMP_CEILING;
    return is_ceiling ? ALM_MATH(ceil)(argument - ALM_REAL(0.5)) : 0;
}

ALM_API alm_real alm_nearest_threshold(const alm_regions *regions, alm_index jump) {
    return threshold_near(regions, jump, regions->values[regions->written.m + jump]);
}

ALM_API alm_real alm_level_beside(const alm_regions *regions, alm_crossing crossing) {
    return level_at(regions, crossing.jump, crossing.threshold + (alm_real)crossing.side / 2);
}

/* An argument may read the levels of earlier jumps, so each round settles at least one more. */
ALM_API void alm_find_region(alm_regions *regions, const alm_real *point) {
    int has_changed = 1;
    for (alm_index round = 0; has_changed && round < regions->count; round++) {
        const alm_real *arguments = alm_evaluate_held(regions, point) + regions->written.m;
        has_changed = 0;
        for (alm_index k = 0; k < regions->count; k++) {
            const alm_real level = level_at(regions, k, arguments[k]);
            has_changed |= level != regions->levels[k];
            regions->levels[k] = level;
        }
    }
}

ALM_API int alm_set_limits(alm_regions *regions, alm_real margin) {
    int is_left_outside = 0;
    for (alm_index k = 0; k < regions->count; k++) {
        const alm_index kind = kind_of_jump(regions, k), row = regions->written.m + k;
        const alm_real level = regions->levels[k], room = margin * regions->sizes[row];
        alm_real lower = -ALM_INFINITY, upper = ALM_INFINITY;
        if (kind == ALM_JUMP_CEILING) {
            lower = level - 1 + alm_min(room, ALM_REAL(0.5));
            upper = level;
        } else if (level > 0) {
            lower = room;
        } else if (level < 0) {
            upper = -room;
            is_left_outside |= regions->values[row] > upper;
        } else {
            lower = kind == ALM_JUMP_SIGN ? 0 : lower;
            upper = 0;
        }
        is_left_outside |= lower < upper && regions->values[row] < lower;
        regions->lower[k] = lower;
        regions->upper[k] = upper;
    }
    return is_left_outside;
}

ALM_API void alm_step_onto_limits(alm_regions *regions) {
    for (alm_index k = 0; k < regions->count; k++) {
        const alm_real argument = regions->values[regions->written.m + k];
        if (argument < regions->lower[k] || (regions->upper[k] < 0 && argument > regions->upper[k]))
            regions->levels[k] = level_at(regions, k, threshold_near(regions, k, argument));
    }
}

/* The shortest step along the gradient, with each variable in units of its reach. */
ALM_API void alm_move_argument(const alm_regions *regions, alm_index jump, alm_real value,
                               alm_real *point) {
    const alm_session *written = &regions->written;
    const alm_index *columns = regions->held.problem->jacobian_columns;
    const alm_index *range = regions->held.problem->jacobian_starts + written->m + jump;
    const alm_real *slopes = regions->held.jacobian;
    alm_real change = value - regions->values[written->m + jump], squares = 0;
    for (alm_index k = range[0]; k < range[1]; k++)
        change -= slopes[k] * (point[columns[k]] - regions->point[columns[k]]);
    for (alm_index k = range[0]; k < range[1]; k++) {
        const alm_index j = columns[k];
        const alm_real effect = slopes[k] * regions->reaches[j];
        if (point[j] != (effect * change > 0 ? written->upper : written->lower)[j])
            squares += effect * effect;
    }
    for (alm_index k = range[0]; squares > 0 && k < range[1]; k++) {
        const alm_index j = columns[k];
        const alm_real reach = regions->reaches[j];
        point[j] = alm_clip(point[j] + change * (slopes[k] * reach / squares) * reach,
                            written->lower[j], written->upper[j]);
    }
}

/* The gradient of the second argument as a multiple of that of the first, or 0 if it is none. */
static alm_real gradient_ratio(const alm_regions *regions, alm_index first, alm_index second) {
    const alm_index *starts = regions->held.problem->jacobian_starts + regions->written.m;
    const alm_index *columns = regions->held.problem->jacobian_columns;
    const alm_index length = starts[first + 1] - starts[first];
    const alm_real *a = regions->held.jacobian + starts[first];
    const alm_real *b = regions->held.jacobian + starts[second];
    alm_real ratio = 0;
    if (starts[second + 1] - starts[second] != length)
        return 0;
    for (alm_index k = 0; k < length; k++) {
        if (columns[starts[first] + k] != columns[starts[second] + k])
            return 0;
        ratio = ratio == 0 && a[k] != 0 ? b[k] / a[k] : ratio;
        if (alm_abs(b[k] - ratio * a[k]) > ALM_SAME_NUMBER * alm_abs(b[k]))
            return 0;
    }
    return ratio;
}

/* A test is often written twice, in the cost and in a constraint. One cannot change alone. */
ALM_API int alm_cross(alm_regions *regions, alm_crossing crossing, const alm_real *multipliers,
                      alm_real *pull) {
    const alm_index m = regions->written.m;
    const alm_real distance = crossing.threshold - regions->values[m + crossing.jump];
    int has_changed = 0, is_repeat = crossing.side != 0;
    *pull = 0;
    for (alm_index k = 0; k < regions->count; k++) {
        const alm_real ratio = k == crossing.jump ? 1 : gradient_ratio(regions, crossing.jump, k);
        if (ratio == 0)
            continue;
        const alm_real argument = regions->values[m + k] + ratio * distance;
        const alm_crossing own = {k, threshold_near(regions, k, argument),
                                  ratio > 0 ? crossing.side : -crossing.side};
        alm_real level = level_at(regions, k, argument);
        if (alm_abs(argument - own.threshold) <=
            alm_sqrt(ALM_EPSILON) * (regions->sizes[m + k] + alm_abs(ratio * distance))) {
            if (k < crossing.jump)
                return 0;
            level = alm_level_beside(regions, own);
            is_repeat &= level == level_at(regions, k, own.threshold);
            *pull += alm_abs(multipliers[k]) * regions->sizes[m + k];
        }
        has_changed |= level != regions->levels[k];
        regions->levels[k] = level;
    }
    return has_changed && !is_repeat;
}

static int agrees_with_written(alm_regions *regions) {
    alm_session *written = &regions->written;
    int agrees = alm_evaluate(&written->evaluator, regions->point);
    for (alm_index i = 0; i <= written->m; i++) {
        const alm_index row = i < written->m ? i : i + regions->count;
        agrees &= alm_abs(written->evaluator.outputs[i] - regions->values[row]) <=
                  ALM_SAME_NUMBER * regions->sizes[row];
    }
    return agrees;
}

ALM_API int alm_enter_region(alm_regions *regions, alm_real *point, const alm_real *typical,
                             alm_real tolerance) {
    const alm_index m = regions->written.m;
    alm_set_limits(regions, 0);
    for (alm_real share = ALM_EPSILON / 4;; share *= 4) {
        alm_look_at(regions, point, typical);
        if (agrees_with_written(regions))
            return 1;
        if (share > tolerance)
            return 0;
        for (alm_index k = 0; k < regions->count; k++) {
            const alm_real lower = regions->lower[k], upper = regions->upper[k];
            const alm_real argument = regions->values[m + k], size = regions->sizes[m + k];
            const alm_real room = alm_min(share * size, (upper - lower) / 2);
            const alm_real inside = alm_clip(argument, lower + room, upper - room);
            if (inside != argument && alm_abs(inside - argument) <= tolerance * size)
                alm_move_argument(regions, k, inside, point);
        }
    }
}
