/* What the starts, bounds, values and limits say of the sizes. */
#include "session/units/fit.h"

/* The weights of the evidence, beside 1 for an entry of the Jacobian, a value or a limit. */
#define ALM_START_WEIGHT 3
#define ALM_UNIT_START_WEIGHT ALM_REAL(0.5)
#define ALM_BOUND_WEIGHT ALM_REAL(0.5)

enum { ALM_SIZE_IS, ALM_SIZE_AT_LEAST, ALM_SIZE_AT_MOST };

/* A limit that a size keeps to with room to spare, such as 1e20 or 1e-12, says even less. */
static void add_evidence(alm_fit *fit, alm_index unknown, alm_real number, int kind,
                         alm_real weight) {
    if (!alm_has_magnitude(number))
        return;
    const alm_real misfit = alm_magnitude(number) - fit->logs[unknown];
    const alm_real trust = alm_misfit_weight(fit, misfit);
    const int is_loose = kind == (misfit > 0 ? ALM_SIZE_AT_MOST : ALM_SIZE_AT_LEAST);
    weight *= is_loose ? trust * trust * trust : trust;
    fit->diagonal[unknown] += weight;
    fit->right[unknown] += weight * misfit;
}

static void add_limits(alm_fit *fit, alm_index unknown, alm_real lower, alm_real upper,
                       alm_real weight) {
    if (lower == upper) {
        add_evidence(fit, unknown, lower, ALM_SIZE_IS, weight);
        return;
    }
    add_evidence(fit, unknown, lower, lower > 0 ? ALM_SIZE_AT_LEAST : ALM_SIZE_AT_MOST, weight);
    add_evidence(fit, unknown, upper, upper < 0 ? ALM_SIZE_AT_LEAST : ALM_SIZE_AT_MOST, weight);
}

ALM_API alm_real alm_telling_start(const alm_fit *fit, alm_index variable) {
    const alm_real start = fit->start[variable];
    return start == alm_clip(start, fit->session->box_lower[variable],
                             fit->session->box_upper[variable])
               ? start
               : 0;
}

/* A small start may only be keeping clear of zero, and a start of 1 is seldom a considered one. */
static void add_variable(alm_fit *fit, alm_index j) {
    const alm_real start = alm_telling_start(fit, j);
    add_evidence(fit, j, start, ALM_SIZE_AT_LEAST,
                 alm_abs(start) == 1 ? ALM_UNIT_START_WEIGHT : ALM_START_WEIGHT);
    add_limits(fit, j, fit->session->box_lower[j], fit->session->box_upper[j], ALM_BOUND_WEIGHT);
}

static void add_row_of_model(alm_fit *fit, alm_index row) {
    const alm_session *session = fit->session;
    const alm_index own = session->n + row, *starts = session->problem->jacobian_starts + row;
    const alm_real offset = alm_offset_of(session, row),
                   value = session->evaluator.outputs[row] - offset;
    const alm_real terms = alm_abs(offset) + alm_terms_of(session, row);
    if (!(alm_abs(value) < ALM_CANCELLED * terms))
        add_evidence(fit, own, value, ALM_SIZE_AT_LEAST, 1);
    if (row == session->m)
        return;
    const alm_real lower = session->lower[own] - offset, upper = session->upper[own] - offset;
    const alm_real needed = alm_clip(0, lower, upper);
    add_limits(fit, own, lower, upper, 1);
    /* The variables must grow to meet this limit, whatever all their starts say. */
    if (alm_abs(needed) > 10 * (alm_abs(value) + terms))
        add_evidence(fit, own, needed, ALM_SIZE_AT_LEAST, (alm_real)(starts[1] - starts[0]));
}

ALM_API void alm_weigh_evidence(alm_fit *fit) {
    const alm_index n = fit->session->n, size = n + fit->session->m + 1;
    alm_fill(size, ALM_FIT_RIDGE, fit->diagonal);
    alm_fill(size, 0, fit->right);
    for (alm_index k = 0; k < size; k++)
        if (fit->is_open[k] != 0 && k < n)
            add_variable(fit, k);
        else if (fit->is_open[k] != 0)
            add_row_of_model(fit, k - n);
}
