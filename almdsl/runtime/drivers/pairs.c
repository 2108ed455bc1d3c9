/* Complementarity, as a sequence of smooth solves. A pair is a, b >= 0 with a b = 0, and a *branch*
 * fixes one member of each at zero.
 *
 * Solves with a b <= t, for a falling t, lead to a branch. That is solved exactly. Where both
 * members of some pairs are then zero, other branches meet at the point, and are searched. */
#include "drivers/drivers.h"
#include "session/auxiliaries.h"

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

/* A pair's side is the place of the member that is fixed, or one of these. */
enum { ALM_RELAXED = 2, ALM_NOT_A_PAIR };

typedef struct {
    alm_session *session;
    alm_arena arena;
    alm_options asked;
    alm_real relaxation; /* t */
    alm_index limit;     /* The status, once a limit of the caller's is reached; else 0. */
    alm_result kept;
    alm_index kept_doubts;
    alm_index trials;
    alm_real *start;
    alm_index
        *sides; /* Three choices of a side for each pair: that in use, and two to go back to. */
} pairing;

static alm_index pair_count(const pairing *of) {
    return of->session->problem->pair_count;
}

static alm_index member_of(const alm_session *session, alm_index pair, alm_index place) {
    return session->problem->pairs[3 * pair + place];
}

static alm_real *product_limit(const alm_session *session, alm_index pair) {
    return session->upper + session->n + member_of(session, pair, 2);
}

/* The paper's method has no sizes. */
static alm_real size_in(const alm_session *session, const alm_result *result, alm_index place) {
    const alm_real size = alm_is_paper(session->problem) ? 1 : result->typical_sizes[place];
    return size > 0 ? size : 1;
}

static alm_real relative_value(const pairing *of, alm_index pair, alm_index place) {
    const alm_session *session = of->session;
    const alm_index j = member_of(session, pair, place);
    return alm_max(session->result->variables[j], 0) / size_in(of->session, session->result, j);
}

static alm_index smaller_side(const pairing *of, alm_index pair) {
    return relative_value(of, pair, 1) < relative_value(of, pair, 0);
}

static void fix_side(alm_session *session, alm_index pair, alm_index side) {
    session->upper[member_of(session, pair, side)] = 0;
    *product_limit(session, pair) = ALM_INFINITY;
}

/* ---- One smooth solve, and the result that is kept beside it */

static void keep_result(pairing *of) {
    alm_copy_result(of->session, of->session->result, &of->kept);
    of->kept_doubts = of->session->doubts;
}

static void return_to_kept(pairing *of) {
    alm_copy_result(of->session, &of->kept, of->session->result);
    of->session->doubts = of->kept_doubts;
}

/* From the result, with the sides as they are, in at most so many iterations if that is not 0. */
static int solve_smooth(pairing *of, alm_index start, alm_real tolerance, alm_index most) {
    alm_session *session = of->session;
    alm_result *result = session->result;
    const alm_index used = result->inner_iterations + result->feasibility_iterations;
    const int is_capped = most > 0 && most < of->asked.max_iterations - used;
    if (of->limit)
        return of->limit;
    alm_take_inputs(session, session->inputs);
    for (alm_index k = 0; k < pair_count(of); k++)
        if (of->sides[k] < ALM_RELAXED)
            fix_side(session, k, of->sides[k]);
        else if (of->sides[k] == ALM_RELAXED)
            *product_limit(session, k) = of->relaxation;
    alm_copy(session->n, result->variables, session->start);
    if (start < ALM_START_WARM) {
        alm_fill(session->m, 0, result->multipliers);
        result->penalty = result->barrier = 0;
    }
    alm_forget_best(session);
    session->options.start = start;
    session->options.tolerance = alm_max(tolerance, of->asked.tolerance);
    session->options.acceptable_tolerance = alm_max(tolerance, of->asked.acceptable_tolerance);
    session->options.max_iterations = is_capped ? used + most : of->asked.max_iterations;
    result->notes &= ALM_MOVED_START;
    alm_arena arena = of->arena;
    const int status = alm_run_method(session, &arena);
    session->earlier_feasibility = result->feasibility;
    if (status == ALM_TIME_LIMIT || (status == ALM_ITERATION_LIMIT && !is_capped))
        of->limit = status;
    return status == ALM_ITERATION_LIMIT && is_capped ? ALM_STALLED : status;
}

static int try_sides(pairing *of) {
    return solve_smooth(of, ALM_START_WARM, 0, ALM_BRANCH_ITERATIONS(of->session->problem));
}

