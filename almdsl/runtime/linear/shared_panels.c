/* The panels of a factor on several threads. A task is some whole subtrees of the elimination tree,
 * or one panel above those. Panels of one large front overlap: each applies the updates that are
 * ready while the one before it is being finished. See derive/panels.py. */
#include "base/threads.h"
#include "linear/panel.h"

/* Substitution is shared if L has so many entries. */
#define ALM_ENTRIES_WORTH_SHARING 200000

typedef struct {
    alm_factor *factor;
    alm_index negatives;
    size_t real_count; /* Of a thread's scratch, which has its indices after them. */
} shared_factor;

/* The first panel of a task, or the end of them. */
static const alm_panel *task_bound(const alm_factor *factor, alm_index task, int is_end) {
    return alm_panel_at(factor, factor->problem->panel_tasks[2 * task + is_end]);
}

/* Once too many pivots are negative, the panels that have not begun are left out. One that had
 * begun may then be updated from those, which adds to a count that is too large already. */
static void factorise_task(void *context, alm_index task, void *scratch) {
    const shared_factor *shared = context;
    alm_index *negative_count = &shared->factor->negative_count;
    alm_arena arena = {scratch, (alm_index *)((alm_real *)scratch + shared->real_count), 0, 0};
    alm_factor own;
    memcpy(&own, shared->factor, offsetof(alm_factor, negative_count));
    alm_panel_scratch_layout(&own, &arena);
    int has_failed = alm_add_shared(negative_count, 0) > shared->negatives;
    for (const alm_panel *panel = task_bound(&own, task, 0);
         panel < task_bound(&own, task, 1) && !has_failed; panel++) {
        const alm_index found = alm_factorise_panel(&own, panel, alm_await_task);
        has_failed = alm_add_shared(negative_count, found) > shared->negatives;
    }
}

ALM_API int alm_share_factorisation(alm_factor *factor, alm_index negatives) {
    alm_factor measured = *factor;
    alm_arena needed = {0};
    alm_panel_scratch_layout(&measured, &needed);
    shared_factor shared = {factor, negatives, needed.real_count};
    return alm_share(factor->problem->task_count, factorise_task, &shared,
                     needed.real_count * sizeof(alm_real) + needed.index_count * sizeof(alm_index));
}

/* All tasks forwards, and then all backwards. */
static void substitute_task(void *context, alm_index step, void *scratch) {
    const alm_factor *factor = context;
    const alm_index last_step = 2 * factor->problem->task_count - 1;
    const alm_index task = 2 * step < last_step ? step : last_step - step;
    const alm_panel *first = task_bound(factor, task, 0), *end = task_bound(factor, task, 1);
    (void)scratch;
    if (task == step) {
        for (; first < end; first++)
            alm_panel_forwards(factor, first, alm_await_task);
        return;
    }
    alm_await_task(task);
    while (end > first) {
        end--;
        if (end->parent_task != task)
            alm_await_task(last_step - end->parent_task);
        alm_panel_backwards(factor, end);
    }
}

ALM_API int alm_share_substitution(alm_factor *factor) {
    const alm_problem *problem = factor->problem;
    const alm_index entries =
        problem->factor_starts[factor->size] - alm_panel_at(factor, 0)->values;
    return problem->task_count > 1 && entries >= ALM_ENTRIES_WORTH_SHARING &&
           alm_share(2 * problem->task_count, substitute_task, factor, 0);
}
