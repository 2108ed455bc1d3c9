/* The preparation does all that needs no measurement: derivatives, scales and a factorisation. The
 * feedback moves the variables that the inputs fix, and takes barrier steps on the quadratic model.
 */
#include "drivers/real_time.h"
#include "methods/newton/newton.h"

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

#define ALM_PREPARED_MARK 0x9e7a3ed

/* What a preparation leaves in the workspace besides its arrays. */
typedef struct {
    alm_index mark;
    alm_index bound_count;
    alm_real barrier;
    alm_real shift;
    alm_real earlier_objective; /* Tells the result that it was made for from others. */
} preparation;

static void lay_out(alm_newton *newton, alm_session *session, const alm_problem *problem,
                    const alm_options *options, alm_arena workspace, alm_result *result) {
    alm_session_layout(session, problem, &workspace);
    session->options = *options;
    session->result = result;
    memset(newton, 0, sizeof *newton);
    alm_newton_layout(newton, session, &workspace);
    newton->state.penalty.dual_regularisation = ALM_FIRST_REGULARISATION;
}

static int is_a_start(const alm_session *session) {
    const alm_result *earlier = session->result;
    return alm_has_sizes(session) && alm_all_finite(session->n, earlier->variables) &&
           alm_all_finite(session->m, earlier->multipliers);
}

/* Hold each kink that is a pair to the piece that the result is on, which then goes on beyond the
 * kink. Returns 0 if the model has `complements`, whose sides one linearisation cannot choose. */
static int follow_pieces(alm_session *session) {
    const alm_problem *problem = session->problem;
    const alm_real *point = session->result->variables;
    if (problem->stand_in_count > 0)
        return !alm_has_pairs(session);
    for (alm_index k = 0; k < 3 * problem->pair_count; k += 3) {
        const alm_index *pair = problem->pairs + k;
        const int larger = point[pair[1]] > point[pair[0]];
        if (session->upper[session->n + pair[2]] != 0)
            continue;
        session->lower[pair[larger]] = -ALM_INFINITY;
        session->upper[pair[1 - larger]] = 0;
        session->upper[session->n + pair[2]] = ALM_INFINITY;
    }
    return 1;
}

/* Returns ALM_RUNNING, or what is wrong with the inputs. */
static int take_box(alm_session *session, const alm_real *inputs) {
    if (!alm_take_inputs(session, inputs) || !is_a_start(session))
        return ALM_INVALID_INPUT;
    if (ALM_HAS_KINKS && !follow_pieces(session))
        return ALM_INVALID_INPUT;
    if (!alm_tighten_box(session))
        return ALM_INFEASIBLE;
    alm_apply_forcing_rows(session);
    alm_set_units(session, 0);
    return ALM_RUNNING;
}

/* On the central path each bound keeps mu from the objective. */
static alm_real barrier_for_gain(const alm_newton *newton, alm_real gain) {
    return ALM_REAL_TIME_LOSS * gain / (alm_real)(newton->bound_count + 1);
}

static alm_real least_barrier(const alm_newton *newton) {
    const alm_real terms = alm_terms_of(newton->session, newton->m);
    const alm_real size = alm_min(alm_abs(newton->point.objective),
                                  terms * alm_abs(newton->session->scales[newton->m]));
    return alm_clip(barrier_for_gain(newton, size), ALM_LEAST_REAL_TIME_BARRIER,
                    ALM_LARGEST_WARM_BARRIER);
}

static int factorise(alm_newton *newton) {
    alm_real shift = newton->kkt.shift;
    alm_set_diagonal(newton);
    for (int tries = 0; tries < ALM_REAL_TIME_SHIFTS; tries++) {
        if (alm_kkt_factorise(&newton->kkt, shift))
            return 1;
        shift = alm_max(ALM_REAL_TIME_SHIFT_GROWTH * shift, ALM_FIRST_SHIFT);
    }
    return 0;
}

