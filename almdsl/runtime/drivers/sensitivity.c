/* With the active bounds and constraints held, the optimality conditions F(x, y, p) = 0 give
 * K [dx; dy] = -dF/dp, with one factorisation for all inputs. dF/dp is a central difference of the
 * exact gradients at the solution, so nothing is solved again and no kernel is added. */
#include "drivers/sensitivity.h"
#include "methods/newton/newton.h"

#define ALM_FIRST_STEP ALM_BY_PRECISION(1e-4, 2e-2)
#define ALM_STEP_DIVISOR ALM_BY_PRECISION(10, 4)
#define ALM_STEP_ROUNDS 16
/* Two differences that agree to the first end the search; below the second, they are near. */
#define ALM_AGREEMENT ALM_BY_PRECISION(1e-6, 1e-3)
#define ALM_ROUGH_AGREEMENT ALM_BY_PRECISION(1e-3, 3e-2)
#define ALM_REGULARISATION ALM_BY_PRECISION(1e-9, 1e-5)
#define ALM_PROXIMAL_ROUNDS 4

/* This borrows the arrays of the Newton method. `side` is -1 or 1 for an unknown that its lower or
 * upper bound holds, and else 0. */
typedef struct {
    alm_newton newton;
    alm_real *point; /* The solution, in the method's units. */
    alm_real *side;
    alm_real *first_box; /* The bound that holds each variable, for the inputs as given. */
    alm_real *moves;     /* The rates of variables that follow their bounds, */
    alm_real *bends;     /* and how those rates differ between the two sides. */
    alm_real *previous;  /* The difference for the last step tried. */
} linearisation;

static int evaluate_at(linearisation *at, const alm_real *variables) {
    alm_session *session = at->newton.session;
    const int is_defined =
        alm_evaluate(&session->evaluator, variables) && alm_differentiate_free(session);
    alm_weighted_gradient(&session->evaluator, session->evaluator.output_weights,
                          at->newton.gradient);
    return is_defined;
}

/* Fix the smaller member of each pair at zero, and drop their product. */
static void keep_branch(alm_session *session) {
    const alm_index *pairs = session->problem->pairs;
    const alm_real *values = session->result->variables;
    for (alm_index k = 0; ALM_HAS_KINKS && k < 3 * session->problem->pair_count; k += 3)
        if (session->upper[session->n + pairs[k + 2]] == 0) {
            session->upper[pairs[k + (values[pairs[k + 1]] < values[pairs[k]])]] = 0;
            session->upper[session->n + pairs[k + 2]] = ALM_INFINITY;
        }
}

static void set_inputs(alm_session *session, const alm_real *inputs, alm_index changed,
                       alm_real by) {
    alm_real *slots = session->evaluator.slots + session->n;
    alm_copy(session->problem->input_count, inputs, slots);
    if (by != 0)
        slots[changed] += by;
    alm_take_inputs(session, slots);
    keep_branch(session);
    alm_tighten_box(session);
    alm_set_units(session, 0);
}

/* A solution of another method, or one that was filled in by hand, has no sizes. The solution is
 * constant, so they are then found in the workspace. */
static void set_inputs_and_sizes(linearisation *at, const alm_real *inputs) {
    alm_session *session = at->newton.session;
    if (!alm_has_sizes(session)) {
        session->result->typical_sizes = at->newton.lower;
        alm_fill(session->n + 1, 1, session->result->typical_sizes);
        set_inputs(session, inputs, 0, 0);
        alm_set_units(session, 1);
        alm_find_sizes(session, &at->newton.kkt.factor, session->start, at->point, 0);
    }
    set_inputs(session, inputs, 0, 0);
}

static int find_active_set(linearisation *at) {
    alm_newton *newton = &at->newton;
    const alm_session *session = newton->session;
    const alm_index n = newton->n;
    const alm_real faint = 3 * alm_sqrt(session->options.tolerance);
    int degeneracy = 0;
    for (alm_index k = 0; k < n + newton->m; k++) {
        const int is_presolved = k >= n && session->scales[k - n] == 0;
        const alm_real scale = k < n || is_presolved ? 1 : session->scales[k - n];
        const alm_real value = k < n ? at->point[k] : scale * session->evaluator.outputs[k - n];
        const alm_real lower = k < n ? session->box_lower[k] : scale * session->lower[k];
        const alm_real upper = k < n ? session->box_upper[k] : scale * session->upper[k];
        const alm_real force =
            alm_abs(k < n ? newton->gradient[k] : session->evaluator.output_weights[k - n] / scale);
        const alm_real gap = alm_min(value - lower, upper - value) / alm_max(1, alm_abs(value));
        const int is_active = !is_presolved && (lower == upper || gap < force);
        const int is_at_lower =
            k < n && lower == upper ? newton->gradient[k] >= 0 : value - lower <= upper - value;
        at->side[k] = !is_active ? 0 : is_at_lower ? -1 : 1;
        if (!is_presolved && lower < upper && alm_max(gap, force) < faint)
            degeneracy |= ALM_WEAKLY_ACTIVE;
        if (k < n)
            at->first_box[k] = at->side[k] < 0 ? lower : upper;
        newton->kkt.diagonal[k] = k >= n ? -ALM_REGULARISATION : is_active ? ALM_HOLD : 0;
        if (k >= n && !is_active)
            newton->session->scales[k - n] = session->evaluator.output_weights[k - n] = 0;
    }
    return degeneracy;
}