static void choose_branch(pairing *of) {
    for (alm_index k = 0; k < pair_count(of); k++)
        if (of->sides[k] != ALM_NOT_A_PAIR)
            of->sides[k] = smaller_side(of, k);
}

/* ---- Finding a branch */

static void relax_all(pairing *of) {
    for (alm_index k = 0; k < pair_count(of); k++)
        if (of->sides[k] != ALM_NOT_A_PAIR)
            of->sides[k] = ALM_RELAXED;
}

/* The relaxed pair that is furthest from holding, or -1, and how far that is. */
static alm_index most_open(const pairing *of, alm_real *opening) {
    alm_index found = -1;
    *opening = 0;
    for (alm_index k = 0; k < pair_count(of); k++) {
        const alm_real own = relative_value(of, k, smaller_side(of, k));
        if (of->sides[k] == ALM_RELAXED && (found < 0 || own > *opening)) {
            found = k;
            *opening = own;
        }
    }
    return found;
}

static alm_real largest_product(const pairing *of) {
    const alm_session *session = of->session;
    alm_real largest = 0;
    for (alm_index k = 0; k < pair_count(of); k++)
        if (of->sides[k] == ALM_RELAXED)
            largest = alm_max(largest, session->result->bodies[member_of(session, k, 2)]);
    return largest;
}

/* What a relaxation cannot meet, the model cannot. But only a branch can show it to be unbounded,
 * or solved. */
static int find_branch(pairing *of) {
    alm_index start = ALM_START_GUESS;
    alm_real tolerance = ALM_RELAXED_TOLERANCE;
    int status = ALM_SOLVED;
    of->relaxation = ALM_FIRST_RELAXATION;
    keep_result(of);
    for (int round = 0; round < ALM_RELAXATIONS && status == ALM_SOLVED; round++) {
        alm_real opening;
        relax_all(of);
        status = solve_smooth(of, start, tolerance, 0);
        if (status != ALM_SOLVED)
            break;
        start = ALM_START_WARM;
        keep_result(of);
        most_open(of, &opening);
        const alm_real product = largest_product(of);
        if (opening <= ALM_CLEAR_OPENING) {
            choose_branch(of);
            const int found = try_sides(of);
            if (found == ALM_SOLVED || found == ALM_UNBOUNDED || of->limit)
                return found;
            return_to_kept(of);
            tolerance = 0; /* The sides may be told apart only in later digits. */
        }
        of->relaxation = ALM_RELAXATION_FALL *
                         alm_clip(product, ALM_RELAXATION_FALL * of->relaxation, of->relaxation);
    }
    if (of->limit || status == ALM_EVALUATION_ERROR ||
        (status == ALM_INFEASIBLE && start == ALM_START_GUESS))
        return status;
    choose_branch(of);
    return_to_kept(of);
    const int found = solve_smooth(of, ALM_START_GUESS, 0, 0);
    return found == ALM_INFEASIBLE && status != ALM_INFEASIBLE ? ALM_STALLED : found;
}

/* ---- The branches that meet at a point */

/* How fast the objective rises with a member, both in their typical sizes. */
static alm_real member_rate(const pairing *of, alm_index pair, alm_index place) {
    const alm_session *session = of->session;
    const alm_result *result = session->result;
    const alm_index j = member_of(session, pair, place);
    return (alm_real)session->problem->objective_sign * result->bound_multipliers[j] *
           size_in(of->session, result, j) / size_in(of->session, result, session->n);
}

static int is_at_corner(const pairing *of, alm_index pair) {
    if (of->sides[pair] >= ALM_RELAXED)
        return 0;
    const alm_index other = 1 - of->sides[pair];
    const alm_real near = ALM_CORNER * alm_sqrt(of->asked.tolerance);
    return relative_value(of, pair, other) <=
           alm_max(near, alm_min(member_rate(of, pair, other), ALM_CLEAR_OPENING));
}

/* The multiplier of its fixed member says that the other branch may descend. */
static int is_doubtful(const pairing *of, alm_index pair) {
    return is_at_corner(of, pair) &&
           member_rate(of, pair, of->sides[pair]) < -of->asked.acceptable_tolerance;
}

static int has_doubts(const pairing *of) {
    for (alm_index k = 0; k < pair_count(of); k++)
        if (is_doubtful(of, k))
            return 1;
    return 0;
}

/* From a result to this objective, in units of what the tolerance and rounding leave open. A
 * constant in the objective must not make a gain look small. */