/* The variables that inputs fix stay as predicted, since the measurement is still to come. */
static int linearise(alm_newton *newton, const alm_real *inputs) {
    alm_session *session = newton->session;
    const alm_real *predicted = session->result->variables;
    const int status = take_box(session, inputs);
    memset(newton->stopped, 0, sizeof(alm_stopped_solve));
    if (status != ALM_RUNNING)
        return status;
    for (alm_index j = 0; j < newton->n; j++)
        if (alm_is_fixed(session, j))
            session->box_lower[j] = session->box_upper[j] = predicted[j] / session->units[j];
    session->result->notes = 0;
    if (!alm_start_at_earlier(newton) || session->result->notes & ALM_MOVED_START)
        return ALM_EVALUATION_ERROR;
    alm_copy(newton->n, newton->point.w, newton->origin);
    newton->state.barrier.weight = least_barrier(newton);
    alm_centre_on_path(newton, newton->state.barrier.weight);
    newton->kkt.shift = 0;
    if (!factorise(newton))
        return ALM_STALLED;
    const preparation done = {ALM_PREPARED_MARK, newton->bound_count, newton->state.barrier.weight,
                              newton->kkt.shift, session->result->objective};
    memcpy(newton->stopped, &done, sizeof done);
    return ALM_RUNNING;
}

ALM_API int alm_prepare(const alm_problem *problem, const alm_options *options,
                        const alm_real *inputs, alm_arena workspace, const alm_result *earlier) {
    alm_session session;
    alm_newton newton;
    alm_result unchanged = *earlier;
    lay_out(&newton, &session, problem, options, workspace, &unchanged);
    const int status = linearise(&newton, inputs);
    return status == ALM_RUNNING ? ALM_ITERATION_LIMIT : status;
}

static int has_same_curved_inputs(const alm_session *session, const alm_real *inputs) {
    const alm_problem *problem = session->problem;
    for (alm_index k = 0; k < problem->curved_input_count; k++) {
        const alm_index input = problem->curved_inputs[k];
        if (inputs[input] != session->evaluator.slots[session->n + input])
            return 0;
    }
    return 1;
}

/* Put the fixed unknowns at their values. Returns whether the others have the bounds they had. */
static int take_bounds(alm_newton *newton, alm_index bound_count) {
    const alm_session *session = newton->session;
    alm_real *w = newton->point.w, *earlier_bounds = newton->trial.gaps;
    alm_copy(bound_count, newton->bounds, earlier_bounds);
    alm_list_bounds(newton);
    int are_same = newton->bound_count == bound_count &&
                   !memcmp(earlier_bounds, newton->bounds, (size_t)bound_count * sizeof *w);
    for (alm_index k = 0; k < newton->n + newton->m; k++) {
        const alm_index row = k - newton->n;
        const int is_fixed = newton->lower[k] == newton->upper[k];
        w[k] = is_fixed ? newton->lower[k] : w[k];
        are_same &= row < 0 ? is_fixed == (newton->kkt.diagonal[k] == ALM_HOLD)
                            : session->reduction.is_dropped[row] == (session->scales[row] == 0);
    }
    return are_same;
}

/* Returns whether the preparation serves for these inputs. Its mark is removed. */
static int resume_preparation(alm_newton *newton, const alm_real *inputs, int checks_inputs) {
    alm_session *session = newton->session;
    preparation done;
    memcpy(&done, newton->stopped, sizeof done);
    memset(newton->stopped, 0, sizeof done);
    if (done.mark != ALM_PREPARED_MARK || done.bound_count < 0 ||
        done.bound_count > session->problem->bound_capacity ||
        memcmp(&done.earlier_objective, &session->result->objective, sizeof(alm_real)) ||
        (checks_inputs && !has_same_curved_inputs(session, inputs)))
        return 0;
    newton->state.barrier.weight = done.barrier;
    newton->kkt.shift = done.shift;
    return take_box(session, inputs) == ALM_RUNNING && take_bounds(newton, done.bound_count);
}