/* The auxiliary of a kink in a slack constraint is free, but that is no freedom of the model's. */
static void hold_idle_auxiliaries(linearisation *at, const alm_index *lines, alm_index count) {
    alm_real *diagonal = at->newton.kkt.diagonal;
    for (alm_index k = 0; k < 2 * count; k += 2)
        diagonal[lines[k]] = ALM_HOLD;
    for (alm_index k = 0; k < 2 * count; k += 2)
        if (at->side[lines[k]] == 0 && (at->side[at->newton.n + lines[k + 1]] != 0 ||
                                        at->newton.session->reduction.is_dropped[lines[k + 1]]))
            diagonal[lines[k]] = 0;
}

/* Solves without the regularisation, which each round centres on the last solution. Returns whether
 * the rounds settled, as they do unless the matrix is singular in a way that matters. */
static int solve_exactly(linearisation *at) {
    alm_newton *newton = &at->newton;
    const alm_index n = newton->n, size = n + newton->m;
    alm_real change = 0;
    alm_fill(size, 0, newton->solution);
    for (int round = 0; round < ALM_PROXIMAL_ROUNDS; round++) {
        for (alm_index k = 0; k < size; k++) {
            newton->session->scratch[k] = newton->solution[k];
            newton->pull[k] =
                newton->right[k] +
                newton->solution[k] * (k < n ? newton->kkt.shift : -ALM_REGULARISATION);
        }
        alm_kkt_solve(&newton->kkt, newton->pull, newton->solution, ALM_EPSILON);
        alm_add_scaled(size, -1, newton->solution, newton->session->scratch);
        change = alm_largest(size, newton->session->scratch);
    }
    return change <= alm_largest(size, newton->solution) / 100;
}

static int test_regularity(linearisation *at) {
    alm_newton *newton = &at->newton;
    const alm_index n = newton->n;
    int degeneracy = alm_kkt_factorise(&newton->kkt, ALM_REGULARISATION) ? 0 : ALM_NOT_ISOLATED;
    if (degeneracy && !alm_kkt_factorise(&newton->kkt, alm_sqrt(ALM_REGULARISATION)))
        alm_kkt_factorise(&newton->kkt, 1);
    for (int of_constraints = 0; of_constraints < 2; of_constraints++) {
        for (alm_index k = 0; k < n + newton->m; k++)
            newton->right[k] = (k >= n) == of_constraints && (at->side[k] != 0) == of_constraints
                                   ? alm_irregular(k)
                                   : 0;
        if (!solve_exactly(at))
            degeneracy |= of_constraints ? ALM_DEPENDENT : ALM_NOT_ISOLATED;
    }
    return degeneracy;
}

/* Adds weight times F, for changed inputs and with active variables following their bounds, to the
 * right side, and returns weight times the Lagrangian. */
static alm_real add_conditions(linearisation *at, alm_real weight) {
    alm_newton *newton = &at->newton;
    const alm_session *session = newton->session;
    const alm_real *weights = session->evaluator.output_weights,
                   *outputs = session->evaluator.outputs;
    const alm_index n = newton->n, m = newton->m;
    for (alm_index j = 0; j < n; j++) {
        const alm_real bound = at->side[j] < 0 ? session->box_lower[j] : session->box_upper[j];
        const alm_real move = at->side[j] == 0 ? 0 : bound - at->first_box[j];
        newton->point.w[j] = at->point[j] + move;
        at->moves[j] += weight * move;
        at->bends[j] += alm_abs(weight) * move;
    }
    if (!evaluate_at(at, newton->point.w))
        weight = ALM_REAL(NAN);
    alm_real lagrangian = weights[m] * outputs[m];
    for (alm_index j = 0; j < n; j++)
        newton->right[j] -= at->side[j] == 0 ? weight * newton->gradient[j] : 0;
    for (alm_index i = 0; i < m; i++)
        if (at->side[n + i] != 0) {
            const alm_real excess =
                outputs[i] - (at->side[n + i] < 0 ? session->lower : session->upper)[n + i];
            newton->right[n + i] -= weight * newton->session->scales[i] * excess;
            lagrangian += weights[i] * excess;
        }
    return weight * lagrangian;
}

/* Sets the right side and the moves from a central difference, and returns the objective's rate. */
static alm_real difference(linearisation *at, const alm_real *inputs, alm_index input,
                           alm_real step) {
    alm_newton *newton = &at->newton;
    alm_real rate = 0;
    alm_fill(newton->n, 0, at->moves);
    alm_fill(newton->n, 0, at->bends);
    alm_fill(newton->n + newton->m, 0, newton->right);
    for (int sign = -1; sign <= 1; sign += 2) {
        set_inputs(newton->session, inputs, input, (alm_real)sign * step);
        rate += add_conditions(at, (alm_real)sign / (2 * step));
    }
    return rate;
}