static alm_real gain_on(const pairing *of, const alm_result *result, alm_real objective) {
    const alm_session *session = of->session;
    const alm_real whole = alm_abs(result->objective);
    const alm_real size =
        alm_min(whole, alm_abs(result->objective - session->evaluator.objective_constant)) +
        ALM_LEAST_BRANCH_OBJECTIVE * size_in(session, result, session->n);
    return (alm_real)session->problem->objective_sign * (result->objective - objective) /
           (ALM_BRANCH_GAIN * (of->asked.tolerance * size + ALM_EPSILON * whole));
}

static alm_real gain_on_kept(const pairing *of) {
    return gain_on(of, &of->kept, of->session->result->objective);
}

enum { ALM_NONE_DESCENDS, ALM_UNDECIDED, ALM_DESCENDS, ALM_DESCENDS_WITHOUT_END };

/* Branch and bound over the relaxed pairs: what gains nothing with them open, gains nothing on any
 * of their branches. Each level of the recursion uses up a trial. */
static int search_branches(pairing *of) {
    alm_index *sides = of->sides;
    alm_real opening;
    if (of->trials-- <= 0 || of->limit)
        return ALM_UNDECIDED;
    return_to_kept(of);
    const int status = try_sides(of);
    const alm_index pair = most_open(of, &opening);
    if (status == ALM_SOLVED && gain_on_kept(of) <= 1)
        return ALM_NONE_DESCENDS;
    if (pair < 0)
        return status == ALM_SOLVED       ? ALM_DESCENDS
               : status == ALM_UNBOUNDED  ? ALM_DESCENDS_WITHOUT_END
               : status == ALM_INFEASIBLE ? ALM_NONE_DESCENDS
                                          : ALM_UNDECIDED;
    const alm_index first = smaller_side(of, pair);
    if (status == ALM_SOLVED && opening <= ALM_CLEAR_OPENING) {
        alm_index *before = sides + pair_count(of);
        memcpy(before, sides, (size_t)pair_count(of) * sizeof *sides);
        choose_branch(of);
        if (try_sides(of) == ALM_SOLVED && gain_on_kept(of) > 1)
            return ALM_DESCENDS;
        memcpy(sides, before, (size_t)pair_count(of) * sizeof *sides);
    }
    int worst = ALM_NONE_DESCENDS;
    for (alm_index turn = 0; turn < 2; turn++) {
        sides[pair] = first ^ turn;
        const int found = search_branches(of);
        if (found >= ALM_DESCENDS)
            return found;
        worst = found > worst ? found : worst;
    }
    sides[pair] = ALM_RELAXED;
    return worst;
}

static void take_sides_of_kept(pairing *of) {
    return_to_kept(of);
    memcpy(of->sides, of->sides + 2 * pair_count(of), (size_t)pair_count(of) * sizeof *of->sides);
}

/* Changing all doubtful pairs at once mostly descends, or else shows that nothing does. */
static int look_around(pairing *of) {
    alm_index *sides = of->sides;
    keep_result(of);
    memcpy(sides + 2 * pair_count(of), sides, (size_t)pair_count(of) * sizeof *sides);
    for (alm_index k = 0; k < pair_count(of); k++)
        sides[k] ^= is_doubtful(of, k);
    const int status = try_sides(of);
    if (status == ALM_UNBOUNDED)
        return ALM_DESCENDS_WITHOUT_END;
    if (status == ALM_SOLVED &&
        (gain_on_kept(of) > 1 || (gain_on_kept(of) >= -1 && !has_doubts(of))))
        return ALM_DESCENDS;
    take_sides_of_kept(of);
    for (alm_index k = 0; k < pair_count(of); k++)
        sides[k] = is_at_corner(of, k) ? ALM_RELAXED : sides[k];
    of->relaxation = ALM_FIRST_RELAXATION;
    of->trials = ALM_BRANCH_TRIALS;
    const int found = search_branches(of);
    if (found < ALM_DESCENDS)
        take_sides_of_kept(of);
    return found;
}

static int descend_through_corners(pairing *of) {
    int found = ALM_DESCENDS;
    while (found == ALM_DESCENDS && has_doubts(of))
        found = look_around(of);
    /* An offset makes the objective's typical size large, and a branch's gain small beside it. */
    of->session->doubts |= has_doubts(of) ? ALM_GAINS_AS_WRITTEN : 0;
    if (found == ALM_UNDECIDED)
        of->session->result->notes |= ALM_WEAKLY_STATIONARY;
    if (found == ALM_DESCENDS_WITHOUT_END)
        return ALM_UNBOUNDED;
    return of->limit ? of->limit : found == ALM_UNDECIDED ? ALM_STALLED : ALM_SOLVED;
}