/* The gradient follows the move from where the derivatives are, by the Hessian. */
static void follow_move(alm_newton *newton) {
    const alm_problem *problem = newton->session->problem;
    const alm_real *hessian = newton->session->evaluator.hessian;
    alm_real *move = newton->solution;
    for (alm_index row = 0; row < newton->n; row++) {
        alm_real change = 0;
        move[row] = newton->point.w[row] - newton->origin[row];
        for (alm_index k = problem->hessian_starts[row]; k < problem->hessian_starts[row + 1];
             k++) {
            const alm_index column = problem->hessian_columns[k];
            change += hessian[k] * move[column];
            if (move[row] != 0 && column != row)
                newton->gradient[column] += hessian[k] * move[row];
        }
        newton->gradient[row] += change;
    }
}

/* The step's own equations give the new gradient and residuals. Returns the shorter of the two
 * lengths, that of the point and that of the duals. */
static alm_real move_along_step(alm_newton *newton) {
    const alm_index n = newton->n, m = newton->m;
    const alm_real barrier = newton->state.barrier.weight, *step = newton->step;
    alm_point *point = &newton->point;
    alm_real *dual_steps = newton->trial.gaps, steepest = 0, steepest_dual = 0;
    for (alm_index k = 0; k < newton->bound_count; k++) {
        const alm_real growth = newton->signs[k] * step[newton->bounded[k]] / point->gaps[k];
        dual_steps[k] = barrier / point->gaps[k] - newton->duals[k] * (1 + growth);
        steepest = alm_max(steepest, -growth);
        steepest_dual = alm_max(steepest_dual, -dual_steps[k] / newton->duals[k]);
    }
    const alm_real length = 1 / alm_max(1, steepest / ALM_REAL_TIME_FRACTION);
    const alm_real dual_length = 1 / alm_max(1, steepest_dual / ALM_REAL_TIME_FRACTION);
    for (alm_index k = 0; k < newton->bound_count; k++) {
        point->gaps[k] += length * newton->signs[k] * step[newton->bounded[k]];
        newton->duals[k] += dual_length * dual_steps[k];
    }
    for (alm_index j = 0; j < n; j++)
        newton->gradient[j] -= length * (newton->pull[j] + newton->kkt.diagonal[j] * step[j]);
    alm_add_scaled(n + m, length, step, point->w);
    for (alm_index i = 0; i < m; i++) {
        const alm_real change = step[n + m + i],
                       offset = point->y[i] + change - newton->estimates[i];
        point->residuals[i] +=
            length * (newton->state.penalty.dual_regularisation * offset - point->residuals[i]);
        point->y[i] += length * change;
        newton->gradient[n + i] = -point->y[i];
    }
    return alm_min(length, dual_length);
}

/* Where the linearised constraints cannot all hold, their multipliers run away. A milder penalty
 * then finds a compromise. */
static int soften_if_infeasible(alm_newton *newton) {
    alm_outer_iteration *penalty = &newton->state.penalty;
    const alm_real ordinary =
        ALM_REAL_TIME_MULTIPLIER_GROWTH * alm_max(1, alm_largest(newton->m, newton->estimates));
    if (alm_largest(newton->m, newton->point.y) <= ordinary)
        return 0;
    penalty->dual_regularisation = alm_max(
        penalty->dual_regularisation, alm_largest(newton->m, newton->point.residuals) / ordinary);
    return 1;
}

/* A step that is cut short has met bounds that were far off, and a larger mu leads past them.
 * Returns whether any step was taken. */