/* How far the difference is from the previous one, relative to its size; it then replaces that. */
static alm_real disagreement(linearisation *at, alm_real rate) {
    const alm_index n = at->newton.n, size = n + at->newton.m;
    alm_real gap = 0, largest = 0;
    for (alm_index k = 0; k <= size; k++) {
        const alm_real entry = k == size ? rate : at->newton.right[k] + (k < n ? at->moves[k] : 0);
        const alm_real change = alm_abs(entry - at->previous[k]);
        gap = alm_is_finite(change) ? alm_max(gap, change) : ALM_INFINITY;
        largest = alm_is_finite(entry) ? alm_max(largest, alm_abs(entry)) : largest;
        at->previous[k] = entry;
    }
    return gap == 0 ? 0 : gap / largest;
}

/* An input's size does not tell the scale on which the model bends with it. So the step shrinks
 * until two differences agree, or until rounding drives them apart again. */
static alm_real settled_difference(linearisation *at, const alm_real *inputs, alm_index input) {
    const alm_real size = alm_abs(inputs[input]);
    alm_real step = alm_is_finite(size) ? ALM_FIRST_STEP * alm_max(1, size) : 1;
    alm_real best_step = step, least = ALM_INFINITY;
    alm_fill(at->newton.n + at->newton.m + 1, ALM_INFINITY, at->previous);
    for (int round = 0; round < ALM_STEP_ROUNDS; round++, step /= ALM_STEP_DIVISOR) {
        /* A step that the input can represent, so that the divisor is exact. */
        const alm_real exact = alm_is_finite(size) ? (size + step) - size : step;
        if (round > 0 && exact <= 100 * ALM_EPSILON * size)
            break;
        const alm_real rate = difference(at, inputs, input, exact), gap = disagreement(at, rate);
        if (gap <= ALM_AGREEMENT)
            return rate;
        if (gap >= least && least < ALM_ROUGH_AGREEMENT)
            break;
        best_step = gap < least ? exact : best_step;
        least = alm_min(gap, least);
    }
    return difference(at, inputs, input, best_step);
}

ALM_API int alm_sensitivity(const alm_problem *problem, const alm_options *options,
                            const alm_real *inputs, alm_arena workspace, const alm_result *solution,
                            alm_real *variable_rates, alm_real *objective_rates) {
    alm_session session;
    alm_result counts = *solution;
    linearisation at;
    alm_session_layout(&session, problem, &workspace);
    alm_newton_layout(&at.newton, &session, &workspace);
    const alm_index n = session.n, m = session.m;
    alm_real *weights = session.evaluator.output_weights;
    session.options = *options;
    session.result = &counts;
    at.point = at.newton.origin;
    at.side = at.newton.trial.w;
    at.first_box = at.newton.step;
    at.bends = at.newton.saved_step;
    at.previous = session.scratch;

    set_inputs_and_sizes(&at, inputs);
    for (alm_index j = 0; j < n; j++)
        at.point[j] = solution->variables[j] / session.units[j];
    alm_fill(m, 0, weights);
    weights[m] = 1;
    evaluate_at(&at, at.point);
    alm_choose_scales(&session, session.scales);
    weights[m] = session.scales[m];
    for (alm_index i = 0; i < m; i++)
        weights[i] = session.scales[i] == 0 ? 0 : -weights[m] * solution->multipliers[i];
    evaluate_at(&at, at.point);
    int degeneracy = find_active_set(&at);
    if (ALM_HAS_KINKS) {
        hold_idle_auxiliaries(&at, problem->maxima, problem->maximum_count);
        hold_idle_auxiliaries(&at, problem->cones, problem->cone_count);
    }
    degeneracy |= test_regularity(&at);

    for (alm_index k = 0; k < problem->input_count; k++) {
        alm_real *rates = variable_rates + (size_t)k * (size_t)problem->written_variable_count;
        at.moves = n > problem->written_variable_count ? session.with_auxiliaries : rates;
        objective_rates[k] = settled_difference(&at, inputs, k) / weights[m];
        /* Two bounds hold one variable, and this input moves only one of them. */
        for (alm_index j = 0; j < n; j++)
            if (alm_abs(at.bends[j]) > alm_max(alm_abs(at.moves[j]) / 2, ALM_ROUGH_AGREEMENT))
                degeneracy |= ALM_DEPENDENT;
        set_inputs(&session, inputs, k, 0);
        evaluate_at(&at, at.point);
        solve_exactly(&at);
        for (alm_index j = 0; j < problem->written_variable_count; j++)
            rates[j] = session.units[j] * (at.moves[j] + at.newton.solution[j]);
    }
    return degeneracy;
}