static void return_to_written_rows(const alm_session *session) {
    const alm_index *lines = session->problem->stand_ins;
    alm_real *multipliers = session->result->multipliers;
    for (alm_index k = 0; k < 3 * session->problem->stand_in_count; k += 3)
        multipliers[lines[k]] = 0;
    for (alm_index k = 0; k < 3 * session->problem->stand_in_count; k += 3)
        multipliers[lines[k]] += (alm_real)lines[k + 2] * multipliers[lines[k + 1]];
}

/* Its objective, minimised, if it meets the constraints and the pairs; else infinity. */
static alm_real value_of_start(pairing *of) {
    alm_session *session = of->session;
    for (alm_index j = 0; j < session->n; j++)
        session->start[j] = alm_clip(of->start[j], session->lower[j], session->upper[j]);
    alm_fill(session->m + 1, 0, session->evaluator.output_weights);
    if (!alm_evaluate(&session->evaluator, session->start))
        return ALM_INFINITY;
    alm_differentiate(&session->evaluator);
    for (alm_index k = 0; k < pair_count(of); k++)
        if (of->sides[k] == ALM_RELAXED)
            *product_limit(session, k) = of->asked.tolerance;
    return alm_meets_constraints(session)
               ? (alm_real)session->problem->objective_sign * session->evaluator.outputs[session->m]
               : ALM_INFINITY;
}

static int solve_branch_of_start(pairing *of, alm_index most) {
    alm_session *session = of->session;
    alm_copy(session->n, of->start, session->result->variables);
    alm_fill(alm_is_paper(session->problem) ? 0 : session->n + 1, 1,
             session->result->typical_sizes);
    choose_branch(of);
    return solve_smooth(of, ALM_START_GUESS, 0, most);
}

/* The relaxations begin far from the pairs, and forget the start. */
static int is_behind(const pairing *of, int status, alm_real start_value) {
    const alm_real objective = (alm_real)of->session->problem->objective_sign * start_value;
    return start_value < ALM_INFINITY && !of->limit && status != ALM_UNBOUNDED &&
           (status != ALM_SOLVED || gain_on(of, of->session->result, objective) > 1);
}

static int solve_pairs(pairing *of) {
    alm_session *session = of->session;
    const int is_warm = of->asked.start >= ALM_START_WARM;
    int status = ALM_STALLED;
    for (alm_index k = 0; k < pair_count(of); k++)
        of->sides[k] = *product_limit(session, k) == 0 ? ALM_RELAXED : ALM_NOT_A_PAIR;
    alm_copy(session->n, session->result->variables, of->start);
    const alm_real start_value = value_of_start(of);
    if (is_warm || session->follows_start) {
        keep_result(of);
        choose_branch(of);
        status = is_warm ? solve_smooth(of, ALM_START_WARM, 0,
                                        ALM_WARM_BRANCH_ITERATIONS(of->session->problem))
                         : solve_branch_of_start(of, ALM_BRANCH_ITERATIONS(of->session->problem));
        if (status != ALM_SOLVED && !of->limit)
            return_to_kept(of);
    }
    if (status != ALM_SOLVED)
        status = find_branch(of);
    status = status == ALM_SOLVED ? descend_through_corners(of) : status;
    if (!is_behind(of, status, start_value))
        return status;
    status = solve_branch_of_start(of, 0);
    return status == ALM_SOLVED ? descend_through_corners(of) : status;
}

ALM_API int alm_solve_with_pairs(alm_session *session, alm_arena *arena) {
    const alm_problem *problem = session->problem;
    pairing of = {.session = session};
    int status;
    if (problem->pair_count > 0) {
        alm_result_layout(&of.kept, session, arena);
        of.start = alm_take(arena, session->n);
        of.sides = alm_take_indices(arena, 3 * problem->pair_count);
    }
    if (!arena->reals)
        return alm_run_method(session, arena);
    if (alm_has_pairs(session)) {
        of.arena = *arena;
        of.asked = session->options;
        session->options.has_cutoff = 0; /* Another branch may be better. */
        status = solve_pairs(&of);
        session->options = of.asked;
        alm_take_inputs(session, session->inputs);
    } else
        status = alm_run_method(session, arena);
    return_to_written_rows(session);
    if (alm_is_paper(problem) && session->n > problem->written_variable_count)
        session->result->notes |= ALM_SMOOTH_REWRITE;
    return status;
}