static int solve_quadratic_model(alm_newton *newton) {
    alm_index *count = &newton->session->result->inner_iterations;
    alm_real *barrier = &newton->state.barrier.weight, least = *barrier;
    int is_solved = 0, is_softened = 0;
    alm_copy(newton->m, newton->point.y, newton->estimates);
    alm_set_diagonal(newton);
    for (; !is_solved && *count < newton->session->options.max_iterations; ++*count) {
        if ((*count > 0 && !factorise(newton)) ||
            !(alm_solve_step(newton, newton->point.residuals) < ALM_REAL(0.5)))
            break;
        const alm_real gain = alm_abs(alm_dot(newton->n + newton->m, newton->pull, newton->step));
        const alm_real length = move_along_step(newton);
        const alm_real kept = alm_dot(newton->bound_count, newton->point.gaps, newton->duals);
        const alm_real mean = kept / (alm_real)(newton->bound_count + 1);
        least = alm_max(least, alm_min(barrier_for_gain(newton, gain), ALM_LARGEST_WARM_BARRIER));
        is_solved = length == 1 && mean <= ALM_REAL_TIME_SLACK * least;
        is_softened |= length < 1 && soften_if_infeasible(newton);
        if (!is_solved)
            *barrier = alm_clip(length < ALM_FAIR_STEP ? 10 * mean : mean / 10, least,
                                ALM_LARGEST_RAISED_BARRIER);
    }
    /* Such multipliers would spoil the next step's Hessian. */
    if (is_softened)
        alm_copy(newton->m, newton->estimates, newton->point.y);
    return *count > 0;
}

static int store_step(alm_newton *newton) {
    alm_session *session = newton->session;
    alm_real *w = newton->point.w;
    for (alm_index j = 0; j < newton->n; j++)
        w[j] = alm_clip(w[j], newton->lower[j], newton->upper[j]);
    if (!alm_evaluate_following(session, w))
        return ALM_EVALUATION_ERROR;
    for (alm_index i = 0; i < newton->m; i++)
        session->evaluator.output_weights[i] = session->scales[i] * newton->point.y[i];
    session->evaluator.output_weights[newton->m] = session->scales[newton->m];
    const alm_residuals untested = {.feasibility = alm_violation(session),
                                    .stationarity = ALM_REAL(NAN),
                                    .complementarity = ALM_REAL(NAN)};
    alm_copy(newton->n, newton->gradient, session->scratch);
    alm_store_point(session, &untested);
    session->result->notes = ALM_REAL_TIME_STEP;
    session->result->penalty = 1 / newton->state.penalty.dual_regularisation;
    session->result->barrier = newton->state.barrier.weight / alm_abs(session->scales[newton->m]);
    return ALM_ITERATION_LIMIT;
}

static int feed_back(alm_newton *newton, const alm_real *inputs) {
    if (!resume_preparation(newton, inputs, 1)) {
        const int status = linearise(newton, inputs);
        if (status != ALM_RUNNING)
            return status;
        resume_preparation(newton, inputs, 0);
    }
    if (!alm_evaluate(&newton->session->evaluator, newton->point.w))
        return ALM_EVALUATION_ERROR;
    alm_set_residuals(newton, &newton->point);
    follow_move(newton);
    return solve_quadratic_model(newton) ? store_step(newton) : ALM_STALLED;
}

ALM_API void alm_feed_back(const alm_problem *problem, const alm_options *options,
                           const alm_real *inputs, alm_arena workspace, alm_result *result) {
    alm_session session;
    alm_newton newton;
    lay_out(&newton, &session, problem, options, workspace, result);
    result->notes = result->outer_iterations = result->inner_iterations = 0;
    result->feasibility_iterations = 0;
    result->status = options->max_iterations > 0 ? feed_back(&newton, inputs) : ALM_INVALID_INPUT;
    if (ALM_HAS_KINKS && problem->pair_count > 0) /* The pieces that were followed end again. */
        alm_take_inputs(&session, inputs);
    if (result->status == ALM_ITERATION_LIMIT)
        alm_complete_result(&session);
    alm_count_work(&session);
}
