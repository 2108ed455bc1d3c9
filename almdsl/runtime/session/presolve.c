#include "session/presolve.h"

/* Numbers this close, relative to their size, are apart by rounding alone. */
#define ALM_SAME_BUT_FOR_ROUNDING (16 * ALM_EPSILON)
/* A row may become forcing once others have fixed variables. The rest is left to the method. */
#define ALM_FORCING_PASSES 8

/* A constraint that is the offset plus the sum of coefficients[k] x[variables[k]]. */
typedef struct {
    alm_index count;
    const alm_index *variables;
    const alm_real *coefficients;
    alm_real offset;
    alm_real lower;
    alm_real upper;
} linear_row;

typedef struct {
    alm_index variable;
    alm_real coefficient;
    alm_real lower;
    alm_real upper;
} implied_bounds;

ALM_API void alm_presolve_layout(alm_session *session, alm_arena *arena) {
    const alm_index boxed_rows = session->problem->boxed_row_count;
    session->scratch = alm_take(arena, 7 * (session->n + session->m + 1) + session->n);
    session->entry_mask = alm_take(arena, session->problem->jacobian_starts[session->m + 1]);
    session->reduction.is_dropped = alm_take_indices(arena, session->m);
    session->reduction.forcing_rows = alm_take_indices(arena, boxed_rows);
    session->reduction.forced_by = alm_take_indices(arena, boxed_rows > 0 ? session->n : 0);
}

/* The linear part lists the variables first, and then what depends on inputs alone. */
static linear_row linear_row_of(const alm_session *session, alm_index constraint) {
    const alm_problem *problem = session->problem;
    const alm_index n = session->n;
    const alm_index row =
        problem->slot_count - session->m - 1 + constraint - n - problem->input_count;
    const alm_index first = problem->linear_starts[row];
    linear_row found = {problem->linear_starts[row + 1] - first, problem->linear_columns + first,
                        problem->linear_coefficients + first,    session->evaluator.offsets[row],
                        session->lower[n + constraint],          session->upper[n + constraint]};
    for (; found.variables[found.count - 1] >= n; found.count--)
        found.offset += found.coefficients[found.count - 1] *
                        session->evaluator.slots[found.variables[found.count - 1]];
    return found;
}

static implied_bounds bounds_from_row(const alm_session *session, alm_index constraint) {
    const linear_row row = linear_row_of(session, constraint);
    const alm_real coefficient = row.coefficients[0];
    const alm_real from = (row.lower - row.offset) / coefficient;
    const alm_real to = (row.upper - row.offset) / coefficient;
    const implied_bounds bounds = {row.variables[0], coefficient, coefficient > 0 ? from : to,
                                   coefficient > 0 ? to : from};
    return bounds;
}

static void drop_row(alm_reduction *reduction, alm_index constraint) {
    reduction->kept_count -= !reduction->is_dropped[constraint];
    reduction->is_dropped[constraint] = 1;
}

ALM_API int alm_tighten_box(alm_session *session) {
    alm_reduction *reduction = &session->reduction;
    const alm_index n = session->n;
    alm_real *lower = session->box_lower, *upper = session->box_upper;
    int has_room = 1;
    alm_copy(n, session->lower, lower);
    alm_copy(n, session->upper, upper);
    reduction->forcing_count = reduction->kept_count = 0;
    for (alm_index i = 0; i < session->m; i++) {
        reduction->is_dropped[i] =
            (session->lower[n + i] == -ALM_INFINITY) & (session->upper[n + i] == ALM_INFINITY);
        reduction->kept_count += !reduction->is_dropped[i];
    }
    for (alm_index k = 0; k < session->problem->bound_row_count; k++) {
        const implied_bounds row = bounds_from_row(session, session->problem->bound_rows[k]);
        const alm_index j = row.variable;
        drop_row(reduction, session->problem->bound_rows[k]);
        if (!(row.lower < ALM_INFINITY && row.upper > -ALM_INFINITY))
            continue; /* The row has no value, which its evaluation will show. */
        const alm_real from = alm_clip(row.lower, lower[j], upper[j]);
        has_room &= row.lower <= upper[j] && row.upper >= lower[j];
        upper[j] = alm_clip(row.upper, lower[j], upper[j]);
        lower[j] = from;
    }
    /* Bounds that only rounding keeps apart leave no interior for a barrier. */
    for (alm_index j = 0; j < n; j++)
        if (upper[j] - lower[j] < ALM_SAME_BUT_FOR_ROUNDING * alm_abs(lower[j]))
            upper[j] = lower[j];
    return has_room;
}

