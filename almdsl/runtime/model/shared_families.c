/* The members of a large family on several threads. A task computes some blocks, waits for the task
 * before it, and only then adds its results. So every sum has the order that one thread gives it,
 * and the clock may decide whether to share without changing a bit. */
#include "model/evaluate.h"
#include "base/threads.h"

/* A family that reads and writes fewer numbers than this is not even timed. */
#define ALM_NUMBERS_WORTH_TIMING 8000
#define ALM_TIMED_BLOCKS 3
#define ALM_SECONDS_WORTH_SHARING 80e-6
#define ALM_TASK_SECONDS 15e-6

typedef struct {
    const alm_evaluator *evaluator;
    const alm_family *family;
    int kind;
    alm_index first_block;
    alm_index blocks_a_task;
    alm_index results_a_block;
} shared_family;

static void family_scratch_layout(const shared_family *shared, alm_evaluator *own,
                                  alm_arena *arena) {
    own->arguments = alm_take_aligned(arena, own->problem->argument_size);
    own->registers = alm_take_aligned(arena, own->problem->register_size);
    own->monomials = alm_take(arena, own->problem->monomial_size);
    own->results = alm_take_aligned(arena, shared->blocks_a_task * shared->results_a_block +
                                               own->problem->output_size);
}

static void family_task(void *context, alm_index task, void *scratch) {
    const shared_family *shared = context;
    const alm_index first = shared->first_block + task * shared->blocks_a_task;
    const alm_index left = shared->family->blocks - first;
    const alm_index count = left < shared->blocks_a_task ? left : shared->blocks_a_task;
    alm_evaluator own = *shared->evaluator;
    alm_arena arena = {.reals = scratch};
    family_scratch_layout(shared, &own, &arena);
    alm_real *results = own.results;
    for (alm_index k = 0; k < count; k++, own.results += shared->results_a_block)
        alm_run_block(&own, shared->family, first + k, shared->kind);
    if (task > 0)
        alm_await_task(task - 1);
    own.results = results;
    for (alm_index k = 0; k < count; k++, own.results += shared->results_a_block)
        alm_add_block(&own, shared->family, first + k, shared->kind);
}

static alm_index share_if_slow(alm_evaluator *evaluator, shared_family *shared) {
    const alm_family *family = shared->family;
    double computing = INFINITY;
    for (alm_index block = 0; block < ALM_TIMED_BLOCKS; block++) {
        const double before = alm_seconds();
        alm_run_block(evaluator, family, block, shared->kind);
        computing = alm_min(computing, alm_seconds() - before);
        alm_add_block(evaluator, family, block, shared->kind);
    }
    const alm_index left = family->blocks - ALM_TIMED_BLOCKS;
    if (computing * left < ALM_SECONDS_WORTH_SHARING)
        return ALM_TIMED_BLOCKS;
    alm_evaluator measured = *evaluator;
    alm_arena needed = {0};
    shared->blocks_a_task = 1 + (alm_index)(ALM_TASK_SECONDS / computing);
    family_scratch_layout(shared, &measured, &needed);
    return alm_share(1 + (left - 1) / shared->blocks_a_task, family_task, shared,
                     needed.real_count * sizeof(alm_real))
               ? family->blocks
               : ALM_TIMED_BLOCKS;
}

ALM_API alm_index alm_share_family(alm_evaluator *evaluator, const alm_family *family, int kind) {
    if (family->blocks <= 2 * ALM_TIMED_BLOCKS)
        return 0;
    const alm_index results =
        family->lanes * (kind == ALM_VALUE_KERNEL ? family->result_count
                                                  : family->jacobian_count + family->hessian_count);
    const int64_t numbers =
        (int64_t)family->blocks * (results + family->lanes * family->read_count);
    if (numbers < ALM_NUMBERS_WORTH_TIMING || !alm_may_share())
        return 0;
    shared_family shared = {evaluator, family, kind, ALM_TIMED_BLOCKS, 0, results};
    return share_if_slow(evaluator, &shared);
}