/* The bound at which a term is least, for a `side` of 1, or greatest, for -1. */
static alm_real *extreme_of(const alm_session *session, const linear_row *row, alm_index k,
                            alm_real side) {
    return (side * row->coefficients[k] > 0 ? session->box_lower : session->box_upper) +
           row->variables[k];
}

/* Whether the row's least value in the box is its upper limit, or its greatest its lower one. */
static int is_forcing(const alm_session *session, const linear_row *row, alm_real side) {
    alm_real excess = row->offset - (side > 0 ? row->upper : row->lower);
    alm_real terms = alm_abs(excess) + alm_abs(row->offset);
    for (alm_index k = 0; k < row->count && terms < ALM_INFINITY; k++) {
        const alm_real term = row->coefficients[k] * *extreme_of(session, row, k, side);
        excess += term;
        terms += alm_abs(term);
    }
    return terms < ALM_INFINITY && alm_abs(excess) <= ALM_SAME_BUT_FOR_ROUNDING * terms;
}

static void force(alm_session *session, alm_index constraint, const linear_row *row,
                  alm_real side) {
    alm_reduction *reduction = &session->reduction;
    for (alm_index j = 0; reduction->forcing_count == 0 && j < session->n; j++)
        reduction->forced_by[j] = -1;
    for (alm_index k = 0; k < row->count; k++)
        if (!alm_is_fixed(session, row->variables[k])) {
            *extreme_of(session, row, k, -side) = *extreme_of(session, row, k, side);
            reduction->forced_by[row->variables[k]] = constraint;
        }
    /* The side is kept in the sign: c for the upper limit, -1 - c for the lower one. */
    reduction->forcing_rows[reduction->forcing_count++] = side > 0 ? constraint : -1 - constraint;
    drop_row(reduction, constraint);
}

ALM_API void alm_apply_forcing_rows(alm_session *session) {
    const alm_reduction *reduction = &session->reduction;
    alm_index before = -1;
    for (int pass = 0; pass < ALM_FORCING_PASSES && reduction->forcing_count > before; pass++) {
        before = reduction->forcing_count;
        for (alm_index k = 0; k < session->problem->boxed_row_count; k++) {
            const alm_index constraint = session->problem->boxed_rows[k];
            const linear_row row = linear_row_of(session, constraint);
            for (alm_real side = 1; side >= -1 && !reduction->is_dropped[constraint]; side -= 2)
                if (is_forcing(session, &row, side))
                    force(session, constraint, &row, side);
        }
    }
}

/* Of all multipliers that leave the forced variables pressed against their bounds, the one nearest
 * to letting one go is the objective's rate as the constraint is relaxed. */
static void return_forcing_multiplier(const alm_session *session, alm_index signed_row) {
    const alm_index constraint = signed_row >= 0 ? signed_row : -1 - signed_row;
    const alm_real sign = (alm_real)(session->problem->objective_sign * (signed_row >= 0 ? 1 : -1));
    const linear_row row = linear_row_of(session, constraint);
    alm_real *rates = session->result->bound_multipliers;
    alm_real least = row.lower == row.upper ? ALM_INFINITY : 0;
    for (alm_index k = 0; k < row.count; k++)
        if (session->reduction.forced_by[row.variables[k]] == constraint)
            least = alm_min(least, sign * rates[row.variables[k]] / row.coefficients[k]);
    const alm_real multiplier = alm_is_finite(least) ? sign * least : 0;
    session->result->multipliers[constraint] = multiplier;
    for (alm_index k = 0; k < row.count; k++)
        rates[row.variables[k]] -= multiplier * row.coefficients[k];
}

static void return_bound_multiplier(const alm_session *session, alm_index constraint) {
    const alm_result *result = session->result;
    const implied_bounds row = bounds_from_row(session, constraint);
    const alm_index j = row.variable;
    const alm_real rate = result->bound_multipliers[j], unit = session->units[j];
    const alm_real rounding = ALM_SAME_BUT_FOR_ROUNDING * alm_abs(result->variables[j]);
    const int holds_from_below = rate * (alm_real)session->problem->objective_sign > 0;
    if (holds_from_below
            ? row.lower > -ALM_INFINITY && row.lower >= unit * session->box_lower[j]
            : row.upper < ALM_INFINITY && row.upper <= unit * session->box_upper[j] + rounding) {
        result->multipliers[constraint] = rate / row.coefficient;
        result->bound_multipliers[j] = 0;
    }
}

ALM_API void alm_return_multipliers(const alm_session *session) {
    for (alm_index k = session->reduction.forcing_count - 1; k >= 0; k--)
        return_forcing_multiplier(session, session->reduction.forcing_rows[k]);
    for (alm_index k = 0; k < session->problem->bound_row_count; k++)
        return_bound_multiplier(session, session->problem->bound_rows[k]);
}
